products: [shop]
roles:
  clerk:
    source_ip_filter: [allow 10.0.0.0/8]
    permissions:
      shop/orders/vip-*: deny
      shop/orders: [read, update]
  no-refunds:
    permissions: {shop/refunds: deny}
  writer:
    permissions: {shop/pages/~draft-\d+: update, shop/pages#title: read}
  tidy:
    permissions: {shop/a: read, shop/b: [read, update]}
groups:
  staff: [clerk]
tenants:
  acme:
    ceiling: shop:observer
    users:
      kim: {roles: [shop:creator@emea/sales]}
  hq: {}
routes:
  /reports/{id}: {target: "shop/reports/{id}", tenant: own}
  /about: public
