roles:
  "店":  {permissions: {wiki: raed}}
users:
  ana: {password_hash: hunter2}
