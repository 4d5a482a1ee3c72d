roles:
  office-only:
    source_ip_filter: [allow 10.0.0.0/8]
    permissions: {billing: deny}
