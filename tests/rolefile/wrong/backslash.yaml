roles:
  a:
    permissions:
      "cam/~C\d+": read
