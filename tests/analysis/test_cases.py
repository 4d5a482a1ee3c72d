"""Conditions and visitors in a comparison."""

import itertools
import random

import pytest

from rbac_middleware import PolicyError, Subject, parse_policy
from rbac_middleware.analysis.compare.diff import diff
from rbac_middleware.analysis.compare.gains import gains
from rbac_middleware.analysis.kinds.holders import Holder, Who
from rbac_middleware.facade import engine_of
from rbac_middleware.policy.conditions import Facts

CONDITIONS = {
    "own": {"owner": "{subject}"},
    "team": {"team": "{subject.teams}"},
    "draft": {"status": ["draft", "review"], "hidden": False},
    "sketch": {"hidden": False, "status": ["review", "draft"]},
    "small": {"amount": {"above": "0.5", "at_most": "{subject.limit}"}},
    "live": {"deleted_at": None},
}


def policy(rules, conditions=CONDITIONS, **sections):
    roles = {"r": {"permissions": {"a": rules} if rules else {}}, "other": {"permissions": {"a": "all"}}}
    return parse_policy({"conditions": conditions, "roles": roles, **sections})


def changes(old, new, affected="role r"):
    return [str(change) for change in diff(old, new) if change.who == affected]


def holder(policy, role="r"):
    return Holder(engine_of(policy), Who(roles=(role,), shared=True))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ({"if own and draft": "read"}, {"if draft and own": "read"}, []),
        ({"if draft": "read"}, {"if sketch": "read"}, []),
        ({"if own": "read", "if live": "read"}, {"if live": "read", "if own": "read"}, []),
        ("read", {"if own": "read", "always": "read"}, []),
        (None, {"if own and not draft": "read"}, ["gains read on a if own and not draft"]),
        (None, {"if team": "read", "if small": "update"}, ["gains read on a if team", "gains update on a if small"]),
        (None, {"if own": "read", "if live": "read"}, ["gains read on a if own", "gains read on a if live"]),
        ("read", {"if live": "read"}, ["loses read on a if live is not true"]),
        ({"if own and live": "read"}, {"if own": "read"}, ["gains read on a if own and live is not true"]),
        ({"if live": "read", "if not live": "read"}, "read", ["gains read on a if live is unknown"]),
        ({"if not live": "deny read", "always": "read"}, "read", ["gains read on a if live is not true"]),
        ({"if own": "deny read"}, None, ["gains read on a if own is not false, beside other roles"]),
        ({"if draft": "deny read"}, "deny read", ["loses read on a if not draft, beside other roles"]),
    ],
)
def test_a_change_says_under_which_condition(old, new, expected):
    assert changes(policy(old), policy(new)) == expected


def test_a_changed_definition_is_another_quantity():
    old, new = (policy({"if c": "read"}, {"c": {"status": each}}) for each in ("draft", ["draft", "review"]))
    assert changes(old, new) == [
        "gains read on a if c and the old c is not true",
        "may lose read on a if the old c and c is not true",
    ]
    assert next(diff(old, new)).example.details["obj"] == {"status": "review"}


def test_visitors_gain_only_what_needs_no_subject():
    rules = {"if live": "read", "if own": "update", "if not team": "create"}
    old, new = policy(rules), policy(rules, anonymous_roles="r")
    assert [(each.who, str(each), each.example.subject) for each in diff(old, new)] == [
        ("visitors", "gains read on a if live", None)
    ]
    assert changes(new, old, "visitors") == ["loses read on a if live"]
    assert changes(*(policy(each, anonymous_roles="r") for each in ("deny read", None)), "visitors") == []


def test_visitors_gain_nothing_under_rbac_or_by_a_placeholder():
    roles = "roles: {r: {permissions: {rbac: all, 'a/{subject}': all}}}\n"
    assert list(diff(parse_policy(roles), parse_policy(roles + "anonymous_roles: r"))) == []


@pytest.mark.parametrize(
    ("old", "new", "sections", "is_gain"),
    [
        ("a", {"target": "a", "deferred": True}, {}, True),
        ("authenticated", "a", {}, False),
        ("authenticated", "a", {"anonymous_roles": "r"}, True),
    ],
)
def test_a_route_that_is_deferred_or_opens_to_visitors_may_gain(old, new, sections, is_gain):
    (change,) = diff(*(policy("read", routes={"GET /a": each}, **sections) for each in (old, new)))
    assert change.is_gain == is_gain


def numbered(count):
    return {f"c{number}": {f"a{number}": "yes"} for number in range(count)}


def test_sixty_conditions_in_one_place_are_compared_exactly():
    rules = [(f"if c{number} and not c{number + 1}", "read") for number in range(0, 60, 2)]
    whole, reordered, fewer = (policy(dict(each), numbered(60)) for each in (rules, rules[::-1], rules[1:]))
    assert changes(whole, reordered) == []
    assert {change.is_gain for change in diff(whole, fewer)} == {False}
    assert list(gains(holder(policy(None)), holder(whole), unless=holder(reordered))) == []


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 3])
def test_too_many_conditions_are_never_taken_for_no_gain(size):
    rng = random.Random(1)
    names = numbered(1200 if size == 1 else 60)
    keys = (
        [f"if {name}" for name in names]
        if size == 1
        else ["if " + " and ".join(rng.sample(list(names), size)) for _ in range(100)]
    )
    old, new = (policy(dict.fromkeys(each, "read"), names) for each in (keys[:-1], keys))
    found = list(gains(holder(old), holder(new)))
    assert 0 < len(found) <= 8
    assert found[-1].case.is_vague
    assert list(gains(holder(old), holder(new), unless=holder(old, "other"))) == []


def random_policy(rng):
    def rule():
        terms = ("not " * (rng.random() < 0.3) + name for name in rng.sample(list(numbered(3)), rng.choice([1, 1, 2])))
        when = "always" if rng.random() < 0.25 else "if " + " and ".join(terms)
        words = rng.choice(["read", "update", "all", "all", "deny read", "deny update", "read, deny update"])
        return {rng.choice(["a", "a", "a#f"]): {when: words}}

    roles = {name: {"permissions": [rule() for _ in range(rng.randint(1, 3))]} for name in ("r", "base")}
    roles["r"]["inherits"] = "base"
    try:
        return parse_policy({"products": {"a": {"write_needs_read": True}}, "conditions": numbered(3), "roles": roles})
    except PolicyError:  # a deny that an earlier rule hides
        return None


@pytest.mark.slow
def test_the_cases_of_a_gain_hold_exactly_the_objects_on_which_there_is_one():
    rng, subject, seen = random.Random(2), Subject("ana", ["r"]), 0
    objects = [
        {f"a{number}": value for number, value in enumerate(values) if value}
        for values in itertools.product(["yes", "no", None], repeat=3)
    ]
    policies = list(filter(None, (random_policy(rng) for _ in range(200))))
    for old, new, caller in zip(policies, policies[1:], policies[2:], strict=False):
        found = list(gains(holder(old), holder(new), unless=holder(caller), alone=True))
        for obj, action in itertools.product(objects, ["read", "update"]):
            facts = Facts(subject, obj, creating=False)
            reported = any(
                action in gain.actions and all(facts.answer(each) in truths for each, truths in gain.case.answers)
                for gain in found
            )
            allowed = (
                [each.check(subject, action, "a", obj=obj, fields=fields).allowed for each in (old, new, caller)]
                for fields in (None, [], ["f"])
            )
            assert reported == ([False, True, False] in allowed), (found, action, obj)
            seen += reported
    assert seen > 200
