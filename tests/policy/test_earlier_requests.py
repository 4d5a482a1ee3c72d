"""A policy remembers sets of roles and the ways through their rules. One caller's must not decide another's."""

from itertools import permutations

import pytest

from rbac_middleware import Subject, parse_policy


def reasons_in_every_order(text, *questions):
    """The reasons for reading, which must be the same whichever question a new policy is asked first."""
    found = set()
    for order in permutations(range(len(questions))):
        policy, reasons = parse_policy(text), {}
        for place in order:
            subject, target, more = questions[place]
            reasons[place] = policy.check(subject, "read", target, **more).reason
        found.add(tuple(reasons[place] for place in range(len(questions))))
    assert len(found) == 1, found
    return list(found.pop())


@pytest.mark.parametrize(
    ("subject", "more", "reason"),
    [
        (Subject("gone", ["reader"]), {}, "user_disabled"),
        (Subject("ana", ["reader"], ["interns"]), {}, "denied_by_rule"),
        (Subject("ana", ["reader"]), {"tenant": "other"}, "wrong_tenant"),
    ],
)
def test_roles_that_let_one_caller_in_do_not_vouch_for_the_next(subject, more, reason):
    text = """
    roles: {reader: {permissions: {wiki: read}}, banned: {permissions: {wiki: deny}}}
    groups: {interns: banned}
    users: {gone: {enabled: false}}
    """
    questions = (Subject("ana", ["reader"]), "wiki", {}), (subject, "wiki", more)
    assert reasons_in_every_order(text, *questions) == ["allowed", reason]


@pytest.mark.parametrize("globs", ["", "home/x*: read, "])
def test_a_name_that_is_also_a_literal_is_one_subjects_own(globs):
    text = "roles: {a: {permissions: {" + globs + "'home/{subject}': read, home/bo/shared: read}}}"
    questions = [(Subject(name, ["a"]), "home/bo/diary", {}) for name in ("bo", "ana")]
    assert reasons_in_every_order(text, *questions) == ["allowed", "no_grant"]


@pytest.mark.parametrize("count", [3, 100])
def test_each_of_many_literals_keeps_its_deny(count):
    roles = {
        name: {"permissions": {**{f"wiki/{name}{number}": "deny" for number in range(count)}, "wiki": "read"}}
        for name in "ab"
    }
    questions = [(Subject("ana", ["a", "b"]), f"wiki/{page}", {}) for page in ("other", "a2", "b2")]
    assert reasons_in_every_order({"roles": roles}, *questions) == ["allowed", "denied_by_rule", "denied_by_rule"]


@pytest.mark.parametrize("count", [3, 30])
def test_each_of_many_globs_keeps_its_deny(count):
    roles = {
        name: {"permissions": {**{f"wiki/{name}{'x' * size}-*": "deny" for size in range(count)}, "wiki": "read"}}
        for name in "ab"
    }
    questions = [(Subject("ana", ["a", "b"]), f"wiki/{page}", {}) for page in ("axx", "a-1", "axx-1", "bx-1")]
    assert reasons_in_every_order({"roles": roles}, *questions) == ["allowed", *["denied_by_rule"] * 3]


def test_a_wildcard_that_has_allowed_other_products_still_does_not_reach_rbac():
    questions = [(Subject("ana", ["a"]), target, {}) for target in ("wiki/roles", "rbac/roles")]
    assert reasons_in_every_order("roles: {a: {permissions: {'*': read}}}", *questions) == ["allowed", "no_grant"]


def test_filters_that_start_alike_are_each_asked():
    text = """
    roles:
      wide: {source_ip_filter: [deny 10.0.0.1, allow 10.0.0.0/8], permissions: {news: read}}
      narrow: {source_ip_filter: [deny 10.0.0.1, allow 10.1.0.0/16], permissions: {wiki: read}}
    """
    questions = [
        (Subject("ana", [role]), target, {"ip": ip})
        for role, target, ip in [
            ("wide", "news", "10.2.0.1"),
            ("narrow", "wiki", "10.1.0.1"),
            ("narrow", "wiki", "10.2.0.1"),
        ]
    ]
    assert reasons_in_every_order(text, *questions) == ["allowed", "allowed", "address_refused"]
