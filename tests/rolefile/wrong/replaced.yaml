products: [app, dns]
roles:
  app:top: {inherits: middle, source_ip_filter: allow any}
  middle: {inherits: base}
  base: {permissions: {app: read}}
tenants:
  fine: {roles: {base: {inherits: app:creator}}}
  hollow: {roles: {base: {permissions: {app: deny}}}}
  loop: {roles: {base: {inherits: own}, own: {inherits: middle}}}
  stray: {roles: {base: {permissions: {dns: read}}}}
