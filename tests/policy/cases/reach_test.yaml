# Conditions that reach related objects, the time, the subject and the context.
policy:
  stored_time_zone: UTC
  conditions:
    open: {settings.public: true, project.archived_at: null}
    member: {project.members: {any: {user_id: "{subject}"}}}
    manager: {project.members: {any: {user_id: "{subject}", role: [owner, manager]}}}
    shared: {shares: {any: {group.name: "{subject.groups}"}}}
    linked: {links: {any: {token: "{context.token}", expires_at: {above: "{now}"}}}}
    fresh: {created_at: {above: "{now - 15m}"}}
    verified: {"{subject.verified}": true}
    uploads-on: {"{context.uploads}": true}
  default_roles: [user]
  anonymous_roles: [guest]
  roles:
    user:
      permissions:
        app/docs:
          if manager: all
          if member and verified and uploads-on: create
          if member and fresh: update
          if member: read
          if shared: read
    guest:
      permissions:
        app/docs: {if open: read, if linked: read}
tests:
  - name: a manager
    subject: {id: "7"}
    target: app/docs/1
    obj: {project: {members: [{user_id: 8, role: guest}, {user_id: 7, role: manager}]}}
    allow: all
  - name: a member, beside another who manages
    subject: {id: "7"}
    target: app/docs/1
    obj: &joined
      project: {members: [{user_id: 7, role: guest}, {user_id: 8, role: manager}]}
      created_at: 2027-01-31 18:00:00
    at: 2027-01-31T18:15:00Z
    allow: read
  - name: a verified member, in good time, while uploads are on
    subject: {id: "7", attributes: {verified: true}}
    target: app/docs/1
    obj: *joined
    context: {uploads: true}
    at: 2027-01-31T19:14:59+01:00
    allow: [create, read, update]
  - name: shared with a group
    subject: {id: "9", groups: [legal]}
    target: app/docs/1
    obj: {project: null, shares: [{group: null}, {group: {name: legal}}]}
    allow: read
  - name: a link
    subject: null
    target: app/docs/1
    obj: &linked {links: [{token: abc, expires_at: 2027-02-01T00:00:00Z}, {token: "", expires_at: 2099-01-01}]}
    context: {token: abc}
    at: 2027-01-31T23:59:59Z
    allow: read
  - name: a link that has expired
    subject: null
    target: app/docs/1
    obj: *linked
    context: {token: abc}
    at: 2027-02-01T00:00:00Z
    allow: none
  - name: an empty token
    subject: null
    target: app/docs/1
    obj: *linked
    context: {token: ""}
    allow: none
  - name: public, and in no project
    subject: null
    target: app/docs/1
    obj: {settings: {public: true}, project: null}
    allow: read
