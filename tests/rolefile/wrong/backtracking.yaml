roles:
  a:
    permissions:
      b/~(a+)+b: read
      b/~(?:\w+\s?)*: read
      b/~(-|[a-z)]{1,9}){2,}: read
      b/~[a-z]+(-[a-z]+)*: read
      b/~(\d+\.)+\d+(x*)?: read
      b/~\(a+\)+: read
      b/aaaaaaaaaaaaaaaaaaaaaaaa!: deny
