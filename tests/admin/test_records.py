"""The record that a refusal's event keeps, who may read it, and today's answer beside it."""

import csv
import io
import json
import random
from collections import Counter
from dataclasses import asdict

import pytest

from rbac_middleware import Subject, current_access, parse_policy
from rbac_middleware.admin.store import database
from rbac_middleware.guard import audit

from ..support import generate, internals
from ..support.apps import Endpoint, Site
from .managed import OWNER, sqlite_only

ROLES = """
products: [wiki]
conditions: {locked: {state: frozen}}
roles:
  cleaner: {permissions: {"wiki/pages#pin": deny update, wiki: {if locked: deny update, always: all}}}
  nodelete: {permissions: {wiki: deny delete}}
  titles: {permissions: {"wiki/pages#title": update}}
  reader: {permissions: {wiki: read}}
  basic: {ceiling_only: true, permissions: {wiki/drafts: deny, wiki: all, rbac: all}}
  helpdesk: {permissions: {rbac/events: read, rbac/explain: read}}
  auditor: {permissions: {rbac: read}}
groups: {careful: [nodelete]}
tenants: {hq: {master: true}, acme: {ceiling: [basic]}, globex: {}}
"""
HQ, ACME, OWN = {"tenant": "hq"}, {"tenant": "acme"}, {"tenant": "own"}
PAGE = {"state": "frozen", "text": "a secret"}
ENDPOINTS = [
    Endpoint(
        "GET,DELETE /{org}/{area}/pages/{id}", {"target": "wiki/pages/{id}", "scope": "{area}", "tenant": "{org}"}
    ),
    Endpoint(
        "PATCH /pages/{id}", {"target": "wiki/pages/{id}", "fields": True, **OWN, "obj": lambda *_: {"state": "open"}}
    ),
    Endpoint("PUT,DELETE /frozen/{id}", {"target": "wiki/frozen/{id}", **OWN, "obj": lambda *_: PAGE}),
    Endpoint("GET /drafts", {"target": "wiki/drafts", **OWN}),
]


@pytest.fixture
def api(manage):
    return manage(ROLES, kind="flask-marks", endpoints=ENDPOINTS)


def refused(api, *request, **details):
    """The reason that a request got, and the answer to "Why?"."""
    reason = api.site(*request, **details).json["reason"]
    return reason, why(api)


def why(api, **reader):
    id = api("GET events?kind=refuse&limit=1", **HQ).json["items"][0]["id"]
    return api(f"GET events/{id}/why", **reader or HQ).json


def test_the_record_has_what_decided_each_kind_of_refusal(api):
    cases = [
        ("DELETE /hq/emea/pages/7", "cleaner nodelete@emea", {}, {"scope": "emea", "rule": "wiki: deny delete"}),
        ("DELETE /hq/us/pages/7", "cleaner", {"groups": ["careful"]}, {"sign_in_groups": ["careful"]}),
        ("GET /acme/us/pages/7", "cleaner", {"tenant": "globex"}, {"target_tenant": "acme", "rule": None}),
        ("PATCH /pages/7", "cleaner", {"body": {"a": 1, "pin": 1}}, {"fields": ["a", "pin"], "refused_field": "pin"}),
        ("PATCH /pages/7", "titles", {"body": {"title": 1, "a": 1}}, {"refused_field": "a", "reason": "no_grant"}),
        ("PUT /frozen/7", "cleaner", {}, {"conditions": [["locked", True]], "rule_entry": "roles/cleaner"}),
        ("DELETE /frozen/7", "cleaner nodelete", {}, {"rule_entry": "roles/nodelete"}),  # before it is loaded
        ("DELETE /hq/us/pages/7", "cleaner", {"limited_to": ["reader"]}, {"limited_to": ["reader"]}),
        ("GET /hq/us/pages/7", "cleaner", {"limited_to": []}, {"limited_to": [], "reason": "above_limit"}),
        ("GET /drafts", "reader", ACME, {"rule_entry": "roles/basic", "reason": "above_ceiling"}),
    ]
    for line, roles, details, expected in cases:
        reason, found = refused(api, line, roles, **HQ | details)
        event, today = found["event"], found["today"]
        assert {name: event[name] for name in expected} == expected, line
        assert (event["sign_in_roles"], event["revision"], found["warnings"]) == (roles.split(), 0, [])
        assert (today["reason"], today["differs"]) == (reason, False), line
    everything = api("GET events?format=csv", **HQ).body.decode()
    assert "locked: true" in everything and "a secret" not in everything and "state" not in everything


