"""The edges of a request."""

import copy
import enum
import ipaddress

import pytest

from rbac_middleware import Subject, parse_policy
from rbac_middleware.facade import engine_of

from ..support import internals

POLICY = parse_policy("""
products: app
roles:
  office:
    source_ip_filter: [deny 10.0.0.1, "deny ::ffff:10.0.1.0/120", allow 10.0.0.0/8, "allow 2001:db8::/32"]
    permissions: {app: read}
  six: {source_ip_filter: "allow ::/0", permissions: {app: read}}
""")
ADMIN = Subject("ana", ["admin"])


@pytest.mark.parametrize(
    "path",
    ["", "/", "a//b", "a/./b", "a/..", "a\n", "a\x00", "a\x1f", "a\x9f", "a/\x7f", "a/\x85", "a/" * 65, "a" * 2049, 7],
)
def test_an_invalid_target_or_scope(path):
    assert (
        POLICY.check(ADMIN, "read", path).reason
        == POLICY.check(ADMIN, "read", "app", scope=path).reason
        == "invalid_target"
    )


@pytest.mark.parametrize("path", ["/a/b/", "a/...", "a/.b", "a b/\xa0", "a/" * 64, "a" * 2048])
def test_a_valid_one(path):
    assert POLICY.check(ADMIN, "READ", path, scope=path)


@pytest.mark.parametrize("action", ["write", "all", "", "read ", None])
def test_an_action_word_is_not_an_action(action):
    assert POLICY.check(ADMIN, action, "app").reason == "unknown_action"


@pytest.mark.parametrize(
    ("ip", "allowed"),
    [
        ("10.0.0.0", True),
        ("10.255.255.255", True),
        ("9.255.255.255", False),
        ("11.0.0.0", False),
        ("::ffff:a00:2", True),
        ("::ffff:10.0.0.1", False),
        ("10.0.1.255", False),
        ("::10.0.0.2", False),
        ("2001:db8::1%eth0", True),
        ("10.0.0.2%eth0", False),
        ("10.0.0.2 ", False),
        ("10.2", False),
        ("\ud800", False),
        (ipaddress.ip_address("10.0.0.2"), True),
        (167772162, False),
    ],
)
def test_addresses(ip, allowed):
    assert POLICY.check(Subject("ana", ["office"]), "read", "app", ip=ip).allowed is allowed


def test_all_of_ipv6_has_no_ipv4_in_it():
    assert [
        bool(POLICY.check(Subject("a", ["six"]), "read", "app", ip=ip)) for ip in ("::1", "0.0.0.1", "::ffff:1.2.3.4")
    ] == [True, False, False]


@pytest.mark.parametrize("holding", ["admin@", "admin@/", "admin@a//b", "admin@a/../a", "admin@*"])
def test_a_malformed_scope_on_a_subject_counts_nowhere(holding):
    assert not any(POLICY.check(Subject("a", [holding]), "read", "app", scope=scope) for scope in (None, "a", "a/b"))


@pytest.mark.parametrize("fields", ["email", [None], ["email", None]])
def test_fields_are_a_list_of_names(fields):
    with pytest.raises(TypeError):
        POLICY.check(ADMIN, "read", "app", fields=fields)


def test_ever_new_role_sets_do_not_fill_memory():
    policy = parse_policy("products: app")
    for number in range(3000):
        assert policy.check(Subject("a", ["admin", f"{number:>10000}"]), "read", "app")
    assert len(internals.remembered_roles(policy)) < 1000


@pytest.mark.parametrize("kind", ["rbac/users", "app/things", "app/globbed", "app/other", "unknown/things"])
def test_ever_new_objects_leave_nothing_in_memory(kind):
    rules = {"rbac/users": "read", "app/things/*": "read", "app/globbed/x*": "read"}
    policy, weights = parse_policy({"roles": {"a": {"permissions": rules}}}), set()
    for number in range(20):
        policy.check(Subject("ana", ["a"]), "read", f"{kind}/x{number}/y{number}")
        policy.check(Subject("ana", ["a"]), "read", f"{kind}/x{number}")
        weights.add(internals.remembered_roles(policy).weight)
    assert len(weights) == 1


