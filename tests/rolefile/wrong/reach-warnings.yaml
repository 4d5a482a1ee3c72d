conditions:
  doubtful:
    token: "link-{context.token}"
    "{context.uploads}": yes
    "{subject.id}": ana
    "{context.plan}": []
roles:
  user:
    permissions:
      app: {if doubtful: read}
