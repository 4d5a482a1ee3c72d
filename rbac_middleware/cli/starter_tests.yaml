# Run with: rbac test roles_test.yaml
# Every action that a test does not list must be refused.
policy: roles.yaml

tests:
  - name: observers only read
    subject: {roles: [app:observer]}
    target: app/notes/1
    allow: [read]

  - name: creators cannot delete
    subject: {roles: [app:creator]}
    target: app/notes/1
    allow: [create, read, update]

  - name: admins do everything
    subject: {roles: [app:admin]}
    target: app/notes/1
    allow: all
