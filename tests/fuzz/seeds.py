"""Where each target's search starts: files of the repository, and words that get past the syntax."""

import json
from pathlib import Path

import yaml

from rbac_middleware.rolefile import compiler, holders, rates, roles, routes, tenants

from .targets import NEXT

ROOT = Path(__file__).parents[2]

_TABLE = b"""\
products: [shop]
methods: {PROPFIND: read}
routes:
  /health: public
  GET /me: authenticated
  /v1/{rest:path}: shop/{rest}
  PUT /orders/{id:int}: {target: "shop/orders/{id}", fields: true}
  /{team}/keys/{key:uuid}: {target: "shop/{key}", scope: "{team}", tenant: own, action: {GET: read, POST: update}}
  /of/{account}: {target: shop, tenant: "{account}", action: read}
"""
_REQUESTS = [
    b"GET /v1/orders/7",
    b"PUT /orders/007",
    b"HEAD /me/",
    b"PROPFIND /v1/caf\xc3\xa9",
    b"POST /emea/keys/123e4567-e89b-12d3-a456-426614174000",
    b"delete /v1/../health",
]
_HEADERS = [
    b"198.51.100.7",
    b"198.51.100.7:443, 10.0.0.3",
    b"[2001:db8::1]:80, ::ffff:10.0.0.3, fd00::1%eth0",
    b'for=198.51.100.7;proto=https;by=_gate, For="[fd00::1]:_port"',
    b'for="198.51.100.7";host="a\\"b,c"',
]
_SWAGGER = {
    "swagger": "2.0",
    "basePath": "/v1",
    "parameters": {"id": {"name": "id", "in": "path", "type": "integer"}},
    "paths": {
        "/pets/{id}": {"parameters": [{"$ref": "#/parameters/id"}], "get": {"security": []}, "post": {}},
        "/pets/{name}.json": {"$ref": "#/paths/~1pets~1{id}"},
    },
}
_DOMAINS = b"""\
p, admin, one, data/*, read
p, admin, two, /data, GET
g, ana, admin, one
g, admin, ana, one
====
r = sub, dom, obj, act
p = sub, dom, obj, act
g = _, _, _
e = some(where (p.eft == allow))
m = g(r.sub, p.sub, r.dom) && r.dom == p.dom && r.obj == p.obj && r.act == p.act
"""


def seeds(target):
    if target == "forwarding":
        return _HEADERS
    if target == "importers":
        files = {path.name: path.read_bytes() for path in ROOT.glob("tests/cli/files/*.*")}
        inputs = [
            (b"sftpplus", files["server.ini"]),
            (b"casbin", files["policy.csv"], files["model.conf"]),
            (b"casbin", _DOMAINS),
            (b"openapi", files["api.yaml"]),
            (b"openapi+", json.dumps(_SWAGGER).encode()),
        ]
        return [NEXT.join(parts) for parts in inputs]
    if target == "routes":
        tables = [text for text in _role_files() if b"routes:" in text]
        return [line + NEXT + _TABLE for line in _REQUESTS] + [_REQUESTS[0] + NEXT + table for table in tables]
    return [*_role_files(), _TABLE]


def _role_files():
    for pattern in ("examples/*/*.yaml", "tests/cli/files/*.yaml", "tests/rolefile/wrong/*.yaml"):
        yield from (path.read_bytes() for path in sorted(ROOT.glob(pattern)) if "_test." not in path.name)
    for path in sorted(ROOT.glob("tests/policy/cases/*.yaml")):
        yield yaml.safe_dump(yaml.safe_load(path.read_bytes())["policy"], sort_keys=False).encode()


_ODD = ["\0", "\t", "\n", "\r", "\x7f", "\x85", "\xa0", "\xb2", "\xdf", "\u0130", "\u200b", "\u2028", "\ufffd", " "]
_YAML = (
    r"""{} [] ~ null true no &a *a <<: --- | >- ? !!str !!binary !%ff %YAML %TAG "\0" "\e" "\ud800" "\U00110000" ''"""
)
_ADDRESSES = "10.0.0.0/8 10.0.0.3 198.51.100.7 ::1 ::/0 ::ffff:10.0.0.0/104 fd00::1%eth0 [::1]:80"
_PATHS = r"/ // /. /.. \.. %2e %2F %00 {id} {id:int} {id:uuid} {rest:path} {} -0 007 GET HEAD POST TRACE ANY rbac"
_RULES = r"""create read update delete grant write all none deny allow any admin observer identity:user-admin @emea
    * ** ? [a-z] [!a] /. #role #* {subject} {tenant} ~a+ ~(a|b)* ~(?i)a ~(?a)(?u)a ~[[a] ~a{2,} ~\d ~(?P<a>.) (?<=a)
    baseline write_needs_read addresses except unlimited 5/second ;9/2days"""
_FOREIGN = """[roles/a] [DEFAULT] [administrators/a] = ; # , " p, g, eft priority keyMatch( && || $ref #/ ~1 x- paths
    parameters schema in path type integer format uuid servers url basePath security get post trace 1e999 NaN"""
_KEYS = [*compiler.SECTIONS, *roles.ROLE_KEYS, *holders.USER_KEYS, *tenants.TENANT_KEYS, *rates.RATE_KEYS]
_ROUTES = [*routes.ROUTE_KEYS, "routes", "methods", "tenants", "public", "authenticated", "own", *_PATHS.split()]

WORDS = {
    "role_file": [*_ODD, *_KEYS, *_ROUTES, *f"{_YAML} {_RULES} {_ADDRESSES}".split()],
    "forwarding": [*_ODD, *f'for= For=" by= host= unknown _x , ; " \\ [ ] : % {_ADDRESSES}'.split()],
    "routes": [*_ODD, *_ROUTES, *_YAML.split()],
    "importers": [*_ODD, *roles.ROLE_KEYS, *f"{_FOREIGN} {_YAML} {_RULES} {_PATHS} {_ADDRESSES}".split()],
}
