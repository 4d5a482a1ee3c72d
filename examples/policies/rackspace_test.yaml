# Each group of tests has what is allowed, then a near miss that is refused.
policy: rackspace.yaml
tests:
  - name: an observer reads
    subject: {roles: [lbaas:observer], tenant: "406271"}
    target: lbaas/loadbalancers/7
    allow: [read]
    reason: no_grant
  - name: but only in its product
    subject: {roles: [lbaas:observer], tenant: "406271"}
    target: dns/domains/3
    allow: none
    reason: no_grant

  - name: a creator does not delete
    subject: {id: cruz, tenant: "406271"}
    target: lbaas/loadbalancers/7
    tenant: "406271"
    allow: [create, read, update]
    reason: no_grant
  - name: and does nothing in another account
    subject: {id: cruz, tenant: "406271"}
    target: lbaas/loadbalancers/7
    tenant: "550912"
    allow: none
    reason: wrong_tenant

  - name: a product's admin outweighs the multiproduct observer
    subject: {id: mina, tenant: "406271"}
    target: lbaas/loadbalancers/7
    allow: all
  - name: in other products the observer is left
    subject: {id: mina, tenant: "406271"}
    target: servers/web-1
    allow: [read]
    reason: no_grant

  - name: the multiproduct admin reaches any product
    subject: {roles: [admin], tenant: "550912"}
    target: servers/web-1
    ip: 198.51.100.9
    allow: all
  - name: but not from outside the office
    subject: {roles: [admin], tenant: "550912"}
    target: servers/web-1
    ip: 198.51.101.9
    allow: none
    reason: address_refused
  - name: and does not administer roles
    subject: {roles: [admin], tenant: "550912"}
    target: rbac/users
    ip: 198.51.100.9
    allow: none
    reason: no_grant

  - name: the owner administers roles
    subject: {id: olga, tenant: "406271"}
    target: rbac/users
    allow: all
  - name: the same id in another account is nobody
    subject: {id: olga, tenant: "550912"}
    target: rbac/users
    allow: none
    reason: no_roles

  - name: the deployer changes nodes
    subject: {id: pipeline, tenant: "406271"}
    target: lbaas/loadbalancers/7/nodes/2
    allow: [create, read, update, delete]
    reason: no_grant
  - name: but not their load balancer
    subject: {id: pipeline, tenant: "406271"}
    target: lbaas/loadbalancers/7
    allow: [read]
    reason: no_grant
