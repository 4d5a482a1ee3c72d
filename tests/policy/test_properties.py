"""What holds for every policy, whatever the reference model says."""

import dataclasses
import random
import sys
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, Phase, assume, given, settings

from rbac_middleware import Subject, parse_policy
from rbac_middleware.facade import engine_of
from rbac_middleware.policy.needs_object import conditional_rule_on
from rbac_middleware.policy.requirements import Template

from ..support import generate, generate_reach
from ..support.reference import many
from ..support.seeds import RANDOMS

pytestmark = pytest.mark.slow

SEEDED = settings(
    max_examples=150, derandomize=True, deadline=None, phases=[Phase.generate], suppress_health_check=list(HealthCheck)
)


@pytest.fixture(autouse=True)
def quiet_loader(caplog):
    """Generated files earn many warnings, which would bury a failure."""
    caplog.set_level("ERROR", logger="rbac_middleware")


def questions(rng, data, count=30):
    return [(generate.subject(rng, data), generate.request(rng, data)) for _ in range(count)]


def without_filters(node):
    if not isinstance(node, dict):
        return node
    return {key: without_filters(value) for key, value in node.items() if key != "source_ip_filter"}


def ceiling_of(data, name):
    tenant = data["tenants"].get(name, {})
    fallback = {} if tenant.get("master") else data["tenants"].get("*", {})
    return tenant.get("ceiling", fallback.get("ceiling", "unlimited"))


@SEEDED
@given(RANDOMS)
def test_the_order_of_roles_and_groups_never_matters(rng):
    data = generate.policy_data(rng)
    policy = parse_policy(data)
    for subject, request in questions(rng, data):
        roles, groups = [*subject.roles, *generate.subject(rng, data).roles], list(subject.groups)
        orders = [(roles, groups), (roles[::-1], groups[::-1]), (rng.sample(roles, len(roles)), groups)]
        subjects = [Subject(subject.id, *order, tenant=subject.tenant) for order in orders]
        assert len({policy.check(each, **request).allowed for each in subjects}) == 1, f"{data}\n{subjects}\n{request}"


@SEEDED
@given(RANDOMS)
def test_no_address_gains_what_the_unfiltered_policy_refuses(rng):
    data = generate.policy_data(rng)
    assume(without_filters(data) != data)
    policy, unfiltered = parse_policy(data), parse_policy(without_filters(data))
    for subject, request in questions(rng, data):
        if not unfiltered.check(subject, **request):
            for ip in [*generate.ADDRESSES, None]:
                assert not policy.check(subject, **request | {"ip": ip}), f"{data}\n{subject}\n{request}\n{ip}"


@SEEDED
@given(RANDOMS)
def test_nobody_exceeds_a_ceiling(rng):
    data = generate.policy_data(rng)
    assume(any(ceiling_of(data, name) != "unlimited" for name in data.get("tenants", {})))
    policy = parse_policy(data)
    shared = parse_policy({key: value for key, value in data.items() if key not in ("tenants", "default_roles")})
    for subject, request in questions(rng, data, 50):
        ceiling = ceiling_of(data, subject.tenant)
        if ceiling != "unlimited" and policy.check(subject, **request):
            alone = Subject(subject.id, roles=many(ceiling), tenant=subject.tenant)
            assert shared.check(alone, **request | {"tenant": None}), f"{data}\n{subject}\n{request}"


def with_conditions(rng):
    data = generate.policy_data(rng, conditions=True)
    policy = parse_policy(generate_reach.with_reach(rng, data) if rng.random() < 0.5 else data)
    asked = [(generate.subject_or_visitor(rng, data), generate_reach.request(rng, data)) for _ in range(40)]
    return data, policy, asked


def without(mapping, name):
    return {key: value for key, value in mapping.items() if key != name}


