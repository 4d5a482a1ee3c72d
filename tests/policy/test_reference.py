"""The engine against the naive model, on generated policies. `RBAC_DECISIONS=1000000` asks for a longer run."""

import os
import random
from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from rbac_middleware import Subject, parse_policy

from ..support import edits, generate, generate_reach
from ..support.reference import FALSE, TRUE, UNKNOWN, Request, all_entries, decide
from ..support.seeds import RANDOMS

pytestmark = pytest.mark.slow

DECISIONS = int(os.environ.get("RBAC_DECISIONS") or 0)
PER_POLICY = 100 if DECISIONS else 50
REASONS = {
    *("allowed", "unknown_action", "invalid_target", "unknown_tenant", "wrong_tenant", "user_disabled", "no_roles"),
    *("role_disabled", "address_refused", "denied_by_rule", "overridden", "no_grant", "above_ceiling"),
    *("above_limit", "unauthenticated"),
}
REPEATABLE = settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
# A seed cannot be made smaller, but it costs far less than a draw for each choice, and mixes features more evenly.
SEEDED = settings(REPEATABLE, phases=[Phase.generate])


@pytest.fixture(autouse=True)
def quiet_loader(caplog):
    """Generated files earn many warnings, which would bury a failure."""
    caplog.set_level("ERROR", logger="rbac_middleware")


def any_policy(rng):
    data = generate.policy_data(rng, conditions=rng.random() > 0.4)
    if "conditions" in data and rng.random() > 0.4:
        generate_reach.with_reach(rng, data)
    if rng.random() > 0.8:
        generate.with_plans(rng, data)
    return generate.with_end_dates(rng, data) if rng.random() > 0.7 else data


def questions(rng, data, count):
    subjects = [generate.subject_or_visitor(rng, data) for _ in range(count)]
    subjects = [generate.with_limit(rng, data, each) if each and rng.random() < 0.15 else each for each in subjects]
    return [(subject, generate_reach.request(rng, data)) for subject in subjects]


def compare(rng, data, count):
    policy, reasons = parse_policy(data), Counter()
    for subject, request in questions(rng, data, count):
        decision, expected = policy.check(subject, **request), decide(data, subject, **request)
        assert policy.check(subject, **request) is decision  # now from what the first one left in memory
        assert (decision.allowed, decision.reason) == (expected == "allowed", expected), f"{data}\n{subject}\n{request}"
        reasons[decision.reason] += 1
    return reasons


def test_the_engine_agrees_with_the_reference():
    reasons = Counter()

    @settings(SEEDED, max_examples=DECISIONS // PER_POLICY + 1 if DECISIONS else 300)
    @given(RANDOMS)
    def agree(rng):
        reasons.update(compare(rng, any_policy(rng), PER_POLICY))

    agree()
    assert reasons.total() >= DECISIONS
    if DECISIONS:
        print(f"\n{reasons.total():,} decisions")
        for reason, count in reasons.most_common():
            print(f"{reason:16} {count:9,} {count / reasons.total():6.1%}")


def test_they_agree_on_the_answer_of_each_condition():
    """Few generated decisions turn on a condition, so here every one does."""
    rng, seen = random.Random(0), Counter()
    rules = {"app": {"if it": "all"}, "not": {"if not it": "all"}}
    for _ in range(DECISIONS // 100 or 600):
        data = generate_reach.with_reach(
            rng, {"conditions": {"it": {"owner": "ana"}}, "roles": {"r": {"permissions": rules}}}
        )
        policy = parse_policy(data)
        for _ in range(10):
            subject = Subject("ana", ["r"], ["staff"], attributes=generate.attributes(rng))
            asked = generate_reach.request(rng, data)
            action, details = rng.choice(["read", "create"]), {name: asked.get(name) for name in ("obj", "context")}
            at = asked.get("at") or generate_reach.NOW
            request = Request(subject, action, details["context"] or {}, at, data.get("stored_time_zone"))
            expected = all_entries(data["conditions"]["it"], request, details["obj"])
            found = [policy.check(subject, action, target, **details, at=at).allowed for target in rules]
            assert found == [expected == TRUE, expected == FALSE], f"{data}\n{request}\n{details}"
            seen[expected] += 1
    assert min(seen[each] for each in (TRUE, FALSE, UNKNOWN)) > 0.1 * seen.total()


@settings(REPEATABLE, max_examples=30)
@given(st.randoms(use_true_random=False))
def test_they_agree_when_hypothesis_makes_every_choice(rng):
    compare(rng, edits.mutated(rng, any_policy(rng)), 5)


@settings(SEEDED, max_examples=50)
@given(RANDOMS)
def test_they_agree_on_an_edited_copy(rng):
    data = any_policy(rng)
    before = repr(data)
    edited = edits.mutated(rng, data)
    assert repr(data) == before != repr(edited)
    compare(rng, edited, 20)


def test_generated_requests_reach_every_reason_and_a_fair_share_is_allowed():
    rng, reasons = random.Random(0), Counter()
    for _ in range(100):
        data = any_policy(rng)
        reasons.update(decide(data, subject, **request) for subject, request in questions(rng, data, 20))
    assert set(reasons) == REASONS
    assert min(reasons.values()) > 0.005 * reasons.total()
    assert 0.15 < reasons["allowed"] / reasons.total() < 0.6


@settings(SEEDED, max_examples=100)
@given(RANDOMS)
def test_explain_ends_with_the_same_verdict(rng):
    data = any_policy(rng)
    policy = parse_policy(data)
    for subject, request in questions(rng, data, 30):
        reason = policy.check(subject, **request).reason
        verdict = "allowed" if reason == "allowed" else f"refused: {reason}"
        assert policy.explain(subject, **request).splitlines()[-1] == verdict, f"{data}\n{subject}\n{request}"
