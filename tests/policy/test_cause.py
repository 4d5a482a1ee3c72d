"""The rule behind a refusal."""

import random

import pytest

from rbac_middleware import Subject, parse_policy
from rbac_middleware.facade import engine_of
from rbac_middleware.policy.cause import cause_of
from rbac_middleware.policy.conditions import Facts

from ..support import generate


def cause(policy, subject, action, target, obj=None, ip=None, scope=None, tenant=None, fields=None):
    engine, facts = engine_of(policy), Facts(subject, obj, action == "create")
    decision = engine.decide(subject, action, target, ip, scope, tenant, fields, facts=facts)
    asked = dict(facts.answers)
    found = cause_of(engine, decision, subject, action, target, ip, scope, fields, facts.answers, None)
    assert facts.answers == asked
    return decision, found


POLICY = {
    "conditions": {"own": {"owner": "{subject}"}, "locked": {"locked": True}},
    "roles": {
        "author": {
            "permissions": {
                "blog#pin": "deny update",
                "blog": {"if locked and not own": "deny update", "if own": "update"},
            }
        },
        "banned": {"permissions": {"blog": "deny update"}},
        "muted": {"overrides": {"blog": "read"}},
    },
}


@pytest.mark.parametrize(
    ("roles", "obj", "fields", "role", "conditions"),
    [
        ("author", {"owner": "bo", "locked": True}, [], "author", ("locked", "own")),
        ("author", {"owner": "bo"}, [], "author", ("locked", "own")),
        ("author", {"owner": "bo", "locked": False}, [], None, ()),
        ("author", {"owner": "ana", "locked": True}, ["title", "pin"], "author", ()),
        ("author banned", {"owner": "bo"}, [], "banned", ()),
        ("author muted", {"owner": "ana"}, [], "muted", ()),
    ],
)
def test_the_cause_is_the_rule_that_most_surely_denied(roles, obj, fields, role, conditions):
    decision, found = cause(parse_policy(POLICY), Subject("ana", roles.split()), "update", "blog/7", obj, fields=fields)
    assert not decision and (found.role, found.conditions) == (role, conditions)


@pytest.mark.slow
def test_a_rule_is_found_whenever_the_engine_says_that_one_refused(caplog):
    caplog.set_level("ERROR", logger="rbac_middleware")
    rng, seen = random.Random(1), set()
    for _ in range(60):
        policy = parse_policy(data := generate.policy_data(rng, conditions=True))
        for _ in range(60):
            request = generate.request(rng, data)
            asked = {
                name: request[name] for name in ("action", "target", "obj", "ip", "scope", "fields") if name in request
            }
            decision, found = cause(policy, generate.subject(rng, data), **asked)
            if decision.reason in ("denied_by_rule", "overridden"):
                assert found.rule.is_override == (decision.reason == "overridden"), (data, request)
                seen.add((decision.reason, bool(found.conditions)))
            elif decision.reason != "above_ceiling":
                assert found.rule is None
    assert len(seen) == 3
