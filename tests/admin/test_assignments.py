"""One role is given to, or taken from, many users at once."""

import pytest

ROLES = """
products: [wiki, billing]
roles:
  lead: {permissions: {rbac: all, wiki: all}}
  manager: {permissions: {"rbac/users#roles": update, "rbac/roles/wiki:creator": grant, wiki: all}}
users:
  filed: {roles: [wiki:observer]}
"""


@pytest.fixture
def api(manage):
    return manage(ROLES).put({"users/ana": {"name": "Ana", "roles": ["wiki:creator", "observer"]}, "users/bo": {}})


def held(api):
    return [api(f"GET users/{name}").json.get("roles") for name in ("ana", "bo")]


def test_a_role_is_previewed_given_and_taken(api):
    order = {"give": "wiki:admin", "users": ["ana", " bo ", "ana"]}
    preview = api("POST assignments?preview", order, by="lead").json
    assert {each["who"] for each in preview["changes"]} == {"user ana", "user bo"}
    assert held(api) == [["wiki:creator", "observer"], None]
    assert api("POST assignments", order, by="lead").json == {"revision": 4, "entries": ["users/ana", "users/bo"]}
    assert held(api) == [["wiki:creator", "observer", "wiki:admin"], ["wiki:admin"]]
    assert api("POST assignments", {**order, "give": "wiki:creator"}, by="lead").json["entries"] == ["users/bo"]
    assert api("POST assignments", {"take": "wiki:creator", "users": ["ana", "bo"]}, by="lead").status == 200
    assert held(api) == [["observer", "wiki:admin"], ["wiki:admin"]]
    assert api("GET users/ana").json["name"] == "Ana"


def test_one_refusal_stops_them_all(api):
    for order, outcome in [
        ({"give": "wiki:admin", "users": ["bo", "typo"]}, (422, "invalid_entry")),
        ({"take": "wiki:creator", "users": ["ana", "typo"]}, (422, "invalid_entry")),
        ({"take": "wiki:craetor", "users": ["ana"]}, (422, "invalid_entry")),
        ({"give": "wiki:admin", "users": ["bo", "filed"]}, (409, "read_only")),
        ({"give": "observer", "users": ["ana", "bo"]}, (403, "escalation")),
        ({"give": "wiki:admin", "take": "observer", "users": ["bo"]}, (422, "invalid_entry")),
        ({"give": ["wiki:admin"], "users": ["bo"]}, (422, "invalid_entry")),
        ({"give": "wiki:admin", "users": "bo"}, (422, "invalid_entry")),
        ({"give": "wiki:admin", "users": ["bo"] * 1001}, (422, "invalid_entry")),
        ({"give": "wiki:admin", "users": ["typo"], "create": "no"}, (422, "invalid_entry")),
        ({"give": "wiki:admin", "users": ["bo\tBo Smith"]}, (422, "invalid_entry")),
        ([], (422, "invalid_entry")),
    ]:
        assert api("POST assignments", order, by="lead").outcome == outcome, order
    assert held(api) == [["wiki:creator", "observer"], None]


def test_entries_are_created_on_request_by_whoever_may_create_them(api):
    order = {"give": "wiki:creator", "users": ["new"], "create": True}
    assert api("POST assignments", order, by="manager").outcome == (403, "no_grant")
    assert api("POST assignments", order, by="lead").status == 200
    assert api.reason("new", "update", "wiki/x") == "allowed"


def test_a_folders_manager_assigns_in_its_folder_only(api):
    def give(role, *users):
        return api("POST assignments", {"give": role, "users": users}, by="manager@emea").status

    assert (give("wiki:creator@emea", "bo"), give("wiki:creator@emea", "ana", "bo")) == (200, 200)
    assert (give("wiki:creator", "ana"), give("wiki:creator", "typo"), give("wiki:admin@emea", "bo")) == (403,) * 3


def test_a_tenant_assigns_its_own_users_only(manage):
    api = manage("products: [wiki]\ntenants: {acme: {}, other: {}}")
    order = {"give": "wiki:admin", "users": ["bo"], "create": True}
    assert api("POST tenants/other/assignments", order, tenant="acme").outcome == (403, "wrong_tenant")
    assert api("POST tenants/acme/assignments", order, tenant="acme").json["entries"] == ["tenants/acme/users/bo"]


def test_ids_are_looked_up_for_whoever_may_read_them(manage):
    api = manage(ROLES.replace("lead: {permissions: {", "lead: {permissions: {rbac/users/bo: deny, "))
    api.put({"users/ana": {}, "users/bo": {}})
    ids = {"users": ["ana", "bo", "filed", "typo", "a\tb"]}
    assert api("POST assignments/unknown", ids, by="lead").json == {"unknown": ["bo", "typo", "a\tb"]}
    assert api("POST assignments/unknown", ids, by="manager").status == 403
    assert api("POST assignments/unknown", {"users": [1]}).status == 422
