policy: shop.yaml
tests:
  - {name: observers read, subject: {roles: observer}, target: shop, allow: read}
  - {name: creators only read, subject: {roles: shop:creator}, target: shop/orders, allow: read}
