import base64
import csv
from datetime import UTC, datetime, timedelta

import pytest
from werkzeug.security import generate_password_hash

from rbac_middleware.admin.api import review
from rbac_middleware.identity import Passwords

from ..support import internals
from ..support.apps import Endpoint, who

ROLES = """
products: [wiki, billing]
roles:
  steward: {permissions: {rbac: all, "*": all}}
  editor: {permissions: {wiki: [read, update]}}
  chief: {inherits: editor}
  secret: {permissions: {wiki/plans: update}}
  cap: {ceiling_only: true, permissions: {rbac: all, wiki: all}}
  partial:
    permissions:
      rbac/roles/secret: deny read
      rbac/users/hidden: deny read
      rbac/users/veiled#roles: deny read
      rbac/events: deny read
      rbac: read
groups: {staff: [editor]}
tenants:
  hq: {master: true}
  acme:
    ceiling: [cap]
    users:
      "=ana": {roles: [{role: chief@emea, until: 2099-01-01T00:00:00Z}]}
      bo: {roles: [secret]}
      hidden: {roles: [editor]}
      veiled: {roles: [editor@apac]}
      old: {roles: [{role: editor, until: 2001-01-01T00:00:00Z}]}
  rival:
    roles: {spycraft: {inherits: editor}}
    users: {spy: {roles: [spycraft]}}
"""
MASTER = {"tenant": "hq"}
ACME = {"by": "steward", "tenant": "acme"}
PARTIAL = {"by": "partial", "tenant": "acme"}
WHO = "GET who-can?action=update&target=wiki/plans"
ENDPOINTS = [
    Endpoint("PUT /t/{org}/pages/{id}", {"target": "wiki/{id}", "tenant": "{org}"}),
    Endpoint("GET /bills/{id}", {"target": "billing/{id}", "tenant": "own"}),
]


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/rbac.db"


@pytest.fixture
def api(manage):
    return manage(ROLES, kind="flask-marks", endpoints=ENDPOINTS)


def by_name(answer):
    assert answer.status == 200, answer.json
    return {each["name"]: each for each in answer.json["items"]}


def table(answer):
    assert answer.headers["content-disposition"].startswith("attachment")
    return list(csv.DictReader(answer.body.decode("utf-8-sig").splitlines()))


def test_who_can_lists_users_with_their_rules_and_what_it_depends_on(api):
    found = by_name(api(f"{WHO}&kind=user&tenant=acme", **MASTER))
    assert list(found) == ["=ana", "bo", "hidden", "veiled"]
    assert (found["=ana"]["can"], found["=ana"]["depends"]) == (
        "in emea; until 2099-01-01T00:00:00Z",
        ["scope", "time"],
    )
    assert [(each["through"], each["role"]) for each in found["=ana"]["grounds"]] == [("chief", "editor")]
    assert "spy" in by_name(api(f"{WHO}&kind=user", **MASTER))
    assert not by_name(api("GET who-can?action=read&target=billing", **ACME))  # the ceiling


@pytest.mark.parametrize("kind", ["flask-marks", "fastapi-marks", "werkzeug-table"])
def test_a_url_brings_its_target_and_tenant(manage, kind):
    answer = manage(ROLES, kind=kind, endpoints=ENDPOINTS)(
        "GET who-can?action=PUT&target=/t/rival/pages/7&kind=user", **MASTER
    )
    assert (answer.json["needs"], list(by_name(answer))) == (["update wiki/7"], ["caller", "spy"])


@pytest.mark.parametrize("kind", ["flask-marks", "werkzeug-table"])
def test_visitors_are_listed_for_a_url_just_if_the_guard_lets_them_in(manage, kind):
    endpoints = [*ENDPOINTS, Endpoint("GET /open", "billing")]
    api = manage("products: [wiki, billing]\nanonymous_roles: [admin]", kind=kind, endpoints=endpoints)
    for method, path, can in ("GET", "/open", True), ("GET", "/bills/7", False), ("PUT", "/t/a/pages/7", False):
        found = api(f"GET who-can?action={method}&target={path}&kind=visitors").json["items"]
        assert (bool(found), api.site(f"{method} {path}", None).status == 200) == (can, can)


