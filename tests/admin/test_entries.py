"""The collections of the API, as the owner uses them."""

import jsonschema
import pytest

from rbac_middleware import Subject, parse_policy

from ..support.apps import ADAPTERS
from .managed import sqlite_only

ROLES = """
products: [wiki, billing]
networks: {office: [10.0.0.0/8]}
roles:
  support: {source_ip_filter: [allow office], permissions: {wiki: read}}
users:
  filed: {roles: [support], password_hash: "scrypt:32768:8:1$salt$0123abcd"}
"""
ENTRIES = {
    "roles/editor": {"description": "Edits", "permissions": {"wiki/locked": "deny update", "wiki": ["read", "update"]}},
    "capabilities/reports": {"permissions": {"billing/reports": "read"}},
    "networks/home": ["192.168.0.0/16"],
    "groups/staff": ["wiki:observer"],
    "users/ana": {"name": "Ana", "roles": ["wiki:observer"]},
}


@pytest.fixture
def api(manage):
    return manage(ROLES)


@pytest.mark.parametrize("kind", ADAPTERS)
def test_a_role_is_created_assigned_and_restored_through_each_adapter(manage, kind):
    api = manage(ROLES, kind=kind)
    assert api.site("PUT /app/wiki/home", "").outcome == (403, "no_roles")
    api.put({"roles/editor": ENTRIES["roles/editor"], "users/ana": {"roles": ["editor"]}})
    assert api.site("PUT /app/wiki/home", "").outcome == 200
    assert api.site("PUT /app/wiki/locked", "").outcome == (403, "denied_by_rule")
    assert api("POST revisions/1/restore", {}).json == {"revision": 3, "entries": ["users/ana"]}
    assert api.site("PUT /app/wiki/home", "").outcome == (403, "no_roles")
    assert api("GET roles", by=None).outcome == (401, "unauthenticated")
    assert api("GET roles", by="admin").outcome == (403, "no_grant")
    page = api.site("GET /admin")
    assert (page.status, page.headers["content-type"]) == (200, "text/html; charset=utf-8")
    assert "default-src 'none'" in page.headers["content-security-policy"]
    assert api.site("GET /administrator", "").status in (403, 404)


@pytest.mark.parametrize(("path", "body"), ENTRIES.items())
def test_an_entry_reads_back_as_written_until_it_is_deleted(api, path, body):
    assert api(f"GET {path}").status == 404
    assert api(f"PUT {path}", body).status == 201
    assert api(f"PUT {path}", body).status == 200
    assert repr(api(f"GET {path}").json) == repr(body)  # repr shows the order of rules
    assert api(f"DELETE {path}").status == 204
    assert [api(f"GET {path}").status, api(f"DELETE {path}").status, api(f"PATCH {path}", {}).status] == [404] * 3


def test_patch_replaces_the_fields_that_it_names_and_null_removes_one(api):
    api.put({"users/ana": ENTRIES["users/ana"]})
    answer = api("PATCH users/ana", {"name": None, "enabled": False})
    assert answer.json == {"roles": ["wiki:observer"], "enabled": False}
    assert api.reason("ana", "read", "wiki") == "user_disabled"


def test_a_list_is_paged_and_searchable(api):
    api.put({f"users/User-{number}": {} for number in range(5)})
    first = api("GET users?limit=4").json
    assert [item["name"] for item in first["items"]] == ["User-0", "User-1", "User-2", "User-3"]
    rest = api(f"GET users?limit=4&after={first['next']}").json
    assert ([(item["name"], item["origin"]) for item in rest["items"]], rest["next"]) == (
        [("User-4", "store"), ("filed", "file")],
        None,
    )
    assert api.names("users?q=user-3") == ["User-3"]
    assert api("GET users?limit=many").outcome == (400, "invalid_query")


@pytest.mark.parametrize(
    "path", ["roles/support", "roles/admin", "roles/wiki:creator", "users/filed", "networks/office"]
)
@sqlite_only
def test_what_is_built_in_or_in_the_file_is_read_only(api, path):
    answers = [api(f"PUT {path}", {"enabled": False}), api(f"PATCH {path}", {"enabled": False}), api(f"DELETE {path}")]
    assert [answer.outcome for answer in answers] == [(409, "read_only")] * 3
    assert api(f"GET {path}").status == 200


def test_every_problem_is_listed_and_nothing_is_stored(api):
    answer = api("PUT roles/x", {"permissions": {"wiki": "raed", "wiky": "read"}, "inherits": "suport", "colour": 1})
    assert answer.outcome == (422, "invalid_entry")
    problems = "\n".join(answer.json["problems"])
    assert all(word in problems for word in ("`raed`", "`wiky`", "`suport`", "`colour`"))
    assert api("GET revisions").json["items"] == []


