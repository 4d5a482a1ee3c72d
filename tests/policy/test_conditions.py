"""The three answers of a condition, and the questions that the engine takes before and after a decision."""

import json
from collections import defaultdict
from datetime import date
from decimal import Decimal
from enum import Enum, IntEnum
from types import SimpleNamespace
from uuid import UUID

import pytest
import yaml

from rbac_middleware import Subject, parse_policy
from rbac_middleware.facade import documents_of, engine_of
from rbac_middleware.policy.conditions import Facts
from rbac_middleware.policy.needs_object import conditional_rule_on
from rbac_middleware.policy.requirements import Template
from rbac_middleware.rolefile.writing import to_yaml

KEY = UUID("0a1b2c3d-0000-4000-8000-00000000000a")
ANA = Subject("7", ["r"], attributes={"teams": ["red", "null"], "none": [], "limit": 7.5, "two": [1, 9], "key": KEY})
Colour = Enum("Colour", {"RED": "red", "UNSET": None})
Level = IntEnum("Level", {"HIGH": 7})


def file_with(entry):
    return f"""
conditions:
  c:
    x: {entry}
roles: {{r: {{permissions: {{holds: {{if c: all}}, fails: {{if not c: all}}}}}}}}
"""


def answer(policy, obj, action="read", subject=ANA):
    holds, fails = (policy.check(subject, action, target, obj=obj).allowed for target in ("holds", "fails"))
    assert not (holds and fails)
    return True if holds else False if fails else None


