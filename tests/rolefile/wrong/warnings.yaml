networks:
  office: 10.0.0.0/8
capabilities:
  view: {permissions: {posts: read}}
roles:
  editor:
    permissions:
      posts: all
      posts/secret: read
      users/*/keys: read
      users/root: deny
      users#role: deny delete
  exceptions-are-fine:
    permissions:
      - accounts/*/name: update
      - accounts: deny
      - billing: read
      - billing: deny
      - "*": all
