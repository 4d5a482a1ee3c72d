"""One suite for every adapter: scopes, tenants, fields, callables and `Access`."""

import json

import pytest

from rbac_middleware import ConfigurationError, current_access

from ..support.apps import MARKED, Endpoint, Site, reusable_sites
from ..support.http import lifespan

ROLES = """
products: [hr]
roles:
  clerk: {landing_url: /desk, permissions: {hr/users#role: deny, hr/users: [read, write]}}
  self: {permissions: {"hr/users/{subject}#email": [read, update], "hr/posts/{subject}": all}}
  senior: {inherits: [clerk, office]}
  office: {source_ip_filter: [allow 10.0.0.0/8], permissions: {hr: read}}
"""
TENANTS = ROLES + "tenants: {hq: {master: true}, acme: {}, small: {ceiling: observer}}"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}
RECORD = {"name": "Bo", "email": "bo@example.org", "role": "chief"}


def user(params, body):
    return {"body": body.decode(), "record": current_access().readable(f"hr/users/{params['id']}", RECORD)}


def move(params, body):
    current_access().enforce("update", "hr/files", scope=json.loads(body))


def summary(params, body):
    access = current_access()
    return {
        "roles": access.roles,
        "primary": access.primary_role,
        "landing": access.landing_url,
        "actions": access.actions("hr/files"),
        "elsewhere": access.can("read", "hr/files", scope=None),
        "posts": access.filter(["ana", "bo"], "delete", lambda author: f"hr/posts/{author}"),
    }


ENDPOINTS = [
    Endpoint("GET,PATCH,DELETE /users/{id}", {"target": "hr/users/{id}", "fields": True}, user),
    Endpoint("GET,PUT /whole/{id}", "hr/users/{id}"),
    Endpoint(
        "GET,PUT /folders/{folder:path}",
        {"target": "hr/files", "scope": "{folder}"},
        lambda p, b: move(p, b) if b else summary(p, b),
    ),
    Endpoint("GET /open", "public", summary),
    Endpoint("PUT /open/move", "public", move),
]
site_of = reusable_sites(ROLES, ENDPOINTS)


@pytest.fixture
def site(kind):
    return site_of(kind)


def test_each_field_of_a_body_is_checked_and_the_endpoint_still_reads_it(site):
    assert site("PATCH /users/bo", "clerk", body={"name": "B"}).json["body"] == '{"name": "B"}'
    assert site("PATCH /users/bo", "clerk", body=b"name=B&email=", headers=FORM).json["body"] == "name=B&email="
    assert site("PATCH /users/ana", "self", body={"email": "a"}).status == 200
    assert site("PATCH /users/ana", "self", body={"email": "a", "name": "A"}).outcome == (403, "no_grant")
    assert site("PATCH /users/ana", "self", body={}).outcome == (403, "no_grant")
    assert site("PATCH /users/bo", "self", body={"email": "a"}).outcome == (403, "no_grant")


@pytest.mark.parametrize(
    ("body", "headers"),
    [
        (b'{"name": 1, "role": null}', {"Content-Type": "application/json"}),
        (b'{"r\\u006fle": 1}', {"Content-Type": "Application/Merge-Patch+JSON; charset=UTF-8"}),
        (b'\xef\xbb\xbf{"role": 1}', {"Content-Type": "application/json"}),
        (b"name=1&r%6Fle=2", FORM),
        (b"name=1;role=2", FORM),
        (b"role", FORM),
    ],
)
def test_no_spelling_of_a_field_gets_past_its_deny(site, body, headers):
    assert site("PATCH /users/bo", "clerk", body=body, headers=headers).outcome == (403, "denied_by_rule")


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        (b"{", {"Content-Type": "application/json"}, 400),
        (b"", {"Content-Type": "application/json"}, 400),
        (b'[{"role": 1}]', {"Content-Type": "application/json"}, 400),
        pytest.param(b'{"a":' * 100_000, {"Content-Type": "application/json"}, 400, id="deep"),
        ('{"role": 1}'.encode("utf-16"), {"Content-Type": "application/json"}, 400),
        (b' {"role": "&name=1"}', FORM, 400),
        ('{"role": 1}'.encode("utf-16-be"), FORM, 400),
        (b"r%FFle=1", FORM, 400),
        pytest.param(b"name=" + b"x" * 2**20, FORM, 413, id="large"),
        (b'{"role": 1}', {"Content-Type": "text/plain"}, 415),
        (b'{"role": 1}', {}, 415),
        (b"--x--", {"Content-Type": "multipart/form-data; boundary=x"}, 415),
        (b"+AHI-ole=1", {"Content-Type": "application/x-www-form-urlencoded; charset=utf-7"}, 415),
        (b"{}", {"Content-Type": "application/json", "Content-Encoding": "gzip"}, 415),
        (b"{}", [("Content-Type", "application/json"), ("Content-Type", FORM["Content-Type"])], 415),
    ],
)
def test_a_body_whose_fields_are_in_doubt_is_refused(site, body, headers, status):
    assert site("PATCH /users/bo", "admin", body=body, headers=headers).outcome == (status, "invalid_body")
    assert not site.ran


def test_a_body_of_exactly_the_limit_is_read(site):
    body = b"name=".ljust(2**20, b"x")
    assert len(site("PATCH /users/bo", "admin", body=body, headers=FORM).json["body"]) == 2**20


@pytest.mark.parametrize("kind", ["flask-marks", "werkzeug-table"])
@pytest.mark.parametrize("length", ["99", "-1", "x"])
def test_a_wrong_content_length_is_refused(site, length):
    assert site("PATCH /users/bo", "admin", body=b"name=1", headers={**FORM, "Content-Length": length}).status == 400


