routes:
  DELTE /admin: {target: admin, action: delete}
  /posts: {target: posts, action: {PSOT: update, PURGE: delete}}