def test_an_empty_tenant_is_not_an_unlisted_one():
    policy = parse_policy("products: app\ntenants: {'*': {ceiling: admin}}")
    reasons = [policy.check(Subject("a", ["admin"], tenant=each), "read", "app").reason for each in ("new", "")]
    assert reasons == ["allowed", "unknown_tenant"]


def test_outer_slashes_do_not_void_a_scoped_deny():
    policy = parse_policy("products: app\nroles: {banned: {permissions: {app: deny}}}")
    subject = Subject("a", ["admin", "banned@/hr/"])
    assert [policy.check(subject, "read", "app", scope=scope).allowed for scope in ("sales", "hr")] == [True, False]


def test_a_target_may_be_a_subclass_of_text():
    targets = enum.StrEnum("Targets", {"APP": "app", "OTHER": "other"})
    subject = Subject("ana", ["office"])
    assert [POLICY.check(subject, "read", each, ip="10.0.0.2").reason for each in targets] == ["allowed", "no_grant"]


def test_what_the_engine_says_of_a_subject_without_a_target():
    text = """
    roles:
      office: {source_ip_filter: allow 10.0.0.0/8, inherits: base, permissions: {app: deny}}
      base: {permissions: {app: read}}
      lead: {landing_url: /team, permissions: {app: update}}
    tenants: {acme: {}}
    """
    engine = engine_of(parse_policy(text))
    ana, stranger = (Subject("ana", ["office", "lead@hr"], tenant=each) for each in ("acme", "other"))
    assert engine.refusal_for(ana, "10.0.0.1", "acme") is None
    assert engine.refusal_for(ana, "10.0.0.1", "other").reason == "wrong_tenant"
    assert engine.refusal_for(Subject("bo", ["office"], tenant="acme"), None, None).reason == "address_refused"
    assert engine.counting_roles(ana, "10.0.0.1", None) == ("office", "base")
    assert engine.counting_roles(ana, "11.0.0.1", "hr/pay") == ("lead",)
    assert engine.counting_roles(stranger, "10.0.0.1", None) == ()
    assert [engine.primary_role(each) for each in (ana, stranger)] == ["office", None]
    assert [engine.landing_url(each) for each in (ana, stranger)] == ["/team", None]


@pytest.mark.parametrize("count", [2, 32, 33, 100])
@pytest.mark.parametrize("more", [{}, {"app/{subject}": "deny"}, {"app/me*": "deny"}], ids=["none", "subject", "glob"])
def test_a_segment_that_no_rule_names_does_not_answer_for_those_that_one_does(count, more):
    rules = {**{f"app/n{number}": "deny" for number in range(count)}, **more, "app": "read"}
    policy = parse_policy({"roles": {"a": {"permissions": rules}, "b": {"permissions": {"app/b": "deny"}}}})
    expected = {"unnamed": True, "n0": False, f"n{count - 1}": False, "b": False, "me": not more, "other": True}
    for _ in range(2):
        assert {
            each: policy.check(Subject("me", ["a", "b"]), "read", f"app/{each}").allowed for each in expected
        } == expected


def test_a_wildcard_product_does_not_reach_rbac_by_way_of_an_earlier_request():
    policy, ana = parse_policy({"roles": {"a": {"permissions": {"*": "all"}}}}), Subject("ana", ["a"])
    assert [policy.check(ana, "read", each).allowed for each in ("app/roles", "rbac/roles") * 2] == [True, False] * 2


def test_a_deep_copy_of_a_policy_still_tells_the_subject_from_the_tenant():
    """Django copies what `setUpTestData` makes in this way."""
    rules = {"app/{subject}": "deny", "app/{tenant}": "update", "app/x*": "deny", "app/*": "read"}
    policy = parse_policy({"roles": {"user": {"permissions": rules}}, "tenants": {"acme": {}}})
    ana = Subject("ana", ["user"], tenant="acme")
    for _ in "before it has decided", "after":
        for each in copy.deepcopy(policy), policy:
            reasons = [each.check(ana, "read", f"app/{name}").reason for name in ("ana", "acme", "xy", "bo")]
            assert reasons == ["denied_by_rule", "allowed", "denied_by_rule", "allowed"]
