"""Conditions that go past one object's attributes: paths, `any`, times, the subject and the context."""

from collections import Counter
from datetime import UTC, date, datetime, timedelta, timezone
from types import SimpleNamespace

import pytest

from rbac_middleware import PolicyError, Subject, parse_policy
from rbac_middleware.facade import engine_of
from rbac_middleware.policy import clock
from rbac_middleware.policy.conditions import Facts, ObjectReader
from rbac_middleware.policy.needs_object import conditional_rule_on
from rbac_middleware.policy.requirements import Template

ANA = Subject("ana", ["r"])
NOW = datetime(2027, 1, 31, 23, 30, tzinfo=UTC)  # in Berlin, it is half past midnight on 1 February
MINE = "{members: {any: {user: '{subject}'}}}"


def answer(entries, obj=None, action="read", subject=ANA, zone=None, **details):
    """Whether the condition is true, false or unknown, as rules see it."""
    rules = "{it: {if it: all}, not: {if not it: all}}"
    setting = f"stored_time_zone: {zone}" if zone else ""
    policy = parse_policy(f"conditions:\n  it: {entries}\nroles:\n  r: {{permissions: {rules}}}\n{setting}")
    asked = {"obj": obj, "at": NOW, **details}
    is_true, is_false = (policy.check(subject, action, target, **asked).allowed for target in ("it", "not"))
    word = {(True, False): "true", (False, True): "false", (False, False): "unknown"}[is_true, is_false]
    assert f") is {word}" in policy.explain(subject, action, "it", **asked)
    return word


class Broken:
    @property
    def owner(self):
        raise ConnectionError("password=hunter2")

    user = lead = owner


@pytest.mark.parametrize(
    ("entries", "project", "reading", "creating"),
    [
        ("{project.owner: ana}", {"owner": "ana"}, "true", "true"),
        ("{project.owner: ana}", SimpleNamespace(owner="bo"), "false", "false"),
        ("{project.owner: ana}", {}, "unknown", "unknown"),
        ("{project.owner: null}", Broken(), "unknown", "unknown"),
        ("{project.owner: ana}", None, "false", "unknown"),
        ("{project.owner: null}", None, "true", "unknown"),
        ("{project.team.lead.name: null}", None, "true", "unknown"),
        ("{project.size: {above: 1}}", None, "unknown", "unknown"),
        ("{project.members: {any: {user: ana}}}", None, "false", "unknown"),
        ("{project.owner: ana}", [{"owner": "ana"}], "unknown", "unknown"),
        ("{project.count: null}", (), "unknown", "unknown"),
        ("{project.a.b.c.d: 1}", {"a": {"b": {"c": {"d": 1}}}}, "true", "true"),
    ],
)
def test_a_path(entries, project, reading, creating):
    assert [answer(entries, {"project": project}, action) for action in ("read", "create")] == [reading, creating]


@pytest.mark.parametrize(
    ("members", "reading", "creating"),
    [
        (None, "false", "unknown"),
        ("ana", "unknown", "unknown"),
        ({"user": "ana", "role": "lead"}, "unknown", "unknown"),
        (iter([{"user": "ana", "role": "lead"}]), "unknown", "unknown"),
        ([{}, {"user": "ana", "role": "lead"}], "true", "true"),
        (({"user": "bo", "role": "lead"}, {"user": "ana", "role": "guest"}), "false", "false"),
        ([{"user": "bo"}, {"user": "ana"}], "unknown", "unknown"),
        ([{"user": None, "role": "lead"}], "false", "false"),  # an item has its defaults already
        ([None], "unknown", "unknown"),
        ({Broken()}, "unknown", "unknown"),
        (set(), "false", "false"),
    ],
)
def test_any(members, reading, creating):
    entries = "{members: {any: {user: '{subject}', role: lead}}}"
    assert [answer(entries, {"members": members}, action) for action in ("read", "create")] == [reading, creating]


def test_inside_any_a_null_link_or_collection_is_not_being_created():
    obj = {"shares": [{"group": None, "users": None}]}
    assert answer("{shares: {any: {group.name: null}}}", obj, "create") == "true"
    assert answer("{shares: {any: {users: {any: {id: 1}}}}}", obj, "create") == "false"


def on_the_wall(*parts):
    return datetime(*parts, tzinfo=UTC).replace(tzinfo=None)


