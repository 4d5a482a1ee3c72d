products: [sync, server]
capabilities:
  restart: {permissions: {server: update}}
roles:
  a: {inherits: b}
  b: {inherits: c@emea}
  c: {inherits: a}
  helper: {permissions: {sync: read}}
  sync:stray: {permissions: {server: read}}
  sync:heir: {inherits: observer}
  sync:capable: {capabilities: restart}
  sync:fine: {inherits: helper}
  shut: {source_ip_filter: [deny 10.0.0.0/8], permissions: {sync: read}}
  fixed: {locked: true, inherits: helper}
  partly: {locked: {except: [sync/systems]}, permissions: {sync: read}}
users: {}
tenants:
  "*": {ceiling: [], master: true}
  acme:
    ceiling: own
    roles:
      own: {locked: true, inherits: sync:fine}
      admin: {}
      fixed: {}
      partly: {enabled: false, overrides: {sync: all}}
      helper: {permissions: {server: read}, inherits: own}