def test_a_preview_names_a_shared_group_only_to_the_master(api):
    line, role = "PUT tenants/acme/roles/editor?preview", {"permissions": {"wiki": "read"}}
    assert [b"group staff" in api(line, role, **caller).body for caller in (MASTER, ACME)] == [True, False]


def test_those_who_signed_in_are_listed_with_what_that_brought(manage, url, server):
    for each in (url, server.new_database()):
        for api in (manage(ROLES, each), manage(ROLES, each)):  # the second worker finds it written
            api("GET me", by="", user="eve", groups=["staff", "unmapped"], tenant="acme")
            internals.flush_events(api.store)
        answer = api(f"{WHO}&kind=user", **MASTER)
        assert by_name(answer)["eve"]["signed_in_with"] == {"roles": [], "groups": ["staff"]}
        assert "only for those who have signed in" in answer.json["notes"][0]
        assert by_name(api("GET roles/editor/holders", **ACME))["eve"]["holding"] == "editor"
        access = api("GET tenants/acme/users/eve/access", **MASTER).json
        assert (access["rows"], access["sign_ins"]) == ([], [{"roles": [], "groups": ["staff"]}])
        assert datetime.now(UTC) - datetime.fromisoformat(access["last_sign_in"]["time"]) < timedelta(minutes=5)
        assert api("GET tenants/acme/users/eve/access?group=staff", **MASTER).json["rows"][0]["target"] == "wiki"


@pytest.mark.parametrize("effort", [3, 200, 10**6])
@pytest.mark.parametrize("line", [WHO, "GET roles/editor/holders?"])
def test_the_pages_make_up_the_whole_however_soon_they_end(api, monkeypatch, effort, line):
    for caller in (MASTER, PARTIAL):
        whole, paged, after = api(f"{line}&limit=500", **caller).json["items"], [], ""
        with monkeypatch.context() as patch:
            patch.setattr(review, "_EFFORT", effort)
            for _ in range(100):
                page = api(f"{line}&limit=2&after={after.replace('%', '%25')}", **caller).json
                paged += page["items"]
                if (after := page["next"]) is None:
                    break
                assert caller is MASTER or not ("hidden" in after or "secret" in after)
        assert paged == whole
        assert len(whole) > (2 if caller is MASTER else 1)


@pytest.mark.parametrize("style", ["json", "csv"])
@pytest.mark.parametrize("line", [WHO, "GET roles/editor/holders?", "GET matrix?"])
def test_nobody_learns_of_what_they_may_not_read(api, line, style):
    whole, partial = (api(f"{line}&format={style}", **caller) for caller in (ACME, PARTIAL))
    assert (whole.status, partial.status) == (200, 200)
    assert any(word in whole.body for word in (b"secret", b"hidden"))
    assert [word for word in (b"secret", b"hidden", b"apac") if word in partial.body] == []
    assert [word for word in (b"spy", b"rival", b"staff") if word in whole.body] == []