@pytest.mark.parametrize(
    ("bound", "due", "in_berlin", "with_no_zone"),
    [
        ("above: '{now}'", NOW, "false", "false"),
        ("at_least: '{now}'", NOW.astimezone(timezone(timedelta(hours=-8))), "true", "true"),
        ("above: '{now - 15m}'", NOW - timedelta(minutes=15, microseconds=-1), "true", "true"),
        ("below: '{now+2h}'", NOW + timedelta(hours=2), "false", "false"),
        ("at_most: '{ now + 1 d }'", NOW + timedelta(hours=24), "true", "true"),
        ("below: '{now - 30s}'", NOW - timedelta(seconds=31), "true", "true"),
        ("below: 2027-01-31T18:00:00-05:00", NOW - timedelta(minutes=31), "true", "true"),
        ("above: '{now}'", on_the_wall(2027, 2, 1, 0, 29), "false", "unknown"),
        ("above: '{now}'", on_the_wall(2027, 2, 1, 0, 31), "true", "unknown"),
        ("at_least: '{now}'", date(2027, 1, 31), "false", "unknown"),
        ("at_least: '{now}'", date(2027, 2, 1), "true", "unknown"),
        ("below: 9999-12-31T23:59:59Z", date(2027, 2, 1), "unknown", "unknown"),  # Berlin is past the calendar's end
        ("above: '{now}'", None, "unknown", "unknown"),
        ("above: '{now}'", "2099-01-01T00:00:00Z", "unknown", "unknown"),
        ("above: '{now}'", 4_000_000_000, "unknown", "unknown"),
        ("above: '{context.since}'", NOW, "unknown", "unknown"),  # any other placeholder is a number
    ],
)
def test_a_time(bound, due, in_berlin, with_no_zone):
    asked = {"obj": {"due": due}, "context": {"since": "2001-01-01T00:00:00Z"}}
    found = [answer(f"\n    due:\n      {bound}", zone=zone, **asked) for zone in ("Europe/Berlin", None)]
    assert found == [in_berlin, with_no_zone]


def test_outside_a_bound_an_instant_is_text():
    assert answer("{due: 2027-01-31T23:30:00Z}", {"due": "2027-01-31T23:30:00Z"}) == "true"
    assert answer("{due: 2027-01-31T23:30:00Z}", {"due": NOW}) == "unknown"


def test_a_dict_may_give_a_bound_as_a_datetime():
    rules = {"r": {"permissions": {"app": {"if it": "read"}}}}
    policy = parse_policy({"conditions": {"it": {"due": {"at_least": NOW}}}, "roles": rules})
    assert [policy.check(ANA, "read", "app", obj={"due": NOW - timedelta(n)}).allowed for n in (0, 1)] == [True, False]
    with pytest.raises(PolicyError, match="a datetime has no meaning here"):
        parse_policy({"conditions": {"it": {"above": NOW}}, "roles": rules})


def test_a_decision_reads_the_clock_once(monkeypatch):
    policy = parse_policy("""
        conditions: {due: {start: {at_most: "{now}"}, end: {at_least: "{now}"}}}
        roles: {r: {permissions: {app: {if due: read}}}}
        users: {bo: {roles: [{role: r, until: 2099-01-01T00:00:00Z}]}}
    """)
    readings = [NOW, NOW]
    monkeypatch.setattr(clock, "now", readings.pop)
    assert policy.check(Subject("bo"), "read", "app", obj={"start": NOW, "end": NOW})
    assert policy.explain(Subject("bo"), "read", "app", obj={"start": NOW, "end": NOW}).endswith("allowed")
    assert readings == []


@pytest.mark.parametrize(
    ("wanted", "given", "expected"),
    [
        ("true", True, "true"),
        ("True", "ON", "true"),
        ("!!bool true", "yes", "true"),
        ("true", "no", "false"),
        ("false", False, "true"),
        ("true", 1, "unknown"),
        ("false", ["maybe", "on"], "unknown"),
        ("true", ["maybe", "on"], "true"),
        ("'true'", "on", "false"),
        ("'true'", True, "true"),
        ("[pro, team]", ["free", "team"], "true"),
        ("pro", "Pro", "false"),
        ("7", 7, "true"),
        ("7", "07", "false"),
        ("pro", [], "false"),
        ("pro", None, "unknown"),
        ("'{subject}'", "ana", "true"),
        ("[pro, '{context.lacking}']", "free", "unknown"),
    ],
)
def test_a_key_of_the_subject_or_the_context_needs_no_object(wanted, given, expected):
    assert answer(f"{{'{{context.it}}': {wanted}}}", context={"it": given}) == expected
    assert (
        answer(f"{{'{{subject.it}}': {wanted}}}", subject=Subject("ana", ["r"], attributes={"it": given})) == expected
    )


