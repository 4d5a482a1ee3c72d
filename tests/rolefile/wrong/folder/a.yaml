products: blog
roles:
  editor: {}
lock_group_roles: true
