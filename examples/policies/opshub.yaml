# An integration server with OpsHub Integration Manager's default roles. The custom roles and folders are made up.

# OpsHub's two types of role are two products. A role's key says which type it is, and confines it to that product.
products:
  sync: {baseline: read}  # any integration role can read all that is in its folder
  administration: {}

actions:
  action: []  # operate an integration without editing it
  write: [create, update, delete, action]

roles:
  # The three default roles.
  administration:super-administrator:
    name: Super Administrator
    permissions:
      administration/users: [read, write]
      administration/server: [read, write]
      administration/permissions: [read, write, grant]

  sync:administrator:
    name: Sync Administrator
    permissions:
      sync/folders: write
      sync/systems: write
      sync/mappings: write
      sync/workflows: write
      sync/integrations: write

  sync:monitor:
    name: Sync Monitor
    permissions:
      sync/integrations: action

  # Custom roles.
  sync:mapper:
    description: Edits mappings and workflows, but deletes neither
    permissions:
      sync/mappings: [create, update]
      sync/workflows: [create, update]

  administration:onboarding:
    description: Adds users, but gives them no roles
    permissions:
      administration/users: [create, read, update]

# `@FOLDER` holds a role in that folder and all beneath it. The app passes the item's folder as `scope=`.
users:
  suki: {roles: [administration:super-administrator]}
  ivan: {roles: [sync:administrator@default]}
  mona: {roles: [sync:monitor@default/support, sync:mapper@default/support/jira]}
  hugo: {roles: [administration:onboarding]}
