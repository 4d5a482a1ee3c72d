"""What a pattern matches, what it covers, and the mistakes that would leave a deny matching nothing."""

import pytest

from rbac_middleware import PolicyError, Subject, parse_policy
from rbac_middleware.policy.rules.patterns import may_overlap, parse_pattern


def policy_with(permissions):
    return parse_policy({"roles": {"a": {"permissions": permissions}}})


def reads(permissions, target, **more):
    return policy_with(permissions).check(Subject("ana", ["a"], tenant="acme"), "read", target, **more).allowed


@pytest.mark.parametrize(
    ("pattern", "inside", "outside"),
    [
        ("app/*-test", "app/db-test", "app/db-test2"),
        ("app/db-?", "app/db-1", "app/db-12"),
        ("app/[ab]1", "app/a1", "app/xa1"),
        ("app/{tenant}", "app/acme", "app/ana"),
        ("app/.", "app", "app/x"),
        ("app/x/.", "app/x", "app/x/y"),
        (" /app/x/ ", "app/x", "app/y"),
    ],
)
def test_a_pattern_allows_and_denies_just_what_it_matches(pattern, inside, outside):
    assert [reads({pattern: "read"}, target) for target in (inside, outside)] == [True, False]
    assert [reads({pattern: "deny", "app": "read"}, target) for target in (inside, outside)] == [False, True]


@pytest.mark.parametrize(
    ("action", "fields", "allowed"),
    [
        ("read", ["role"], True),
        ("read", ["salary"], False),
        ("read", None, False),
        ("update", ["name"], True),
        ("update", ["role"], False),
        ("update", None, False),
    ],
)
def test_each_field_rule_on_one_target_keeps_its_deny(action, fields, allowed):
    policy = policy_with({"users#role": "deny update", "users#salary": "deny read", "users": "all"})
    assert policy.check(Subject("ana", ["a"]), action, "users/bo", fields=fields).allowed is allowed


def test_spaces_around_a_field_do_not_void_its_deny():
    permissions = {"users # role ": "deny", "users": "read"}
    assert [reads(permissions, "users/bo", fields=[name]) for name in ("name", "role")] == [True, False]


@pytest.mark.parametrize(
    ("wrong", "right"),
    [
        ("app/a\x07b", "app/a b"),
        ("app/..", "app/..."),
        ("app/{subject", "app/{subject}"),
        ("app/subject}", "app/{subject}"),
        ("app/~", "app/~a"),
        ("app/[[:digit:]]", "app/[0-9]"),
        ("app/[ab][^c]", "app/[ab][!c]"),
        ("app/[a-z9-0]", "app/[a-z0-9]"),
        ("app#", "app#role"),
        ("app#~role", "app#role*"),
        ("app#{subject}", "app#subject"),
        ("app#role/name", "app/role#name"),
    ],
)
def test_a_deny_that_would_not_mean_what_it_says_does_not_load(wrong, right):
    policy_with({right: "deny"})
    with pytest.raises(PolicyError):
        policy_with({wrong: "deny"})


@pytest.mark.parametrize(
    ("unlocked", "inside", "outside"),
    [
        ("*/roles", "app/roles", "rbac/roles"),
        ("*", "app", "rbac/roles"),
        ("*/rbac", "app/rbac", "rbac/rbac"),
        ("app/x/.", "app/x/.", "app/x"),
        ("app/x/.", "app/x/.", "app/x/y/."),
        ("app/x#name", None, "app/x"),
    ],
)
def test_a_tenant_overrides_a_locked_role_only_where_it_is_unlocked(unlocked, inside, outside):
    def load(pattern):
        shared = {"locked": {"except": [unlocked]}, "permissions": {"app": "read"}}
        return parse_policy({"roles": {"a": shared}, "tenants": {"acme": {"roles": {"a": {"overrides": pattern}}}}})

    if inside:
        assert load({inside: "all"}).check(Subject("ana", ["a"], tenant="acme"), "delete", inside.removesuffix("/."))
    with pytest.raises(PolicyError):
        load({outside: "all"})


def test_a_field_rule_covers_only_its_own_fields():
    wide = parse_pattern("users#a*")
    assert [wide.covers(parse_pattern(each)) for each in ("users/bo#age", "users/bo#role")] == [True, False]


@pytest.mark.parametrize(
    ("one", "overlapping", "apart"),
    [
        ("prod-*", "prod-db*", "test-*"),
        ("*-db", "*-main-db", "*-web"),
        ("a*.log", "~a.+log", "a*.txt"),
        ("bo", "{subject}", "ana"),
    ],
)
def test_segments_that_can_match_the_same_text_are_never_taken_to_be_apart(one, overlapping, apart):
    """The check against escalation passes over whatever is apart."""
    one, overlapping, apart = (parse_pattern(each).segments[0] for each in (one, overlapping, apart))
    assert (may_overlap(one, overlapping), may_overlap(overlapping, one)) == (True, True)
    assert (may_overlap(one, apart), may_overlap(apart, one)) == (False, False)
