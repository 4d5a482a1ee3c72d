roles:
  a:
    permissions:
      {tenant}: all
