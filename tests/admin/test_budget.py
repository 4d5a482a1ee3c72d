"""No change can take long to check, and no tenant's calls hold up another's revocation."""

import asyncio
import json
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from rbac_middleware.admin.api import collections, reports
from rbac_middleware.admin.delegation.authority import AdminError
from rbac_middleware.admin.lanes import Lane
from rbac_middleware.analysis.kinds import steps

from .managed import OWNER, sqlite_only

pytestmark = sqlite_only

ROLES = """
products: [wiki]
roles: {boss: {permissions: {rbac: all, wiki: all}}, clerk: {permissions: {rbac: all, wiki/x: read}}}
tenants: {hq: {master: true}, a: {ceiling: unlimited}, b: {ceiling: unlimited}, c: {ceiling: unlimited}}
"""
A, B, C = ({"by": "boss", "tenant": name} for name in "abc")


def rules(patterns):
    return {"permissions": [{pattern: "read" if n % 2 else "deny"} for n, pattern in enumerate(patterns)]}


def tangled(count):
    """Each rule doubles the work of checking it."""
    return rules("wiki/" + "/".join("x" if k == n else "*" for k in range(count)) for n in range(count))


@pytest.fixture
def small_budget(monkeypatch):
    monkeypatch.setattr(steps, "MOST_STEPS", 40_000)


@pytest.mark.slow
def test_the_real_budget_admits_a_large_plain_role_and_refuses_a_small_tangled_one(manage):
    api = manage(ROLES)
    assert api("PUT tenants/a/roles/big", rules(f"wiki/s{n % 20}/*/d{n}" for n in range(2000)), **A).status == 201
    assert api("PUT tenants/a/roles/g", tangled(24), **A).json["reason"] == "too_complex"


@pytest.mark.parametrize("query", ["", "?preview"])
@pytest.mark.parametrize(
    "role",
    [
        tangled(24),
        rules("wiki/" + "*/" * depth + f"*{letter}*" for depth in range(4) for letter in "abcdefgh"),
        rules([*(f"wiki#f{n}" for n in range(100)), *(f"wiki/d{n}" for n in range(30))]),
        {"inherits": [f"boss@s{n}" for n in range(500)]},
        {"source_ip_filter": [f"allow 10.{n // 250}.{n % 250}.0/25" for n in range(500)], "inherits": ["boss"]},
    ],
    ids=["wildcards", "globs", "fields", "scopes", "addresses"],
)
def test_past_the_budget_a_change_is_refused_with_advice(manage, small_budget, role, query):
    api = manage(ROLES)
    answer = api(f"PUT tenants/a/roles/g{query}", role, **A)
    assert (answer.status, answer.json["reason"]) == (422, "too_complex")
    assert "Split it" in answer.json["detail"]
    assert api("GET tenants/a/roles/g", **A).status == 404
    assert api("PUT tenants/a/roles/g", tangled(3), **A).status == 201


def test_an_escalation_is_refused_wherever_the_budget_ends(manage, monkeypatch):
    api, reasons = manage(ROLES), set()
    for most in range(1, 4000, 150):
        monkeypatch.setattr(steps, "MOST_STEPS", most)
        reasons.add(api("PUT tenants/a/roles/g", tangled(2), by="clerk", tenant="a").json["reason"])
    assert reasons == {"too_complex", "escalation"}


def test_a_simple_change_may_reach_any_number_of_users(manage, small_budget):
    sent = {"give": "clerk", "users": [f"u{n}" for n in range(200)], "create": True}
    assert manage(ROLES)("POST tenants/a/assignments", sent, **A).status == 200


def test_the_holder_of_a_tangled_role_can_be_shut_out_and_the_preview_says_that_it_is_incomplete(manage, monkeypatch):
    api = manage(ROLES).put({"tenants/a/roles/g": tangled(6), "tenants/a/users/ana": {"roles": ["g"]}}, **A)
    monkeypatch.setattr(steps, "MOST_STEPS", 1000)
    shown = api("PATCH tenants/a/users/ana?preview", {"enabled": False}, **A).json
    assert [each["kind"] for each in shown["warnings"]] == ["incomplete"]
    assert api("PATCH tenants/a/users/ana", {"enabled": False}, **A).status == 200


