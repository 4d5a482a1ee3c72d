roles:
  "a\u200e": {}
  b:
    permissions:
      "b/cards\ufe0f": deny
