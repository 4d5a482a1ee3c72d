products:
  crm: {baseline: read, write_needs_read: true}
networks:
  office: 10.0.0.0/8
capabilities:
  reports: {permissions: {crm/reports: read}}
  exports: {enabled: false, permissions: {crm/reports: create}}
roles:
  member: {landing_url: /home}
  editor:
    source_ip_filter: [allow office]
    inherits: member
    permissions:
      crm/leads#owner: deny update
      crm/leads: [read, update]
  reporter: {capabilities: [reports, exports]}
  auditor: {locked: {except: crm}, overrides: {crm/*: read}}
  retired: {enabled: false}
  crm:agent: {permissions: {crm/calls: update}}
groups:
  staff: editor
default_roles: member
lock_group_roles: true
tenants:
  hq: {master: true}
  acme:
    ceiling: crm:creator
    roles:
      auditor: {overrides: {crm/vault: none}}
    users:
      ana: {roles: admin, source_ip_filter: allow office}
  "*": {ceiling: observer}
