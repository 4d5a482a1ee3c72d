"""PostgreSQL as it is hosted: pooled, with other defaults, down, or silent."""

import secrets
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from rbac_middleware.adapters.wsgi import WSGIMiddleware
from werkzeug import Client, Response

from rbac_middleware import ConfigurationError, Guard, current_access, parse_policy
from rbac_middleware.admin import Store, site
from rbac_middleware.admin.maintenance import Maintenance
from rbac_middleware.admin.store import database, postgresql

from ..support import internals
from ..support.apps import ADAPTERS, Endpoint
from ..support.databases import Relay, pgbouncer, through
from ..support.servers import eventually, free_port

ROLES = "products: [wiki]\n"
READER = {"roles": ["wiki:observer"]}


@pytest.fixture
def url(server):
    return server.new_database()


@pytest.fixture
def relay(server):
    with Relay(server) as running:
        yield running


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(postgresql, "SILENCE", 1)


def refused_paths(api, query=""):
    return [event["path"] for event in api(f"GET events?kind=refuse{query}").json["items"]]


@pytest.mark.parametrize("scheme", ["postgres", "postgresql", "postgresql+psycopg2", "postgresql+asyncpg"])
def test_any_of_its_url_schemes_works(url, manage, scheme):
    manage(ROLES, url.replace("postgresql+psycopg", scheme)).put({"users/ana": READER})
    assert manage(ROLES).reason("ana", "read", "wiki") == "allowed"


