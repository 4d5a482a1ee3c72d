"""An API key that carries less than its user, and what a menu may show."""

import dataclasses
import pickle
import time

import jwt
import pytest
from click.testing import CliRunner

from rbac_middleware import Subject, current_access, parse_policy
from rbac_middleware.admin import Store
from rbac_middleware.cli.main import rbac
from rbac_middleware.identity import BearerToken

from ..support import internals
from ..support.apps import Endpoint, Site

ROLES = """
conditions:
  own: {owner: "{subject}"}
roles:
  editor: {permissions: {blog: all, rbac: all}}
  author: {permissions: {blog/posts: {if own: all}}}
  reader: {permissions: {blog/secret: deny, blog: read}}
  plan: {ceiling_only: true, permissions: {blog: [read, update]}}
  office: {source_ip_filter: [allow 192.0.2.0/24], permissions: {blog: all}}
  retired: {enabled: false, permissions: {blog: all}}
"""
POLICY = parse_policy(ROLES)
ENDPOINTS = [Endpoint("GET,PUT /posts", "blog/posts"), Endpoint("GET,POST /me", "authenticated")]
KINDS = ["flask-marks", "starlette-marks", "asgi-table"]
KEY = "k" * 32


def key(*limit, roles=("editor",), **more):
    return Subject("ana", roles, limited_to=limit, **more)


@pytest.mark.parametrize(
    ("subject", "action", "target", "more", "reason"),
    [
        (Subject("ana", ["editor"], limited_to=None), "update", "blog", {}, "allowed"),
        (key(), "read", "blog", {}, "above_limit"),
        (key("reader"), "read", "blog", {}, "allowed"),
        (key("reader"), "update", "blog", {}, "above_limit"),
        (key("reader"), "read", "blog/secret", {}, "above_limit"),
        (key("editor", roles=["reader"]), "update", "blog", {}, "no_grant"),
        (key("editor", roles=[]), "read", "blog", {}, "no_roles"),
        (key("plan"), "update", "blog", {}, "allowed"),
        (key("openid", "reader"), "read", "blog", {}, "allowed"),
        (key("openid"), "read", "blog", {}, "above_limit"),
        (key("reader", "retired"), "read", "blog", {}, "above_limit"),
        (key("editor@emea"), "update", "blog", {"scope": "emea/sales"}, "allowed"),
        (key("editor@emea"), "update", "blog", {"scope": "apac"}, "above_limit"),
        (key("author"), "update", "blog/posts/1", {"obj": {"owner": "ana"}}, "allowed"),
        (key("author"), "update", "blog/posts/1", {"obj": {"owner": "bo"}}, "above_limit"),
        (key("office"), "update", "blog", {"ip": "192.0.2.1"}, "allowed"),
        (key("office"), "update", "blog", {"ip": "203.0.113.1"}, "above_limit"),
    ],
)
def test_a_limit_is_a_second_ceiling(subject, action, target, more, reason):
    assert POLICY.check(subject, action, target, **more).reason == reason
    assert POLICY.explain(subject, action, target, **more).endswith(reason)


def test_a_tenant_cannot_widen_a_limit_and_its_ceiling_still_holds():
    tenants = "tenants: {acme: {ceiling: [plan], roles: {reader: {permissions: {blog: all}}}}}"
    policy = parse_policy(ROLES + tenants)
    assert policy.check(key("reader", tenant="acme"), "update", "blog").reason == "above_limit"
    assert policy.check(key("editor", tenant="acme"), "delete", "blog").reason == "above_ceiling"


def test_explain_shows_the_limit():
    told = POLICY.explain(key("openid", "reader"), "read", "blog/secret")
    assert "6. limited to: reader\n   not shared roles, so dropped: openid\n" in told
    assert "reader denies it: `blog/secret: deny`" in told


@pytest.mark.parametrize("wrong", ["reader", [1], 7, [None]])
def test_a_limit_is_a_list_of_names(wrong):
    with pytest.raises(TypeError, match="limited_to must be a list"):
        Subject("ana", limited_to=wrong)


def test_a_copy_keeps_the_limit():
    for limited in key(), key("reader"):
        assert pickle.loads(pickle.dumps(limited)) == dataclasses.replace(limited) == limited
        assert limited != Subject("ana", ["editor"])


@pytest.mark.parametrize("kind", KINDS)
def test_on_an_authenticated_route_it_can_only_read(kind):
    site = Site(kind, ROLES, ENDPOINTS, identity=lambda request: key("editor"))
    assert [site(line).outcome for line in ("GET /me", "POST /me", "PUT /posts")] == [200, (403, "above_limit"), 200]


