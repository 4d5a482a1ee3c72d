roles: {} #  users: {}