@pytest.mark.parametrize(
    ("entry", "true", "false", "unknown"),
    [
        ("red", ["red", Colour.RED], ["Red", "red ", "", None], [7, True, KEY, b"red", ["red"], date.min]),
        ('" red"', [" red"], ["red"], []),
        ('""', [""], [" ", None], [0, False]),
        ("7", [7, "7", Level.HIGH], [8, "07"], [7.0, Decimal(7), True]),
        ("07", ["07"], ["7"], [7]),
        ("-0", [], [], [0]),
        ("1", [1], [], [True]),
        ("Yes", [True, "Yes"], [False, "true"], [1]),
        ("false", [False, "false"], [True, None], [0]),
        (str(KEY), [KEY, str(KEY)], [UUID(int=1)], []),
        (str(KEY).upper(), [], [], [KEY]),
        ("9" * 5000, [], [], [9]),
        ("null", [None, Colour.UNSET], ["null", "", 0, 0.5, date.min], []),
        ("~", [None], ["~"], []),
        ('"null"', ["null"], [None], []),
        ("!!str null", ["null"], [None], []),
        ("[null, 7]", [None, 7], ["null", 8], [0.5]),
        ('["null"]', ["null"], [None], []),
        ("[7, red]", [7, "red"], ["blue"], [8]),
        ("[]", [], [7, None, 0.5], []),
        ('"{subject}"', [7, "7"], [8, None], [KEY]),
        ('"{subject.key}"', [KEY], [UUID(int=1)], []),
        ('"{subject.teams}"', ["red", "null"], ["blue", None], [7]),
        ('"{subject.none}"', [], ["red", None], []),
        ('"{subject.other}"', [], [], ["red", None]),
        ('"{subject.groups}"', [], [], ["red", None]),
        ('"{tenant}"', [], [], ["", None]),
        ('["{tenant}", red]', ["red"], [], ["blue"]),
        ("{above: 7}", [8, Decimal("7.01"), Decimal("Inf")], [7], [None, 8.0, "8", True, Decimal("sNaN")]),
        ("{at_least: -1.5, below: 7}", [Decimal("-1.50"), 6], [-2, 7], [Decimal("NaN")]),
        (f"{{at_most: {'9' * 29}8}}", [10**30 - 2], [10**30 - 1, Decimal(10**30 - 1)], []),
        ('{at_most: "{subject.limit}"}', [7, Decimal("7.5")], [8], []),
        ('{at_most: "{subject.two}"}', [], [], [0, 10]),
        ('{at_most: "{subject.none}", above: 0}', [], [0], [1]),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_the_three_answers(entry, true, false, unknown):
    policy = parse_policy(file_with(entry))
    for expected, values in [(True, true), (False, false), (None, unknown)]:
        for value in values:
            assert answer(policy, {"x": value}) is answer(policy, SimpleNamespace(x=value)) is expected, repr(value)
            assert policy.explain(ANA, "read", "holds", obj={"x": value}).endswith("allowed") is bool(expected)
    assert answer(policy, None) is answer(policy, {}) is answer(policy, object()) is None


@pytest.mark.parametrize("entry", ["null", '"null"', "[null, a]", '["null", a]'])
def test_null_means_the_same_in_json_in_a_dict_and_once_written_out(entry):
    policy, data = parse_policy(file_with(entry)), yaml.safe_load(file_with(entry))
    copies = [policy, *map(parse_policy, (data, json.dumps(data), to_yaml(documents_of(policy)[0].to_data())))]
    is_text = '"' in entry
    assert {(answer(each, {"x": "null"}), answer(each, {"x": None})) for each in copies} == {(is_text, not is_text)}


def test_an_unsaved_object_may_yet_get_a_default():
    assert answer(parse_policy(file_with("red")), {"x": None}, "CREATE") is None
    assert answer(parse_policy(file_with("null")), {"x": None}, "create") is True


def test_an_attribute_that_cannot_be_read_is_unknown():
    class Detached:
        @property
        def x(self):
            raise RuntimeError

    policy, inventive = parse_policy(file_with("null")), defaultdict(lambda: None)
    assert answer(policy, Detached()) is answer(policy, inventive) is None
    assert not inventive


def test_an_object_that_is_falsy_still_counts():
    class Empty(list):
        x = "red"

    assert answer(parse_policy(file_with("red")), Empty()) is True


def test_a_decision_reads_only_the_attributes_that_it_needs_and_each_once():
    class Watched:
        def __getattr__(self, name):
            reads.append(name)
            return "red"

    policy = parse_policy("""
products: {app: {write_needs_read: true}}
conditions: {a: {x: red}, b: {x: red, y: red}, c: {z: red}}
roles:
  r: {permissions: {app: {if a: read, if b: update, if c: delete}}}
  cap: {permissions: {app: {if b: all}}}
tenants: {acme: {ceiling: cap}}
""")
    reads = []
    assert policy.check(Subject("ana", ["r"], tenant="acme"), "update", "app", fields=["f", "g"], obj=Watched())
    assert reads == ["x", "y"]


def test_an_unknown_deny_outlasts_the_field_rule_that_hides_it_for_the_whole_object():
    rules = [{"app#f": "deny update"}, {"app": {"if c": "deny update", "always": "update"}}]
    policy = parse_policy({"conditions": {"c": {"x": 1}}, "roles": {"r": {"permissions": rules}}})
    reasons = [policy.check(ANA, "update", "app/7", fields=["g"], obj=obj).reason for obj in (None, {}, {"x": 2})]
    assert reasons == ["denied_by_rule", "denied_by_rule", "allowed"]


BLOG = parse_policy("""
products: {blog: {}, books: {write_needs_read: true}}
conditions: {own: {owner: "{subject}"}, team: {team: "{subject.teams}"}, live: {gone: null, hidden: false}}
anonymous_roles: [guest]
roles:
  author:
    permissions:
      blog/vault: deny
      blog/posts:
        if not live: deny read
        if own: [read, update]
        if team: update
      "*/*": create
      books/bills: {if own: read, always: update}
  guest:
    landing_url: /welcome
    permissions: {blog/posts/*/.: {if live: read}, rbac: all}
  mover: {permissions: {blog/posts/*/comments#text: delete, blog/pages/*/.: update, books: update}}
  frozen: {overrides: {blog/pages: none}}
  office: {source_ip_filter: allow 10.0.0.0/8, permissions: {blog/files: read}}
""")


@pytest.mark.parametrize(
    ("roles", "action", "target", "reason"),
    [
        (["author"], "update", "blog/posts/7", "allowed"),
        (["author"], "read", "blog", "allowed"),
        (["author"], "delete", "blog/posts", "no_grant"),
        (["author"], "create", "blog/vault", "denied_by_rule"),
        (["author@eu"], "update", "blog/posts", "allowed"),
        (["author@eu"], "delete", "blog/posts", "no_grant"),
        (["author@eu", "blog:admin"], "create", "blog/vault", "allowed"),
        (["author", "blog:admin@eu"], "create", "blog/vault", "denied_by_rule"),
        (["mover"], "update", "blog/pages", "allowed"),
        (["mover"], "update", "blog/pages/7/notes", "no_grant"),
        (["mover"], "update", "books", "no_grant"),
        (["mover", "frozen"], "update", "blog/pages", "overridden"),
        (["mover", "frozen@eu"], "update", "blog/pages", "allowed"),
        (["mover", "office"], "read", "blog/files", "address_refused"),
        (["mover"], "update", None, "allowed"),
        (["mover"], "read", None, "no_grant"),
        (["guest"], "grant", None, "allowed"),
        (["author"], "fly", "blog", "unknown_action"),
        (["author"], "read", "", "invalid_target"),
        ([], "read", "blog", "no_roles"),
        (None, "read", "blog", "allowed"),
        (None, "read", None, "allowed"),
        (None, "grant", None, "unauthenticated"),
        (None, "read", "rbac", "unauthenticated"),
    ],
)
def test_the_first_test_refuses_whoever_plainly_has_no_chance(roles, action, target, reason):
    subject = None if roles is None else Subject("ana", roles)
    assert engine_of(BLOG).could(subject, action, target, None, None).reason == reason


@pytest.mark.parametrize(
    ("action", "target", "obj", "expected"),
    [
        ("update", "blog/posts/7", None, [("own", "owner"), ("team", "team")]),
        ("update", "blog/posts/7", {"owner": "bo", "team": "red"}, [("team", "team")]),
        ("read", "blog/posts/7", {"owner": "ana", "gone": None}, [("live", "hidden")]),
        ("read", "blog/posts/7", {"gone": None}, [("live", "hidden"), ("own", "owner")]),
        ("read", "blog/posts/7", {"owner": "bo"}, []),  # she could not read it, live or not
        ("delete", "blog/posts/7", None, []),
        ("update", "books/bills/7", {}, [("own", "owner")]),
    ],
)
def test_the_unknowns_that_decided_a_refusal(action, target, obj, expected):
    asked = Subject("ana", ["author"]), action, target, None, None, None, None
    facts = Facts(asked[0], obj, creating=False)
    assert not engine_of(BLOG).decide(*asked, facts=facts)
    assert [blame[:2] for blame in engine_of(BLOG).unknowns(*asked, facts)] == expected


def test_the_search_for_unknowns_is_bounded():
    names = [f"c{number}" for number in range(20)]
    rules = {"app": {"if " + " and ".join(names): "read"}}
    policy = parse_policy({"conditions": {name: {"x": 1} for name in names}, "roles": {"r": {"permissions": rules}}})
    blamed = engine_of(policy).unknowns(ANA, "read", "app", None, None, None, None, Facts(ANA, None, creating=False))
    assert blamed == sorted((name, "x", "no object was given") for name in names)


@pytest.mark.parametrize(
    ("target", "action", "found"),
    [
        ("blog/posts/{id}", "update", True),
        ("blog/{kind}/{id}", "read", True),
        ("blog/posts/{id}", "create", False),
        ("blog/pages/{id}", "update", False),
        ("blog", "update", False),
        ("books/bills/{id}", "update", True),
    ],
)
def test_whether_a_conditional_rule_may_decide_a_route(target, action, found):
    assert (conditional_rule_on(engine_of(BLOG).model, Template(target), action) is not None) is found


@pytest.mark.parametrize(
    ("rules", "decided"),
    [
        ("blog: {if own: all, always: create}", {"update"}),
        ("blog: {always: create, if own: all}", {"update"}),
        ("blog/posts: {if own: all}, blog: create", {"update"}),
        ("blog/posts/7: {if own: all, always: create}", {"update"}),
        ("blog: {if own: deny, always: deny create}", {"update"}),
        ("blog: {if own: all}, blog/posts/7: create", {"create", "update"}),
        ("blog: {if own: all}, blog#title: create", {"create", "update"}),
        ("blog: {if own: deny create, always: all}", {"create"}),
        ("blog/posts/7: {if own: create, always: deny create}, blog: create", {"create"}),
        ("books: {if own: all, always: create}", {"create", "update"}),  # there a write needs `read`
        ("books: {if own: all, always: [create, read]}", {"update"}),
    ],
)
def test_a_condition_that_cannot_change_the_answer_decides_nothing(rules, decided):
    text = f"""
    products: {{blog: {{}}, books: {{write_needs_read: true}}}}
    conditions: {{own: {{owner: "{{subject}}"}}}}
    roles: {{r: {{permissions: {{{rules}}}}}}}
    """
    product = "books" if rules.startswith("books") else "blog"
    model, route = engine_of(parse_policy(text)).model, Template(product + "/posts/{id}")
    assert {action for action in ("create", "update") if conditional_rule_on(model, route, action)} == decided


def test_a_visitor_has_its_roles_and_every_refusal_is_unauthenticated():
    engine, live = engine_of(BLOG), {"gone": None, "hidden": False}
    assert BLOG.check(None, "read", "blog/posts/7", obj=live)
    for action, target in [("read", "blog/posts/7"), ("read", "rbac/roles"), ("fly", "blog"), ("read", "blog//")]:
        assert BLOG.check(None, action, target).reason == "unauthenticated"
    assert engine.counting_roles(None, None, None) == ("guest",)
    assert (engine.primary_role(None), engine.landing_url(None)) == ("guest", "/welcome")


@pytest.mark.parametrize("more", ["", "tenants: {'*': {ceiling: unlimited}}"])
def test_without_anonymous_roles_a_visitor_has_nothing(more):
    policy = parse_policy(f"products: app\ndefault_roles: admin\n{more}")
    assert policy.check(None, "read", "app").reason == "unauthenticated"
    assert engine_of(policy).counting_roles(None, None, None) == ()


def test_no_subject_is_taken_for_a_visitor():
    assert BLOG.check(Subject("/"), "read", "blog/posts/7", obj={"gone": None, "hidden": False}).reason == "no_roles"