def test_behind_a_pooler_in_transaction_mode(server, url, manage, caplog):
    with pgbouncer(server) as port:
        workers = [manage(ROLES, through(port, url) + query) for query in ("", "", "?prepare_threshold=0")]
        for number in range(24):
            workers[number % 3].put({f"users/u{number}": READER})
        eventually(lambda: all(each.reason("u23", "read", "wiki") == "allowed" for each in workers))
        assert len(workers[0].names("users")) == 24
        assert "cannot be used" not in caplog.text
        for each in workers:
            each.close()


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_writers_take_turns_at_any_isolation_level(server, manage, level):
    url = server.new_database(default_transaction_isolation=level)
    workers = [manage(ROLES, url) for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        answers = pool.map(lambda n: workers[n % 3](f"PUT users/u{n}", READER).status, range(18))
        assert list(answers) == [201] * 18


@pytest.mark.parametrize("encoding", ["LATIN1", "WIN1251", "EUC_JP", "SQL_ASCII", "UTF8"])
def test_any_text_comes_back_in_any_encoding(server, manage, encoding):
    url, name = server.new_database(f"ENCODING '{encoding}'"), "é日ж😀"
    api = manage(ROLES, url).put({f"users/{name}": {}}, user=name).put({f"users/{name}": READER})
    for page in (name, "after"):
        assert api.site(f"GET /app/wiki/{page}", "", user="bo").status == 403
    later = manage(ROLES, url)
    assert (later.names("users"), later.reason(name, "read", "wiki")) == ([name], "allowed")
    assert refused_paths(api) == ["/app/wiki/after", f"/app/wiki/{name}"]
    assert refused_paths(api, "&q=%F0%9F%98%80") == [f"/app/wiki/{name}"]
    assert api("GET revisions").json["items"][-1]["subject"] == name


def test_an_event_that_the_database_refuses_is_logged_and_blocks_no_other(manage, caplog):
    api = manage(ROLES)
    too_long_to_index = "".join(chr(0x4E00 + secrets.randbelow(20_000)) for _ in range(2000))
    for page in "abcde":
        api.site(f"GET /app/wiki/{page}", "", tenant=too_long_to_index if page == "c" else None)
    assert refused_paths(api) == [f"/app/wiki/{page}" for page in "edba"]
    assert "refuses this audit event" in caplog.text and "/app/wiki/c" in caplog.text


def test_a_silent_connection_does_not_stop_a_revocation(impatient, url, relay, manage, caplog):
    other = manage(ROLES).put({"users/ana": READER})
    api = manage(ROLES, through(relay.port, url))
    assert api.reason("ana", "read", "wiki") == "allowed"
    relay.silence_open_connections()
    other.put({"users/ana": {"enabled": False}})
    eventually(lambda: api.reason("ana", "read", "wiki") == "user_disabled")
    eventually(lambda: "was silent" in caplog.text)


def test_a_database_that_says_nothing_gives_503_and_the_last_policy_stays(impatient, url, relay, manage):
    api = manage(ROLES, through(relay.port, url)).put({"users/ana": READER})
    relay.is_stuck = True
    assert api("GET events").outcome == (503, "unavailable")
    assert api.site("GET /app/wiki", "").status == 200
    relay.is_stuck = False
    eventually(lambda: api("GET events").status == 200)


def test_waiting_for_a_turn_is_not_silence_but_has_an_end(impatient, manage, monkeypatch):
    api, other = manage(ROLES), manage(ROLES)
    with ThreadPoolExecutor(1) as pool:
        with internals.writing(other.store):
            write = pool.submit(api, "PUT users/ana", READER)
            time.sleep(1.5)
        assert write.result().status == 201
    monkeypatch.setattr(database, "LONGEST_WAIT", 0.2)
    with internals.writing(other.store):
        assert api("PUT users/bo", READER).outcome == (503, "unavailable")


def test_a_writer_that_goes_silent_loses_its_turn(manage, monkeypatch):
    api, locked, release = manage(ROLES), threading.Event(), threading.Event()

    def stall():
        with internals.writing(api.store):
            locked.set()
            release.wait(20)

    with ThreadPoolExecutor(1) as pool:
        with monkeypatch.context() as patch:
            patch.setattr(postgresql, "ABANDONED", 0.3)
            stalled = pool.submit(stall)
            assert locked.wait(20)
        status = api("PUT users/ana", READER).status
        release.set()
    assert (status, stalled.exception() is not None) == (201, True)


def test_a_call_that_was_queued_for_too_long_changes_nothing(manage, monkeypatch):
    api = manage(ROLES, kind="asgi-table")
    with monkeypatch.context() as patch:
        patch.setattr(site, "LONGEST_WAIT", -1)
        assert api("PUT users/ana", READER).outcome == (503, "unavailable")
    assert api.names("users") == []


@pytest.mark.parametrize(("kind", "mode"), [*((kind, "enforce") for kind in ADAPTERS), ("flask-marks", "shadow")])
def test_a_worker_that_starts_during_an_outage_allows_nothing_and_recovers(url, relay, manage, kind, mode, caplog):
    manage(ROLES).put({"users/bo": {"enabled": False}})
    relay.is_down = True
    endpoints = [
        Endpoint("GET /wiki/{page}", "wiki/{page}"),
        Endpoint("GET /me", "authenticated"),
        Endpoint("GET /open", "public", lambda *_: current_access().can("read", "wiki")),
    ]
    api = manage(ROLES, through(relay.port, url), kind=kind, endpoints=endpoints, mode=mode)
    app = api.site
    for line in ("GET /wiki/a", "GET /me", "GET /admin/api/me"):
        assert (app(line, "admin").outcome, app.reached) == ((503, "unavailable"), False)
    assert app("GET /open", "admin").json is False
    assert api.reason("ana", "read", "wiki", roles=["admin"]) != "allowed"
    eventually(lambda: "answer 503 until it is back" in caplog.text)
    relay.is_down = False
    eventually(lambda: app("GET /wiki/a", "admin").status == 200)
    assert app("GET /open", "admin").json is True
    assert api.reason("bo", "read", "wiki", roles=["admin"]) == "user_disabled"


def test_a_file_that_changes_during_the_outage_opens_nothing_and_counts_after_it(url, relay, manage, tmp_path):
    file, events = tmp_path / "roles.yaml", []
    file.write_text(ROLES)
    relay.is_down = True
    api = manage(file, through(relay.port, url), audit=events.append)
    file.write_text(ROLES + "default_roles: admin")
    eventually(lambda: events)
    assert api.reason("ana", "read", "wiki") != "allowed"
    relay.is_down = False
    eventually(lambda: api.reason("ana", "read", "wiki") == "allowed")


def test_a_public_route_can_be_closed_during_the_outage(url, relay, tmp_path):
    file = tmp_path / "roles.yaml"
    file.write_text(ROLES + "routes: {/open: public}")
    relay.is_down = True
    guard = Guard(file, identity=lambda request: None, store=Store(through(relay.port, url)))
    client = Client(WSGIMiddleware(Response("ok"), guard))
    assert client.get("/open").status_code == 200
    file.write_text(ROLES + "routes: {/open: wiki}")
    eventually(lambda: client.get("/open").status_code == 503)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("rbac@", "guarded:secret@", "password authentication failed"),
        ("rbac@", "guarded@", "no password supplied"),
        ("/test_", "/missing_", "does not exist"),
        ("/test_", "/x?sslmode=sure&application_name=", "sslmode"),
        ("/test_", "/x?colour=", "colour"),
        ("/test_", "x/", "a store's URL must be"),
    ],
)
def test_a_mistake_stops_the_worker(url, right, wrong, message):
    with pytest.raises(ConfigurationError, match=message) as raised:
        Store(url.replace(right, wrong))
    assert "secret" not in str(raised.value)


def test_the_command_does_not_take_an_outage_for_an_empty_store():
    with pytest.raises(ConfigurationError, match="cannot be opened"):
        Maintenance(f"postgresql://rbac@127.0.0.1:{free_port()}/rbac", parse_policy(ROLES))
