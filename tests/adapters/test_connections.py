"""Revocation reaches WebSockets and streams that are already open, under real uvicorn with real clients."""

import asyncio
import contextlib
import http.client
import json
import logging
import socket
import threading
import types
from datetime import UTC, datetime, timedelta

import fastapi
import pytest
import uvicorn
from django.http import StreamingHttpResponse
from django.urls import path
from rbac_middleware.adapters.asgi import ASGIMiddleware
from rbac_middleware.adapters.starlette import RBAC
from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.responses import StreamingResponse
from starlette.routing import Route, WebSocketRoute
from starlette.websockets import WebSocket, WebSocketDisconnect
from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

from rbac_middleware import Guard, Subject, current_access, parse_policy, require
from rbac_middleware.admin import Store

from ..support.apps import guarded_django, who
from ..support.internals import publish
from ..support.servers import eventually, fetch

pytestmark = pytest.mark.server

KINDS = ["asgi-socket", "asgi-events", "starlette-socket", "starlette-events", "fastapi-socket", "fastapi-events"]
KINDS += ["django-events"]
SOCKET = ["starlette-socket"]
READER = {"roles": ["chat:observer"]}


def roles(ana=READER, rule="chat", **more):
    return {"products": ["chat", "files"], "users": {"ana": ana, "bo": READER}, "routes": {"/feed": rule}, **more}


class Feed:
    """An app that reports `access.can` when it opens and at each `tick`, and is otherwise idle."""

    def __init__(self, kind, guard, mark, media_type):
        self.guard, self.cleaned, self._ticks = guard, [], []
        framework, self.style = kind.split("-")

        async def plain(scope, receive, send):
            if scope["type"] == "websocket":
                await talk(WebSocket(scope, receive, send))
            elif scope["type"] == "http":  # it never looks for a disconnect
                headers = iter([(b"Content-Type", media_type.encode())])
                await send({"type": "http.response.start", "status": 200, "headers": headers})
                async for line in self._lines():
                    await send({"type": "http.response.body", "body": line.encode(), "more_body": True})

        async def talk(websocket: WebSocket):
            await websocket.accept()
            try:
                while True:
                    await websocket.send_text(self._report())
                    await websocket.receive_text()
            except WebSocketDisconnect as closed:
                await asyncio.sleep(0.01)
                self.cleaned.append((current_access().subject, closed.code))

        async def events(request: fastapi.Request):
            return StreamingResponse(self._lines(), media_type=media_type)

        async def view(request):
            return StreamingHttpResponse(self._lines(), content_type=media_type)

        if framework == "asgi":
            self.app = ASGIMiddleware(plain, guard)
        elif framework == "django":
            self.app = guarded_django([path("feed", mark(view))], guard, is_asgi=True)
        elif framework == "starlette":
            self.app = Starlette(routes=[WebSocketRoute("/feed", mark(talk)), Route("/feed", mark(events))])
            RBAC(self.app, guard)
        else:
            self.app = fastapi.FastAPI(openapi_url=None)
            self.app.websocket("/feed")(mark(talk))
            self.app.get("/feed")(mark(events))
            RBAC(self.app, guard)

    def _report(self):
        access = current_access()
        return f"{access.subject and access.subject.id} {access.can('read', 'files')}\n"

    async def _lines(self):
        self._ticks.append((asyncio.get_running_loop(), tick := asyncio.Event()))
        try:
            while True:
                yield self._report()
                await tick.wait()
                tick.clear()
        finally:
            self.cleaned.append("stream")

    def tick(self):
        for loop, tick in self._ticks:
            loop.call_soon_threadsafe(tick.set)

    def change(self, *args, **more):
        publish(self.guard, parse_policy(roles(*args, **more)))


