roles:
  a: {permissions: {posts: read}
