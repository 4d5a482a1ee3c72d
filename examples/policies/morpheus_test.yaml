# Each group of tests has what is allowed, then a near miss that is refused.
policy: morpheus.yaml
tests:
  - name: a developer has its own instances
    subject: {id: dev, roles: [developer], tenant: contoso}
    target: instances/dev/web
    allow: all
  - name: and nobody else's
    subject: {id: dev, roles: [developer], tenant: contoso}
    target: instances/eli/web
    allow: none
    reason: no_grant

  - name: the higher of two levels wins
    subject: {roles: [developer, analyst], tenant: provider}
    target: reports/cost
    allow: all
  - name: the level none gives nothing
    subject: {roles: [developer], tenant: provider}
    target: reports/cost
    allow: none
    reason: no_grant

  - name: an override raises one cloud
    subject: {roles: [developer], tenant: contoso}
    target: clouds/lab
    allow: all
  - name: the others keep the default
    subject: {roles: [developer], tenant: contoso}
    target: clouds/frankfurt
    allow: [read]
    reason: no_grant
  - name: an override lowers what another role gives
    subject: {roles: [developer, analyst], tenant: contoso}
    target: clouds/payments
    allow: none
    reason: overridden

  - name: the master tenant acts in another
    subject: {id: rhea, tenant: provider}
    target: clouds/bare-metal
    tenant: contoso
    allow: all
  - name: a subtenant does not
    subject: {id: noor, tenant: northwind}
    target: clouds/frankfurt
    tenant: contoso
    allow: none
    reason: wrong_tenant

  - name: a subtenant's admin has what the plan has
    subject: {id: noor, tenant: northwind}
    target: clouds/frankfurt
    allow: all
  - name: and no more
    subject: {id: noor, tenant: northwind}
    target: clouds/bare-metal
    allow: none
    reason: above_ceiling
  - name: an unlisted tenant is on trial
    subject: {roles: [system-admin], tenant: newco}
    target: clouds/lab
    allow: [read]
    reason: above_ceiling

  - name: an unlinked role has the tenant's rules
    subject: {roles: [analyst], tenant: northwind}
    target: instances/dev/web
    allow: [read]
    reason: no_grant
  - name: other tenants keep the shared one
    subject: {roles: [analyst], tenant: contoso}
    target: instances/dev/web
    allow: none
    reason: no_grant

  - name: a locked role takes a tenant's cloud settings
    subject: {roles: [operator], tenant: northwind}
    target: clouds/frankfurt
    allow: [read, update]
    reason: overridden
  - name: in that tenant only
    subject: {roles: [operator], tenant: contoso}
    target: clouds/frankfurt
    allow: [read]
    reason: no_grant

  - name: a mapped group brings its role
    subject: {id: noor, groups: [engineering], tenant: northwind}
    target: instances/noor/web
    allow: all
  - name: in place of the user's own
    subject: {id: noor, groups: [engineering], tenant: northwind}
    target: instances/dev/web
    allow: none
    reason: no_grant
