"""who-can and what-can against `check`, on generated policies. RBAC_ROUNDS makes it longer."""

import os
import random
from collections import Counter
from datetime import UTC, datetime

import pytest

from rbac_middleware import Subject, parse_policy
from rbac_middleware.analysis.kinds.holders import VISITORS, Who
from rbac_middleware.analysis.review.people import Person, people
from rbac_middleware.analysis.review.queries import parse_query
from rbac_middleware.analysis.review.what_can import what_can
from rbac_middleware.analysis.review.who_can import WhoCan
from rbac_middleware.facade import engine_of
from rbac_middleware.policy.conditions import Facts
from rbac_middleware.policy.rules.patterns import parse_pattern
from rbac_middleware.policy.targets import split

from ..support import generate, generate_reach

ROUNDS = int(os.environ.get("RBAC_ROUNDS", 44))
START = datetime(2000, 1, 1, tzinfo=UTC)  # before any role ends


def policies(count):
    for seed in range(count):
        rng = random.Random(seed)
        data = generate.policy_data(rng, conditions=seed % 2 == 0)
        if seed % 4 == 0:
            generate_reach.with_reach(rng, data)
        if seed % 3 == 0:
            generate.with_end_dates(rng, data)
        yield rng, data, parse_policy(data)


def valid_request(rng, data, model):
    asked = generate_reach.request(rng, data)
    if asked["action"] not in model.actions.bits or not all(split(asked[name] or "y") for name in ("target", "scope")):
        return {"action": "read", "target": "app", "tenant": None, "fields": None}
    return {**asked, "target": asked["target"] or "app", "scope": asked["scope"] or None}


def subject_for(rng, model, place, person):
    who = place.who_is(person)
    if who.visitor:
        return None
    id = who.id or rng.choice([name for name in [*generate.IDS, "stranger"] if name not in place.home.users])
    tenant = who.tenant or rng.choice([None, *generate.TENANTS])
    return Subject(id, who.roles, who.groups, tenant, attributes=generate.attributes(rng))


def covers(pattern, target):
    segments, path = parse_pattern(pattern).segments, split(target)
    return len(path) >= len(segments) and all(
        part == text if isinstance(part, str) else part.test(text) for part, text in zip(segments, path, strict=False)
    )


def assert_is_allowed(policy, proof, person):
    """No object is made up: the conditions are given the answers that the finding names."""
    ask, subject, (sample, fields, scope, ip, at), when = proof
    if person.kind != "user" and subject.id in getattr(engine_of(policy).model.tenant_of(subject.tenant), "users", ()):
        return  # `check` would add that user's entry to the role
    facts = Facts(subject, None, False)
    facts.answers = {condition: not negated for condition, negated in when}
    assert engine_of(policy).decide(subject, ask.action, sample.target, ip, scope, ask.tenant, fields, None, facts, at)


