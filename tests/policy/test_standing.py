"""Steps 2 to 4 are remembered for a subject and an address. Nothing remembered may give a stale or borrowed answer."""

import tracemalloc
from datetime import UTC, datetime, timedelta

import pytest

from rbac_middleware import Subject, parse_policy
from rbac_middleware.facade import engine_of
from rbac_middleware.guard.reload import watcher

from ..admin.managed import Managed
from ..support import internals
from ..support.apps import Endpoint, Site
from ..support.servers import eventually

ROLES = {"reader": {"permissions": {"app": "read"}}, "other": {"permissions": {"else": "read"}}}
OFFICE = "allow 10.0.0.0/8"
ANA = Subject("ana", ["reader"])


def reason(policy, subject=ANA, **details):
    return policy.check(subject, "read", "app", **details).reason


def test_it_is_worked_out_once_for_equal_subjects():
    engine = engine_of(parse_policy({"roles": ROLES}))
    assert engine.standing(ANA, "10.0.0.1") is engine.standing(Subject("ana", ["reader"]), "10.0.0.2")


def test_no_subject_gets_the_standing_of_another():
    tenants = {"acme": {"users": {"bo": {"enabled": False}}}, "beta": {"ceiling": "other"}}
    policy = parse_policy({"roles": ROLES, "groups": {"staff": "reader"}, "tenants": tenants})
    expected = {
        Subject("ana", ["reader"], tenant="acme"): "allowed",
        Subject("bo", ["reader"], tenant="acme"): "user_disabled",
        Subject("ana", ["other"], tenant="acme"): "no_grant",
        Subject("ana", ["other"], ["staff"], tenant="acme"): "allowed",
        Subject("ana", [], ["reader"], tenant="acme"): "no_roles",
        Subject("ana", ["reader"], tenant="beta"): "above_ceiling",
        Subject("ana", ["reader"], tenant="gamma"): "unknown_tenant",
    }
    for _ in range(2):
        assert {subject: reason(policy, subject) for subject in expected} == expected


def test_a_visitor_shares_it_with_no_subject():
    policy = parse_policy({"roles": ROLES, "anonymous_roles": "reader"})
    assert [reason(policy, each) for each in (None, Subject("/")) * 2] == ["allowed", "no_roles"] * 2


def test_the_tenant_that_a_request_names_is_not_remembered():
    policy, ana = parse_policy({"roles": ROLES, "tenants": {"acme": {}}}), Subject("ana", ["reader"], tenant="acme")
    assert [reason(policy, ana, tenant=each) for each in ("acme", "beta") * 2] == ["allowed", "wrong_tenant"] * 2


@pytest.mark.parametrize(
    ("role", "tenant", "refusal"),
    [
        ({"source_ip_filter": OFFICE}, {}, "address_refused"),
        ({}, {"users": {"ana": {"source_ip_filter": OFFICE}}}, "address_refused"),
        ({}, {"ceiling": "plan"}, "above_ceiling"),
    ],
    ids=["role", "user", "ceiling"],
)
def test_each_filter_sees_each_new_address(role, tenant, refusal):
    roles = {"reader": {**ROLES["reader"], **role}, "plan": {**ROLES["reader"], "source_ip_filter": OFFICE}}
    policy, ana = parse_policy({"roles": roles, "tenants": {"acme": tenant}}), Subject("ana", ["reader"], tenant="acme")
    for ip in "10.0.0.1", "11.0.0.1", "11.0.0.1", "10.0.0.1", None, "10.0.0.2", "nonsense":
        assert reason(policy, ana, ip=ip) == ("allowed" if str(ip).startswith("10.") else refusal), ip


def test_it_never_outlives_a_reload(tmp_path, monkeypatch):
    monkeypatch.setattr(watcher, "POLL", 0.01)
    monkeypatch.setattr(watcher, "SETTLE", 0.05)
    file, text = tmp_path / "roles.yaml", "roles: {reader: {permissions: {app: read}}}\n"
    file.write_text(text)
    site = Site("flask-marks", file, [Endpoint("GET /app", {"target": "app"})])
    assert [site("GET /app", "reader", user="ana").status for _ in range(2)] == [200, 200]
    before = site.guard.policy
    file.with_name("new").write_text(text + "users: {ana: {enabled: false}}\n")
    file.with_name("new").replace(file)
    eventually(lambda: site.guard.policy is not before)
    assert site("GET /app", "reader", user="ana").status == 403


def test_it_never_outlives_a_stored_change(tmp_path):
    api = Managed(f"sqlite:///{tmp_path}/rbac.db", "products: app\n")
    try:
        for change, expected in [
            ({"roles/reader": ROLES["reader"], "users/ana": {"roles": ["reader"]}}, "allowed"),
            ({"users/ana": {"roles": ["reader"], "enabled": False}}, "user_disabled"),
            ({"users/ana": {"roles": ["reader"]}}, "allowed"),
            ({"roles/reader": {**ROLES["reader"], "enabled": False}}, "role_disabled"),
        ]:
            api.put(change)
            assert [api.reason("ana", "read", "app") for _ in range(2)] == [expected] * 2
    finally:
        api.close()


def test_it_never_outlives_an_end_date(clock):
    end = datetime(2027, 1, 31, 18, tzinfo=UTC)
    policy = parse_policy({"roles": ROLES, "users": {"bo": {"roles": {"role": "reader", "until": end}}}})
    clock.time = end - timedelta(microseconds=1)
    assert [reason(policy, Subject("bo")) for _ in range(2)] == ["allowed"] * 2
    assert reason(policy, Subject("bo"), at=end) == "no_roles"
    clock.time = end
    assert reason(policy, Subject("bo")) == "no_roles"


def test_it_keeps_no_trees_that_the_engine_has_let_go():
    policy = parse_policy({"roles": ROLES})
    engine = engine_of(policy)
    before = engine.standing(ANA, None).roles
    trees = internals.remembered_roles(policy)
    trees.grow(trees.capacity)
    assert engine.standing(ANA, None).roles is not before


@pytest.mark.parametrize("length", [8, 4000])
def test_ever_new_subjects_and_addresses_do_not_fill_memory(length):
    policy = parse_policy({"roles": {"reader": {**ROLES["reader"], "source_ip_filter": OFFICE}}})
    standings = internals.remembered_standings(policy)
    standings.capacity = 4000
    tracemalloc.start()
    try:
        for number in range(3000):
            ip = f"10.0.{number >> 8}.{number & 255}"
            assert (
                reason(policy, ip=ip) == reason(policy, Subject(f"{number:>{length}}", ["reader"]), ip=ip) == "allowed"
            )
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 70 * standings.capacity
