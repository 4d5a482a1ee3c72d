"""`diff` at every time to come. The clock stands at the start of 2027."""

import pytest

from rbac_middleware import parse_policy
from rbac_middleware.analysis.compare.diff import diff

PAST, MAY, JUNE, JULY = (f"{day}T00:00:00Z" for day in ("2026-12-01", "2027-05-01", "2027-06-01", "2027-07-01"))
ROLES = {
    "reader": {"permissions": {"a": "read"}},
    "writer": {"permissions": {"a": "update"}},
    "fence": {"permissions": {"a/x": "deny read"}},
}


def policy(items, **roles):
    items = [each if isinstance(each, str) else {"role": each[0], "until": each[1]} for each in items]
    return parse_policy({"roles": ROLES | roles, "users": {"ana": {"roles": items}}})


def told(old, new):
    changes = [change for change in diff(old, new) if change.who == "user ana"]
    for change in changes:
        assert (change.example.allowed_by(new), change.example.allowed_by(old)) == (change.is_gain, not change.is_gain)
    return list(map(str, changes))


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ([], [("reader", MAY)], [f"gains read on a, until {MAY}"]),
        ([("reader", MAY)], [("reader", JUNE)], [f"gains read on a, from {MAY} until {JUNE}"]),
        ([("reader", MAY)], ["reader"], [f"gains read on a, from {MAY}"]),
        (["reader"], [("reader", MAY)], [f"loses read on a, from {MAY}"]),
        ([("reader", PAST)], [("reader", MAY)], [f"gains read on a, until {MAY}"]),
        (["reader", "fence"], ["reader", ("fence", MAY)], [f"gains read on a/x, from {MAY}"]),
        ([("fence", JULY), "reader"], [("fence", MAY), "reader"], [f"gains read on a/x, from {MAY} until {JULY}"]),
        ([("writer", MAY)], [("writer", MAY), ("reader", JULY)], [f"gains read on a, until {JULY}"]),
        ([("writer", MAY)], [("writer", MAY), "reader"], ["gains read on a"]),
        ([("reader", PAST)], [], []),
        (["reader"], ["reader", ("reader", MAY)], []),
        ([("reader", MAY)], [("reader", "2027-05-01T02:00:00+02:00")], []),
    ],
)
def test_a_change_of_a_user(clock, old, new, expected):
    assert told(policy(old), policy(new)) == expected


def test_a_change_of_a_role_reaches_its_holder_while_it_holds_it(clock):
    wider = {"permissions": {"a": "read", "b": "read"}}
    for until, expected in (MAY, [f"gains read on b, until {MAY}"]), (PAST, []):
        assert told(policy([("reader", until)]), policy([("reader", until)], reader=wider)) == expected
