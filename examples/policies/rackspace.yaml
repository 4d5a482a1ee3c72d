# A load-balancer API with Rackspace's roles. The custom role and the rate figures are made up.

# Listing products brings the default roles, so none of them is defined below:
#   lbaas:observer, lbaas:creator, lbaas:admin    and the same three for dns and servers
#   observer, admin                               multiproduct
#   identity:user-admin                           the account owner
products: [lbaas, dns, servers]

roles:
  # A built-in role takes labels and a filter, but no rules.
  admin:
    name: Full access
    source_ip_filter: [allow 198.51.100.0/24]

  # The `lbaas:` in its key keeps every rule inside that product.
  lbaas:deployer:
    description: Rotates the nodes behind a load balancer
    inherits: [lbaas:observer]
    permissions:
      lbaas/loadbalancers/*/nodes: write

# A tenant is an account, named by its number.
tenants:
  "406271":
    users:
      olga: {roles: [identity:user-admin]}
      cruz: {roles: [lbaas:creator, dns:observer]}
      mina: {roles: [observer, lbaas:admin]}
      pipeline: {roles: [lbaas:deployer]}
  "*": {ceiling: unlimited}  # other accounts get their roles from sign-in

# The HTTP method gives the action. `tenant` refuses a caller from any account but the one in the URL.
routes:
  /health: public
  /v1.0/{account}/loadbalancers/{rest:path}:
    target: lbaas/loadbalancers/{rest}
    tenant: "{account}"
  /v1.0/{account}/domains/{rest:path}:
    target: dns/domains/{rest}
    tenant: "{account}"

rate_limits:
  subjects: 300/minute
  roles:
    lbaas:creator: {read: 5/second;300/minute, create: 2/second;25/minute, update: 5/second;50/minute}
    identity:user-admin: unlimited
  tenants: 3000/minute
  anonymous: 30/minute
  failures: 5/minute