def test_a_list_of_problems_is_bounded(manage):
    role = {"permissions": {f"wiki/p{n}": f"x{n}" * (2000 if n == 0 else 1) for n in range(500)}}
    problems = manage(ROLES)("PUT tenants/a/roles/g", role, **A).json["problems"]
    assert (len(problems), problems[-1]) == (101, "and 400 more")
    assert max(map(len, problems)) < 2100


class Held:
    """Stands in for a handler, and keeps each call until the test lets go."""

    def __init__(self, handler, work=lambda: None):
        self.handler, self.work = handler, work
        self.entered, self.let_go = threading.Semaphore(0), threading.Event()

    def __call__(self, call, **keys):
        if "hold" in call.query:
            self.work()
            self.entered.release()
            assert self.let_go.wait(20)
        return self.handler(call, **keys)


def long_check():
    with steps.budgeted():
        steps.spend(steps.LONG + 1)


@pytest.mark.parametrize("kind", ["werkzeug-table", "asgi-table"])
def test_a_tenant_has_one_long_check_and_a_worker_two_but_users_can_still_be_changed(manage, monkeypatch, kind):
    api = manage(ROLES, kind=kind).put({"tenants/c/users/ana": {"roles": ["clerk"]}}, **C)
    monkeypatch.setattr(collections, "change_entry", held := Held(collections.change_entry, long_check))
    with ThreadPoolExecutor(3) as pool:
        try:
            first = pool.submit(api, "PUT tenants/a/roles/g?hold", {}, **A)
            assert held.entered.acquire(timeout=20)
            second = api("PUT tenants/a/roles/h?hold", {}, **A)
            assert (second.status, second.json["reason"], second.headers["retry-after"]) == (429, "busy", "2")
            pool.submit(api, "PUT tenants/b/roles/g?hold", {}, **B)
            assert held.entered.acquire(timeout=20)
            assert api("PUT tenants/c/roles/g?hold", {}, **C).status == 429
            assert api("PUT tenants/c/roles/short", {}, **C).status == 201
            disable = pool.submit(api, "PATCH tenants/c/users/ana?hold", {"enabled": False}, **C)
            assert held.entered.acquire(timeout=20)
        finally:
            held.let_go.set()
    assert (first.result().status, disable.result().status) == (201, 200)
    assert api("PUT tenants/a/roles/h?hold", {}, **A).status == 201


def test_under_asgi_a_tenant_gets_half_of_the_threads_and_a_revocation_needs_none_of_them(manage, monkeypatch):
    api = manage(ROLES, kind="asgi-table").put({"tenants/c/users/ana": {"roles": ["clerk"]}}, **C)
    monkeypatch.setattr(reports, "me", held := Held(reports.me))
    with ThreadPoolExecutor(10) as pool:
        try:
            calls = [pool.submit(api, "GET me?hold", **A) for _ in range(5)]
            assert all(held.entered.acquire(timeout=20) for _ in range(2))
            assert api("GET me", **B).status == 200
            assert not held.entered.acquire(timeout=0.1)
            calls += [pool.submit(api, "GET me?hold", **B) for _ in range(5)]
            assert all(held.entered.acquire(timeout=20) for _ in range(2))
            for path in ("", "/ana", "/ana/refusals"):  # as the console does
                assert api(f"GET tenants/c/users{path}", **C).status == 200
            for query in ("?preview", ""):
                assert api(f"PATCH tenants/c/users/ana{query}", {"enabled": False}, **C).status == 200
            assert not any(each.done() for each in calls)
        finally:
            held.let_go.set()
    assert [each.result().status for each in calls] == [200] * 10


def test_tenants_take_turns_and_a_failure_costs_no_turn(url):
    lane, order, go = Lane("test", threads=1, long_checks=1), [], threading.Event()

    def work(tenant):
        assert go.wait(20)
        order.append(tenant)
        raise AdminError(400, "invalid_query", "")

    async def main():
        calls = [lane.run(tenant, lambda tenant=tenant: work(tenant), True) for tenant in "aaaaab"]
        answers = asyncio.gather(*calls, return_exceptions=True)
        await asyncio.sleep(0)
        go.set()
        return await answers

    assert [type(each) for each in asyncio.run(main())] == [AdminError] * 6
    assert "".join(order) == "aabaaa"