@pytest.mark.parametrize(
    "read", [lambda request: request.form, lambda request: request.data, lambda request: request.stream.read()]
)
def test_a_flask_identity_that_reads_the_body_does_not_hide_its_fields(read):
    import flask

    from ..support.apps import who

    site = Site("flask-marks", ROLES, ENDPOINTS, identity=lambda request: (read(flask.request), who(request))[1])
    assert site("PATCH /users/bo", "clerk", body=b"role=1", headers=FORM).status in (400, 403)


def test_reading_leaves_out_denied_fields_and_without_fields_is_refused(site):
    assert site("GET /users/bo", "clerk").json["record"] == {"name": "Bo", "email": "bo@example.org"}
    assert site("DELETE /users/bo", "clerk").status == 200
    assert site("GET /whole/bo", "clerk").outcome == site("PUT /whole/bo", "clerk").outcome == (403, "denied_by_rule")


def test_a_scoped_role_counts_in_its_folder(site):
    assert [site(f"GET /folders/{folder}", "admin@emea").status for folder in ("emea/x", "emea2", "apac")] == [
        200,
        403,
        403,
    ]


def test_a_move_needs_write_in_both_folders(site):
    roles = "admin@emea observer@apac"
    assert site("PUT /folders/emea/a", roles, body="emea/b").status == 200
    assert site("PUT /folders/emea/a", roles, body="apac").outcome == (403, "no_grant")
    assert site("PUT /folders/apac", roles, body="emea").outcome == (403, "no_grant")
    assert site("PUT /open/move", body="emea").outcome == (401, "unauthenticated")


def test_access_answers_in_the_routes_scope(site):
    assert site("GET /folders/emea", "self hr:creator@emea senior admin@apac").json == {
        "roles": ["self", "hr:creator", "senior", "clerk"],
        "primary": "self",
        "landing": None,
        "actions": ["create", "read", "update"],
        "elsewhere": False,
        "posts": ["ana"],
    }
    assert site("GET /open", "unknown self clerk").json["landing"] == "/desk"
    assert site("GET /open").json == {
        "roles": [],
        "primary": None,
        "landing": None,
        "actions": [],
        "elsewhere": False,
        "posts": [],
    }


def test_tenants_are_kept_apart(kind):
    def others(params, body):
        return [current_access().can("read", "hr"), current_access().can("read", "hr", tenant="small")]

    endpoints = [
        Endpoint("GET,PUT /t/{account}", {"target": "hr", "tenant": "{account}"}, others),
        Endpoint("GET /mine", {"target": "hr", "tenant": "own"}),
    ]
    site = Site(kind, TENANTS, endpoints)
    assert site("GET /t/acme", "admin", tenant="acme").json == [True, False]
    assert site("GET /t/acme", "admin", tenant="hq").json == [True, True]
    assert site("GET /t/hq", "admin", tenant="acme").outcome == (403, "wrong_tenant")
    assert site("GET /t/own", "admin", tenant="acme").outcome == (403, "wrong_tenant")
    assert site("PUT /t/small", "admin", tenant="small").outcome == (403, "above_ceiling")
    assert [site("GET /mine", "admin", tenant=tenant).outcome for tenant in ("acme", None)] == [
        200,
        (403, "unknown_tenant"),
    ]


@pytest.mark.parametrize("kind", MARKED)
def test_with_tenants_a_mark_must_state_one(kind):
    with pytest.raises(ConfigurationError, match="the policy has tenants"):
        Site(kind, TENANTS, [Endpoint("GET /x", "hr")])("GET /x")


def test_a_mark_added_after_start_up_must_state_a_tenant_too():
    site = Site("starlette-marks", TENANTS, [])
    assert lifespan(site.app)[1] is None
    site.app.routes.extend(site._routes([Endpoint("GET /x", "hr")]))
    with pytest.raises(ConfigurationError, match="the policy has tenants"):
        site("GET /x", "admin", tenant="acme")


def post_of(request, params):
    return {1: "hr/posts/ana", 2: "hr/posts/bo", 3: None, 4: ["hr"], 5: "hr/posts/ana/../bo"}[params["id"]]


@pytest.mark.parametrize("kind", MARKED)
def test_a_callable_names_the_target(kind, caplog):
    site = Site(kind, ROLES, [Endpoint("PUT /posts/{id:int}", {"target": post_of})])
    assert [site(f"PUT /posts/{id}", "self").outcome for id in range(1, 7)] == [
        200,
        (403, "no_grant"),
        (404, "not_found"),
        (503, "unavailable"),
        (400, "invalid_path"),
        (503, "unavailable"),
    ]
    assert caplog.text.count("of a mark failed") == 2
    assert site("PUT /posts/3").status == 401


@pytest.mark.parametrize("kind", MARKED)
def test_callables_name_the_tenant_and_scope_and_tell_an_outsider_nothing(kind):
    rule = {
        "target": post_of,
        "tenant": lambda request, params: params["account"],
        "scope": lambda request, params: current_access().subject.id,
    }
    site = Site(kind, TENANTS, [Endpoint("GET /{account}/{id:int}", rule)])
    assert [site("GET /acme/1", role, tenant="acme").status for role in ("admin@ana", "admin@bo")] == [200, 403]
    assert site("GET /hq/3", "admin", tenant="acme").outcome == (403, "wrong_tenant")
    assert site("GET /own/1", "admin", tenant="acme").outcome == (403, "wrong_tenant")


@pytest.mark.parametrize("kind", MARKED)
def test_an_async_callable_works_under_asgi_only(kind):
    async def target(request, params):
        return "hr"

    site = Site(kind, ROLES, [Endpoint("GET /x", {"target": target})])
    assert site("GET /x", "admin").status == (200 if site.runs_async else 503)