def test_with_no_object_a_key_can_still_make_a_condition_false():
    entries = "{owner: ana, '{context.on}': true}"
    assert [answer(entries, context={"on": each}) for each in (True, False)] == ["unknown", "false"]


@pytest.mark.parametrize("token", ["", [""], None])
def test_empty_text_in_the_context_is_lacking(token):
    assert answer("{token: '{context.token}'}", {"token": ""}, context={"token": token}) == "unknown"


def test_within_longer_text_the_context_is_text():
    assert answer("{token: 'a{context.token}'}", {"token": "a{context.token}"}, context={"token": "b"}) == "true"


@pytest.mark.parametrize(
    ("context", "error"),
    [(["hunter2"], TypeError), ({"token": b"hunter2"}, TypeError), ({"token": ["hunter2"] * 2049}, ValueError)],
)
def test_a_wrong_context_raises_without_its_values(context, error):
    with pytest.raises(error) as raised:
        answer("{token: '{context.token}'}", context=context)
    assert "hunter2" not in str(raised.value)


@pytest.mark.parametrize("secret", ["hunter2", 987654321])
@pytest.mark.parametrize("matches", [True, False])
def test_explain_hides_the_context_and_all_that_is_compared_with_it(secret, matches):
    policy = parse_policy("""
        conditions:
          a: {token: "{context.token}", link.token: "{context.token}", links: {any: {code: "{context.token}"}}}
          b: {token: null, link.token: {above: 1}, pin: {at_most: "{context.token}"}, status: draft}
          c: {"{subject.pin}": "{context.token}", owner: "{subject.pin}", "{context.token}": [hunter2, true]}
        roles: {r: {permissions: {app: {if a: read, if b: read, if c: read}}}}
    """)
    obj = {"token": secret, "link": {"token": secret}, "links": [{"code": secret}], "pin": secret, "status": "draft"}
    subject, token = Subject("ana", ["r"], attributes={"pin": secret}), secret if matches else "opensesame"
    text = policy.explain(subject, "read", "app", obj=obj | {"owner": secret}, context={"token": token})
    assert (str(secret) in text, str(token) in text) == (False, False), text
    assert "status is `draft`: true, as it is `draft`" in text


class Counting(ObjectReader):
    """Counts the tests of collections, each of which would be a query."""

    def __init__(self):
        self.asked = Counter()

    def any_item(self, owner, test):
        self.asked[test.attribute] += 1
        return super().any_item(owner, test)


ASKING = parse_policy("""
    products: {app: {}, books: {write_needs_read: true}}
    conditions:
      member: {members: {any: {user: "{subject}"}}}
      member-too: {members: {any: {user: "{subject}"}}, status: draft}
      shared: {shares: {any: {user: "{subject}"}}}
      banned: {bans: {any: {user: "{subject}"}}}
      own: {owner: "{subject}"}
      verified: {"{subject.verified}": true}
    roles:
      user: {permissions: {app: {if member: read, if member-too: read, if shared: read, if own: read}}}
      reader: {permissions: {app: {if member: read, always: read}}}
      strict: {permissions: {app: {if banned: deny, if member and verified: read}}}
      nobody: {permissions: {app: deny}}
      special: {overrides: {app: read}}
      fields: {permissions: {"app#secret": {if banned: deny}, app: read}}
      clerk: {permissions: {books: {if shared: read, if member: update}}}
""")
NOBODY, HER = [], [{"user": "ana"}]


