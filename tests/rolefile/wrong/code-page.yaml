roles:
  café: {}
