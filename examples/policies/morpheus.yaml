# A cloud-management portal with Morpheus's kinds of role. The features, plans and tenants are made up.
#
# The levels None, Read and Full are `none`, `read` and `full`. A User level, for one's own things, is `{subject}`.
# Default access goes under `permissions`, and access to one named cloud under `overrides`.

roles:
  # User roles. All tenants share them, so an edit here reaches every tenant that has no copy of its own.
  system-admin:
    name: System Admin
    locked: true
    permissions:
      "*": full

  developer:
    landing_url: /provisioning/instances
    permissions:
      instances/{subject}: full
      clouds: read
      reports: none  # gives nothing, and takes nothing from another role
    overrides:
      clouds/lab: full
      clouds/payments: none  # holds against the default access of every other role

  analyst:
    landing_url: /operations/reports
    permissions:
      reports: full
      clouds: read

  # Locked, but each tenant may choose its clouds.
  operator:
    locked: {except: [clouds]}
    permissions:
      instances: [read, update]
      clouds: read

  # Tenant roles. Nobody holds these: they are the most that a tenant's users can have.
  standard-plan:
    permissions:
      instances: full
      clouds: full
      reports: read
    overrides:
      clouds/bare-metal: none

  trial-plan:
    permissions:
      instances: full
      clouds/lab: read

# Identity-provider groups. For their members, the mapping replaces the roles of a `users` entry.
groups:
  engineering: [developer]
lock_group_roles: true

tenants:
  provider:
    master: true  # may act in the other tenants
    users:
      rhea: {roles: [system-admin]}

  northwind:
    ceiling: standard-plan
    roles:
      # Unlinked: this replaces the shared `analyst` in northwind. Delete it to link the role again.
      analyst:
        permissions:
          reports: read
          instances: read
      operator:
        overrides:
          clouds/frankfurt: [read, update]
    users:
      noor: {roles: [system-admin]}

  contoso:
    ceiling: standard-plan

  "*": {ceiling: trial-plan}
