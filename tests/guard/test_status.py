"""What an operator sees: `guard.status()`, the event of a failed reload, and `max_staleness`."""

import json
import signal
import time
from contextlib import closing

import pytest
from sqlalchemy import event
from sqlalchemy.exc import OperationalError

from rbac_middleware import ConfigurationError, Guard, Subject, parse_policy
from rbac_middleware.admin import Store
from rbac_middleware.admin.store import database
from rbac_middleware.guard.reload import watcher

from ..admin.managed import Managed
from ..support import internals
from ..support.apps import Endpoint, Site, who
from ..support.databases import postgresql
from ..support.servers import eventually, redis_server

ROLES = "products: [wiki]\n"
READER = "wiki:observer"
ENDPOINTS = [Endpoint("GET /wiki", "wiki"), Endpoint("GET /open", "public")]


def problems(guard):
    return " ".join(guard.status()["problems"])


def test_a_plain_guard_is_ready():
    assert json.loads(json.dumps(Guard(parse_policy(ROLES), identity=who).status())) == {
        "ready": True,
        "problems": [],
        "revision": None,
        "store_age": None,
        "limit_storage": "memory",
        "event_backlog": 0,
    }


@pytest.mark.parametrize("spoil", [lambda file: file.write_text("secret: 1"), lambda file: file.unlink()])
def test_a_failed_reload_is_a_problem_and_one_event_until_it_is_mended(tmp_path, monkeypatch, spoil):
    monkeypatch.setattr(watcher, "POLL", 0.01)
    monkeypatch.setattr(watcher, "SETTLE", 0.05)
    (file := tmp_path / "roles.yaml").write_text(ROLES)
    events = []
    guard = Guard(file, identity=who, audit=events.append)
    spoil(file)
    eventually(lambda: events)
    time.sleep(0.2)
    assert "The role file has changed, but cannot be used" in problems(guard)
    assert guard.status()["ready"]
    assert [each.kind for each in events] == ["policy_error"]
    assert "secret" not in f"{events} {guard.status()}"
    file.write_text(ROLES)
    eventually(lambda: not problems(guard))
    assert events[-1].kind == "policy_change"


def test_the_status_follows_the_store_and_asks_it_nothing(tmp_path):
    url = f"sqlite:///{tmp_path}/rbac.db"
    with closing(Managed(url, ROLES + "roles: {old: {}}")) as api:
        before = api.site.guard.status()
        api.put({"users/ana": {"roles": ["old"]}})
        assert api.site.guard.status()["revision"] == before["revision"] + 1
        assert 0 <= before["store_age"] < 5
    queries = []
    for engine in internals.database_engines(api.store):
        event.listen(engine, "engine_connect", queries.append)
    api.site("GET /app/wiki", "")
    assert (api.site.guard.status()["event_backlog"] > 0, queries) == (True, [])
    with closing(Managed(url, ROLES)) as api:
        assert "have a conflict" in problems(api.site.guard)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["flask-marks", "starlette-marks"])
def test_past_max_staleness_guarded_routes_answer_503(tmp_path, monkeypatch, kind):
    def fail(*_):
        raise OperationalError("", None, OSError("out of reach"))

    stores = [Store(f"sqlite:///{tmp_path}/rbac.db") for _ in range(2)]
    strict = Site(kind, ROLES, ENDPOINTS, store=stores[0], max_staleness=1)
    usual = Site(kind, ROLES, ENDPOINTS, store=stores[1])
    with monkeypatch.context() as outage:
        outage.setattr(database, "read_since", fail)
        eventually(lambda: not strict.guard.status()["ready"])
        assert strict.guard.status()["store_age"] > 1
        assert "max_staleness" in problems(strict.guard)
        assert [strict(f"GET {path}", READER).status for path in ("/wiki", "/open")] == [503, 200]
        assert not strict.guard.policy.check(Subject("ana", [READER]), "read", "wiki")
        internals.publish(strict.guard, parse_policy(ROLES))  # a reloaded file does not make the store any fresher
        assert strict("GET /wiki", READER).status == 503

        eventually(lambda: "the last policy stays" in problems(usual.guard))
        assert (usual.guard.status()["ready"], usual("GET /wiki", READER).status) == (True, 200)
    eventually(lambda: not problems(strict.guard))
    assert strict("GET /wiki", READER).status == 200
    for site, store in zip((strict, usual), stores, strict=True):
        internals.end_worker(site.guard, store)


@pytest.mark.server
@pytest.mark.slow
def test_the_status_through_an_outage_of_postgresql():
    with postgresql() as server, closing(Managed(url := server.new_database(), ROLES, max_staleness=1)) as running:
        server.stop(signal.SIGQUIT)
        with closing(Managed(url, ROLES)) as starting:
            assert "has not been read yet" in problems(starting.site.guard)
            assert not starting.site.guard.status()["ready"]
            eventually(lambda: running.site("GET /app/wiki", READER).status == 503)
            eventually(lambda: "Audit events cannot be stored" in problems(running.site.guard))
            server.start()
            for api in (running, starting):
                eventually(lambda api=api: not problems(api.site.guard))
                assert api.site("GET /app/wiki", READER).status == 200


@pytest.mark.server
@pytest.mark.parametrize(("on_error", "status"), [("local", 200), ("refuse", 503)])
def test_the_status_through_an_outage_of_redis(tmp_path, on_error, status):
    with redis_server(tmp_path) as redis:
        limits = "rate_limits: {subjects: 100/minute}"
        site = Site("flask-marks", ROLES + limits, ENDPOINTS, limit_storage=redis.url, on_limit_error=on_error)
        assert (site("GET /wiki", READER).status, site.guard.status()["limit_storage"]) == (200, "up")
        redis.stop()
        assert site("GET /wiki", READER).status == status
        assert (site.guard.status()["ready"], site.guard.status()["limit_storage"]) == (status == 200, "down")
        assert "rate-limit storage" in problems(site.guard)
        redis.start()
        eventually(lambda: not problems(site.guard))


@pytest.mark.parametrize("seconds", [0, 0.5, -1, True, "60", float("nan")])
def test_max_staleness_is_a_number_of_seconds(tmp_path, seconds):
    with pytest.raises(ConfigurationError, match="at least 1"):
        Guard(parse_policy(ROLES), identity=who, store=Store(f"sqlite:///{tmp_path}/r.db"), max_staleness=seconds)


def test_max_staleness_needs_a_store():
    with pytest.raises(ConfigurationError, match="needs store="):
        Guard(parse_policy(ROLES), identity=who, max_staleness=60)
