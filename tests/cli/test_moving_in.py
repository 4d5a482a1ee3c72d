"""`rbac shadow`, `rbac routes --suggest`, and `rbac explain` for a URL."""

import json
import logging
import sys
import types

import pytest
import yaml
from django.test import override_settings
from starlette.routing import Mount, WebSocketRoute

from rbac_middleware import require

from ..support.apps import MARKED, Endpoint, Site

ROLES = """
conditions: {own: {owner: "{subject}"}}
roles:
  reader: {permissions: {posts: read}}
  author: {permissions: {posts: {if own: all}}}
  editor: {permissions: {"posts#title": update}}
"""


@pytest.fixture
def ask(run, monkeypatch):
    """Runs `rbac`, with APP standing for a site's app."""

    def ask(site, line):
        monkeypatch.setitem(sys.modules, "made", types.SimpleNamespace(app=site.app))
        if not site.kind.startswith("django"):
            return run(line.replace("APP", "made:app"))
        middleware = ["rbac_middleware.adapters.django.RBACMiddleware"]
        with override_settings(
            ROOT_URLCONF=site.app.request_class.urlconf, MIDDLEWARE=middleware, RBAC_GUARD=site.guard
        ):
            return run(line.replace("APP", "made:app"))

    return ask


def event(kind, status, guard_status=None, route="/posts/{id}", roles=("reader",), **more):
    reason = "allowed" if kind == "allow" else "no_grant"
    fields = {"kind": kind, "subject": "ana", "method": "GET", "route": route, "roles": roles, "reason": reason}
    return json.dumps({**fields, "status": status, "guard_status": guard_status, **more}) + "\n"


@pytest.mark.parametrize(
    ("line", "verdict", "code"),
    [
        (event("allow", 200), "agree", 0),
        (event("allow", 304), "agree", 0),
        (event("refuse", 403, 403), "agree", 0),
        (event("refuse", 401, 403), "agree", 0),
        (event("refuse", 404, 404), "agree", 0),
        (event("rate_limit", 429, 429), "agree", 0),
        (event("refuse", "403", 403.0), "agree", 0),
        (event("allow", 401), "guard_is_looser", 1),
        (event("allow", 403), "guard_is_looser", 1),
        (event("refuse", 200, 403), "guard_is_stricter", 1),
        (event("refuse", 302, 403), "guard_is_stricter", 1),
        (event("refuse", 500, 403), "guard_is_stricter", 1),
        (event("refuse", 200, 500), "guard_is_stricter", 1),
        (event("fail_address", 200, 403), "guard_is_stricter", 1),
        (event("refuse", 404, 403), "other_status", 1),
        (event("refuse", 403, 404), "other_status", 1),
        (event("allow", 404), "unclear", 0),
        (event("allow", 302), "unclear", 0),
        (event("fail_authentication", None, reason="unauthenticated"), "not_compared", 0),
        (event("allow", 401, route="/login"), "ignored", 0),
    ],
)
def test_shadow_judges_each_pair_of_answers(run, line, verdict, code):
    result = run("shadow - --json --ignore 'GET /login'", input=line)
    assert ([each["verdict"] for each in json.loads(result.stdout)["groups"]], result.exit_code) == ([verdict], code)


def test_shadow_groups_a_real_log_by_route_roles_and_reason(run, tmp_path, caplog):
    site = Site("flask-marks", ROLES, [Endpoint("GET,DELETE /posts/{id}", "posts/{id}")], mode="shadow")
    with caplog.at_level(logging.INFO, "rbac_middleware.audit"):
        caplog.clear()
        for number, roles in enumerate(["reader editor", "editor reader", "reader"]):
            site(f"DELETE /posts/{number}", roles)
    lines = [line for line in caplog.text.splitlines() if "rbac_middleware.audit" in line]
    (tmp_path / "log").write_text("\n".join(lines))  # with a level and a place before each event
    result = run(f"shadow {tmp_path / 'log'}")
    assert (result.exit_code, result.stdout.splitlines()[1:]) == (
        1,
        [
            "method  route        roles           reason    guard  app  requests",
            "DELETE  /posts/{id}  editor, reader  no_grant  403    200  2",
            "DELETE  /posts/{id}  reader          no_grant  403    200  1",
            "",
            "The guard and the app agree on 0 requests, and disagree on 3",
        ],
    ), result.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\n\n"])