UNDER_GEVENT = """
from gevent import monkey; monkey.patch_all()
import socket, sys, gevent
from tests.admin.managed import Managed
from tests.admin.test_budget import A, ROLES, steps, tangled

steps.MOST_STEPS = 200_000
api, (one, other), echoes = Managed(sys.argv[1], ROLES), socket.socketpair(), 0
gevent.spawn(lambda: [other.send(byte) for byte in iter(lambda: other.recv(1), b"")])
check = gevent.spawn(api, "PUT tenants/a/roles/g?preview", tangled(24), **A)
while not check.ready():
    echoes += one.send(b"x") and len(one.recv(1))
print(check.get().status, echoes)
"""


@pytest.mark.slow
def test_under_gevent_sockets_are_served_during_a_check(url):
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", UNDER_GEVENT, url], cwd=root, capture_output=True, timeout=60)
    assert done.returncode == 0, done.stderr
    status, echoes = map(int, done.stdout.split())
    assert status == 422
    assert echoes > 10


def calls_made_by(work):
    count = 0

    def profile(*_):
        nonlocal count
        count += 1

    sys.setprofile(profile)
    try:
        assert work().status < 300
    finally:
        sys.setprofile(None)
    return count


@pytest.mark.slow
def test_reports_and_changes_grow_linearly_with_routes_and_scopes(manage, tmp_path):
    def costs(size):
        routes = ", ".join(f"'/r{n}/{{id}}': 'wiki/r{n}/{{id}}'" for n in range(size))
        api = manage(f"products: [wiki]\nroutes: {{{routes}}}", url=f"sqlite:///{tmp_path}/{size}.db")
        user = {"roles": [f"wiki:creator@org/s{n}" for n in range(size)]}
        lines = [("GET matrix?role=wiki:creator", None), ("PUT users/u", user), ("GET users/u/access", None)]
        return [calls_made_by(lambda line=line: api(*line)) for line in lines]

    assert max(many / few for few, many in zip(costs(75), costs(300), strict=True)) < 4.5


def on_a_plan(manage, rules, tenants):
    """The master's `seller` has all of `rbac`, and of `wiki` only t0's part."""
    roles = {"seller": {"permissions": {"rbac": "all", "wiki/t0": "all"}}}
    api = manage(json.dumps({"products": ["wiki"], "roles": roles, "tenants": {"hq": {"master": True}}}))
    entries = {"roles/plan": {"ceiling_only": True, "permissions": rules}}
    for n in range(tenants):
        entries |= {f"tenants/t{n}": {"ceiling": "plan"}, f"tenants/t{n}/users/ana": {"roles": [OWNER]}}
    return api.put(entries, tenant="hq")


@pytest.mark.slow
def test_a_plan_is_checked_once_for_all_the_tenants_that_have_it(manage, monkeypatch):
    def rules(words):
        return {f"wiki/{{tenant}}/{n}": words for n in range(20)}

    api = on_a_plan(manage, rules("read"), 30)
    monkeypatch.setattr(steps, "MOST_STEPS", 40_000)
    monkeypatch.setattr(steps, "STEPS_PER_HOLDER", 500)
    for words in ("all", "read"):
        assert api("PATCH roles/plan", {"permissions": rules(words)}, tenant="hq").status == 200


@pytest.mark.parametrize(("old", "new"), [("read", "all"), ("all", "read")], ids=["raised", "lowered for an owner"])
@pytest.mark.parametrize(("tenants", "status"), [(1, 200), (2, 403)])
def test_a_plan_that_names_its_tenant_is_judged_for_each(manage, old, new, tenants, status):
    api = on_a_plan(manage, {"wiki/{tenant}": old}, tenants)
    assert api("PATCH roles/plan", {"permissions": {"wiki/{tenant}": new}}, tenant="hq", by="seller").status == status
