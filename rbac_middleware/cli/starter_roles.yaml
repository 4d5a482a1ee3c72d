# yaml-language-server: $schema=roles.schema.json

# Each product brings three roles: app:observer (read), app:creator (create, read, update) and app:admin (all).
products: [app]

roles:
  support:
    source_ip_filter: [allow 10.0.0.0/8]    # the first line that matches decides
    permissions:                            # read from the top, so a deny goes above what it restricts
      app/invoices: deny
      app: [read, update]

# Say what each path needs here, or mark its endpoint with @require.
routes:
  /health: public
  /api/{rest:path}: app/{rest}
