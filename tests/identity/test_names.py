"""Roles and groups in each shape that providers send, from a token and from a proxy."""

import time

import jwt
import pytest

from rbac_middleware import parse_policy
from rbac_middleware.identity import BearerToken, ProxyHeaders

from ..support import internals
from ..support.apps import ADAPTERS, Endpoint, Site
from .test_bearer import REJECTED, SECRET, me

TEMPS_DN, OTHER_DN = "CN=Temps,OU=Groups,DC=example,DC=com", r"cn=Smith\, admin\, Jo, ou=Big Unit, o=Example"
GROUPS = ["staff", "temps", "Finance", "Finance, Trainees", "Order Admins", "[EU]", "C++", "a+b", "a b", TEMPS_DN]
GROUPS += ["cn=night", "EU|staff"]
POLICY = {"products": ["app"], "groups": {name: ["app:observer"] for name in GROUPS}}
ENDPOINTS = [Endpoint("GET /me", "authenticated", me), Endpoint("GET /pay", "app/pay")]


def tokens(**options):
    return BearerToken(issuer="us", audience="api", key=SECRET, algorithms=["HS256"], **options)


def signed(**claims):
    claims = {"iss": "us", "aud": "api", "sub": "ana", "exp": time.time() + 600, **claims}
    return {"Authorization": f"Bearer {jwt.encode(claims, SECRET)}"}


def site(identity, kind="flask-marks", **policy):
    routes = {} if kind.endswith("marks") else {each.path: each.rule for each in ENDPOINTS}
    policy = parse_policy({**POLICY, "routes": routes, **policy})
    return Site(kind, policy, ENDPOINTS, identity=identity, trusted_proxies=["127.0.0.1"])


def groups(app, headers):
    answer = app("GET /me", headers=headers)
    return answer.json[2] if answer.status == 200 else answer.outcome


@pytest.mark.parametrize(
    ("separator", "text", "expected"),
    [
        (",", "", []),
        (",", "staff, temps,", ["staff", "temps"]),
        (",", "[temps, staff, visitors]", ["temps", "staff", "visitors"]),
        (",", "[]", []),
        (",", "[Order+Admins, Finance%2C+Trainees, C++, %73taff]", ["Order Admins", GROUPS[3], "C++", "%73taff"]),
        (",", "[Order Admins]", ["Order Admins"]),
        (",", ' ["temps", "Finance, Trainees"]', ["temps", "Finance, Trainees"]),
        (",", '{"temps": {"1": "example.com"}}', ["temps"]),
        (",", "Finance, Trainees", ["Finance, Trainees"]),
        (",", "Finance,Trainees", ["Finance", "Trainees"]),
        (",", "[EU]", ["[EU]"]),
        (",", "[US] sales,'90s club,staff", ["[US] sales", "'90s club", "staff"]),
        (",", TEMPS_DN, [TEMPS_DN]),
        (",", OTHER_DN, [OTHER_DN]),
        (",", "team=red,team=blue", ["team=red", "team=blue"]),
        (",", "staff,Finance, Trainees", REJECTED),
        (",", "[Finance, Trainees]", REJECTED),
        (",", f"{OTHER_DN},{TEMPS_DN}", REJECTED),
        (",", f"visitors,{OTHER_DN}", REJECTED),
        (",", "[staff temps]", REJECTED),
        (",", "[a+b, staff]", REJECTED),
        (",", "[visitors, staff, te", REJECTED),
        (",", "['staff', 'temps']", REJECTED),
        (",", "{temps,staff,visitors}", REJECTED),
        (",", '"Finance, Trainees",staff', REJECTED),
        (",", '["staff"],["temps"]', REJECTED),
        (",", '["staff", 1]', REJECTED),
        (",", "visitors|temps", REJECTED),
        (",", "temps; visitors", REJECTED),
        (",", "[staff,temps\tvisitors]", REJECTED),
        (",", "Finance, Trainees|visitors", REJECTED),
        (",", f"{TEMPS_DN};CN=Other,DC=com", REJECTED),
        (",", "temps,EU|staff,auth0|7", ["temps", "EU|staff", "auth0|7"]),
        (",", "cn=day,cn=night", REJECTED),
        (None, "visitors|temps", ["visitors|temps"]),
        ("|", "staff|Finance, Trainees", ["staff", "Finance, Trainees"]),
        ("|", f"{TEMPS_DN}|staff", [TEMPS_DN, "staff"]),
        ("|", "[staff, temps]", ["staff", "temps"]),
        (" ", "staff  temps", ["staff", "temps"]),
        (" ", "[staff temps]", REJECTED),
        (" ", "Order Admins", ["Order Admins"]),
        (" ", OTHER_DN, [OTHER_DN]),
        (None, "Finance, Seniors", ["Finance, Seniors"]),
        (None, "[US]", ["[US]"]),
        (None, "[staff, temps]", REJECTED),
    ],
)
def test_names_in_text(separator, text, expected):
    by_token, headers = site(tokens(groups="g", separator=separator)), signed(g=text)
    by_proxy = site(ProxyHeaders(groups="x-groups", separator=separator))
    assert [groups(by_token, headers), groups(by_token, headers)] == [expected] * 2
    assert groups(by_proxy, {"X-User-Id": "ana", "X-Groups": text}) == expected


