roles:
  a: {name: A, permissions: {b: read}}
