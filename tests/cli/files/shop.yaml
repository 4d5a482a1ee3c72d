products: [shop]
roles:
  "=cmd|<b>*x*[a](b)":
    permissions:
      shop/orders/7: deny update
      shop/order: deny
      shop/orders#price: deny update
      shop/orders: [read, update]
  office:
    source_ip_filter: [allow 10.0.0.0/8]
    inherits: [shop:admin]
  emea:
    inherits: [shop:creator@emea]
routes:
  /health: public
  /files/{rest:path}: shop/files/{rest}
  /files/logo: public
