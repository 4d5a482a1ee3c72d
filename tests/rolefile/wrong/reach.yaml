stored_time_zone: Europe/Pairs
conditions:
  paths:
    project..owner: ana
    project._secret: 1
    .owner: ana
    a.b.c.d.e.f: 1
    project: {owner: ana}
  collections:
    a: {any: {}}
    b: {any: ana}
    c: {any: {role: owner}, above: 1}
    d: {any: [{role: owner}]}
    e: {Any: {role: owner}}
    f: {any: {"{subject.verified}": true}}
    g.h: {any: {i.j: {any: {k.l: 1}}}}
  times:
    a: "{now}"
    b: {above: "{now - 1w}"}
    c: {above: "{now - 1.5h}"}
    d: {above: "{NOW}"}
    e: {above: {now}}
    f: {above: 2027-01-31}
    g: {above: 2027-01-31T18:00:00}
    h: {above: "{now + 365001d}"}
    i: {above: now}
  keys:
    "{subject}": ana
    "{subject.groups}": staff
    "{context}": x
    "{context.a.b}": x
    "{context.a}": null
    "{context.b}": [x, ~]
    "{context.c}": {above: 1}
    "{subject.d}": {any: {x: 1}}
    "{context.e}": "{now}"
    "{context.f}":
    token: {context.token}
