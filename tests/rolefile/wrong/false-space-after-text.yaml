roles:
  a:
    description: |
      Note: fine
    "name":　A
    enabled: true
