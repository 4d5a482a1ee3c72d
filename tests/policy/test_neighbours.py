"""What a walk learns of one target serves those beside it, but only where their names make no difference."""

import random
import sys
import tracemalloc
from collections import Counter
from functools import partial
from itertools import count, product

import pytest

from rbac_middleware import Policy, Subject, parse_policy
from rbac_middleware.facade import engine_of

from ..support import generate, internals
from ..support.reference import decide

ANA, BO = Subject("ana", ["a"]), Subject("bo", ["a"])


def after_a_neighbour(permissions, first, target, *, subject=ANA):
    policy = parse_policy({"roles": {"a": {"permissions": permissions}}})
    assert policy.check(ANA, "read", first)
    return policy.check(subject, "read", target).reason


@pytest.mark.parametrize("rule", ["wiki", "wiki/*"])
@pytest.mark.parametrize("kind", ["", ".", "..", "a\n", "x" * 2048])
def test_an_invalid_kind_is_still_invalid(rule, kind):
    assert after_a_neighbour({rule: "read"}, "wiki/pages/1", f"wiki/{kind}/1") == "invalid_target"


@pytest.mark.parametrize("rule", ["wiki", "wiki/*", "wiki/pages", "wiki/pages/*"])
@pytest.mark.parametrize("name", [".", "..", "/x", "a\n", "\x7f", "\x85", "x" * 2048, "../x"])
def test_an_invalid_name_is_still_invalid(rule, name):
    assert after_a_neighbour({rule: "read"}, "wiki/pages/1", f"wiki/pages/{name}") == "invalid_target"


@pytest.mark.parametrize("name", ["2", "...", ".a", "a\xa0b", "x" * 2000, "a/b", "a/"])
def test_an_unusual_name_is_still_valid(name):
    assert after_a_neighbour({"wiki/pages": "read"}, "wiki/pages/1", f"wiki/pages/{name}") == "allowed"


@pytest.mark.parametrize("depth", [62, 63, 64])
def test_a_target_still_has_at_most_64_segments(depth):
    rule = "/".join("a" * depth)
    reasons = [after_a_neighbour({rule: "read"}, rule, rule + "/x" * (total - depth)) for total in (64, 65)]
    assert reasons == ["allowed", "invalid_target"]


@pytest.mark.slow
@pytest.mark.parametrize("length", [20, 600])
def test_the_paths_that_callers_combine_count_against_the_memory(length):
    names = [f"{number:x>{length}}" for number in range(20)]
    rules = {f"app/{above}{name}": "read" for above in ("", "*/", "*/*/") for name in names}
    policy = parse_policy({"roles": {"a": {"permissions": rules}}})
    tracemalloc.start()
    try:
        assert all(policy.check(ANA, "read", "/".join(("app", *path, "1"))) for path in product(names, repeat=3))
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 70 * internals.remembered_roles(policy).weight


@pytest.mark.parametrize("target", [None, 7, b"wiki/pages/1", ["wiki", "pages", "1"]])
def test_a_target_that_is_not_text_is_invalid(target):
    assert after_a_neighbour({"wiki/pages": "read"}, "wiki/pages/1", target) == "invalid_target"


