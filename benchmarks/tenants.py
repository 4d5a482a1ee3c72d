"""With 10,000 tenants of 5 roles each, on PostgreSQL: what a worker and a change cost, and how soon a disable counts.

Each worker is a process. `python -m benchmarks.tenants 1000` takes another number of tenants.
"""

import gc
import multiprocessing
import resource
import statistics
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from itertools import count

from rbac_middleware.adapters.wsgi import WSGIMiddleware
from werkzeug.test import Client

from rbac_middleware import Guard, Subject, parse_policy
from rbac_middleware.admin import Store
from rbac_middleware.admin.store import database
from rbac_middleware.admin.store.entries import Key

FEW, ROLES, RULES, DISABLES, LARGE = 100, 5, 5, 10, 6000
SHARED, SHARED_RULES = 500, 20
POLICY = {
    "products": ["wiki"],
    "roles": {"boss": {"permissions": {"rbac": "all", "wiki": "all"}}},
    "tenants": {"hq": {"master": True}},
}


def role(name: object) -> dict[str, object]:
    return {"permissions": {f"wiki/{name}-{n}": "read" for n in range(RULES)}}


def large_role(rules: int) -> dict[str, object]:
    return {"permissions": {f"wiki/{n}/*/page": "read" for n in range(rules)}}


def tangled(rules: int) -> dict[str, object]:
    """Each rule doubles the work of checking it."""
    patterns = ("wiki/" + "/".join("x" if k == n else "*" for k in range(rules)) for n in range(rules))
    return {"permissions": {pattern: "read" if n % 2 else "deny" for n, pattern in enumerate(patterns)}}


def fill(url: str, tenants: int) -> None:
    entries: dict[Key, object] = {}
    for tenant in (f"t{n}" for n in range(tenants)):
        entries[Key("", "tenants", tenant)] = {"ceiling": "unlimited"}
        entries |= {Key(tenant, "roles", f"r{n}"): role(f"{tenant}-{n}") for n in range(ROLES)}
        entries[Key(tenant, "users", "ana")] = {"roles": ["r0"]}
    write(url, entries)


def write(url: str, entries: dict[Key, object]) -> None:
    """Straight to the database, so that every worker has to compile them. They must be new."""
    store = database.Database(url)
    store.create()
    with store.writing() as connection:
        position = database.Position(
            connection.scalar(database.meta.select().with_only_columns(database.meta.c.revision))
        )
        database.write(connection, {}, database.numbered(position, entries), database.Author("benchmark"))


class Worker:
    """The one in this process."""

    guard: Guard
    app: WSGIMiddleware
    stop = threading.Event()
    busy: list[threading.Thread]
    answers: list[int]


def start(url: str) -> tuple[float, float, int]:
    def who(request) -> Subject:
        return Subject("admin", ["boss"], tenant=request.headers["x-tenant"])

    wall, cpu = time.perf_counter(), time.process_time()
    Worker.guard = Guard(parse_policy(POLICY), identity=who, store=Store(url))
    Worker.app = WSGIMiddleware(lambda *_: [], Worker.guard, admin="/admin")
    return (
        time.perf_counter() - wall,
        time.process_time() - cpu,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10,
    )


def call(tenant: str, method: str, path: str, body: object) -> int:
    place = "" if tenant == "hq" else f"tenants/{tenant}/"
    return (
        Client(Worker.app)
        .open(f"/admin/api/{place}{path}", method=method, json=body, headers={"X-Tenant": tenant})
        .status_code
    )


def timed(tenant: str, method: str, path: str, body: object, wanted: int = 200) -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    assert (status := call(tenant, method, path, body)) == wanted, status
    return time.perf_counter() - wall, time.process_time() - cpu


def collect() -> tuple[float, float]:
    wall, cpu = time.perf_counter(), time.thread_time()
    gc.collect()
    return time.perf_counter() - wall, time.thread_time() - cpu


def keep_busy() -> None:
    """Four tenants save roles without a pause, and one previews a role that uses up the budget of a check."""

    def repeat(tenant: str, path: str, body) -> None:
        for n in count():
            if Worker.stop.is_set():
                return
            Worker.answers.append(call(tenant, "PUT", path, body(n)))

    jobs = [(f"t{n}", "roles/r1", role) for n in range(1, 5)] + [("t5", "roles/r1?preview", lambda _: tangled(24))]
    Worker.answers, Worker.busy = [], [threading.Thread(target=repeat, args=job, daemon=True) for job in jobs]
    for thread in Worker.busy:
        thread.start()


