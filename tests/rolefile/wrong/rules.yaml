products: [billing, users]
roles:
  patterns:
    permissions:
      biling: read
      billing/**: read
      billing//cards: read
      billing/./cards: read
      billing/{id}: read
      billing/~(: read
      billing/[0-9: read
      billing/[^a]: read
      billing/[z-a]: read
      users#a#b: read
      /: read
      “billing”: read
  words:
    permissions:
      billing/a:
      billing/b: raed
      billing/c: deny update, delete
      billing/d: []
      billing/e: read update
      billing/f: deny none
  lines:
    permissions: [billing, read]
  block:
    permissions: |
      billing/a, read
      billing/b
  hidden:
    permissions:
      - billing: [read, update]
      - billing/cards: deny update
      - users/*/keys: read
      - users/*/keys: update
      - users/*/keys: deny read, deny update
  hidden-field:
    permissions:
      "*": all
      users#role: deny
      rbac: deny
  none:
    permissions:
      billing/cards: none
      billing/c*: read
  overrides:
    overrides:
      billing/a: deny
      users#role: read
      billing/b: read
      billing/b/: none
