networks:
  local: [::1]
