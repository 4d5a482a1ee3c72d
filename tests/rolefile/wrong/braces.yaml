roles:
  a:
    permissions: [posts/{subject}: all]
