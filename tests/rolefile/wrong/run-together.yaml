roles:
  a: {}
  b: {inherits: "a@x a@y"}
  lines:
    permissions: |
      b/cards: deny update, deny delete
      b/cards:DENY update, deny delete
      b/cards deny update, deny delete
      b/cards:read, deny delete
      b/cards: deny
      deny b/cards, read
      b/urn:card:deny-list, read
  commas:
    permissions:
      b/cards, b/keys: deny
      b#role,salary: deny
      b/c*,k*: deny
      b/one[,]two: deny
      b/~x{1,3}: deny
users:
  ana:
    roles: a@x, b
