"""Lending roles through the API. The clock stands at the start of 2027."""

import time
from datetime import datetime

import pytest
import yaml

from rbac_middleware import Subject, parse_policy
from rbac_middleware.admin import site
from rbac_middleware.admin.maintenance import Maintenance
from rbac_middleware.rolefile.syntax import parse
from rbac_middleware.rolefile.writing import to_yaml

from ..support.servers import eventually
from .managed import OWNER

ROLES = """
products: [wiki]
roles:
  steward: {permissions: {rbac: all}}
  editor: {permissions: {wiki: [read, update]}}
  fence: {permissions: {wiki/x: deny}}
  planner: {permissions: {rbac/users: [read, update]}}
  blind: {permissions: {rbac/users#roles: deny read, rbac/users: read}}
  manager: {permissions: {rbac/users#roles: update, rbac/roles/editor: grant, wiki: all}}
users:
  filed: {roles: [{role: editor, until: "2027-06-01T00:00:00Z"}]}
"""
PAST, MAY, JUNE, JULY = (f"{day}T00:00:00Z" for day in ("2026-12-01", "2027-05-01", "2027-06-01", "2027-07-01"))
ESCALATION, LOCK_OUT = (403, "escalation"), (409, "lock_out")
TEMP = {"user": "temp", "by": ""}


def until(end, role="editor"):
    return {"role": role, "until": end}


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/rbac.db"


@pytest.fixture
def api(manage, clock):
    """`temp` administers for good, and edits the wiki until June."""
    return manage(ROLES).put({"users/temp": {"roles": ["steward", until(JUNE)]}, "users/ana": {}})


def test_a_lent_role_reads_back_as_written_and_ends_by_itself(api, clock):
    entry = {"roles": ["fence", until("2027-05-01T02:00+02:00")]}
    changes = api("PUT users/ana?preview", entry).json["changes"]
    assert f"gains read, update on wiki, until {MAY}" in [each["what"] for each in changes]
    assert api.put({"users/ana": entry})("GET users/ana").json == entry
    assert api.site("PUT /app/wiki/a", "", tenant="t").status == 200
    clock.time = datetime.fromisoformat(MAY)
    assert api.site("PUT /app/wiki/a", "", tenant="t").outcome == (403, "no_grant")


@pytest.mark.parametrize(
    ("path", "body", "problem"),
    [
        ("users/ana", {"roles": [until("2027-05-01")]}, "has no time of day"),
        ("users/ana", {"roles": [until(1801418400)]}, "is not a time"),
        ("users/ana", {"roles": [until(None)]}, "`until` has no value"),
        ("users/ana", {"roles": [until(MAY, ["editor"])]}, "`role` is a list"),
        ("users/ana", {"roles": [until(MAY, "gone")]}, "unknown role"),
        ("users/ana", {"roles": [until(PAST, "gone") | {"why": "x"}]}, "unknown key"),
        ("users/ana", {"roles": [until(MAY, OWNER)]}, "cannot expire"),
        ("groups/g", [until(MAY)], "cannot expire"),
    ],
)
def test_mistakes(api, path, body, problem):
    answer = api(f"PUT {path}", body)
    assert answer.outcome == (422, "invalid_entry")
    assert problem in answer.json["problems"][0]


@pytest.mark.parametrize(
    ("before", "after", "outcome"),
    [
        ([], [until(JUNE)], 200),
        ([], [until("2027-06-01T00:00:00.000001Z")], ESCALATION),
        ([], ["editor"], ESCALATION),
        ([until(MAY)], [until(JUNE)], 200),
        ([until(MAY)], [until(JULY)], ESCALATION),
        ([until(PAST)], ["editor"], ESCALATION),
        ([until(JULY)], [until(MAY)], 200),
        ([until(JULY)], [until(JULY), until(MAY, "editor@s")], 200),
        (["editor", "fence"], ["editor", until(MAY, "fence")], ESCALATION),
        (["editor", "fence"], ["editor"], ESCALATION),
        (["fence"], ["editor", until(JULY, "fence")], ESCALATION),
    ],
)
@pytest.mark.slow
def test_nobody_gives_a_role_for_longer_than_they_have_it(api, before, after, outcome):
    assert api.put({"users/ana": {"roles": before}})("PUT users/ana", {"roles": after}, **TEMP).outcome == outcome


