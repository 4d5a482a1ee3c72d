roles: {}
---
users: {}
