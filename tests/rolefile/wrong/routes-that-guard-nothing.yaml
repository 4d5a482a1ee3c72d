methods: {BREW: create}
routes:
  ANY /admin: {target: admin, action: update}
  DELTE /admin: admin
  /admin, /ops: admin
  /admin,/ops: admin
  /admin /ops: admin
  /admin DELETE: admin
  /admin (get, post): admin
  /:x: admin
  /admin/[id]: admin
  BREW /fine: admin
  PROPFIND /fine: public
  /fine/a b/1,2/jobs:cancel: admin
