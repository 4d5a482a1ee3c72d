"""Who may change what, and that nobody can give more than they have."""

import pytest

from .managed import sqlite_only

ROLES = """
products: [wiki, billing]
roles:
  delegate:
    permissions: {rbac: all, wiki: all}
  planner:
    permissions: {rbac/users#dn: deny, rbac/users: read, rbac/users#enabled: update}
  manager:
    permissions: {rbac/users: [read, update], rbac/roles/wiki:creator: grant, wiki: all}
"""
WIKI, BILLING = {"permissions": {"wiki": "read"}}, {"permissions": {"billing": "read"}}
EVERYTHING = {"permissions": {"*": "read"}}
FENCE = {"permissions": {"billing": "deny"}}
CLERK = {"roles": ["billing:admin"]}
OFFICE = {"source_ip_filter": ["allow 10.0.0.0/8"]}

# Each road: what the owner has stored, then the delegate's request. The delegate has nothing in billing.
ROADS = {
    "assigning": ({}, "PUT users/bo", CLERK),
    "assigning in a scope": ({}, "PUT users/bo", {"roles": ["billing:admin@emea"]}),
    "assigning to itself": ({}, "PUT users/caller", CLERK),
    "naming an owner": ({}, "PUT users/bo", {"roles": ["identity:user-admin"]}),
    "mapping a group": ({}, "PUT groups/g", ["billing:observer"]),
    "creating a role": ({}, "PUT roles/r", BILLING),
    "a wild product": ({}, "PUT roles/r", EVERYTHING),
    "editing a role": ({"roles/r": WIKI}, "PUT roles/r", BILLING),
    "inheriting": ({"roles/r": WIKI}, "PATCH roles/r", {"inherits": ["observer"]}),
    "an override": ({"roles/r": WIKI}, "PATCH roles/r", {"overrides": {"billing/x": "read"}}),
    "a field": ({"roles/r": WIKI}, "PUT roles/r", {"permissions": {"billing#total": "read"}}),
    "adding a capability": ({"capabilities/c": BILLING}, "PUT roles/r", {"capabilities": ["c"]}),
    "editing a capability": (
        {"capabilities/c": WIKI, "roles/r": {"capabilities": ["c"]}},
        "PUT capabilities/c",
        BILLING,
    ),
    "removing a deny": ({"roles/r": {"permissions": {"billing": "deny", "*": "read"}}}, "PUT roles/r", EVERYTHING),
    "emptying a role that denies": ({"roles/r": FENCE}, "PUT roles/r", WIKI),
    "deleting a role that denies": ({"roles/r": FENCE}, "DELETE roles/r", None),
    "taking a role that denies": ({"roles/r": FENCE, "users/bo": {"roles": ["r"]}}, "PUT users/bo", {}),
    "deleting a user that is denied": ({"roles/r": FENCE, "users/bo": {"roles": ["r"]}}, "DELETE users/bo", None),
    "unmapping a group that denies": ({"roles/r": FENCE, "groups/g": ["r"]}, "DELETE groups/g", None),
    "removing an override": ({"roles/r": {**WIKI, "overrides": {"billing": "none"}}}, "PUT roles/r", WIKI),
    "removing a role's filter": ({"roles/r": BILLING | OFFICE}, "PUT roles/r", BILLING),
    "removing a user's filter": ({"users/bo": CLERK | OFFICE}, "PUT users/bo", CLERK),
    "widening a network": (
        {"networks/n": ["10.0.0.0/8"], "roles/r": {**BILLING, "source_ip_filter": ["allow n"]}},
        "PUT networks/n",
        ["0.0.0.0/0"],
    ),
    "widening a scope": ({"users/bo": {"roles": ["admin@a/b"]}}, "PUT users/bo", {"roles": ["admin@a"]}),
    "enabling a user": ({"users/bo": {**CLERK, "enabled": False}}, "PATCH users/bo", {"enabled": True}),
    "deleting a disabled user": ({"users/bo": {"enabled": False}}, "DELETE users/bo", None),
    "enabling a role": ({"roles/r": {**BILLING, "enabled": False}}, "PATCH roles/r", {"enabled": True}),
    "enabling a capability": (
        {"capabilities/c": {**BILLING, "enabled": False}, "roles/r": {"capabilities": ["c"]}},
        "PATCH capabilities/c",
        {"enabled": None},
    ),
    "a password": ({"users/bo": CLERK}, "PUT users/bo/password", {"password": "mine now"}),
    "a disabled user's password": (
        {"users/bo": {**CLERK, "enabled": False}},
        "PUT users/bo/password",
        {"password": "x"},
    ),
    "a dn": ({"users/bo": CLERK}, "PATCH users/bo", {"dn": "uid=caller"}),
}


