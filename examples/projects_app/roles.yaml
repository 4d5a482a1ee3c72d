# Who is in which project is in the app's own tables. This file says what that allows.
stored_time_zone: UTC

conditions:
  # Of a project.
  joined: {members: {any: {user_id: "{subject}"}}}
  # Of a document or a membership, which both have a project.
  member: {project.members: {any: {user_id: "{subject}"}}}
  manager: {project.members: {any: {user_id: "{subject}", role: [owner, manager]}}}
  owner: {project.members: {any: {user_id: "{subject}", role: owner}}}
  # Of a membership.
  ordinary: {role: member}
  # Of a document.
  author: {author_id: "{subject}"}
  shared-with-me: {shares: {any: {user_id: "{subject}"}}}
  shared-with-my-group: {shares: {any: {group.name: "{subject.groups}"}}}
  linked: {links: {any: {token: "{context.link}", expires_at: {above: "{now}"}}}}

actions:
  share: [read]

roles:
  link-holder:
    permissions:
      work/documents: {if linked: read}
  user:
    inherits: [link-holder]
    permissions:
      work/projects: {if joined: read}
      work/memberships:
        if owner: [create, delete]
        if manager and ordinary: [create, delete]
      work/documents:
        if manager: all
        if member: [create, read]
        if member and author: update
        if shared-with-me: read
        if shared-with-my-group: read

default_roles: [user]
anonymous_roles: [link-holder]
