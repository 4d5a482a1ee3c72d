"""Taking anything from an owner needs all of that owner's access."""

import pytest

from ..support import internals
from .managed import OWNER

ROLES = """
products: [wiki, billing]
lock_group_roles: true
roles:
  delegate: {permissions: {rbac: all, wiki: all}}
  steward: {permissions: {rbac: all, "*": all}}
"""
BOSS, OFF = {"roles": [OWNER]}, {"enabled": False}
OFFICE = {"source_ip_filter": ["allow 10.0.0.0/8"]}
AT_WORK = {"networks/n": ["10.0.0.0/8"], "users/boss": {**BOSS, "source_ip_filter": ["allow n"]}}
ROADS = {
    "deleting": ({}, "DELETE users/boss", None),
    "deleting a disabled one": ({"users/boss": BOSS | OFF}, "DELETE users/boss", None),
    "disabling": ({}, "PATCH users/boss", OFF),
    "filtering": ({}, "PATCH users/boss", OFFICE),
    "filtering a disabled one": ({"users/boss": BOSS | OFF}, "PATCH users/boss", OFFICE),
    "taking its role": ({}, "PUT users/boss", {}),
    "narrowing its network": (AT_WORK, "PUT networks/n", ["10.0.0.1"]),
    "disabling its network": (AT_WORK, "PATCH networks/n", OFF),
    "mapping its group": ({}, "PUT groups/board", ["wiki:observer"]),
    "restoring": ({}, "POST revisions/0/restore", {}),
}
IN_TENANT = {
    "lowering the ceiling": ("PATCH tenants/acme", {"ceiling": ["wiki:admin"]}),
    "editing the ceiling's role": ("PUT roles/plan", {"permissions": {"wiki": "all"}}),
    "disabling the ceiling's role": ("PATCH roles/plan", OFF),
    "ending its mastery": ("PATCH tenants/acme", {"master": False}),
}


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/rbac.db"


def assert_protected(api, line, body, **details):
    answer = api(line, body, by="delegate", **details)
    assert answer.outcome == (403, "escalation")
    assert answer.json["problems"][0].startswith("the owner has ")
    assert api(line, body, by="steward", **details).status in (200, 201, 204)


@pytest.mark.parametrize(("stored", "line", "body"), ROADS.values(), ids=ROADS)
@pytest.mark.slow
def test_no_road_takes_from_the_owner(manage, stored, line, body):
    api = manage(ROLES).put({"users/boss": BOSS})
    api("GET me", user="boss", by="", groups=["board"])
    assert_protected(api.put(stored), line, body)


@pytest.mark.parametrize(("line", "body"), IN_TENANT.values(), ids=IN_TENANT)
def test_nor_does_one_through_its_tenant(manage, line, body):
    entries = {
        "roles/plan": {"permissions": {"*": "all"}},
        "tenants/acme": {"ceiling": ["plan"], "master": "master" in body},
        "tenants/acme/users/boss": BOSS,
    }
    assert_protected(manage(ROLES + "tenants: {hq: {master: true}}").put(entries, tenant="hq"), line, body, tenant="hq")


def test_only_a_master_is_taken_to_have_an_owner_that_is_not_stored(manage):
    api = manage(ROLES + "tenants: {hq: {master: true}}")
    api.put({"tenants/acme": {}, "tenants/branch": {"master": True}}, tenant="hq")
    assert api("PATCH tenants/acme", {"ceiling": ["wiki:admin"]}, by="delegate", tenant="hq").status == 200
    assert_protected(api, "PATCH tenants/branch", {"ceiling": ["wiki:admin"]}, tenant="hq")


@pytest.mark.parametrize("body", [OFF, OFFICE])
def test_an_owner_by_its_token_is_protected(manage, body):
    api = manage(ROLES)
    api("GET me", user="boss")
    assert_protected(api, "PUT users/boss", body)


def test_an_owner_that_a_conflict_has_set_aside_is_protected(manage):
    entry = {**BOSS, "source_ip_filter": ["allow gone"]}
    before = manage(ROLES + "networks: {gone: [10.0.0.0/8]}").put({"users/boss": entry})
    before("GET me", user="boss", by="", peer="10.0.0.1")
    internals.flush_events(before.store)
    before.close()
    assert_protected(manage(ROLES), "DELETE users/boss", None)


def test_any_group_may_be_that_of_an_owner_never_seen(manage):
    assert_protected(manage(ROLES).put({"users/boss": BOSS}), "PUT groups/g", ["wiki:observer"])


def test_what_leaves_the_owner_whole_needs_no_more_than_before(manage):
    api = manage(ROLES).put(AT_WORK | {"users/bo": {"roles": ["admin"]}})
    assert api("PATCH users/boss", {"name": "Boss"}, by="delegate").status == 200
    assert api("PUT networks/other", ["10.0.0.1"], by="delegate").status == 201
    assert api("PATCH users/bo", OFF, by="delegate").status == 200
    api("GET me", user="boss", by="", groups=["board"], peer="10.0.0.1")
    assert api("PUT groups/others", ["wiki:observer"], by="delegate").status == 201