@pytest.mark.parametrize(
    ("permissions", "target", "reason"),
    [
        ({"wiki/pages/2": "deny", "wiki/pages": "read"}, "wiki/pages/2", "denied_by_rule"),
        ({"wiki/pages/2*": "deny", "wiki/pages": "read"}, "wiki/pages/2", "denied_by_rule"),
        ({"wiki/*/~[2]": "deny", "wiki/pages": "read"}, "wiki/pages/2", "denied_by_rule"),
        ({"wiki/pages/{subject}": "deny", "wiki/pages": "read"}, "wiki/pages/ana", "denied_by_rule"),
        ({"wiki/pages/*/x": "deny", "wiki/pages": "read"}, "wiki/pages/1/x", "denied_by_rule"),
        ({"wiki/pages/*": "read"}, "wiki/pages/", "no_grant"),
        ({"wiki/pages/*/.": "read"}, "wiki/pages/1/x", "no_grant"),
        ({"wiki/secrets": "deny", "wiki": "read"}, "wiki/secrets/1", "denied_by_rule"),
        ({"wiki/drafts/2": "deny", "wiki": "read"}, "wiki/drafts/2", "denied_by_rule"),
        ({"wiki/s*": "deny", "wiki": "read"}, "wiki/secrets/1", "denied_by_rule"),
        ({"wiki/*/2": "deny", "wiki": "read"}, "wiki/drafts/2", "denied_by_rule"),
        ({"wiki/{subject}": "deny", "wiki": "read"}, "wiki/ana/1", "denied_by_rule"),
        ({"*": "read"}, "rbac/roles/1", "no_grant"),
        ({"*": "read"}, "/rbac", "no_grant"),
    ],
)
def test_a_name_that_a_rule_speaks_of_is_judged_by_it(permissions, target, reason):
    assert after_a_neighbour(permissions, "wiki/pages/1", target) == reason


def interrupted(first, second, step):
    """The results of two calls, if the second runs at that bytecode of the first, as another thread's may."""
    results, steps = [], count()

    def trace(frame, event, value):
        frame.f_trace_opcodes = True
        if event in ("line", "opcode") and next(steps) == step:
            results.append(second())
        return trace

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        results.insert(0, first())
    finally:
        sys.settrace(before)
    return results


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_no_switch_of_threads_sheds_a_deny(order):
    loaded = parse_policy({"roles": {"a": {"permissions": {"wiki/secrets": "deny", "wiki": "read"}}}})
    for step in range(5000):
        policy = Policy(engine_of(loaded).model, list)  # with an empty memory
        policy.check(ANA, "read", "wiki")
        calls = [partial(policy.check, ANA, "read", f"wiki/{kind}/1") for kind in ("secrets", "pages")]
        results = interrupted(*calls[::order], step)
        if len(results) == 1:
            break
        assert [each.reason for each in results[::order]] == ["denied_by_rule", "allowed"], step
    assert 50 < step < 4999


def test_a_path_through_a_placeholder_is_one_subjects_own():
    permissions = {"home/{subject}/notes": "read", "home/ana/shared": "read"}
    assert after_a_neighbour(permissions, "home/ana/notes/1", "home/ana/notes/2", subject=BO) == "no_grant"


def test_a_deny_still_beats_another_roles_grant():
    roles = {"a": {"permissions": {"wiki/pages": "read"}}, "b": {"permissions": {"wiki/pages": "deny"}}}
    policy, subject = parse_policy({"roles": roles}), Subject("ana", ["a", "b"])
    assert [policy.check(subject, "read", f"wiki/pages/{name}").reason for name in "12"] == ["denied_by_rule"] * 2


def test_writing_still_needs_reading():
    products = {"wiki": {"write_needs_read": True}}
    policy = parse_policy({"products": products, "roles": {"a": {"permissions": {"wiki/pages": "update"}}}})
    assert [policy.check(ANA, "update", f"wiki/pages/{name}").reason for name in "12"] == ["no_grant"] * 2


@pytest.mark.slow
def test_neighbours_agree_with_the_reference():
    rng, reasons = random.Random(0), Counter()
    for _ in range(150):
        data = generate.policy_data(rng)
        if "tenants" in data:
            continue
        policy = parse_policy(data)
        for _ in range(8):
            roles, request = generate.subject(rng, data).roles, generate.request(rng, data)
            names = [*generate.SEGMENTS, "", "ana", "bo"]
            start = rng.choice([request["target"], request["target"].rpartition("/")[0]])
            for rest in [*names, *(f"{rng.choice(names)}/{name}" for name in names * 2)]:
                asked = {**request, "target": f"{start}/{rest}", "scope": None, "fields": None}
                subject = Subject(rng.choice(["ana", "bo"]), roles)
                reason = policy.check(subject, **asked).reason
                assert reason == decide(data, subject, **asked), f"{data}\n{subject}\n{asked}"
                reasons[reason] += 1
    assert min(reasons[each] for each in ("allowed", "no_grant", "denied_by_rule", "overridden")) > 20
