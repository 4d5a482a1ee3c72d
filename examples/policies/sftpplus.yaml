# Administrators of a file-transfer server, in SFTPPlus's spelling: one `TARGET, ACTION, ...` line for each rule.

roles:
  super-admins:
    name: SuperAdmins
    description: Unrestricted access
    permissions:
      - "*, all"  # SFTPPlus reads an empty list as full access; here it must be written

  read-only:
    name: Read-only administrators
    permissions: |
      configuration, read
      operation, read

  # The first line that speaks of an action decides it, so the deny goes above the wider grant.
  account-managers:
    name: Account managers
    permissions: |
      configuration/administrators, deny
      configuration/roles, deny
      configuration/accounts, create, update, delete
      configuration/groups, create, update
      configuration, read

  helpdesk:
    name: Helpdesk
    source_ip_filter: |
      deny 192.0.2.200
      allow 192.0.2.0/24
      allow 2001:db8:40::/48
    permissions: |
      configuration/accounts/*/password, update
      configuration/accounts, read

  # For another server of the cluster, which only fetches the configuration.
  cluster-node:
    source_ip_filter: [allow 10.40.0.0/29]
    permissions:
      - sync_pull, all

  # Disabling a role shuts out all who hold it, whatever else they hold.
  migration:
    enabled: No
    permissions:
      - configuration, all

# Operating-system groups. SFTPPlus matches them to a role's name; here the link is written out.
groups:
  sftp-admins: [super-admins]
  Service Desk: [helpdesk]

# The first role listed is the primary one.
users:
  sam: {roles: [super-admins]}
  ines: {roles: [account-managers, read-only]}
  theo: {roles: [read-only, migration]}
  node-2: {roles: [cluster-node]}