@pytest.mark.parametrize(
    "body",
    [
        {"permissions": {"wiki/~(a+)+b": "read"}},
        {"permissions": ["wiki/ ~x, read"]},
        {"permissions": "wiki, read\n~x, deny"},
        {"overrides": {"wiki/~x": "none"}},
        {"permissions": [{"wiki/~x": "read"}]},
    ],
)
@sqlite_only
def test_a_regular_expression_is_refused(api, body):
    assert "regular expression" in api("PUT roles/x", body).json["problems"][0]


@pytest.mark.parametrize("collection", ["roles", "capabilities", "networks", "groups", "users", "tenants"])
def test_no_odd_body_or_name_is_a_500_or_is_stored(api, collection):
    bodies = [b"", b"{", b"null", b"\xff", b"[" * 5000, b'{"a":1,"a":2}', b'"\\ud800"', b"NaN"]
    bodies += [b'{"roles":[[]]}', b'{"roles":{"a":1}}', b'{"":1}', b"[null]", b"7", b'{"enabled":[]}', b'{"<<":{}}']
    for body in bodies:
        answer = api(f"PUT {collection}/x", body, headers={"Content-Type": "application/json"})
        assert answer.status in (400, 422), body
    valid = ENTRIES.get(next((path for path in ENTRIES if path.startswith(collection)), ""), {})
    for name in ["%20x", "x%00", "x" * 300, "-?name=a%0Ab", "..", "%FF", "x/y"]:
        assert api(f"PUT {collection}/{name}", valid).status in (400, 403, 404, 422), name
    assert api("GET revisions").json["items"] == []


@pytest.mark.parametrize("label", ["\0", "\ud800", "\u2028: #", "\ufffd", "\U0001f600"])
def test_an_odd_label_is_kept_and_breaks_nothing(api, label):
    api.put({"roles/r": {"name": label, "permissions": {"wiki": "read"}}}, user=label)
    assert api("GET roles/r").json["name"] == label
    assert [api(f"GET {path}").status for path in ("roles", "revisions", "events")] == [200] * 3
    assert parse_policy(api("GET policy").body).check(Subject("ana", ["r"]), "read", "wiki")


@pytest.mark.parametrize(
    ("written", "pairs"),
    [
        (["wiki/a # b, deny"], [["wiki/a # b", "deny"]]),
        ("# a comment\nwiki/a, deny # b\n\nwiki, read, update", [["wiki/a", "deny"], ["wiki", "read, update"]]),
    ],
)
def test_rules_are_listed_as_the_loader_reads_them(api, written, pairs):
    assert (
        api.put({"roles/listed": {"permissions": written}})("GET roles?q=listed").json["items"][0]["permissions"]
        == pairs
    )


def test_a_name_that_a_path_cannot_carry_goes_in_the_query(api):
    api.put({"groups/-?name=/staff/ops": ["wiki:admin"]})
    assert api.names("groups") == ["/staff/ops"]
    assert api.reason("ana", "delete", "wiki", groups=["/staff/ops"]) == "allowed"


@pytest.mark.parametrize(
    ("used", "user"),
    [
        ("roles/editor", {"users/bo": {"roles": ["editor@a"]}}),
        ("roles/editor", {"groups/g": ["editor"]}),
        ("roles/editor", {"roles/chief": {"inherits": ["editor"]}}),
        ("capabilities/reports", {"roles/clerk": {"capabilities": ["reports"]}}),
        ("networks/home", {"users/bo": {"source_ip_filter": ["allow home"]}}),
    ],
)
@sqlite_only
def test_what_is_in_use_cannot_be_deleted(api, used, user):
    answer = api.put({used: ENTRIES[used], **user})(f"DELETE {used}")
    assert (answer.outcome, answer.json["problems"]) == ((409, "in_use"), [f"it is used by {path}" for path in user])
    assert [api(f"DELETE {path}").status for path in (*user, used)] == [204, 204]


def test_there_is_one_owner(api):
    api.put({"users/first": {"roles": ["identity:user-admin"]}})
    assert api("PUT users/second", {"roles": ["identity:user-admin"]}).outcome == (409, "second_owner")
    assert api("PUT groups/g", ["identity:user-admin"]).status == 422


def test_a_stale_etag_is_refused(api):
    etag = api("PUT users/ana", {}).headers["etag"]
    assert api("GET users/ana").headers["etag"] == etag
    assert api("PATCH users/ana", {"name": "A"}, headers={"If-Match": etag}).status == 200
    assert api("PATCH users/ana", {"name": "B"}, headers={"If-Match": etag}).outcome == (412, "stale")
    assert api("DELETE users/ana", headers={"If-Match": etag}).status == 412
    assert api("PUT users/ana", {}, headers={"If-None-Match": "*"}).status == 412
    assert api("PUT users/bo", {}, headers={"If-Match": "*"}).status == 412
    assert api("GET users/ana").json == {"name": "A"}


