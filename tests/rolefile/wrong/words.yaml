roles:
  a:
    permissions:
      - x/~a{1,3}, read
      - y: allow read