@pytest.mark.slow
def test_who_can_lists_all_whom_check_allows_and_no_others():
    seen = Counter()
    for rng, data, policy in policies(ROUNDS):
        model = engine_of(policy).model
        for _ in range(4):
            asked = valid_request(rng, data, model)
            action, target, tenant = asked["action"], asked["target"].strip("/"), asked["tenant"]
            text = target.replace("*", "[*]")
            if "/" in text and rng.random() < 0.4:
                parts = text.split("/")
                place = rng.randrange(1, len(parts))
                parts[place] = rng.choice(["*", parts[place][0].strip("[") + "*"])
                text = "/".join(parts)
            elif "*" in target:
                continue
            search = WhoCan(model, parse_query(model, [], action, text, tenant).request_sets, START)
            for place, person in people(model, in_tenant=tenant):
                found = search.findings(place, person)
                ability = found[0].ability if found else None
                # Asked by itself, it cannot borrow the answer of someone who only seems alike.
                alone = WhoCan(model, parse_query(model, [], action, text, tenant).request_sets, START).findings(
                    place, person
                )
                assert [each.as_data()["can"] for each in found] == [each.as_data()["can"] for each in alone]
                for proof in alone[0].ability.proofs if alone else ():
                    assert covers(text, proof.trial.sample.target)
                    assert_is_allowed(policy, proof, person)
                if ability:
                    assert bool(ability.proofs) == bool(found[0].grounds) == ability.is_sure
                    assert ability.is_sure or text != target or "#" in str(data)
                    seen.update([*ability.depends, person.kind, "sure" if ability.is_sure else "unsure"])
                    seen["ceiling"] += place.home.ceiling is not None
                for _ in range(8):
                    details = {**valid_request(rng, data, model), "action": action, "target": target, "tenant": tenant}
                    subject = subject_for(rng, model, place, person)
                    if subject and place.who.tenant is None and tenant is not None:
                        continue
                    allowed = policy.check(subject, **{"at": START, **details}).allowed
                    seen[allowed] += 1
                    if ability is None:
                        assert not allowed, (data, person, details)
                    elif str(ability) == "yes":
                        assert allowed, (data, person, details)
                    elif allowed:
                        at, scope = details.get("at") or START, f"{(details.get('scope') or '').strip('/')}/"
                        assert (ability.since or START) <= at and (ability.until is None or at < ability.until)
                        assert not ability.scopes or scope.startswith(tuple(f"{each}/" for each in ability.scopes))
                        assert not ability.conditions or details.get("obj") is not None or generate_reach.reaches(data)
    wanted = ["subject", "object", "target", "field", "scope", "address", "time", "visitors", "anyone", "role", "group"]
    assert all(seen[name] > 3 for name in [*wanted, "user", "ceiling", True, False]), seen
    assert seen["unsure"] * 50 < seen["sure"], seen


def cell_for(rows, target):
    """As a reader would: down the table, taking at each depth the name itself, or else the closest pattern."""
    path = ""
    for segment in split(target):
        names = [
            row.target[len(path) :]
            for row in rows
            if row.target.startswith(path) and "#" not in row.target and "/" not in row.target[len(path) :]
        ]
        fitting = [name for name in names if name == segment] or [
            name
            for name in names
            if (path or segment != "rbac") and all(covers(f"x/{each}", f"x/{segment}") for each in name.split("&"))
        ]
        if not fitting:
            break
        path += max(fitting, key=lambda name: (name != "*", name.count("&"))) + "/"
    return next((row.cells for row in rows if row.target == path[:-1]), None)


@pytest.mark.slow
def test_what_can_says_yes_or_no_only_where_check_agrees():
    seen = Counter()
    for rng, data, policy in policies(3 * ROUNDS):
        engine = engine_of(policy)
        for _ in range(2):
            subject = generate.subject_or_visitor(rng, data)
            if subject and subject.id == "x*":
                continue
            found = what_can(engine, Who.of(subject) if subject else VISITORS, START, subject=subject)
            for _ in range(40):
                asked = {"at": START, **valid_request(rng, data, engine.model), "tenant": None, "fields": []}
                if "*" in asked["target"]:
                    continue
                cells = cell_for(found.rows, asked["target"])
                cell = cells[found.actions.index(asked["action"])] if cells else "no"
                seen[cell] += 1
                if cell in ("yes", "no"):
                    assert policy.check(subject, **asked).allowed == (cell == "yes"), (data, subject, asked, found)
    assert min(seen["yes"], seen["no"]) > 100, seen
    assert (seen["yes"] + seen["no"]) * 3 > seen.total() * 2, seen


def test_people_go_on_after_any_of_them():
    model = engine_of(parse_policy("tenants: {a: {users: {x: {}}}, b: {groups: {g: r}}}\nroles: {r: {}}")).model
    everyone = [person for _, person in people(model)]
    assert Person("b", "group", "g") in everyone
    for number, person in enumerate(everyone, 1):
        assert [each for _, each in people(model, after=person)] == everyone[number:]
