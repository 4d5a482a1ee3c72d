"""Loading is linear in the file's size. Work is counted in calls; the benchmarks have the times."""

import cProfile
import json
import pstats
import subprocess
import sys

import pytest

from benchmarks import shapes
from benchmarks.scaling import peak_bytes
from benchmarks.shapes import SHAPES, chain, diamonds
from rbac_middleware import Subject, parse_policy

pytestmark = pytest.mark.scale


def aliased(text):
    return f"roles:\n  a: {{permissions: &a {json.dumps(text)}}}\n" + "".join(
        f"  r{n}: {{permissions: *a}}\n" for n in range(250)
    )


BOMBS = shapes.BOMBS | {
    "aliased lines": aliased("a, read\n" * 20_000),
    "aliased actions": aliased("a" + ",read" * 20_000),
    "aliased segments": aliased("".join(f"{n}{'/a' * 60}, read\n" for n in range(500))),
}


def globs_among_literals(count):
    kinds = ("app/*-x{}: read", "app/y{}: deny", "app#*_x{}: read", "app#y{}: deny")
    return "roles:\n  big:\n    permissions:\n" + "".join(f"      {kinds[n % 4].format(n)}\n" for n in range(count))


def tenants_that_replace_a_base(count):
    roles = f"role{count // 10}: {{permissions: {{app: read}}}}, own: {{inherits: role0, source_ip_filter: allow any}}"
    return chain(count // 10) + "tenants:\n" + "".join(f"  t{n}: {{roles: {{{roles}}}}}\n" for n in range(count))


def calls(function, *arguments):
    with cProfile.Profile() as profile:
        function(*arguments)
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize("shape", SHAPES, ids=lambda shape: shape.__name__)
def test_ten_times_the_size_is_ten_times_the_work_and_memory(shape):
    size = min(SHAPES[shape], 2000)
    small, large = shape(size // 10), shape(size)
    assert calls(parse_policy, large) < 11 * calls(parse_policy, small)
    assert peak_bytes(large) < 13 * peak_bytes(small)


@pytest.mark.parametrize("shape", [globs_among_literals, tenants_that_replace_a_base])
def test_checks_across_rules_and_roles_are_linear_too(shape):
    assert calls(parse_policy, shape(2000)) < 11 * calls(parse_policy, shape(200))


@pytest.mark.parametrize("shape", [chain, diamonds])
def test_a_role_1000_levels_down_counts(shape):
    policy, subject = parse_policy(shape(1000)), Subject("ana", ["role0"])
    assert [policy.check(subject, action, "app/last").reason for action in ("read", "update")] == [
        "allowed",
        "no_grant",
    ]


def test_a_decision_is_the_same_work_however_large_the_role():
    shape = next(each for each in SHAPES if each.__name__ == "rules_in_one_role")
    work = []
    for size in (2000, 8000):
        check, subject = parse_policy(shape(size)).check, Subject("ana", ["big"])
        assert check(subject, "delete", "app/b5-x").reason == "denied_by_rule"
        work.append(calls(check, subject, "delete", "app/b9-x"))
    assert work[0] == work[1]


@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused_under_a_memory_cap(name):
    program = """
import resource, sys
from rbac_middleware import PolicyError, parse_policy
resource.setrlimit(resource.RLIMIT_AS, (200 * 2**20,) * 2)
try:
    parse_policy(sys.stdin.read())
except PolicyError as error:
    print(error)
"""
    result = subprocess.run(
        [sys.executable, "-c", program], input=BOMBS[name], capture_output=True, text=True, timeout=120
    )
    assert ("32 levels" if name.startswith("nested") else "2 million nodes") in result.stdout, result.stderr
