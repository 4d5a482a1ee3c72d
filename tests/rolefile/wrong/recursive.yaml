roles: &a
  b: *a