def rest() -> list[int]:
    Worker.stop.set()
    for thread in Worker.busy:
        thread.join()
    return Worker.answers


def is_let_in(tenant: str) -> bool:
    return Worker.guard.policy.check(Subject("ana", tenant=tenant), "read", f"wiki/{tenant}-0-0").allowed


def disable(
    one: ProcessPoolExecutor, other: ProcessPoolExecutor, tenants: range, just_before=lambda tenant: None
) -> None:
    stored, in_force = [], []
    for tenant in (f"t{n}" for n in tenants):
        assert other.submit(is_let_in, tenant).result()
        just_before(tenant)
        began = time.perf_counter()
        stored.append(one.submit(timed, tenant, "PATCH", "users/ana", {"enabled": False}).result()[0])
        while other.submit(is_let_in, tenant).result():
            assert time.perf_counter() - began < 60
            time.sleep(0.01)
        in_force.append(time.perf_counter() - began)
    for what, times in (("stored", stored), ("in force in the other worker", in_force)):
        print(f"  {what}: median {statistics.median(times):.2f} s, slowest of {len(times)} {max(times):.2f} s")


def main(many: int = 10_000) -> None:
    from tests.support.databases import postgresql  # here, so that the workers do not load pytest

    with postgresql() as server, ExitStack() as stack:
        context = multiprocessing.get_context("spawn")
        small, one, other = (stack.enter_context(ProcessPoolExecutor(1, context)) for _ in range(3))
        # A process that started later would count this one's peak of memory as its own.
        for worker in (small, one, other):
            worker.submit(int).result()
        for tenants, workers in ((FEW, [small]), (many, [one, other])):
            fill(url := server.new_database(), tenants)
            for worker in workers:
                wall, cpu, memory = worker.submit(start, url).result()
                print(f"a worker starts with {tenants:,} tenants: {wall:.1f} s, {cpu:.1f} s of CPU, {memory} MB")
        rounds = [
            [each.submit(timed, "t0", "PUT", "roles/r1", role(n)).result() for each in (small, one)] for n in range(40)
        ]
        for place, clock in enumerate(("wall", "CPU")):
            few, lots = (statistics.median(each[side][place] for each in rounds) * 1000 for side in (0, 1))
            print(
                f"saving a role, {clock}: {few:.1f} ms among {FEW}, {lots:.1f} among {many:,}, ratio {lots / few:.2f}"
            )

        wall, cpu = one.submit(timed, "hq", "PUT", "roles/shared", role("shared"), 201).result()
        print(f"saving a shared role: {wall:.1f} s, {cpu:.1f} s of CPU")

        wall, cpu = other.submit(collect).result()
        print(f"a full pass of the garbage collector: {wall:.1f} s, {cpu:.1f} s of CPU")

        print("a disable, while its worker has four tenants saving roles and one previewing the worst:")
        one.submit(keep_busy).result()
        disable(one, other, range(10, 10 + DISABLES))
        answers = one.submit(rest).result()
        print("  their answers:", {status: answers.count(status) for status in sorted(set(answers))})

        print(f"a disable, just after its own tenant has stored a role of {LARGE:,} rules:")
        large = large_role(LARGE)
        disable(one, other, range(20, 20 + DISABLES), lambda tenant: write(url, {Key(tenant, "roles", "large"): large}))

        print("a disable, while both workers compile every tenant again:")
        write(url, {Key("", "tenants", "*"): {"ceiling": "boss"}})
        time.sleep(0.3)
        disable(one, other, range(30, 30 + DISABLES // 2))

        print(f"a disable among {FEW} tenants, just after one is added to {SHARED} shared roles:")
        fill(url := server.new_database(), FEW)
        write(url, {Key("", "roles", f"shared{n}"): large_role(SHARED_RULES) for n in range(SHARED)})
        for worker in (one, other):
            worker.shutdown()
        one, other = (stack.enter_context(ProcessPoolExecutor(1, context)) for _ in range(2))
        for worker in (one, other):
            worker.submit(start, url).result()
        disable(one, other, range(DISABLES), lambda tenant: write(url, {Key("", "roles", f"for-{tenant}"): role(0)}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
