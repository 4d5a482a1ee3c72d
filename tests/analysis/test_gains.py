"""What the analysis is sure of, and what it only fears."""

import pytest

from rbac_middleware import parse_policy
from rbac_middleware.analysis.compare.diff import diff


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
    assert ("user ana with the group g", "gains read on a") in [(change.who, str(change)) for change in changes]


def test_enabling_a_role_that_denies_everything_still_frees_those_who_hold_it_elsewhere():
    denying = "permissions: {'*': deny}"
    assert "whatever other roles allow" in gained(f"{{enabled: false, {denying}}}", f"{{{denying}}}")[0]


def who_gains(template, old, new):
    changes = diff(*(parse_policy(template.replace("HERE", each)) for each in (old, new)))
    return {change.who for change in changes if change.is_gain}


@pytest.mark.parametrize("shared", ["{permissions: {a: deny}}", "{enabled: false}"])
@pytest.mark.parametrize(
    ("edited", "old", "new", "who"),
    [
        ("r: {permissions: HERE}}\ndefault_roles: d", "{}", "{a: read}", "role r in t"),
        ("r: {permissions: {a: read}}}\ndefault_roles: d\ngroups: HERE", "{}", "{g: r}", "group g in t"),
        ("r: {}}\ndefault_roles: HERE", "[]", "d", "every subject in t"),
    ],
)
def test_a_default_role_hides_no_gain_in_a_tenant_that_replaces_it(shared, edited, old, new, who):
    template = "tenants: {t: {roles: {d: {permissions: {b: read}}}}}\n" + f"roles: {{d: {shared}, {edited}"
    assert who_gains(template, old, new) == {who}


def test_enabling_the_owner_also_gives_back_what_its_groups_bring_in_the_roles_place():
    template = "products: a\ngroups: {g: admin}\nroles: {identity:user-admin: {enabled: false}}\n"
    template += "users: {ana: {roles: identity:user-admin, enabled: HERE}}\nlock_group_roles: "
    assert [who_gains(template + each, "no", "yes") for each in ("yes", "no")] == [{"user ana"}, set()]


@pytest.mark.parametrize(
    ("old", "new", "gains"),
    [
        ("r: OFFICE", "r: {}", True),
        ("r: OFFICE", "", True),
        ("r: OFFICE", "r: OFFICE, empty: {}", True),
        ("", "empty: {}", False),
    ],
)
def test_getting_past_a_filter_to_the_authenticated_routes_is_a_gain(old, new, gains):
    office = "{source_ip_filter: allow 10.0.0.0/8, permissions: {a: read}}"
    assert bool(who_gains("roles: {HERE}", *(each.replace("OFFICE", office) for each in (old, new)))) == gains


@pytest.mark.parametrize(
    ("old", "new", "gains"),
    [
        ("'/{id}': a", "'/{id}': public", True),
        ("'/{id}': public", "'/{id}': a", False),
        ("'/{id:int}': public", "'/{id}': public", True),
        ("'/{id:int}': public", "'/{id}': a", True),
        ("'/{id}': 'a/{id}'", "'/{key:int}': 'a/{key}'", False),
        ("/a: public", "/a: {target: a, action: read}", True),  # PROPFIND, say, had no action
        ("GET /a: public", "GET /a: {target: a, action: read}", False),
    ],
)
def test_a_route_gains_unless_it_only_tightens(old, new, gains):
    assert bool(who_gains("routes: {HERE}", old, new)) == gains