def test_the_refusal_says_from_when(api):
    problems = api("PUT users/ana", {"roles": [until(JULY)]}, **TEMP).json["problems"]
    assert problems == [f"user ana would gain read, update on wiki, from {JUNE} until {JULY}"]


@pytest.mark.parametrize(
    ("line", "body"),
    [
        ("PUT users/temp", {"roles": ["steward", until(JULY), "editor"]}),
        ("PUT roles/own", {"permissions": {"wiki": "read"}}),
        ("PUT roles/own", {"inherits": ["editor"]}),
        ("PUT groups/g", ["editor"]),
        ("PUT users/bo/password", {"password": "secret"}),
        ("PATCH users/bo", {"dn": "cn=temp"}),
        ("PATCH users/off", {"enabled": True}),
        ("PATCH users/ana", {"enabled": False, "roles": ["editor"]}),
    ],
)
@pytest.mark.slow
def test_nor_by_any_other_road(api, line, body):
    api.put({"users/bo": {"roles": [until(JULY)]}, "users/off": {"roles": ["editor"], "enabled": False}})
    api("GET me", user="off", by="")
    assert api(line, body, **TEMP).outcome == ESCALATION
    api.put({"users/temp": {"roles": ["steward", "editor"]}})
    assert api(line, body, **TEMP).status < 300


def test_a_password_gives_what_its_user_has_once_a_deny_ends(api):
    api.put({"users/temp": {"roles": ["steward", "editor", "fence"]}})
    for fence, outcome in (until(JULY, "fence"), ESCALATION), ("fence", 204):
        api.put({"users/ana": {"roles": ["editor", fence]}})
        assert api("PUT users/ana/password", {"password": "secret"}, **TEMP).outcome == outcome


def test_a_lock_that_ends_counts_though_another_hides_it(api):
    locks = {"roles/one": {"enabled": False}, "roles/other": {"enabled": False}}
    api.put(locks | {"users/ana": {"roles": ["editor", "one", "other"]}})
    assert api("PUT users/ana", {"roles": ["editor", until(JULY, "one"), "other"]}, **TEMP).outcome == ESCALATION


def test_changing_until_needs_grant_and_respelling_it_does_not(api):
    api.put({"users/ana": {"roles": [until(JUNE), until(PAST, "fence")]}})
    assert api("PUT users/ana", {"roles": [until(MAY)]}, by="planner editor").outcome == (403, "no_grant")
    assert api("PUT users/ana", {"roles": [until("2027-06-01T01:00+01:00")]}, by="planner").status == 200


def test_a_folders_manager_lends_and_extends_in_its_folder(api):
    for end in MAY, JULY:
        assert api("PATCH users/ana", {"roles": [until(end, "editor@s")]}, by="manager@s").status == 200
    assert api("PATCH users/ana", {"roles": [until(MAY)]}, by="manager@s").status == 403


def test_the_right_to_administer_ends_too_and_the_clock_is_read_once(api, clock):
    api.put({"users/temp": {"roles": [until(JUNE, "steward"), until(JUNE)]}})
    for line, body in ("PUT users/ana?preview", {"roles": [until(MAY)]}), ("PUT users/ana", {"roles": [until(MAY)]}):
        clock.readings = 0
        assert (api(line, body, **TEMP).status, clock.readings) == (200, 1)
    assert api("GET me", **TEMP).json["ends"][0] == {**until(JUNE, "steward"), "ended": False}
    clock.time = datetime.fromisoformat(JUNE)
    assert api("GET users", **TEMP).outcome == (403, "no_roles")


