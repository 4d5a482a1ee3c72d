products: [blog]
tenants: {}
methods: {PROPFIND: look, "A B": read}
routes:
  posts: public
  GET,POST /posts: public
  /a/{rest:path}/b: public
  /a/<id>: public
  /a/{id}.json: public
  /a/{id}/{id}: public
  /a/*: public
  /a/../b: public
  /a%20b: public
  /b/{id}: authenticated
  /b/{other:int}/: public
  /c: Public
  /d/{id}: blog/{di}
  /e: {tenant: own}
  /f/{account}:
    target: blgo
    tenant: {account}
    action: write
rate_limits:
  subjects: 5/0 minute
  anonymous: 10/fortnight;0/second
  failures: {read: 1/second}
  roles:
    blog:admni: unlimited
    admin: {raed: 1/second}
