stored_time_zone: UTC
conditions:
  member: {project.members: {any: {user_id: "{subject}", role: [owner, guest]}}}
  linked: {links: {any: {token: "{context.token}", expires_at: {above: "{now}"}}}}
  fresh: {created_at: {above: "{now - 15m}"}}
  verified: {"{subject.verified}": true}
  uploads-on: {"{context.uploads}": true}
anonymous_roles: [guest]
roles:
  user:
    permissions:
      app/docs:
        if verified and uploads-on: create
        if member and fresh: update
        if member: read
  guest:
    permissions:
      app/docs: {if linked: read, if uploads-on: create}
routes:
  POST /docs: app/docs
  GET /docs/{id}: {target: "app/docs/{id}", deferred: true}
  GET /plain/{id}: app/docs/{id}
