"""What the analysis is sure of, and what it only fears."""

import pytest

from rbac_middleware import parse_policy
from rbac_middleware.analysis.diff import diff


def gained(old, new, rest=""):
    policies = (
        parse_policy(f"roles: {{r: {role}, other: {{permissions: {{a: all}}}}}}\n{rest}") for role in (old, new)
    )
    return [str(change) for change in diff(*policies) if change.is_gain]


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("{a/prod-*: read}", "{a/prod-web-*: read}", []),
        ("{a/*-db: read}", "{a/*-main-db: read}", []),
        ("{a/*: read}", "{a/~x+: read, a/y/.: read, 'a/{subject}': read}", []),
        ("{a/prod-web-*: read}", "{a/prod-*: read}", ["gains read on a/prod-*"]),
        ("{a/.: read}", "{a: read}", ["gains read on a/*"]),
        ("{a/*: read}", "{a: read}", ["gains read on a"]),
        ("{a/ana: read}", "{'a/{subject}': read}", ["gains read on a/{subject}"]),
        ("{a/~x+: read}", "{a/~xx*: read}", ["may gain read on a/~xx*"]),
        ("{a#x: deny read, a: read}", "{a: read}", ["gains read on a"]),
        ("{a#x: read}", "{a#x: read, a#y: read}", ["gains read on a#y"]),
        ("{a/b: deny delete}", "{}", ["gains delete on a/b, beside other roles"]),
        ("{'*': read}", "{'*': read, rbac/users: read}", ["gains read on rbac/users"]),
        ("[a/b: read, a: deny read]", "[a: deny read, a/b: read]", []),
        ("[a: deny read, a/b: read]", "[a/b: read, a: deny read]", ["gains read on a/b"]),
    ],
)
def test_rules(old, new, expected):
    assert gained(f"{{permissions: {old}}}", f"{{permissions: {new}}}") == expected


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("{overrides: {a/b: read}}", "{overrides: {a/b: none}}", []),
        ("{}", "{overrides: {a/b: none}}", []),
        (
            "{overrides: {a/b: [read, write]}}",
            "{permissions: {a/b: [read, write]}}",
            ["gains grant on a/b, beside other roles"],
        ),
        ("{inherits: other}", "{inherits: other, source_ip_filter: allow 10.0.0.0/8}", []),
        ("{inherits: other@x}", "{inherits: other@x/y}", []),
        (
            "{inherits: other@x/y}",
            "{inherits: other@x}",
            ["gains create, read, update, delete, grant on a in the scope x"],
        ),
        ("{inherits: other}", "{inherits: other, enabled: false}", []),
    ],
)
def test_roles(old, new, expected):
    assert gained(old, new) == expected


def test_a_wider_filter_gains_at_an_address_that_it_adds():
    policies = [
        parse_policy(f"products: a\nroles: {{a:observer: {{source_ip_filter: allow {each}}}}}")
        for each in ("10.0.0.0/16", "10.0.0.0/15")
    ]
    (change,) = diff(*policies)
    assert (str(change), change.example.details["ip"]) == ("gains read on a", "10.1.0.1")


def test_too_many_overlapping_patterns_are_never_taken_for_no_gain():
    rules = ", ".join(f"a/*{letter}*: read" for letter in "abcdefghijklmnop")
    assert gained(f"{{permissions: {{{rules}}}}}", f"{{permissions: {{{rules}, a/*z*: read}}}}") == [
        "may gain create, read, update, delete, grant on *"
    ]
    assert gained(f"{{permissions: {{{rules}, b: read}}}}", f"{{permissions: {{{rules}}}}}") == []


def test_a_group_that_starts_to_lock_sheds_a_users_deny():
    text = "roles: {no: {permissions: {a: deny}}, yes: {permissions: {a: read}}}\n"
    text += "users: {ana: {roles: no}}\ngroups: {g: yes}\n"
    changes = diff(parse_policy(text), parse_policy(text + "lock_group_roles: true"))
    assert ("user ana with the group g", "gains read on a") in [(change.party, str(change)) for change in changes]


def test_enabling_a_role_that_denies_everything_still_frees_those_who_hold_it_elsewhere():
    denying = "permissions: {'*': deny}"
    assert "create, read, update, delete, grant on *" in gained(f"{{enabled: false, {denying}}}", f"{{{denying}}}")[0]