class Client:
    def __init__(self, feed, user, stack):
        headers = {"X-Test-Subject": json.dumps({"id": user})} if user else {}
        self._feed, self._socket = feed, None
        if feed.style == "socket":
            url = f"ws://127.0.0.1:{feed.port}/feed"
            self._socket = stack.enter_context(connect(url, additional_headers=headers, proxy=None))
        else:
            connection = http.client.HTTPConnection("127.0.0.1", feed.port, timeout=20)
            stack.callback(connection.close)
            connection.request("GET", "/feed", headers=headers)
            self.response = connection.getresponse()
            assert self.response.status == 200
        self.first = self._read()

    def _read(self):
        return (self._socket.recv(20) if self._socket else self.response.readline().decode()).strip()

    def ask(self):
        self._socket.send("?") if self._socket else self._feed.tick()
        return self._read()

    def assert_closed(self, reason):
        """It sends nothing, so the guard must act by itself."""
        if self._socket is None:
            assert self.response.read() == b""
        else:
            with pytest.raises(ConnectionClosed) as closed:
                self._socket.recv(20)
            assert (closed.value.rcvd.code, closed.value.rcvd.reason) == (1008, reason)


@contextlib.contextmanager
def running(app, patience=10):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        config = uvicorn.Config(app, log_config=None, lifespan="off", timeout_graceful_shutdown=patience)
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            eventually(lambda: server.started)
            yield listener.getsockname()[1]
        finally:
            server.should_exit = True
            thread.join(20)


@pytest.fixture
def start(kind):
    with contextlib.ExitStack() as stack:

        def start(policy=None, mark=lambda same: same, media_type="text/event-stream", **options):
            events, policy = [], policy or roles()
            policy = parse_policy(policy) if isinstance(policy, dict) else policy
            feed = Feed(kind, Guard(policy, identity=who, audit=events.append, **options), mark, media_type)
            patience = 0.01 if kind == "asgi-events" else 10  # that app does not end when its client leaves
            feed.port, feed.events = stack.enter_context(running(feed.app, patience)), events
            feed.open = lambda user="ana": Client(feed, user, stack)
            return feed

        yield start


