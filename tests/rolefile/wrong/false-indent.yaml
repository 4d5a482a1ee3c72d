roles:
  a: {}
