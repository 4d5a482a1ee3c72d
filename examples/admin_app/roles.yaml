# What the app's developers decide. Administrators add roles and users to this in the console.
products: [wiki, billing]
actions: [publish]

networks:
  office: [10.0.0.0/8, 127.0.0.0/8]

roles:
  support:
    description: Reads everything but invoices, from the office
    source_ip_filter: [allow office]
    permissions:
      billing/invoices: deny
      "*": read
  planner:
    description: Turns users on and off, and nothing more
    permissions:
      rbac/users: read
      rbac/users#enabled: update

routes:
  /health: public
  /wiki/{page:path}: wiki/{page}
  /billing/{rest:path}: billing/{rest}