def refusals(feed):
    return [(event.subject, event.reason, event.detail) for event in feed.events if event.kind == "refuse"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_disabled_user_is_closed_and_cleaned_up_while_another_stays(start, kind, caplog):
    feed = start(mark=require("chat"))
    ana, bo = feed.open(), feed.open("bo")
    feed.change({**READER, "enabled": False})
    ana.assert_closed("user_disabled")
    assert eventually(lambda: feed.cleaned) == [(Subject("ana"), 1008) if "socket" in kind else "stream"]
    assert bo.ask() == "bo False"
    assert refusals(feed) == [("ana", "user_disabled", "closed an open connection")]
    assert [record.message for record in caplog.records if record.levelno >= logging.ERROR] == []


@pytest.mark.parametrize("kind", KINDS)
def test_access_follows_the_policy_until_the_last_role_is_taken(start):
    feed = start()
    ana = feed.open()
    feed.change({"roles": ["chat:observer", "files:observer"]})
    assert (ana.first, ana.ask()) == ("ana False", "ana True")
    feed.change()
    assert ana.ask() == "ana False"
    feed.change({"roles": ["files:observer"]})
    ana.assert_closed("no_grant")


@pytest.mark.parametrize("kind", ["fastapi-socket", "django-events"])
def test_each_end_date_takes_effect_with_no_change_of_policy(start, clock):
    lent = [("files:observer", "2027-02-01T00:00Z"), ("chat:observer", "2027-03-01T00:00Z")]
    ana = start(roles({"roles": [{"role": role, "until": until} for role, until in lent]})).open()
    clock.time = datetime(2027, 2, 1, tzinfo=UTC)
    assert (ana.first, ana.ask()) == ("ana True", "ana False")
    clock.time = datetime(2027, 3, 1, tzinfo=UTC)
    ana.assert_closed("no_roles")


@pytest.mark.parametrize("kind", ["starlette-events"])
def test_an_end_date_that_is_added_later_passes_by_the_real_clock(start):
    feed = start()
    ana, soon = feed.open(), datetime.now(UTC) + timedelta(seconds=0.5)
    feed.change({"roles": [{"role": "chat:observer", "until": soon.isoformat()}]})
    ana.assert_closed("no_roles")
    assert datetime.now(UTC) >= soon


@pytest.mark.parametrize("kind", SOCKET)
def test_a_store_that_passes_max_staleness_closes_it(start, tmp_path, monkeypatch):
    ana = start(store=Store(f"sqlite:///{tmp_path}/rbac.db"), max_staleness=2).open()
    monkeypatch.setattr("rbac_middleware.admin.store.stored.StoredPolicy._look", lambda store: None)
    ana.assert_closed("unavailable")


@pytest.mark.parametrize("kind", ["asgi-socket", "django-events"])
def test_a_reloaded_role_file_closes_it(start, tmp_path):
    (file := tmp_path / "roles.yaml").write_text(json.dumps(roles()))
    ana = start(file).open()
    (edited := tmp_path / "edited").write_text(json.dumps(roles({"roles": ["files:admin"]})))
    edited.replace(file)
    ana.assert_closed("no_grant")


@pytest.mark.parametrize("kind", ["fastapi-socket", "starlette-events"])
@pytest.mark.parametrize("change", ["disable", "lend"])
def test_a_change_stored_by_another_worker_closes_it(start, tmp_path, change):
    policy, url = {**roles(), "users": {}}, f"sqlite:///{tmp_path}/rbac.db"
    other = Guard(parse_policy(policy), identity=who, store=Store(url))
    with running(ASGIMiddleware(Starlette(), other, admin="/admin")) as port:

        def put(entry):
            asked = {"user": "boss", "method": "PUT", "body": entry}
            assert fetch(port, "/admin/api/users/ana", "identity:user-admin", **asked).status in (200, 201)

        put(READER)
        ana = start(policy, store=Store(url)).open()
        until = (datetime.now(UTC) + timedelta(seconds=2)).isoformat()
        put({"enabled": False} if change == "disable" else {"roles": [{"role": "chat:observer", "until": until}]})
    ana.assert_closed("user_disabled" if change == "disable" else "no_roles")


class Room:
    readings = 0

    @property
    def owner(self):
        self.readings += 1
        return "ana" if self.readings == 1 else "someone else"


def conditional(conditions, rules):
    return {"conditions": conditions, "roles": {"host": {"permissions": {"chat": rules}}}, "routes": {}}


OWN, HOST = {"own": {"owner": "{subject}"}}, {"roles": ["host"]}


@pytest.mark.parametrize("kind", ["fastapi-socket", "django-events"])
@pytest.mark.parametrize(
    ("conditions", "rules", "reason"),
    [
        ({"own": {"owner": ["{subject}", "bo"]}}, {"if own": "read"}, "no_grant"),
        ({"mine": OWN["own"]}, {"if mine": "read"}, "no_grant"),
        ({**OWN, "shut": {"owner": "bo"}}, {"if shut": "deny", "if own": "read"}, "denied_by_rule"),
    ],
)
def test_conditions_keep_their_answers_and_a_new_or_changed_one_is_unknown(start, conditions, rules, reason):
    room, loads, same = Room(), [], conditional(OWN, {"if own": "read"})
    mark = require(lambda *_: loads.append("target") or "chat", obj=lambda *_: loads.append("obj") or room)
    feed = start(roles(HOST, **same), mark)
    ana = feed.open()
    feed.change({"roles": ["host", "files:observer"]}, **same)
    assert ana.ask() == "ana True"
    feed.change(HOST, **conditional(conditions, rules))
    ana.assert_closed(reason)
    assert (loads, room.readings) == (["target", "obj"], 1)


@pytest.mark.parametrize("kind", ["asgi-socket", "fastapi-socket", "django-events"])
def test_the_context_is_that_of_the_handshake(start, kind):
    def policy(wanted):
        rules = conditional({"on": {"{context.chat}": wanted}}, {"if on": "read"})
        return {**rules, "routes": {"/feed": "chat"}} if kind == "asgi-socket" else rules

    contexts = iter([{"chat": True}])
    feed = start(roles(HOST, **policy(True)), require("chat"), context=lambda *_: next(contexts))
    ana = feed.open()
    feed.change({"roles": ["host", "files:observer"]}, **policy(True))
    assert ana.ask() == "ana True"
    feed.change(HOST, **policy(False))
    ana.assert_closed("no_grant")


@pytest.mark.parametrize("kind", ["asgi-socket", "fastapi-events", "django-events"])
def test_shadow_mode_records_it_once_and_leaves_it_open(start):
    feed = start(roles({"roles": ["chat:observer", "files:observer"]}), mode="shadow")
    ana = feed.open()
    for _ in range(2):
        feed.change({"enabled": False})
        assert ana.ask() == "ana False"
    assert refusals(feed) == [("ana", "user_disabled", "shadow mode: let through")]


@pytest.mark.parametrize("kind", ["asgi-socket", "fastapi-events", "django-events"])
def test_on_a_public_route_a_disabled_user_stays_as_nobody_until_the_route_is_closed(start):
    feed = start(roles(rule="public"))
    ana = feed.open()
    feed.change({"enabled": False}, "public")
    eventually(lambda: ana.ask() == "None False")
    visitor = feed.open(None)
    feed.change({"enabled": False}, "authenticated")
    ana.assert_closed("user_disabled")
    visitor.assert_closed("unauthenticated")


@pytest.mark.parametrize("kind", SOCKET)
@pytest.mark.parametrize(("table", "reason"), [({"/feed": "files"}, "no_grant"), ({}, "unmapped_route")])
def test_the_new_table_counts(start, table, reason):
    feed = start()
    ana = feed.open()
    feed.change({"roles": ["files:observer"]}, "files")
    assert ana.ask() == "ana True"
    feed.change(routes=table)
    ana.assert_closed(reason)


@pytest.mark.parametrize("kind", ["asgi-events", "starlette-events", "django-events"])
def test_any_other_stream_is_broken_off_so_that_it_cannot_pass_for_whole(start):
    feed = start(media_type="application/x-ndjson")
    ana = feed.open()
    feed.change({"enabled": False})
    with pytest.raises(http.client.IncompleteRead):
        ana.response.read()
    assert eventually(lambda: feed.cleaned) == ["stream"]


@pytest.mark.parametrize("style", ["socket", "events"])
def test_dependencies_and_background_tasks_finish_behind_other_middleware(style, caplog):
    app, steps = fastapi.FastAPI(openapi_url=None), []

    async def session():
        try:
            yield
        finally:
            await asyncio.sleep(0.01)
            steps.append("session")

    async def lines():
        while True:
            yield "news\n"
            await asyncio.sleep(0.01)

    @app.get("/feed", dependencies=[fastapi.Depends(session)])
    async def events():
        return StreamingResponse(lines(), 200, None, "text/event-stream", BackgroundTask(steps.append, "end"))

    @app.websocket("/feed", dependencies=[fastapi.Depends(session)])
    async def pushes(websocket: WebSocket):
        await websocket.accept()
        await websocket.send_text("news")
        try:
            await asyncio.Event().wait()
        finally:
            steps.append("end")

    RBAC(app, guard := Guard(parse_policy(roles()), identity=who))
    app.middleware("http")(lambda request, call_next: call_next(request))
    with running(app) as port, contextlib.ExitStack() as stack:
        ana = Client(types.SimpleNamespace(style=style, port=port), "ana", stack)
        publish(guard, parse_policy(roles({"enabled": False})))
        if style == "socket":
            ana.assert_closed("user_disabled")
        else:
            assert set(ana.response.read().split()) <= {b"news"}
        eventually(lambda: sorted(steps) == ["end", "session"])
    assert [record.message for record in caplog.records if record.levelno >= logging.ERROR] == []
