roles:
  a:
    permissions:
      *: read
