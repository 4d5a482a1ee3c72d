import pytest

from .managed import sqlite_only

ROLES = """
products: [wiki, billing]
roles:
  steward: {permissions: {rbac: all, "*": all}}
  editor: {permissions: {wiki: [read, update]}}
  fixed: {locked: true, permissions: {wiki: read}}
  partly: {locked: {except: [wiki/drafts]}, permissions: {wiki: read}}
  cap: {permissions: {rbac: all, wiki: all}}
tenants:
  hq: {master: true}
  acme: {ceiling: [cap]}
  rival: {ceiling: [cap]}
"""
MASTER = {"tenant": "hq"}
ACME = {"by": "steward", "tenant": "acme"}


@pytest.fixture
def api(manage):
    return manage(ROLES).put(
        {"tenants/rival/users/spy": {}, "tenants/rival/roles/secret": {"inherits": "editor"}}, **MASTER
    )


def test_a_tenant_of_the_file_gains_stored_users_roles_and_groups(api):
    entries = {"roles/own": {"permissions": {"wiki": "all"}}, "users/bo": {"roles": ["own"]}, "groups/g": ["own"]}
    api.put({f"tenants/acme/{path}": body for path, body in entries.items()}, **ACME)
    assert api.reason("bo", "delete", "wiki", tenant="acme") == "allowed"
    assert api.reason("cy", "delete", "wiki", tenant="acme", groups=["g"]) == "allowed"
    assert api.reason("bo", "delete", "wiki", tenant="rival", groups=["g"], roles=["own"]) == "no_roles"


@pytest.mark.parametrize(
    ("line", "body"),
    [
        ("GET tenants/rival/users", None),
        ("GET tenants/rival/users/spy", None),
        ("GET tenants/rival/users/nobody", None),
        ("GET tenants/nowhere/users", None),
        ("GET tenants/rival/roles/secret", None),
        ("GET tenants/rival", None),
        ("GET policy", None),
        ("GET groups", None),
        ("GET explain?tenant=rival&user=spy&action=read&target=wiki", None),
        ("PUT tenants/rival/users/mole", {}),
        ("PUT tenants/rival/users/spy/password", {"password": "x"}),
        ("DELETE tenants/rival/users/spy", None),
        ("PATCH tenants/acme", {"ceiling": "unlimited"}),
        ("PUT tenants/new", {"master": True}),
        ("PUT roles/shared", {"inherits": "editor"}),
        ("PUT groups/shared", ["editor"]),
        ("PUT networks/shared", ["10.0.0.0/8"]),
        ("PUT capabilities/shared", {"permissions": {"wiki": "read"}}),
    ],
)
@sqlite_only
def test_a_tenants_administrator_is_kept_to_its_tenant(api, line, body):
    assert api(line, body, **ACME).outcome == (403, "wrong_tenant")


def test_lists_history_and_events_show_a_tenant_only_its_own(api):
    api.site("GET /app/billing", "editor", user="spy", tenant="rival")
    api.put({"tenants/acme/users/bo": {}}, **ACME)
    paths = ["tenants", "roles", "tenants/acme/roles", "revisions", "events", "events?tenant=rival", "me"]
    for path in paths:
        answer = api(f"GET {path}", **ACME)
        assert answer.status == 200
        assert not any(word in answer.body for word in (b"rival", b"spy", b"secret")), path
    assert b"spy" in api("GET events", **MASTER).body
    assert api("POST revisions/0/restore", {}, **ACME).json["entries"] == ["tenants/acme/users/bo"]


def test_a_copy_of_a_shared_role_replaces_it_until_it_is_deleted(api):
    def reasons():
        return [api.reason("bo", "update", "wiki", roles=["editor"], tenant=each) for each in ("acme", "rival")]

    assert api("PATCH tenants/acme/roles/editor", {"permissions": {"wiki": "read"}}, **ACME).status == 201
    assert reasons() == ["no_grant", "allowed"]
    assert api("DELETE tenants/acme/roles/editor", **ACME).status == 204
    assert reasons() == ["allowed", "allowed"]


def test_a_locked_role_takes_only_the_overrides_that_it_leaves_open(api):
    def put(role, body):
        return api(f"PUT tenants/acme/roles/{role}", body, **ACME).outcome

    assert put("fixed", {"overrides": {"wiki/drafts": "none"}}) == (409, "locked")
    assert put("admin", {"description": "Mine"}) == (409, "locked")
    assert put("partly", {"permissions": {"wiki": "all"}}) == (409, "locked")
    assert put("partly", {"overrides": {"wiki/other": "all"}}) == (422, "invalid_entry")
    assert put("partly", {"overrides": {"wiki/drafts": "all"}}) == 201


def test_replacing_a_role_of_the_ceiling_does_not_raise_it(api):
    api.put({"tenants/acme/roles/cap": {"permissions": {"*": "all"}}}, **ACME)
    assert api.reason("bo", "read", "billing", roles=["cap"], tenant="acme") == "above_ceiling"


def test_the_master_makes_tenants_and_sets_their_ceilings(api):
    api.put({"tenants/new": {"ceiling": ["editor"]}, "tenants/new/users/bo": {"roles": ["admin"]}}, **MASTER)
    assert api.reason("bo", "delete", "wiki", tenant="new") == "above_ceiling"
    assert api("DELETE tenants/new", **MASTER).outcome == (409, "in_use")
    assert api("PUT tenants/nowhere/users/bo", {}, **MASTER).status == 404
    assert api("PUT users/bo", {}, **MASTER).status == 422
    limited = {"by": "cap", **MASTER}
    assert api("PATCH tenants/new", {"ceiling": "unlimited"}, **limited).outcome == (403, "escalation")
    assert api("PATCH tenants/new", {"ceiling": None, "master": True}, **limited).outcome == (403, "escalation")
    assert api("PATCH tenants/new", {"ceiling": ["wiki:admin"]}, **limited).status == 200
    assert api.reason("bo", "delete", "wiki", tenant="new") == "allowed"


def test_without_a_tenants_section_no_tenant_manages_what_all_share(manage):
    api = manage("products: [wiki]").put({"users/spy": {}})
    for line in ("GET users", "GET events", "GET revisions", "GET policy", "GET explain?action=read&target=wiki"):
        assert api(line, tenant="acme").outcome == (403, "wrong_tenant"), line
    answer = api("PUT users/spy", {"roles": ["admin"]}, tenant="acme")
    assert answer.outcome == (403, "wrong_tenant")
    assert "needs `tenants`" in answer.json["detail"]
    assert api("GET me", tenant="acme").status == 200


def test_workers_agree_on_a_user_whose_namesake_has_no_tenant(manage):
    before = manage("products: [wiki]").put({"users/bo": {"enabled": False}})
    before.close()
    roles = "products: [wiki]\ntenants: {acme: {master: true}}"
    api = manage(roles).put({"tenants/acme/users/bo": {}}, tenant="acme")
    assert api("DELETE tenants/acme/users/bo", tenant="acme").status == 204
    for worker in (api, manage(roles)):
        assert worker.reason("bo", "read", "wiki", roles=["admin"], tenant="acme") == "user_disabled"