@sqlite_only
def test_todays_answer_may_differ_and_repeats_merge_only_with_the_same_record(api):
    api.put({"roles/temp": {"permissions": {"wiki": "deny delete"}}}, **HQ)
    for roles in ("cleaner temp", "cleaner nodelete", "cleaner temp", "temp"):
        api.site("DELETE /hq/us/pages/7", roles, **HQ)
    items = api("GET events?kind=refuse", **HQ).json["items"]
    assert [(each["rule_entry"], each["count"]) for each in items] == [
        ("roles/temp", 1),
        ("roles/nodelete", 1),
        ("roles/temp", 2),
    ]
    api.put({"roles/temp": {"permissions": {"wiki": "all"}}}, **HQ)
    found = why(api)
    assert (found["event"]["rule"], found["event"]["revision"]) == ("wiki: deny delete", 1)
    assert (found["today"]["allowed"], found["today"]["differs"]) == (True, True)


@sqlite_only
def test_the_record_reaches_only_those_who_may_read_its_rules(api):
    api.site("DELETE /acme/us/pages/7", "cleaner", groups=["careful"], **ACME)
    helpdesk = {"by": "helpdesk", **HQ}
    found = why(api, **helpdesk)
    assert {"rule", "rule_entry", "sign_in_roles", "sign_in_groups"} <= {*found["event"]["withheld"]}
    assert (found["today"]["reason"], found["today"]["steps"]) == ("denied_by_rule", [])
    assert "Part of the record is left out" in found["warnings"][0]
    texts = [str(found), *(api(f"GET events?{end}", **helpdesk).body.decode() for end in ("", "format=csv"))]
    assert not any(word in text for text in texts for word in ("nodelete", "careful", "cleaner", "deny delete"))
    rows = csv.DictReader(io.StringIO(api("GET events?kind=refuse&format=csv", **HQ).body.decode("utf-8-sig")))
    assert [(row["rule"], row["sign_in_groups"]) for row in rows] == [("wiki: deny delete", "careful")]

    local = {"by": "auditor", **ACME}
    api.site("GET /drafts", "reader", **ACME)
    assert "wiki/drafts: deny" in str(why(api)) and "wiki/drafts: deny" not in str(why(api, **local))
    api.site("GET /globex/plant/pages/7", "reader", **ACME)
    found = why(api, **local)
    assert (found["event"]["target_tenant"], found["today"]["reason"]) == (None, "wrong_tenant")
    assert "globex" not in str(found["today"]) and "plant" not in str(found["today"])
    assert why(api, by="auditor", tenant="globex")["reason"] == "not_found"
    assert why(api, by="reader", **HQ)["reason"] == "no_grant"


@sqlite_only
def test_an_older_event_or_a_long_list_says_what_is_missing(api):
    groups = [f"group-{number:020}" for number in range(500)] + ["careful"]
    _, found = refused(api, "DELETE /hq/us/pages/7", "cleaner", groups=groups, **HQ)
    assert (found["event"]["cut_short"], found["event"]["sign_in_groups"][0]) == (["sign_in_groups"], "careful")
    assert "too long" in found["warnings"][0] and found["today"]["differs"] is None
    with internals.writing(api.store) as connection:
        connection.execute(database.events.update().values(more=None))
    found = why(api)
    assert "It lacks the scope" in found["warnings"][0] and found["today"]["differs"] is None


