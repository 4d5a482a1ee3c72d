products: {app: {}, dns: {baseline: raed}}
roles:
  empty: {source_ip_filter: allow any, landing_url: home}
  misspelt: {source_ip_filter: allow any, locked: {except: app}, permissions: {app: raed}}
  heir: {source_ip_filter: allow any, inherits: misspelt}
  misplaced: {source_ip_filter: allow any, permission: {app: read}}
  orphan: {source_ip_filter: allow any, inherits: nobody}
  dns:viewer: {source_ip_filter: allow any}
  hen: {inherits: egg, permissions: {app: read}}
  egg: {source_ip_filter: allow any, inherits: hen}
tenants:
  acme:
    roles:
      own: {source_ip_filter: allow any}
      misspelt: {overrides: {}}