@pytest.mark.parametrize(
    ("claim", "value", "expected"),
    [
        ("g", ["a, b", "[c]"], ["a, b", "[c]"]),
        ("g", {"staff": {"1": "example.com"}, "temps": {}}, ["staff", "temps"]),
        ("g", {"staff": False}, REJECTED),
        ("g", {"roles": ["temps"]}, REJECTED),
        ("g", {"staff": {"roles": ["temps"]}}, REJECTED),
        ("g", [{"temps": {}}], REJECTED),
        ("g", 0, REJECTED),
        ("g", "staff temps", ["staff temps"]),
        ("scope", "Order Admins staff,temps", ["Order", "Admins", "staff", "temps"]),
        ("scp", '["staff", "temps"]', ["staff", "temps"]),
    ],
)
def test_names_in_a_claim(claim, value, expected):
    assert groups(site(tokens(groups=claim)), signed(**{claim: value})) == expected


def test_the_cause_is_logged_once_and_without_the_value(caplog):
    app = site(tokens(groups="g"))
    assert [groups(app, signed(g="[staff temps]")) for _ in range(2)] == [REJECTED] * 2
    assert (caplog.text.count("the value for `groups` cannot be read"), "temps" in caplog.text) == (1, False)


@pytest.mark.parametrize("kind", ADAPTERS)
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_remembered_token_is_read_by_the_policy_in_force(kind, wrapped):
    source, headers = tokens(groups="g"), signed(g="Finance, Trainees")
    identity = (lambda request: source(request)) if wrapped else source
    before = site(identity, kind, groups={"Finance": ["app:admin"]})
    after = site(identity, kind, groups={"Finance": ["app:admin"], "Finance, Trainees": []})
    assert [app("GET /pay", headers=headers).status for app in (before, before, after, before)] == [200, 200, 403, 200]
    internals.publish(before.guard, after.guard.policy)
    assert before("GET /pay", headers=headers).status == 403


def test_a_tenants_names_are_known_in_that_tenant_alone():
    policy = parse_policy({"products": ["app"], "tenants": {"acme": {"groups": {"a,b": []}}, "rival": {}}})
    app = Site("flask-marks", policy, ENDPOINTS[:1], identity=tokens(groups="g", tenant="t"))
    assert [groups(app, signed(g="a,b", t=tenant)) for tenant in ("acme", "rival")] == [["a,b"], ["a", "b"]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("['app:admin@eu']", None),
        ("[guest app:admin@eu]", None),
        ("guest|app:admin@eu", None),
        ("[app:admin@New York]", ["app:admin@New York"]),
        ("app:admin@auth0|7,guest", ["app:admin@auth0|7", "guest"]),
    ],
)
def test_a_role_is_not_hidden_by_its_scope(text, expected):
    answer = site(tokens(roles="r"))("GET /me", headers=signed(r=text))
    assert (answer.json[1] if answer.status == 200 else answer.outcome) == (expected or REJECTED)


def test_roles_are_read_by_the_policys_roles():
    app = site(tokens(roles="r", separator=" "), roles={"Night Shift": {"permissions": {"app": "read"}}})
    assert app("GET /me", headers=signed(r="Night Shift")).json[1] == ["Night Shift"]
    assert app("GET /me", headers=signed(r="Order Admins")).json[1] == ["Order", "Admins"]
