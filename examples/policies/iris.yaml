# A traffic-management centre, modelled on IRIS: a user has one role, a role has capabilities, and a capability has
# privileges. The capabilities, devices and addresses are made up.

products:
  iris: {write_needs_read: true}  # changing an object also takes the right to read it

# Network domains: where a user may connect from.
networks:
  operations-floor: [10.20.0.0/22]
  field-vpn: [172.22.8.0/24]
  old-annex: {enabled: false, addresses: [10.77.0.0/24]}

# A privilege is on a type (`iris/dms`), on some objects (`iris/dms/~V94.*`) or on an attribute (`iris/dms#message`).
capabilities:
  login:
    description: What every client reads as it starts
    permissions:
      iris/system_attribute: read
      iris/user/{subject}: read
      iris/user/{subject}#password: update
  dms_tab:
    description: See the message signs
    permissions: {iris/dms: read}
  dms_control:
    description: Put a message on a sign
    permissions:
      iris/dms#message: update
  dms_admin:
    permissions: {iris/dms: write}
  i94_signs:
    description: Maintain the signs along one highway
    permissions:
      iris/dms/~V94[EW]\d+: update
  incident_control:
    permissions: {iris/incident: [create, read, update]}
  gate_arm_control:
    enabled: false  # off for every role that has it
    permissions: {iris/gate_arm: [read, update]}
  user_admin:
    permissions:
      iris/user: [read, write]
      iris/role: [read, write]
      iris/capability: [read, write]
      iris/domain: [read, write]

roles:
  # The two default roles.
  administrator:
    inherits: [operator]
    capabilities: [dms_admin, user_admin]
  operator:
    capabilities: [login, dms_tab, dms_control, incident_control, gate_arm_control]

  # An object group is a scope: the app passes the sign's group as `scope=`.
  metro-technician:
    capabilities: [login, dms_tab, dms_admin@metro]
  i94-contractor:
    capabilities: [login, dms_tab, i94_signs]

users:
  ada: {roles: [administrator], source_ip_filter: [allow operations-floor]}
  otto: {roles: [operator], source_ip_filter: [allow operations-floor, allow old-annex]}
  tess: {roles: [metro-technician], source_ip_filter: [allow operations-floor, allow field-vpn]}
  cody: {roles: [i94-contractor], source_ip_filter: [allow field-vpn]}
  finn: {roles: [operator], source_ip_filter: [allow operations-floor], enabled: false}