def test_an_administrator_cannot_set_its_own_end(api):
    assert api("PUT users/temp", {"roles": [until(JULY, "steward"), until(JUNE)]}, **TEMP).outcome == LOCK_OUT


@pytest.mark.parametrize(
    "other", [{"users/cy": {"roles": ["chief"]}}, {"users/cy": {"roles": [OWNER]}}, {"groups/g": ["steward"]}]
)
@pytest.mark.parametrize(
    ("line", "body"),
    [
        ("DELETE users/bo", None),
        ("PATCH users/bo", {"enabled": False}),
        ("PATCH users/bo", {"roles": [until(JULY, "deputy")]}),
        ("PATCH roles/deputy", {"inherits": []}),
    ],
)
@pytest.mark.slow
def test_a_passing_administrator_cannot_remove_the_last_lasting_one(api, line, body, other):
    api.put({"roles/deputy": {"inherits": ["steward"]}, "roles/chief": {"inherits": ["steward"]}})
    api.put({"users/temp": {"roles": [until(JUNE, "steward")]}, "users/bo": {"roles": ["deputy"]}})
    api.put({"users/ana": {"roles": ["planner"]}})
    assert api(line, body, **TEMP).outcome == LOCK_OUT
    assert api("DELETE users/ana", **TEMP).status == 204
    assert api.put(other)(line, body, **TEMP).status < 300


def test_an_item_that_has_ended_holds_nothing_up(api, manage, clock, url):
    entry = {"roles": ["fence", until(MAY, "lent")]}
    api.put({"roles/lent": {"permissions": {"wiki": "read"}}, "users/ana": entry})
    assert api("DELETE roles/lent").outcome == (409, "in_use")
    clock.time = datetime.fromisoformat(MAY)
    assert api("DELETE roles/lent").status == 204
    assert api("PATCH users/ana", {"name": "Ana"}, by="planner").json == {**entry, "name": "Ana"}
    assert manage(ROLES).reason("ana", "read", "wiki/x") == "denied_by_rule"
    assert api("GET me").json["conflicts"] == []
    replica = parse_policy(api("GET policy").body)
    assert [replica.check(Subject(each), "read", "wiki").allowed for each in ("ana", "temp")] == [False, True]
    assert api("PATCH users/ana", {"roles": [until(JULY, "lent")]}).outcome == (422, "invalid_entry")


@pytest.mark.parametrize("is_following", [True, False])
def test_a_conflict_over_a_lent_role_ends_with_the_loan(api, manage, clock, is_following):
    api.put({"users/ana": {"roles": ["wiki:admin", until(MAY, "fence"), until(JULY, "fence@s")]}})
    later = manage(ROLES.replace("fence:", "wall:"))
    if not is_following:
        later.close()
    for now, reason in (JUNE, "user_disabled"), (JULY, "allowed"):
        clock.time = datetime.fromisoformat(now)
        if not is_following:  # nor does the user's return count as the doing of whoever writes next
            assert later(f"PUT roles/{reason}", {}, by="steward").status == 201
        eventually(lambda reason=reason: later.reason("ana", "read", "wiki") == reason)
    assert later("GET me").json["conflicts"] == []


def test_a_body_that_is_held_back_does_not_stretch_a_role(api, clock, monkeypatch):
    api.put({"users/temp": {"roles": [until(JUNE, "steward")]}})
    read_body = site.read_body

    async def slowly(request):
        time.sleep(0.02)
        clock.time = datetime.fromisoformat(JUNE)
        return await read_body(request)

    monkeypatch.setattr(site, "read_body", slowly)
    monkeypatch.setattr(site, "_SLOW_BODY", 0.01)
    assert api("PATCH users/ana", {"enabled": False}, **TEMP).outcome == (403, "no_roles")