def with_one_part_less(obj):
    """Copies that each lack one attribute, link or collection, at any depth."""
    if isinstance(obj, list | tuple):
        for place, item in enumerate(obj):
            yield from ([*obj[:place], less, *obj[place + 1 :]] for less in with_one_part_less(item))
    elif isinstance(obj, dict | SimpleNamespace):
        parts = obj if isinstance(obj, dict) else vars(obj)
        for name, value in parts.items():
            yield without(parts, name)
            yield from (parts | {name: less} for less in with_one_part_less(value))


def test_leaving_out_the_object_an_attribute_a_link_or_the_context_never_gains():
    rng, lost = random.Random(0), 0
    for _ in range(120):
        data, policy, asked = with_conditions(rng)
        for subject, request in asked:
            poorer = [(subject, {"obj": less}) for less in (None, *with_one_part_less(request["obj"]))]
            poorer += [(subject, {"context": less}) for less in (None, *with_one_part_less(request.get("context")))]
            for name in subject.attributes if subject else ():
                poorer.append((dataclasses.replace(subject, attributes=without(subject.attributes, name)), {}))
            allowed = [policy.check(who, **request | less).allowed for who, less in poorer]
            if policy.check(subject, **request):
                lost += not all(allowed)
            else:
                assert not any(allowed), f"{data}\n{subject}\n{request}"
    assert lost > 20  # conditions did decide


def test_the_first_test_never_refuses_someone_whom_an_object_would_admit():
    rng, admitted, spared = random.Random(1), 0, 0
    for _ in range(200):
        data, policy, asked = with_conditions(rng)
        for subject, request in asked:
            segments = request["target"].strip("/").split("/")
            above = [None, *("/".join(segments[: end + 1]) for end in range(len(segments)))]
            first = [
                engine_of(policy).could(subject, request["action"], each, request["ip"], request["tenant"])
                for each in above
            ]
            who = subject, request["action"], request["target"], request["ip"], request["tenant"], None
            first += [engine_of(policy).could(*who, request["scope"], or_beneath=False)]
            first += [engine_of(policy).could(*who, request["scope"] and request["scope"].strip("/").split("/")[0])]
            objects = [request["obj"], generate.row(rng), generate.row(rng)]
            if any(policy.check(subject, **request | {"obj": obj}) for obj in objects):
                admitted += 1
                assert all(first), f"{data}\n{subject}\n{request}"
            spared += first[-1].reason in ("no_grant", "denied_by_rule", "overridden", "above_ceiling")
    assert min(admitted, spared) > 1000


def test_where_start_up_sees_no_condition_the_object_makes_no_difference():
    rng, silent, decided = random.Random(2), 0, 0
    for _ in range(120):
        data, policy, asked = with_conditions(rng)
        for subject, request in asked:
            objects = [None, request["obj"], generate.row(rng), generate.row(rng)]
            answers = {policy.check(subject, **request | {"obj": obj}).allowed for obj in objects}
            decided += len(answers) > 1
            if True not in answers or "{" in request["target"]:
                continue
            parent, _, _ = request["target"].strip("/").rpartition("/")
            for route in request["target"], f"{parent}/{{id}}":
                if conditional_rule_on(engine_of(policy).model, Template(route), request["action"]) is None:
                    silent += 1
                    assert len(answers) == 1, f"{data}\n{subject}\n{request}"
    assert min(silent, decided) > 50


def test_eight_threads_decide_as_one_does():
    rng, start = random.Random(0), Barrier(8)

    def answers(policy, asked, order):
        start.wait(timeout=30)
        return {index: policy.check(asked[index][0], **asked[index][1]).reason for index in order}

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)  # Switch threads in the middle of a decision.
    try:
        with ThreadPoolExecutor(8) as pool:
            for _ in range(20):
                data = generate.policy_data(rng)
                asked = questions(rng, data, 100)
                # Two copies, so that the threads race to fill whatever a policy caches.
                alone, shared = parse_policy(data), parse_policy(data)
                expected = dict(enumerate(alone.check(subject, **request).reason for subject, request in asked))
                runs = [pool.submit(answers, shared, asked, rng.sample(range(100), 100)) for _ in range(8)]
                assert [run.result() for run in runs] == [expected] * 8
    finally:
        sys.setswitchinterval(interval)