def test_shadow_reads_a_file_as_other_systems_save_it(run, encoding, ending):
    lines = event("allow", 200) + event("allow", 403, roles=["caf\u00e9\x1b"]).replace("\\u00e9", "\u00e9")
    result = run("shadow -", input=lines.replace("\n", ending).encode(encoding))
    assert ("caf\u00e9\\x1b" in result.stdout, "1 request, and disagree on 1" in result.stdout) == (True, True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no event from shadow mode"),
        ('{"kind": "refuse", "reason": "no_grant"}\n', "no event from shadow mode"),
        (event("allow", 200) + event("allow", 403)[:40], "line 2 is not one audit event"),
        (event("allow", 200).strip() + event("allow", 403), "line 1 is not one audit event"),
        (event("allow", "N/A"), "`status` that is not an HTTP status"),
        (event("allow", 403, roles="reader"), "`roles` that are not a list"),
        (event("allow", 403, route=7), "`route` that is not text"),
        (b"\xe9\xe9\xe9\xe9", "save it as UTF-8"),
    ],
)
def test_shadow_never_passes_a_file_that_it_cannot_read(run, text, message):
    result = run("shadow -", input=text)
    assert (result.exit_code, message in result.stderr) == (3, True), result.stderr


UNMAPPED = [
    Endpoint("GET /", None),
    Endpoint("GET,POST /api/posts", None),
    Endpoint("GET /api/posts/{id}", None),
    Endpoint("GET /api/users/{id}", None),
    Endpoint("GET /api/health", "public"),
    Endpoint("GET /tags", "public"),
    Endpoint("POST /tags", None),
    Endpoint("GET /pages/about", "public"),
    Endpoint("GET /pages/{name}", None),
    Endpoint("GET /public/{id}.json", None),
    Endpoint("GET /rbac/x", None),
]


@pytest.mark.parametrize("kind", MARKED)
def test_suggest_covers_a_prefix_only_where_no_guarded_route_is_beneath_it(kind, ask):
    result = ask(Site(kind, ROLES, UNMAPPED), "routes APP --suggest")
    assert yaml.safe_load(result.stdout)["routes"] == {
        "/": "home",
        "/api/posts/{rest:path}": "api/posts/{rest}",
        "/api/users/{id}": "api/users/{id}",
        "POST /tags": "tags",
        "/public/{id}": "app/public/{id}",
        "/rbac/x": "app/rbac/x",
    }
    assert "# Give GET /pages/{name} a mark: an entry for it would also apply to GET /pages/about." in result.stdout


@pytest.mark.parametrize("more", ["", "products: [shop, api]\n", "tenants: {acme: {}}\n"])
def test_the_suggested_table_loads_and_changes_no_guarded_route(more, ask):
    endpoints = [each for each in UNMAPPED if each.path != "/pages/{name}"]
    roles = more + "roles: {reader: {}}\n"
    before = json.loads(ask(Site("flask-marks", roles, endpoints), "routes APP --json").stdout)
    table = ask(Site("flask-marks", roles, endpoints), "routes APP --suggest").stdout
    site = Site("flask-marks", roles + table, endpoints)
    after = json.loads(ask(site, "routes APP --json").stdout)
    assert (before["unmapped"], after["unmapped"]) == (8, 0)
    assert all(each in after["routes"] for each in before["routes"] if each["requirements"])
    assert {site(f"GET {path}").status for path in ("/", "/api/posts", "/api/posts/7", "/public/7.json")} == {401}
    assert ask(site, "routes APP --suggest").stdout == "# Every route has a mark or an entry.\n"