@pytest.mark.parametrize(
    ("roles", "request_", "differences", "reason", "asked"),
    [
        ("user admin", "read app", {}, "allowed", ""),
        ("user nobody strict", "read app", {}, "denied_by_rule", ""),
        ("user special", "read app", {}, "allowed", ""),
        ("reader", "read app", {}, "allowed", ""),
        ("user", "update app", {}, "no_grant", ""),
        ("user", "read app", {"owner": "ana"}, "allowed", ""),
        ("user", "read app", {"members": HER}, "allowed", "members"),
        ("user", "read app", {}, "no_grant", "members shares"),
        ("strict admin", "read app", {}, "allowed", "bans"),
        ("strict user", "read app", {"bans": HER}, "denied_by_rule", "bans"),
        ("strict", "read app", {"members": HER}, "no_grant", "bans"),  # she is not verified
        ("fields", "read app title", {"bans": HER}, "allowed", ""),
        ("fields", "read app title secret", {"bans": HER}, "denied_by_rule", "bans"),
        ("clerk", "update books", {}, "no_grant", "members"),
        ("clerk", "update books", {"members": HER, "shares": HER}, "allowed", "members shares"),
    ],
)
def test_a_decision_asks_only_what_it_needs_and_logging_asks_no_more(roles, request_, differences, reason, asked):
    obj = {"members": NOBODY, "shares": NOBODY, "bans": NOBODY, "owner": "bo", "status": "draft"} | differences
    (action, target, *fields), subject, reader = request_.split(), Subject("ana", roles.split()), Counting()
    question = subject, action, target, None, None, None, fields or None
    facts = Facts(subject, obj, False, reader=reader)
    assert engine_of(ASKING).decide(*question, facts=facts).reason == reason
    assert reader.asked == Counter(asked.split())
    engine_of(ASKING).unknowns(*question, facts)
    assert reader.asked == Counter(asked.split())


@pytest.mark.parametrize(
    ("entries", "obj", "key", "why"),
    [
        (
            "{team.lead: ana}",
            {"team": []},
            "team.lead",
            "a link on the way is a collection: write `any` to test its items",
        ),
        ("{team.lead: ana}", {"team": Broken()}, "team.lead", "reading it raised ConnectionError"),
        (MINE, {"members": [{}]}, "members", "`user` is unknown for an item: the object lacks it"),
        (MINE, None, "members", "no object was given"),
        ("{'{context.on}': true}", None, "{context.on}", "the context has no {context.on}"),
        (
            "{due: {above: '{now}'}}",
            {"due": date.max},
            "due",
            "it has no time zone: set `stored_time_zone` in the role file",
        ),
        (
            "{pin: x}",
            {"pin": 1234},
            "pin",
            "it is hidden, an integer, which is compared only with an integer in its plain spelling",
        ),
    ],
)
def test_the_log_is_told_why_an_entry_is_unknown(entries, obj, key, why):
    engine = engine_of(
        parse_policy(f"conditions: {{it: {entries}}}\nroles: {{r: {{permissions: {{a: {{if it: read}}}}}}}}")
    )
    assert engine.unknowns(ANA, "read", "a", None, None, None, None, Facts(ANA, obj, False, at=NOW)) == [
        ("it", key, why)
    ]


@pytest.mark.parametrize(
    ("rules", "needs_object"),
    [
        ("{if verified and on: read}", False),
        ("{if not on: deny, always: read}", False),
        ("{if verified and own: read}", True),
        ("{if verified: read, if own: read}", True),
        ("{if own: read, if not on: deny, always: read}", True),
        ("{if mixed: read}", True),
    ],
)
def test_a_route_needs_an_object_only_for_a_test_of_the_object(rules, needs_object):
    policy = parse_policy(f"""
        conditions:
          verified: {{"{{subject.verified}}": true}}
          on: {{"{{context.on}}": true}}
          own: {{owner: "{{subject}}"}}
          mixed: {{owner: "{{subject}}", "{{context.on}}": true}}
        roles: {{r: {{permissions: {{app: {rules}}}}}}}
    """)
    assert (conditional_rule_on(engine_of(policy).model, Template("app/{id}"), "read") is not None) is needs_object


@pytest.mark.parametrize("value, is_warned", [("> {now - 15m}", True), ("before {NOW}", True), ("a {nowhere}", False)])
def test_now_inside_longer_text_gets_a_warning(value, is_warned, caplog):
    parse_policy(f"conditions:\n  it: {{at: '{value}'}}\nroles:\n  r: {{permissions: {{a: {{if it: read}}}}}}")
    assert ("to compare with a time" in caplog.text) is is_warned
