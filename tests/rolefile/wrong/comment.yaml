roles:
  a:
    permissions:
      users #role: deny
      users: read
