# Each group of tests has what is allowed, then a near miss that is refused.
policy: opshub.yaml
tests:
  - name: the super administrator grants permissions
    subject: {id: suki}
    target: administration/permissions
    allow: all
  - name: and runs the server
    subject: {id: suki}
    target: administration/server/proxy
    allow: [create, read, update, delete, write, action]
    reason: no_grant
  - name: but has no integration role
    subject: {id: suki}
    target: sync/integrations/12
    scope: default
    allow: none
    reason: no_grant

  - name: the sync administrator writes folders
    subject: {id: ivan}
    target: sync/folders/4
    scope: default/support
    allow: [create, read, update, delete, write, action]
    reason: no_grant
  - name: the sync administrator writes systems
    subject: {id: ivan}
    target: sync/systems/4
    scope: default/support
    allow: [create, read, update, delete, write, action]
    reason: no_grant
  - name: the sync administrator writes mappings
    subject: {id: ivan}
    target: sync/mappings/4
    scope: default/support
    allow: [create, read, update, delete, write, action]
    reason: no_grant
  - name: the sync administrator writes workflows
    subject: {id: ivan}
    target: sync/workflows/4
    scope: default/support
    allow: [create, read, update, delete, write, action]
    reason: no_grant
  - name: the sync administrator writes integrations
    subject: {id: ivan}
    target: sync/integrations/4
    scope: default/support
    allow: [create, read, update, delete, write, action]
    reason: no_grant
  - name: but not outside its folder
    subject: {id: ivan}
    target: sync/integrations/4
    scope: default-old
    allow: none
    reason: no_grant
  - name: and does not run the server
    subject: {id: ivan}
    target: administration/server/proxy
    scope: default
    allow: none
    reason: no_grant

  - name: the sync monitor operates an integration
    subject: {id: mona}
    target: sync/integrations/12
    scope: default/support
    allow: [read, action]
    reason: no_grant
  - name: only reads a system
    subject: {id: mona}
    target: sync/systems/2
    scope: default/support
    allow: [read]
    reason: no_grant
  - name: and sees nothing in the folder above
    subject: {id: mona}
    target: sync/integrations/12
    scope: default
    allow: none
    reason: no_grant

  - name: a subfolder's role adds to its parent's
    subject: {id: mona}
    target: sync/mappings/5
    scope: default/support/jira
    allow: [create, read, update]
    reason: no_grant
  - name: and does not reach the parent
    subject: {id: mona}
    target: sync/mappings/5
    scope: default/support
    allow: [read]
    reason: no_grant

  - name: onboarding adds users
    subject: {id: hugo}
    target: administration/users
    allow: [create, read, update]
    reason: no_grant
  - name: but grants nothing
    subject: {id: hugo}
    target: administration/permissions
    allow: none
    reason: no_grant