@pytest.mark.parametrize(
    ("headers", "outcome"),
    [
        ({"Content-Type": "text/plain"}, (415, "invalid_body")),
        ({"Content-Type": "application/x-www-form-urlencoded"}, (415, "invalid_body")),
        ({"Origin": "http://localhost.example"}, (403, "cross_origin")),
        ({"Origin": "http://localhost:81"}, (403, "cross_origin")),
        ({"Origin": "null"}, (403, "cross_origin")),
        ({"Sec-Fetch-Site": "same-site"}, (403, "cross_origin")),
        ({"Origin": "http://localhost"}, 201),
        ({"Sec-Fetch-Site": "same-origin", "Origin": "https://behind-a-proxy.example"}, 201),
    ],
)
@sqlite_only
def test_a_write_is_json_from_the_same_origin(api, headers, outcome):
    assert api("PUT users/ana", {}, headers=headers).outcome == outcome


def test_a_preview_tells_who_gains_and_loses_and_stores_nothing(api):
    api.put({"users/ana": {"roles": ["wiki:observer"]}})
    changes = api("PUT users/ana?preview", {"roles": ["billing:observer"]}).json["changes"]
    assert {(each["who"], each["gain"], "billing" in each["what"]) for each in changes} == {
        ("user ana", True, True),
        ("user ana", False, False),
    }
    assert api("DELETE users/ana?preview=false").status == 200
    assert api("GET users/ana").json == {"roles": ["wiki:observer"]}


def test_a_revision_has_who_when_before_and_after(api):
    api.put({"users/ana": {"name": "A"}}, user="first").put({"users/ana": {"name": "B"}}, user="second")
    newest, oldest = api("GET revisions").json["items"]
    assert (newest["subject"], newest["before"], newest["after"]) == ("second", {"name": "A"}, {"name": "B"})
    assert (oldest["subject"], oldest["before"]) == ("first", None)
    assert oldest["time"] < newest["time"]
    assert api("POST revisions/3/restore", {}).status == 404
    assert api("POST revisions/0/restore", {}, headers={"If-Match": '"1"'}).status == 412
    assert api("POST revisions/0/restore", {}).status == 200
    assert api.names("users") == ["filed"]


def test_no_password_hash_leaves_or_enters(api):
    api.put({"users/ana": {}})
    assert api("PUT users/ana/password", {"password": "correct horse"}).status == 204
    answers = [api("PATCH users/ana", {"name": "A"}), api("PUT users/ana?preview", {"roles": ["admin"]})]
    paths = [
        "users",
        "users/ana",
        "users/filed",
        "revisions",
        "events",
        "policy",
        "explain?user=ana&action=read&target=a",
    ]
    answers += [api(f"GET {path}") for path in paths] + [api("GET me", user="ana")]
    assert [answer.status for answer in answers] == [200] * len(answers)
    assert not any(word in answer.body for answer in answers for word in (b"scrypt", b"horse"))
    assert api("PATCH users/ana", {"password_hash": "scrypt:32768:8:1$salt$0123abcd"}).status == 422
    assert api("GET me", user="ana").json["has_password"]


def test_the_whole_policy_loads_as_a_replica(api):
    api.put({**ENTRIES, "users/no": {"roles": ["editor@007"]}})
    replica = parse_policy(api("GET policy").body)
    assert replica.check(Subject("no"), "update", "wiki/home", scope="007")
    assert replica.check(Subject("no"), "update", "wiki/locked", scope="007").reason == "denied_by_rule"
    assert replica.check(Subject("filed"), "read", "wiki").reason == "address_refused"


def test_explain_names_the_stored_rule(api):
    api.put({"roles/editor": ENTRIES["roles/editor"], "users/ana": {"roles": ["editor"]}})
    answer = api("GET explain?user=ana&action=update&target=wiki/locked").json
    assert (answer["allowed"], answer["reason"]) == (False, "denied_by_rule")
    assert any("stored roles/editor" in step for step in answer["steps"])
    assert api("POST explain", {"user": "ana", "action": "read", "target": "wiki"}).json["allowed"]
    assert api("GET explain?user=ana").status == 422


def test_the_openapi_document_lists_what_is_served(api):
    document = api("GET openapi.json").json
    for schema in document["components"]["schemas"].values():
        jsonschema.Draft202012Validator.check_schema(schema)
    for path, operations in document["paths"].items():
        served = api(f"OPTIONS {path.lstrip('/')}").headers["allow"].split(", ")
        assert {method.upper() for method in operations.keys() - {"parameters"}} <= set(served), path


@pytest.mark.parametrize("number", ["NaN", "-Infinity", "1e999"])
def test_a_number_that_a_browser_cannot_read_is_refused(api, number):
    answer = api("PUT users/bo", f'{{"name": {number}}}'.encode(), headers={"Content-Type": "application/json"})
    assert answer.outcome == (400, "invalid_body")
