# Run with: rbac test roles_test.yaml
# Every action that a test does not list must be refused.
policy: roles.yaml

tests:
  - name: creators cannot delete
    subject: {roles: [app:creator]}
    target: app/orders/7
    allow: [create, read, update]

  - name: support works from the office
    subject: {roles: [support]}
    ip: 10.1.2.3
    target: app/orders/7
    allow: [read, update]

  - name: but not from elsewhere
    subject: {roles: [support]}
    ip: 203.0.113.9
    target: app/orders/7
    allow: none
    reason: address_refused

  - name: and never on invoices
    subject: {roles: [support]}
    ip: 10.1.2.3
    target: app/invoices/7
    allow: none
    reason: denied_by_rule
