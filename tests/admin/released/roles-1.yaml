# The role file under store-1.db. Both are as version 1 wrote them: never edit them.
version: 1
products: [wiki, billing]
actions: {publish: [update]}
roles:
  support: {locked: {except: [wiki/drafts]}, permissions: {wiki: read}}
tenants:
  hq: {master: true}
routes:
  /app/{rest:path}: {target: "{rest}", tenant: own}
