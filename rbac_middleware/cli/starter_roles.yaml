# yaml-language-server: $schema=roles.schema.json

# Each product brings three roles:
#   app:observer may read
#   app:creator  may create, read and update
#   app:admin    may do every action
products: [app]