def test_the_last_lasting_administrator_is_named_only_to_those_who_may_read_its_roles(api):
    api.put({"roles/deputy": {"inherits": ["steward"]}, "users/bo": {"roles": ["deputy"]}})
    for more, name in ([], "user bo"), (["blind"], "a user that you may not read"):
        api.put({"users/temp": {"roles": [until(JUNE, "steward"), *more]}})
        problems = api("PATCH roles/deputy", {"inherits": []}, **TEMP).json["problems"]
        assert problems == [f"once your role expires, nobody could administer as {name} does"]


def test_the_work_that_one_user_can_cause_is_bounded(api):
    scattered = [until(f"{2100 + number}-01-01T00:00Z", f"editor@s{number}") for number in range(101)]
    refusal = api("PUT users/ana", {"roles": scattered}).json
    assert "the same end date" in refusal["problems"][0]
    assert "Ask" not in refusal["detail"]  # nobody could
    together = [until(MAY, each["role"]) for each in scattered]
    ended = [until(f"{1900 + number}-01-01T00:00Z") for number in range(101)]
    assert api("PUT users/ana", {"roles": together + ended}).status == 200


def test_an_export_imports(api, tmp_path):
    api.put({"users/ana": {"roles": until(MAY)}, "users/bo": {"roles": [until(PAST, "gone"), "fence"]}})
    policy = parse_policy(yaml.safe_load(ROLES))
    exported = Maintenance(f"sqlite:///{tmp_path}/rbac.db", policy).export()
    other = Maintenance(f"sqlite:///{tmp_path}/other.db", policy)
    other.import_(parse(to_yaml(exported), "export", []), replace=False)
    assert other.export() == exported
    assert exported["users"]["ana"] == {"roles": until(MAY)}


def test_the_list_shows_what_has_ended_or_ends_soon(api):
    api.put({"users/ana": {"roles": [until(PAST, "editor@s"), "fence", until("2027-07-01T02:00+02:00")]}})
    api.put({"users/bo": {"roles": [until(MAY)]}, "users/cy": {"roles": ["editor"]}})
    ends = {item["name"]: item["ends"] for item in api("GET users").json["items"]}
    assert ends["ana"] == [{**until(PAST, "editor@s"), "ended": True}, {**until(JULY), "ended": False}]
    assert (ends["filed"], ends["cy"]) == ([{**until(JUNE), "ended": False}], [])
    assert api.names(f"users?ends_before={JUNE}") == ["ana", "bo"]
    assert api.names(f"users?ends_before={JULY}&q=e") == ["filed", "temp"]
    assert api("GET users?ends_before=2027-06-01").outcome == (400, "invalid_query")
    assert api.names(f"users?ends_before={JULY}", by="blind") == []
    assert not any(item["ends"] for item in api("GET users", by="blind").json["items"])


def test_explain_takes_a_time(api):
    asked = "GET explain?user=filed&action=read&target=wiki&at="
    assert [api(asked + at).json["allowed"] for at in ("", MAY, JUNE)] == [True, True, False]
    assert api(asked + "2027-06-01").outcome == (422, "invalid_query")


def test_many_are_lent_a_role_at_once(api):
    api.put({"users/bo": {"roles": [until(PAST), "fence"]}})

    def assign(**order):
        return api("POST assignments", {**order, "users": ["ana", "bo"]}, **TEMP).outcome

    assert assign(give=until(JULY)) == ESCALATION
    for wrong in until(PAST), until("soon"), {"role": "editor"}, {"until": MAY}:
        assert assign(give=wrong) == (422, "invalid_entry")
    assert assign(take=until(MAY)) == (422, "invalid_entry")
    assert assign(give=until(MAY)) == 200
    assert api("GET users/bo").json == {"roles": [until(MAY), "fence"]}
    assert assign(take="editor") == 200
    assert [api(f"GET users/{each}").json["roles"] for each in ("ana", "bo")] == [[], ["fence"]]
