"""The analysis against the engine itself, on generated policies. RBAC_ROUNDS makes it longer."""

import itertools
import os
import random
from datetime import UTC, datetime

import pytest

from rbac_middleware import parse_policy
from rbac_middleware.analysis.compare.affected import AllAffected
from rbac_middleware.analysis.compare.diff import diff
from rbac_middleware.analysis.compare.gains import gains
from rbac_middleware.analysis.kinds.holders import VISITORS, Holder, Who
from rbac_middleware.analysis.review.reach import Reach, Targets
from rbac_middleware.facade import engine_of
from rbac_middleware.policy.attributes import as_context
from rbac_middleware.policy.conditions import Facts
from rbac_middleware.policy.decision import NO_ROLES
from rbac_middleware.policy.rules.patterns import ANY
from rbac_middleware.policy.subject import VISITOR
from rbac_middleware.policy.targets import split

from ..support import edits, generate, generate_reach

pytestmark = pytest.mark.slow

ROUNDS = int(os.environ.get("RBAC_ROUNDS", 50))


@pytest.fixture(params=range(ROUNDS))
def rng(request):
    return random.Random(request.param)


def policy_data(rng):
    data = generate.policy_data(rng, conditions=rng.random() < 0.6)
    if "conditions" in data and rng.random() < 0.5:
        generate_reach.with_reach(rng, data)
    return generate.with_plans(rng, data) if rng.random() < 0.2 else data


def perhaps_ending(rng):
    data = policy_data(rng)
    return generate.with_end_dates(rng, data) if rng.random() < 0.4 else data


def is_during(period, at):
    at = at or datetime.now(UTC)
    return (period.start is None or period.start <= at) and (period.end is None or at < period.end)


def who_is(subject):
    return VISITORS if subject is None else Who.of(subject)


def is_among(found, subject, request):
    """Whether some gain has the request's action, in a case that its object fits."""
    context, at = as_context(request.get("context")), request["at"] or datetime.now(UTC)
    facts = Facts(subject or VISITOR, request.get("obj"), request["action"] == "create", context, at)
    return any(
        request["action"] in gain.actions and all(facts.answer(each) in truths for each, truths in gain.case.answers)
        for gain in found
        if is_during(gain.period, request.get("at"))
    )


def requests(rng, *files, count=300):
    for _ in range(count):
        data = rng.choice(files)
        request = generate_reach.request(rng, data)
        to_come = [at for at in generate.INSTANTS if at > datetime.now(UTC)]
        request["at"] = rng.choice([None, *to_come]) if any(map(generate.has_end_dates, files)) else None
        yield generate.subject_or_visitor(rng, data), request


def signs_in(policy, subject, request):
    if subject is None:
        return False
    barred = engine_of(policy).refusal_for(subject, request["ip"], None, request["at"])
    return barred is None or barred is NO_ROLES


def test_with_no_gain_reported_no_request_gains_and_every_example_is_real():
    seen = {"no gain": 0, "examples": 0, "with an object": 0, "of visitors": 0, "at a time": 0}
    for rng in map(random.Random, range(ROUNDS)):
        one = perhaps_ending(rng)
        other = edits.mutated(rng, one)
        for files in ((one, other), (other, one)):
            old, new = map(parse_policy, files)
            changes = list(diff(old, new))
            for change in changes:
                if change.example:
                    seen["examples"] += 1
                    seen["with an object"] += "obj" in change.example.details
                    seen["at a time"] += "at" in change.example.details
                    seen["of visitors"] += change.example.subject is None
                    assert (change.example.allowed_by(old), change.example.allowed_by(new)) == (
                        not change.is_gain,
                        change.is_gain,
                    )
            if not any(change.is_gain and not change.who.startswith(("route", "method")) for change in changes):
                seen["no gain"] += 1
                for subject, request in requests(rng, *files):
                    assert old.check(subject, **request) or not new.check(subject, **request), (files, subject, request)
                    assert signs_in(old, subject, request) >= signs_in(new, subject, request), files
    assert seen["no gain"] > ROUNDS / 4 < seen["examples"]
    assert all(seen.values()), seen


def test_each_action_that_a_change_gives_and_its_author_lacks_is_reported(rng):
    one = perhaps_ending(rng)
    other = edits.mutated(rng, one)
    for files in ((one, other), (other, one)):
        old, new = map(parse_policy, files)
        if (
            engine_of(old).model.write_needs_read - engine_of(new).model.write_needs_read
        ):  # `diff` reports this one as a setting
            continue
        author = generate.subject(rng, files[0])
        unless = Holder(engine_of(old), Who.of(author))
        reported = (
            gain
            for affected in AllAffected(engine_of(old), engine_of(new), derived=False)
            for gain in gains(Holder(engine_of(old), affected.who), Holder(engine_of(new), affected.who), unless=unless)
        )
        for subject, request in requests(rng, *files):
            request |= {"tenant": None, "fields": request["fields"] and request["fields"][:1]}
            if new.check(subject, **request) and not old.check(subject, **request) and not old.check(author, **request):
                reported, again = itertools.tee(reported)  # they are worked out only as far as they are needed
                assert is_among(again, subject, request), (files, author, subject, request)


def test_a_policy_does_not_differ_from_itself(rng):
    data = perhaps_ending(rng)
    assert list(diff(parse_policy(data), parse_policy(data))) == []


def test_each_action_that_one_subject_has_and_another_lacks_is_reported(rng):
    data = perhaps_ending(rng)
    policy, (less, more) = parse_policy(data), (generate.subject(rng, data) for _ in range(2))
    holders = [Holder(engine_of(policy), Who.of(each)) for each in (less, more)]
    if holders[0].who == holders[1].who:  # they would stand for one subject, with one set of attributes
        return
    reported = list(gains(*holders, alone=True))
    for _, request in requests(rng, data, count=100):
        request["tenant"] = None
        if policy.check(more, **request) and not policy.check(less, **request):
            assert is_among(reported, more, request), (data, less, more, request)


def test_the_matrix_never_says_yes_or_no_where_a_request_says_otherwise(rng):
    data = policy_data(rng)
    policy, subject = parse_policy(data), generate.subject_or_visitor(rng, data)
    holder = Holder(engine_of(policy), who_is(subject))
    reaches = {each: Reach(holder, with_object=each) for each in (False, True)}
    for _, request in requests(rng, data, count=40):
        segments, bit = split(request["target"]), engine_of(policy).model.actions.bits.get(request["action"])
        if segments is None or bit is None or (request["scope"] is not None and split(request["scope"]) is None):
            continue
        kept = rng.randint(1, len(segments))
        targets = Targets(tuple(ANY if rng.random() < 0.3 else each for each in segments[:kept]), kept < len(segments))
        spans = reaches[request.get("obj") is not None].spans(targets, scoped=request["scope"] is not None)
        span = spans.whole if request["fields"] is None else spans.by_field if request["fields"] else spans.bare
        allowed = policy.check(subject, **{**request, "tenant": None}).allowed
        assert span.sometimes & bit if allowed else not span.always & bit, (data, subject, request, targets)