@pytest.mark.parametrize(
    ("line", "caller", "status"),
    [
        (WHO, {"by": "editor", "tenant": "acme"}, 403),
        ("GET matrix", {"by": "editor", "tenant": "acme"}, 403),
        ("GET targets", {"by": "editor", "tenant": "acme"}, 403),
        (f"{WHO}&tenant=rival", ACME, 403),
        ("GET matrix?tenant=rival", ACME, 403),
        ("GET roles/editor/holders?tenant=rival", ACME, 403),
        ("GET tenants/rival/roles/editor/holders", ACME, 403),
        ("GET roles/spycraft/holders", ACME, 404),
        ("GET roles/secret/holders", PARTIAL, 403),
        ("GET matrix?role=secret", PARTIAL, 404),
        ("GET tenants/rival/users/spy/access", ACME, 403),
        ("GET tenants/acme/users/hidden/access", PARTIAL, 403),
        ("GET tenants/acme/users/veiled/access", PARTIAL, 403),
        ("GET tenants/acme/users/bo/access?role=secret", PARTIAL, 403),
        ("GET tenants/acme/users/bo/access?group=staff", ACME, 403),
        ("GET tenants/acme/users/nobody/access", ACME, 404),
        ("GET users/bo/access", MASTER, 404),
        ("GET who-can?action=read", ACME, 422),
        ("GET who-can?action=GET&target=http://[", ACME, 422),
        (f"{WHO}&kind=robot", ACME, 400),
        (f"{WHO}&after=x", ACME, 400),
        (f"{WHO}&format=xml", ACME, 400),
        ("GET events?from=2030-01-01", ACME, 400),
    ],
)
def test_what_is_refused(api, line, caller, status):
    assert api(line, **caller).status == status


def test_a_roles_holders(api):
    found = by_name(api("GET roles/editor/holders?tenant=acme", **MASTER))
    assert {name: each["holding"] for name, each in found.items()} == {
        "chief": "editor",
        "staff": "editor",
        "=ana": "chief@emea",
        "hidden": "editor",
        "veiled": "editor@apac",
    }
    assert found["=ana"]["until"] == "2099-01-01T00:00:00Z"
    assert list(by_name(api("GET tenants/rival/roles/spycraft/holders", **MASTER))) == ["spy"]


def test_a_plan_is_no_role_that_anyone_has(manage):
    api = manage(ROLES + "default_roles: [editor]")
    for line in (f"{WHO}&limit=500", "GET matrix"):
        body = api(line, **MASTER).body
        assert (b'"chief"' in body, b'"cap"' in body) == (True, False)
    assert api("GET roles/cap/holders", **ACME).status in (403, 404)


def test_a_users_access(api):
    answer = api("GET tenants/acme/users/bo/access", **ACME).json
    assert [(row["target"], row["actions"]["update"]) for row in answer["rows"]] == [
        ("wiki", "no"),
        ("wiki/plans", "yes"),
    ]
    assert answer["last_sign_in"] is None
    assert "last_sign_in" not in api("GET tenants/acme/users/bo/access", **PARTIAL).json
    assert table(api("GET tenants/acme/users/bo/access?format=csv", **ACME))[1]["update"] == "yes"


def test_downloads_have_every_page_and_keep_names_as_text(api):
    api("GET me", user="=cmd()", **ACME)
    assert "'=ana" in [row["name"] for row in table(api(f"{WHO}&format=csv&limit=1", **ACME))]
    assert "'=ana" in [row["name"] for row in table(api("GET roles/editor/holders?format=csv&limit=1", **ACME))]
    assert [row["subject"] for row in table(api("GET events?format=csv&limit=1", **ACME))] == ["caller", "'=cmd()"]


def test_events_are_filtered_by_date(api):
    for user in ("first", "second", "third"):
        api("GET me", user=user, **ACME)
    times = {each["subject"]: each["time"].replace("+", "%2B") for each in api("GET events", **ACME).json["items"]}
    found = api(f"GET events?from={times['second']}&until={times['third']}", **ACME).json["items"]
    assert [each["subject"] for each in found] == ["second"]


def test_a_tenant_is_offered_only_what_is_under_its_ceiling(api):
    line = "GET targets?pattern=wiki/7&pattern=rbac/users"
    master, tenant = api(line, **MASTER).json, api(line, **ACME).json
    assert (master["products"], tenant["products"]) == (["wiki", "billing"], ["wiki"])
    patterns = {each["path"]: each["requirements"][0]["pattern"] for each in master["routes"]}
    assert patterns == {"/app/{rest:path}": None, "/bills/{id}": "billing/*", "/t/{org}/pages/{id}": "wiki/*"}
    assert {each["path"] for each in tenant["routes"]} == {"/app/{rest:path}", "/t/{org}/pages/{id}"}


