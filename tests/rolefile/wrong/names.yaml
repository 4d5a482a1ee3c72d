products: [lbaas, dns, rbac, a/b, dns]
actions:
  restart: [updat]
  deny: []
  two words: []
networks:
  office: [10.0.0.1/8, 12:30, 10.0.0.0/33]
  any: [10.0.0.0/8]
  vpn: {enabled: maybe}
  six:
    - 2001:db8::
capabilities:
  view: {permissions: {lbaas: [read, deny delete]}}
role:
  support: {}
roles:
  support:
    permission: {lbaas: read}
    inherits: [lbaas:observr, "lbaas:admin@a/*", identity:user-admin]
    capabilities: veiw
    landing_url: javascript:alert(1)
    source_ip_filter: [allow ofice, permit 10.0.0.0/8]
  support: {}
  empty:
  a@b: {landing_url: //elsewhere.example}
  admin: {permissions: {dns: read}}
groups:
  staff: support, admin
default_roles: [nobody]
lock_group_roles: 1
users:
  ana: {roles: [identity:user-admin, admin], password_hash: hunter2}
  bo: {roles: identity:user-admin, enabled: null}
  cy: {roles: identity:user-admin@emea}
