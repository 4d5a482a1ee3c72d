"""One revision is undone alone, and a refusal says what is stale or missing."""

import pytest

from .managed import sqlite_only

ROLES = """
products: [wiki, billing]
roles:
  delegate: {permissions: {rbac: all, wiki: all}}
  clerk: {permissions: {rbac/revisions: all, rbac/users: read}}
  editor: {permissions: {rbac/users: all}}
"""


@pytest.fixture
def api(manage):
    return manage(ROLES).put({"users/ana": {"roles": ["billing:admin"]}}).put({"users/ana": {}, "users/bo": {}})


def undo(api, revision, **details):
    return api(f"POST revisions/{revision}/undo", {}, **details)


def test_one_revision_is_undone_and_later_ones_stay(api):
    assert api("POST revisions/2/undo?preview", {}).json["entries"] == ["users/ana"]
    assert api.reason("ana", "read", "billing") != "allowed"
    assert undo(api, 2).json == {"revision": 4, "entries": ["users/ana"]}
    assert (api.reason("ana", "read", "billing"), api.names("users")) == ("allowed", ["ana", "bo"])
    again = undo(api, 2)
    assert again.outcome == (409, "changed_since")
    assert again.json["detail"].endswith("revision 4, by `caller` (undo of revision 2).")
    assert [undo(api, each).status for each in (1, 5)] == [200, 200]  # deletes ana, and brings her back
    assert api("GET users/ana").json == {"roles": ["billing:admin"]}


@sqlite_only
def test_a_password_stays_and_is_never_lost_to_an_undo_of_something_earlier(api):
    for name in ("ana", "bo"):
        api(f"PUT users/{name}/password", {"password": "pw"})
    prospects = [each["undo"] for each in api("GET revisions").json["items"]]
    assert prospects == ["nothing_to_undo", "nothing_to_undo", "changed_since", "possible", "changed_since"]
    assert [undo(api, each).outcome for each in (5, 3)] == [(409, "nothing_to_undo"), (409, "changed_since")]
    assert undo(api, 2).status == 200
    assert api("GET me", user="ana").json["has_password"]


def test_an_entry_that_only_looks_the_same_has_changed_since(api):
    for enabled in (False, True, False):  # revisions 4 to 6
        api("PATCH users/bo", {"enabled": enabled})
    api("DELETE users/ana")
    api.put({"users/ana": {}})  # someone else, who must not get what revision 2 took away
    assert [undo(api, each).outcome for each in (4, 2)] == [(409, "changed_since")] * 2
    assert [undo(api, each).status for each in (6, 5, 4)] == [200] * 3


@sqlite_only
def test_history_says_what_the_caller_could_restore_and_hides_what_it_may_not_read(api):
    rights = {"rbac/revisions#subject": "deny read", "rbac/revisions": "all", "rbac/users": "all"}
    api.put({"roles/desk": {"permissions": rights}, "users/cy": {}, "users/di": {}})
    found = {by: api("GET revisions", by=by).json for by in ("identity:user-admin", "desk", "clerk")}
    assert [each["restorable"] for each in found.values()] == [[6, 5, 4, 3, 2, 1, 0], [6, 5], [6]]
    assert [api(f"POST revisions/{each}/restore?preview", {}, by="desk").status for each in (5, 3)] == [200, 403]
    assert {each["subject"] for each in found["desk"]["items"]} == {None}


@sqlite_only
def test_an_undo_is_checked_like_any_other_change(api):
    assert undo(api, 2, by="delegate").outcome == (403, "escalation")
    assert [undo(api, 3, by=role).outcome for role in ("clerk", "editor")] == [(403, "no_grant")] * 2
    assert {each["undo"] for each in api("GET revisions", by="clerk").json["items"]} == {"not_allowed"}
    api.put({"roles/mine": {"permissions": {"rbac": "all"}}, "users/caller": {"roles": ["mine"]}})
    assert undo(api, 4).outcome == (409, "in_use")
    assert undo(api, 5, by="").outcome == (409, "lock_out")
    # The clerk may not read roles, so revision 4 is like one that does not exist.
    assert [undo(api, each, by="clerk", user="cy").status for each in (4, 0, 99, "x", "9" * 30)] == [404] * 5


@sqlite_only
def test_a_tenant_goes_back_in_its_own_history_only(manage):
    api = manage("products: [wiki]\ntenants: {hq: {master: true}, acme: {}, other: {}}")
    api.put({"tenants/acme/users/bo": {}, "tenants/other/users/bo": {}, "roles/shared": {}}, tenant="hq")
    assert [undo(api, each, tenant="acme").status for each in (2, 3)] == [404, 404]
    seen = {"headers": {"If-Match": '"1"'}, "tenant": "acme"}
    assert api("POST revisions/0/restore?preview", {}, **seen).status == 200
    assert undo(api, 1, tenant="acme").json["entries"] == ["tenants/acme/users/bo"]
    assert api("POST revisions/0/restore", {}, **seen).status == 412


@sqlite_only
def test_a_restore_says_what_becomes_of_users(api):
    api.put({"users/ana": {"enabled": False}, "users/cy": {}, "users/di": {}})
    api("PUT users/cy/password", {"password": "pw"})
    api("DELETE users/bo")
    assert api("POST revisions/3/restore?preview", {}).json["users"] == {
        "created": ["users/bo"],
        "deleted": ["users/cy", "users/di"],
        "enabled": ["users/ana"],
        "lose_password": ["users/cy"],
    }


@sqlite_only
def test_each_stale_write_has_its_own_words_and_names_the_author_only_to_a_reader_of_history(api):
    def detail(name, header, value, by="editor"):
        return api(f"PUT users/{name}", {}, headers={header: value}, by=by).json["detail"]

    api("DELETE users/bo")
    assert detail("ana", "If-Match", '"1"') == "`users/ana` has changed since you read it."
    assert detail("ana", "If-None-Match", "*") == "The name `ana` is taken."
    assert detail("bo", "If-Match", '"3"') == "`users/bo` has been deleted, or never existed."
    assert detail("bo", "If-Match", '"3"', "delegate").endswith("Its last change is revision 4, by `caller`.")


@sqlite_only
def test_what_is_missing_is_named(api):
    said = {
        "users/cy": "There is no user `cy`.",
        "capabilities/c": "There is no capability `c`.",
        "roles/r/holders": "There is no role `r`.",
        "tenants/acme/users": "There is no tenant `acme`.",
        "rolls": "There is nothing at `api/rolls`.",
    }
    assert {path: api(f"GET {path}").json["detail"] for path in said} == said


@sqlite_only
def test_finding_out_what_would_be_refused_changes_and_records_nothing(api):
    undo(api, 2)
    assert api("GET users/ana/refusals", by="delegate").json.keys() == {"password"}
    assert api("GET users/bo/refusals", by="delegate").json == {}
    assert (len(api("GET revisions").json["items"]), api("GET events?kind=refuse").json["items"]) == (4, [])
    assert api("GET users/ana/refusals", by="wiki:admin").status == 403
