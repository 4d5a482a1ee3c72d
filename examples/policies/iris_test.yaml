# Each group of tests has what is allowed, then a near miss that is refused.
policy: iris.yaml
tests:
  - name: an operator sets a sign's message
    subject: {id: otto}
    target: iris/dms/V35N02
    ip: 10.20.1.5
    fields: [message]
    allow: [read, update]
    reason: no_grant
  - name: but no other attribute with it
    subject: {id: otto}
    target: iris/dms/V35N02
    ip: 10.20.1.5
    fields: [message, controller]
    allow: [read]
    reason: no_grant
  - name: nor the whole sign
    subject: {id: otto}
    target: iris/dms/V35N02
    ip: 10.20.1.5
    allow: [read]
    reason: no_grant

  - name: an operator logs incidents
    subject: {id: otto}
    target: iris/incident
    ip: 10.20.1.5
    allow: [create, read, update]
    reason: no_grant
  - name: but not from a disabled domain
    subject: {id: otto}
    target: iris/incident
    ip: 10.77.0.5
    allow: none
    reason: address_refused
  - name: nor when disabled
    subject: {id: finn}
    target: iris/incident
    ip: 10.20.1.5
    allow: none
    reason: user_disabled
  - name: and a disabled capability gives nothing
    subject: {id: otto}
    target: iris/gate_arm/G1
    ip: 10.20.1.5
    allow: none
    reason: no_grant

  - name: users change their own password
    subject: {id: otto}
    target: iris/user/otto
    ip: 10.20.1.5
    fields: [password]
    allow: [read, update]
    reason: no_grant
  - name: but not their role
    subject: {id: otto}
    target: iris/user/otto
    ip: 10.20.1.5
    fields: [role]
    allow: [read]
    reason: no_grant
  - name: nor another's password
    subject: {id: otto}
    target: iris/user/ada
    ip: 10.20.1.5
    fields: [password]
    allow: none
    reason: no_grant

  - name: an administrator manages users
    subject: {id: ada}
    target: iris/user/otto
    ip: 10.20.1.5
    allow: [create, read, update, delete]
    reason: no_grant
  - name: but only from its own domain
    subject: {id: ada}
    target: iris/user/otto
    ip: 172.22.8.5
    allow: none
    reason: address_refused

  - name: a technician maintains one object group
    subject: {id: tess}
    target: iris/dms/V35N02
    ip: 172.22.8.5
    scope: metro
    allow: [create, read, update, delete]
    reason: no_grant
  - name: and only sees the others
    subject: {id: tess}
    target: iris/dms/V61S01
    ip: 172.22.8.5
    scope: duluth
    allow: [read]
    reason: no_grant

  - name: a contractor updates signs by name
    subject: {id: cody}
    target: iris/dms/V94E12
    ip: 172.22.8.5
    allow: [read, update]
    reason: no_grant
  - name: if the whole name matches
    subject: {id: cody}
    target: iris/dms/V94E12B
    ip: 172.22.8.5
    allow: [read]
    reason: no_grant
