roles: {}
