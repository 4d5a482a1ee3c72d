roles:
  a: !!python/object:os.system {}