def test_a_mark_beside_an_authenticated_entry_decides_its_writes():
    roles = ROLES + "routes: {'/{rest:path}': authenticated}"
    for limit, outcome in ("editor", 200), ("reader", (403, "above_limit")):
        site = Site("flask-marks", roles, ENDPOINTS, identity=lambda request, limit=limit: key(limit))
        assert site("PUT /posts").outcome == outcome


@pytest.mark.parametrize("methods", ["", "methods: {PUT: read}"])
def test_in_the_administration_api_it_can_only_read(tmp_path, methods):
    callers = {"full": Subject("ana", ["editor"]), "key": key("editor"), "narrow": key("reader")}
    store = Store(f"sqlite:///{tmp_path}/rbac.db")
    options = {"identity": lambda request: callers[request.headers["x-key"]], "store": store}
    site = Site("werkzeug-table", ROLES + methods, ENDPOINTS, adapter={"admin": "/admin"}, **options)

    def ask(line, caller, body=None):
        return site(line, headers={"x-key": caller}, body=body).outcome

    try:
        assert [ask("GET /admin/api/users", each) for each in callers] == [200, 200, (403, "above_limit")]
        assert ask("PUT /admin/api/users/bo", "key", {"enabled": False}) == (403, "above_limit")
        assert ask("PUT /admin/api/users/bo", "full", {"enabled": False}) == 201
    finally:
        internals.end_worker(site.guard, store)


@pytest.mark.parametrize(
    ("claims", "statuses"),
    [
        ({"scope": "openid editor"}, [200, 200]),
        ({"scope": "openid reader"}, [200, 403]),
        ({"scope": ["reader"]}, [200, 403]),
        ({"scope": ""}, [403, 403]),
        ({"scope": None}, [403, 403]),
        ({}, [403, 403]),
    ],
)
def test_a_token_is_limited_by_its_claim(claims, statuses):
    tokens = BearerToken(issuer="i", audience="a", key=KEY, algorithms=["HS256"], roles="roles", limited_to="scope")
    token = jwt.encode(
        {"iss": "i", "aud": "a", "sub": "ana", "exp": time.time() + 600, "roles": ["editor"], **claims}, KEY
    )
    site = Site("flask-marks", ROLES, ENDPOINTS, identity=tokens)
    assert [
        site(f"{each} /posts", headers={"Authorization": f"Bearer {token}"}).status for each in ("GET", "PUT")
    ] == statuses


def test_the_commands_take_a_limit(tmp_path):
    (roles := tmp_path / "roles.yaml").write_text(ROLES)
    cases = "[{subject: {roles: [editor], limited_to: %s}, target: blog, allow: %s}]"
    for limit, allowed in ("[reader]", "read"), ("[]", "none"), ("null", "all"):
        (tests := tmp_path / "roles_test.yaml").write_text(f"policy: roles.yaml\ntests: {cases % (limit, allowed)}")
        assert CliRunner().invoke(rbac, ["test", str(tests)]).exit_code == 0
    who = ["--role", "editor", "--limited-to", "reader"]
    explained = CliRunner().invoke(rbac, ["explain", str(roles), "update", "blog", *who])
    assert (explained.exit_code, explained.output.splitlines()[-1]) == (1, "refused: above_limit")
    table = CliRunner().invoke(rbac, ["what-can", str(roles), *who, "--format", "csv"])
    assert table.output.split()[1:] == ["blog,no,yes,no,no,no", "blog/secret,no,no,no,no,no"]


@pytest.mark.parametrize(
    ("subject", "answers"),
    [
        (Subject("ana", ["author"]), [True, True, False]),
        (Subject("ana", ["author@emea"]), [True, True, False]),
        (Subject("ana", ["reader"]), [False, False, False]),
        (key("author"), [True, True, False]),
        (key("reader"), [False, False, False]),
    ],
)
def test_could_is_false_only_if_nothing_there_could_be_allowed(subject, answers):
    class Post:
        rbac_target = "blog/posts/{id}"

    def menu(params, body):
        return [current_access().could("update", each) for each in ("blog", Post, "blog/tags")]

    site = Site("flask-marks", ROLES, [Endpoint("GET /me", "authenticated", menu)], identity=lambda request: subject)
    assert site("GET /me").json == answers


def test_could_is_not_the_check_that_a_deferred_mark_owes():
    endpoint = Endpoint(
        "GET /posts", {"target": "blog", "deferred": True}, lambda *_: current_access().could("read", "blog")
    )
    assert Site("flask-marks", ROLES, [endpoint])("GET /posts", "reader").outcome == (500, "not_checked")