def test_a_narrower_entry_does_not_stand_in_the_way_of_a_prefix(ask):
    endpoints = [Endpoint(f"GET /api/{name}", None) for name in ("login", "posts", "users")]
    site = Site("flask-marks", ROLES + "routes: {/api/login: public}", endpoints)
    assert yaml.safe_load(ask(site, "routes APP --suggest").stdout) == {"routes": {"/api/{rest:path}": "api/{rest}"}}


def load(request, params):
    return {"owner": "ana"} if params["id"] == 7 else None


EXPLAINED = [
    Endpoint("GET /health", "public"),
    Endpoint("GET /forgotten", None),
    Endpoint("GET /posts", {"target": "posts", "deferred": True}),
    Endpoint("GET,DELETE /posts/{id:int}", {"target": "posts/{id}", "obj": load, "conceal": True}),
    Endpoint("PUT /titles/{id:int}", {"target": "posts/{id}", "fields": True}),
]


@pytest.mark.parametrize("kind", MARKED)
def test_explain_takes_an_app_a_method_and_a_url_and_calls_no_endpoint(kind, ask):
    events = []
    site = Site(kind, ROLES, EXPLAINED, mode="shadow", audit=events.append)
    for line, last, within in [
        ("DELETE /posts/7 --user ana --role author", "allowed", "route: DELETE /posts/{id}\n1. request: ana asks to"),
        ("delete http://example.org/posts/07?x=1 --user bo --role author", "refused: no_grant", "it is `ana`"),
        ("""DELETE /posts/8 --user bo --role author --obj '{"owner": "bo"}'""", "allowed", "delete posts/8"),
        ("DELETE /posts/8 --role author", "refused: not_found", "found nothing"),
        ("DELETE /posts/7 --role reader", "refused: no_grant", "status: 403"),
        ("DELETE /posts/7 --role Author", "refused: no_roles", "so dropped: Author\nstatus: 404"),
        ("DELETE /posts/7 --visitor", "refused: unauthenticated", "status: 401"),
        ("GET /health --visitor", "allowed", "the route is public"),
        ("GET /forgotten", "refused: unmapped_route", "neither a mark nor an entry"),
        ("GET /posts --role author", "allowed", "the endpoint itself checks read on posts"),
        ("""GET /posts --role author --obj '{"owner": "bo"}'""", "refused: no_grant", "condition own"),
        ("PUT /titles/7 --role editor --field title", "allowed", "for the field title"),
        ("PUT /titles/7 --role editor --field owner", "refused: no_grant", "for the field owner"),
    ]:
        result = ask(site, f"explain APP {line}")
        got = result.stdout.splitlines()[-1:], within in result.stdout, result.exit_code
        assert got == ([last], True, int(last != "allowed")), (line, result.output)
    for line in "GET /nowhere", "POST /health", "read posts/7", "GET /health --scope x":
        assert ask(site, f"explain APP {line}").exit_code == 2, line
    assert (site.ran, events) == ([], [])


@pytest.mark.parametrize("kind", ["werkzeug-table", "asgi-table", "fastapi-table"])
def test_explain_reads_the_table(kind, ask):
    site = Site(kind, ROLES, [Endpoint("GET,DELETE /posts/{id:int}", "posts/{id}")])
    report = json.loads(ask(site, "explain APP DELETE /posts/7 --role reader --json").stdout)
    assert (report["allowed"], report["reason"], report["steps"][0]) == (False, "no_grant", "route: DELETE /posts/{id}")


def test_explain_follows_mounts_and_websockets_but_not_into_another_guard(ask):
    site, inner = Site("starlette-marks", ROLES, []), Site("starlette-marks", ROLES, [Endpoint("GET /x", "public")])
    feed = WebSocketRoute("/{id}", require("posts/{id}")(lambda socket: None))
    site.app.routes.extend([Mount("/feeds", routes=[feed]), Mount("/inner", inner.app)])
    assert "route: GET /feeds/{id}" in ask(site, "explain APP GET ws://localhost/feeds/7 --role reader").stdout
    assert ("has its own guard" in ask(site, "explain APP GET /inner/x").stderr, inner.ran) == (True, [])