@pytest.fixture
def api(manage):
    return manage(ROLES)


@pytest.mark.parametrize(("stored", "line", "body"), ROADS.values(), ids=ROADS)
@sqlite_only
@pytest.mark.slow
def test_no_road_gives_what_the_caller_lacks(api, stored, line, body):
    history = api.put(stored)("GET revisions").json
    answer = api(line, body, by="delegate")
    assert answer.outcome == (403, "escalation")
    assert "gain" in answer.json["problems"][0]
    assert api("GET revisions").json == history
    assert api(line, body, by="delegate admin").status in (200, 201, 204, 409)  # 409: it would make itself an owner


def test_a_delegate_gives_what_it_has(api):
    entries = {
        "capabilities/c": WIKI,
        "roles/r": {"capabilities": ["c"], "inherits": ["wiki:creator"], "overrides": {"wiki/x": "read"}, **OFFICE},
        "roles/fence": FENCE,
        "users/bo": {"roles": ["r", "wiki:admin@emea", "fence"]},
        "groups/g": ["r"],
    }
    api.put(entries, by="delegate")
    assert api("PATCH roles/r", {"source_ip_filter": None, "overrides": None}, by="delegate").status == 200
    assert api("PUT users/bo/password", {"password": "first"}, by="delegate").status == 204


def test_the_answer_says_what_is_not_covered(api):
    answer = api("PUT users/bo", {"roles": ["wiki:admin", "billing:observer"]}, by="delegate")
    assert answer.json["problems"] == ["user bo would gain read on billing"]


def test_restoring_is_a_change_like_any_other(api):
    api.put({"users/bo": CLERK}).put({"users/bo": {}})
    assert api("POST revisions/1/restore", {}, by="delegate").outcome == (403, "escalation")
    assert api("POST revisions/0/restore", {}, by="planner").outcome == (403, "no_grant")
    assert api("POST revisions/0/restore", {}, by="delegate").status == 200


def test_access_from_one_network_cannot_be_given_for_all(api):
    api.put({"roles/office-clerk": BILLING | OFFICE})
    caller = {"by": "delegate office-clerk", "peer": "10.0.0.1"}
    assert api("PUT roles/r", BILLING, **caller).outcome == (403, "escalation")
    assert api("PUT roles/r", BILLING | OFFICE, **caller).status == 201


def test_a_planner_sets_enabled_and_nothing_else(api):
    api.put({"users/bo": {"name": "Bo", "dn": "uid=bo"}})
    assert api("PATCH users/bo", {"enabled": False}, by="planner").json == {"name": "Bo", "enabled": False}
    for body in ({"roles": ["planner"]}, {"name": None}, {"enabled": False, "name": "X"}, {"dn": "uid=bo"}):
        assert api("PATCH users/bo", body, by="planner").status == 403
    assert api("PUT users/bo", {"enabled": False}, by="planner").status == 403
    assert api("DELETE users/bo", by="planner").status == 403
    assert api("PUT users/new", {"enabled": False}, by="planner").status == 403
    assert api("PUT users/bo/password", {"password": "x"}, by="planner").status == 403
    assert api("GET users", by="planner").json["items"][0]["editable"] == ["enabled"]
    assert [api(f"GET {path}", by="planner").status for path in ("roles", "events", "revisions", "policy")] == [403] * 4


def test_the_console_is_offered_what_can_be_used(api):
    rules = {"rbac/roles/.": "read", "rbac/roles/wiki-*": "all", "rbac/users#enabled": "deny read", "rbac/users": "all"}
    api.put({"roles/namer": {"permissions": rules}, "users/bo": {"enabled": False}})
    can = api("GET me", by="namer").json["can"]
    assert (can["roles"], can["groups"]) == (["create", "read"], [])
    assert "enabled" not in api("GET users", by="namer").json["items"][0]["editable"]


