products: [shop]
roles:
  tidy:   # only its spelling has changed
    permissions: ["shop/b, read", "shop/a, READ", "shop/b, update"]
  clerk:
    source_ip_filter: [allow 10.0.0.0/8]
    permissions:
      shop/orders/vip-*: deny update
      shop/orders: read
  no-refunds:
    permissions: {shop/refunds: deny delete}
  writer:
    permissions: {"shop/pages/~draft-[0-9]+": update, shop/pages#t*: read}
groups:
  staff: [clerk]
tenants:
  acme:
    ceiling: shop:creator
    users:
      kim: {roles: [shop:creator@emea]}
  hq: {master: true}
routes:
  /reports/{number}: {target: "shop/reports/{number}", tenant: own}
  /about: authenticated
  /export: public
