"""Steps 2 to 4 are remembered for a subject and an address. Nothing remembered may give a stale or borrowed answer."""

import itertools
import random
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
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
@pytest.mark.slow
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


def test_one_user_may_come_with_other_roles_groups_or_limits():
    policy = parse_policy({"roles": ROLES, "groups": {"staff": "reader"}})
    expected = {
        ANA: "allowed",
        Subject("ana", ["reader"], limited_to=[]): "above_limit",
        Subject("ana", ["reader"], limited_to=["reader"]): "allowed",
        Subject("ana", ["other"], limited_to=["reader"]): "no_grant",
        Subject("ana", ["other"], ["staff"]): "allowed",
        Subject("ana", ["other"]): "no_grant",
    }
    for first, second in itertools.product(expected, repeat=2):
        assert [reason(policy, first), reason(policy, second)] == [expected[first], expected[second]]


def test_it_ends_at_the_very_edge_of_each_network():
    lines = ["deny 10.9.0.0/16", "allow 10.0.0.0/8", "allow 2001:db8::/127"]
    policy = parse_policy({"roles": {"reader": {**ROLES["reader"], "source_ip_filter": lines}}})
    inside = ["10.0.0.0", "10.8.255.255", "10.10.0.0", "10.255.255.255", "::ffff:10.0.0.1", "2001:db8::1"]
    outside = ["0.0.0.0", "9.255.255.255", "10.9.0.0", "10.9.255.255", "11.0.0.0", "::", "2001:db8::2", None, "x"]
    for pair in itertools.product(inside + outside, repeat=2):
        assert [reason(policy, ip=ip) == "allowed" for ip in pair] == [ip in inside for ip in pair], pair


def test_threads_that_share_a_user_and_a_tree_each_get_their_own_answers():
    rules = {"app/a": "deny", "app/b/x-*": "deny", "app/*": "read"}
    roles = {"reader": {"permissions": rules, "source_ip_filter": OFFICE}, "other": ROLES["other"]}
    policy = parse_policy({"roles": roles})
    internals.remembered_roles(policy).capacity = 300  # so that the trees are built again and again
    targets = {"app/a": False, "app/b/x-1": False, "app/b/y": True, "app/c": True, "apps": False}
    requests = [*itertools.product(["reader", "other"], ["10.0.0.1", "10.0.0.2", "11.0.0.1"], targets)]

    def wrong_answers(seed):
        return [
            (role, ip, target)
            for role, ip, target in random.Random(seed).choices(requests, k=1500)
            if policy.check(Subject("ana", [role, f"unknown{seed % 2}"]), "read", target, ip=ip).allowed
            != (role == "reader" and ip.startswith("10.") and targets[target])
        ]

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert [*pool.map(wrong_answers, range(4))] == [[]] * 4
    finally:
        sys.setswitchinterval(interval)