def test_shadow_mode_keeps_the_record_and_an_allowed_request_makes_none(monkeypatch):
    events = []
    site = Site("flask-marks", ROLES, ENDPOINTS, audit=events.append, audit_allowed=True, mode="shadow")
    site("DELETE /hq/emea/pages/7", "cleaner nodelete@emea", **HQ)
    assert (events[-1].rule, events[-1].scope, events[-1].guard_status) == ("wiki: deny delete", "emea", 403)
    assert hash(events[-1])
    monkeypatch.setattr(audit, "grounds_of", lambda *_: pytest.fail("an allowed request was given a record"))
    assert site("GET /hq/emea/pages/7", "cleaner", **HQ).status == 200
    assert (events[-1].kind, events[-1].sign_in_roles) == ("allow", None)


@pytest.mark.slow
@sqlite_only
def test_each_events_record_gives_the_reason_that_its_request_got(manage, tmp_path, caplog):
    caplog.set_level("ERROR", logger="rbac_middleware")
    rng, seen, now = random.Random(24), Counter(), {}

    def enforce(params, body):
        current_access().enforce(**{name: value for name, value in now.items() if name not in ("who", "ip")})

    def loaded(action):
        rule = {
            "target": lambda *_: now["target"],
            "scope": lambda *_: now["scope"] or "x",
            "obj": lambda *_: now["obj"],
        }
        return Endpoint(f"GET /mark/{action}", {**rule, **OWN, "action": action, "conceal": action == "delete"})

    endpoints = [Endpoint("GET /enforce", "authenticated", enforce), *map(loaded, ("read", "update", "delete"))]
    for number in range(16):
        data = {**generate.policy_data(rng, conditions=True), "routes": {}, "rate_limits": None}
        data = {name: value for name, value in data.items() if value and name != "methods"}
        policy, events = parse_policy(data), []
        masters = [name for name, each in data.get("tenants", {}).items() if (each or {}).get("master")]
        owner = Subject("the owner", [OWNER], tenant=next(iter(masters), None))
        if not all(policy.check(owner, "read", f"rbac/{each}") for each in ("events", "explain")):
            continue
        options = {"identity": lambda request: now["who"], "audit": events.append}
        url = f"sqlite:///{tmp_path}/{number}.db"
        api = manage(policy, url, kind="flask-marks", endpoints=endpoints, **options)
        for _ in range(40):
            who, asked = generate.subject(rng, data), generate.request(rng, data)
            who = generate.with_limit(rng, data, who) if rng.random() < 0.2 else who
            now.update(asked, who=who, obj=generate.obj(rng))
            now.pop("at", None), now.pop("context", None)
            path = rng.choice(["enforce", "enforce", "enforce", "mark/read", "mark/update", "mark/delete"])
            answer = api.site(f"GET /{path}", peer=None if asked["ip"] == "nowhere" else asked["ip"])
            if answer.status not in (403, 404):
                continue
            event, now["who"] = events[-1], owner
            assert answer.status == 404 or event.reason == answer.json["reason"]
            assert event.sign_in_roles is not None and (event.rule or event.reason != "denied_by_rule"), event
            newest = api(f"GET events?kind={event.kind}&limit=40").json["items"]
            record = {
                name: value
                for name, value in json.loads(json.dumps(asdict(event), default=str)).items()
                if name != "time"
            }
            stored = next(each for each in newest if record.items() <= each.items())
            today = api(f"GET events/{stored['id']}/why").json["today"]
            if today is not None:
                assert (today["reason"], today["differs"]) == (event.reason, False), (data, asdict(event))
                seen[event.reason] += 1
        api.close()
    assert seen.total() > 100, seen
    assert {"denied_by_rule", "no_grant", "overridden", "above_limit", "wrong_tenant"} <= seen.keys(), seen


@sqlite_only
def test_todays_steps_do_not_quote_the_rule_that_the_record_withholds(api):
    api.put({"roles/blind": {"permissions": {"rbac/roles/nodelete": "deny", "rbac": "read"}}}, **HQ)
    api.put({"tenants/acme/users/ana": {"roles": ["nodelete"]}}, **HQ)
    api.site("DELETE /acme/us/pages/7", "", user="ana", **ACME)
    assert "deny delete" in str(why(api)["today"])
    found = why(api, by="blind", **HQ)
    assert found["today"]["reason"] == "denied_by_rule"
    assert "deny delete" not in str(found)
