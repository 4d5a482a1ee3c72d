# Each group of tests has what is allowed, then a near miss that is refused.
policy: sftpplus.yaml
tests:
  - name: a super admin changes roles
    subject: {id: sam}
    target: configuration/roles
    allow: all
  - name: a read-only one does not
    subject: {roles: [read-only]}
    target: configuration/roles
    allow: [read]
    reason: no_grant

  - name: an account manager removes accounts
    subject: {id: ines}
    target: configuration/accounts/acme
    allow: [create, read, update, delete]
    reason: no_grant
  - name: but not groups
    subject: {id: ines}
    target: configuration/groups/partners
    allow: [create, read, update]
    reason: no_grant
  - name: and its deny beats the read of a second role
    subject: {id: ines}
    target: configuration/administrators
    allow: none
    reason: denied_by_rule

  - name: the helpdesk resets passwords
    subject: {groups: [Service Desk]}
    target: configuration/accounts/acme/password
    ip: 192.0.2.15
    allow: [read, update]
    reason: no_grant
  - name: over IPv6 too
    subject: {groups: [Service Desk]}
    target: configuration/accounts/acme/password
    ip: 2001:db8:40::15
    allow: [read, update]
    reason: no_grant
  - name: but changes no other option
    subject: {groups: [Service Desk]}
    target: configuration/accounts/acme/name
    ip: 192.0.2.15
    allow: [read]
    reason: no_grant
  - name: and the filter's first match decides
    subject: {groups: [Service Desk]}
    target: configuration/accounts/acme/password
    ip: 192.0.2.200
    allow: none
    reason: address_refused

  - name: a mapped OS group brings its role
    subject: {groups: [sftp-admins]}
    target: operation/services
    allow: all
  - name: a group that is only named like a role does not
    subject: {groups: [super-admins]}
    target: operation/services
    allow: none
    reason: no_roles

  - name: a cluster node pulls
    subject: {id: node-2}
    target: sync_pull
    ip: 10.40.0.7
    allow: all
  - name: but only from the cluster's network
    subject: {id: node-2}
    target: sync_pull
    ip: 10.40.0.8
    allow: none
    reason: address_refused

  - name: the read-only role reads
    subject: {roles: [read-only]}
    target: operation/services
    allow: [read]
    reason: no_grant
  - name: unless a disabled role is held beside it
    subject: {id: theo}
    target: operation/services
    allow: none
    reason: role_disabled