def test_a_pattern_that_no_route_reaches_is_told(manage):
    api = manage("products: [wiki]\nroutes: {'/app/{rest:path}': 'wiki/pages/{rest}'}")
    found = api("GET targets?pattern=wiki/pages/7&pattern=wiki/pgaes&pattern=rbac/users&pattern=a//b").json
    assert found["unreached"] == ["wiki/pgaes"]
    assert found["pasted"] == []
    found = api("GET targets?pattern=wiki/pages/a%2520b&pattern=wiki/pages/a%23top&pattern=rbac/users%23roles").json
    assert [each["pattern"] for each in found["pasted"]] == ["wiki/pages/a%20b", "wiki/pages/a#top"]


def test_a_callers_regular_expression_is_never_run(manage):
    api = manage("products: [wiki]\nroutes: {'/app/{rest:path}': 'wiki/pages/{rest}'}")
    assert api("GET targets?pattern=wiki/~x").json["unreached"] == []
    for query in ("action=read&target=wiki/~x", "action=READ&target=wiki/~x", "action=READ&target=/wiki/~x"):
        assert api(f"GET who-can?{query}").outcome == (422, "invalid_query")
    assert api("GET who-can?action=GET&target=/app/~ana").status == 200


def test_the_matrix_comes_in_pages_of_roles_and_counts_a_tenants_own(api):
    first = api("GET matrix?tenant=rival&role=spycraft&role=secret&limit=1", **MASTER).json
    second = api(f"GET matrix?tenant=rival&role=spycraft&role=secret&after={first['next']}", **MASTER).json
    cells = [row["roles"] for page in (first, second) for row in page["rows"] if "/pages/" in row["operation"]]
    assert (cells, second["next"]) == ([{"secret": "some"}, {"spycraft": "yes"}], None)


def test_the_matrix_has_words_for_a_function_with_no_name(manage):
    odd = Endpoint("GET /odd", {"target": lambda request, params: "wiki"})
    text = manage("products: [wiki]", kind="flask-marks", endpoints=[odd])("GET matrix").body.decode()
    assert "(a function's result)" in text and "lambda" not in text


def test_explain_answers_for_nobody_in_particular_only_when_given_a_role(manage):
    api = manage("products: [wiki]\nroles: {r: {permissions: {'wiki/{subject}': read}}}")
    api.put({"users/someone": {"roles": ["admin"]}, "users/a holder": {"roles": ["admin"]}})
    assert api("GET explain?action=read&target=wiki").outcome == (422, "invalid_query")
    assert api("GET explain?action=read&target=wiki&role=wiki:observer").json["allowed"]
    for target in ("wiki", "wiki/someone", "wiki/a%20holder-else"):
        assert api(f"GET explain?action=read&target={target}&role=r").json["reason"] == "no_grant"
    assert (
        api("POST explain", {"action": "read", "target": "wiki", "visitor": True}).json["reason"] == "unauthenticated"
    )


def test_a_failed_sign_in_names_only_a_user_and_a_tenant_that_exist(manage):
    secret = generate_password_hash("right", "pbkdf2:sha256:1")
    tenants = f"hq: {{master: true, users: {{ana: {{password_hash: '{secret}'}}}}}}, '*': {{ceiling: unlimited}}"
    roles = f"products: [wiki]\ntenants: {{{tenants}}}"
    api = manage(roles, identity=[who, Passwords()])
    for name in ("hq\\ana", "hq\\hunter2", "hunter2\\ana", "hunter2"):
        header = "Basic " + base64.b64encode(f"{name}:wrong".encode()).decode()
        assert api.site.client("GET /admin/api/me", headers={"Authorization": header}).status == 401
    answer = api("GET events?kind=fail_authentication", **MASTER)
    named = [(each["tenant"], each["subject"], each["count"]) for each in reversed(answer.json["items"])]
    assert named == [("hq", "ana", 1), ("hq", None, 1), (None, None, 2)]
    assert b"hunter2" not in answer.body