def test_enabling_a_user_gives_back_what_its_sign_in_brings(api):
    for user, roles in (("writer", "wiki:creator"), ("clerk", "billing:admin")):
        assert api("GET me", user=user, by=roles).status == 200
        api.put({f"users/{user}": {"enabled": False}})
    assert api("PATCH users/writer", {"enabled": True}, by="delegate").status == 200
    assert api("PATCH users/clerk", {"enabled": True}, by="delegate").outcome == (403, "escalation")


def test_a_folders_manager_assigns_only_within_the_folder(api):
    api.put({"users/bo": {"roles": ["wiki:creator@apac"]}})

    def assign(*roles):
        return api("PATCH users/bo", {"roles": roles}, by="manager@emea").status

    assert assign("wiki:creator@apac", "wiki:creator@emea/sales") == 200
    assert assign("wiki:creator@apac", "wiki:creator") == 403
    assert assign("wiki:creator@apac", "wiki:creator@emea-north") == 403
    assert assign("wiki:creator@apac", "wiki:admin@emea") == 403  # it has no `grant` on that role
    assert assign("wiki:creator@emea/sales") == 403  # taking away needs `grant` too
    assert assign("wiki:creator@apac") == 200


def test_shadow_mode_does_not_open_the_api(manage):
    api = manage(ROLES, mode="shadow")
    assert api.site("GET /app/billing", "planner").status == 200
    assert api("GET roles", by="planner").status == 403
    assert api("PUT users/bo", CLERK, by="delegate").outcome == (403, "escalation")


def test_the_apps_routes_table_does_not_open_the_api(manage):
    api = manage(ROLES + "routes: {'/{rest:path}': public}")
    assert api("GET roles", by=None).status == 401


@pytest.mark.parametrize(
    ("line", "body"),
    [
        ("PUT users/caller", {}),
        ("DELETE users/caller", None),
        ("PATCH users/caller", {"enabled": False}),
        ("PATCH users/caller", OFFICE),
        ("PATCH roles/mine", {"enabled": False}),
        ("PATCH roles/mine", {"permissions": {"rbac": "read", "wiki": "all"}}),
        ("PATCH roles/mine", {"permissions": {"rbac": "all"}}),  # it could not give itself the wiki back
        ("POST revisions/1/restore", {}),
    ],
)
@sqlite_only
def test_nobody_locks_themselves_out(api, line, body):
    api.put({"roles/mine": {"permissions": {"rbac": "all", "wiki": "all"}}, "users/caller": {"roles": ["mine"]}})
    assert api(line, body, by="").outcome == (409, "lock_out")
    assert api(line, body, user="other").status in (200, 204)


def test_a_change_to_oneself_that_can_be_undone_is_allowed(api):
    api.put({"users/caller": {"roles": ["delegate", "wiki:observer"]}})
    assert api("PATCH users/caller", {"roles": ["delegate"], "name": "Me"}, by="").status == 200


def test_answers_name_only_what_the_caller_may_read(api):
    rules = {"rbac/roles/r": "all", "wiki": "all"}
    entries = {"roles/r": WIKI, "roles/secret": {"inherits": ["r"]}, "users/spy": {"roles": ["r"]}}
    api.put({"roles/keeper": {"permissions": rules}, **entries})
    for line, body, status in [("DELETE roles/r", None, 409), ("PUT roles/r?preview", {}, 200)]:
        for by, sees in (("keeper", False), ("delegate", True)):
            answer = api(line, body, by=by)
            assert (answer.status, b"spy" in answer.body, b"secret" in answer.body) == (status, sees, sees)


def test_a_search_does_not_reveal_a_hidden_field_of_events(api):
    api.put({"roles/auditor": {"permissions": {"rbac/events#subject": "deny", "rbac/events": "read"}}}, user="spy")
    assert api("GET events?q=spy").json["items"]
    assert api("GET events?q=spy", by="auditor").json["items"] == []
    assert api("GET events?q=roles/auditor", by="auditor").json["items"]
    assert api("GET events?subject=spy", by="auditor").status == 403
