"""What open connections cost and leave behind, and how their apps are stopped. The tests stand in for the server."""

import asyncio
import gc
import json
import sys
import weakref

import pytest
from rbac_middleware.adapters.asgi import ASGIMiddleware, connections

from rbac_middleware import Guard, current_access, parse_policy
from rbac_middleware.guard.connections import Connection

from ..support.apps import who
from ..support.internals import publish, watchlists

READER = {"roles": ["chat:observer"]}
LENT = {"roles": [{"role": "chat:observer", "until": "2999-01-01T00:00Z"}]}
ACCEPT, CLOSED = {"type": "websocket.accept"}, {"type": "websocket.close", "code": 1008, "reason": "no_grant"}


def policy(ana, rule="chat"):
    return parse_policy({"products": ["chat", "files"], "users": {"ana": ana}, "routes": {"/": rule}})


async def listen(scope, receive, send):
    await send(ACCEPT)
    await receive()


class Server:
    def __init__(self, app, ana=READER, rule="chat"):
        self.guard, self.sent, self.inboxes, self.rule = Guard(policy(ana, rule), identity=who), [], [], rule
        self.app = ASGIMiddleware(app, self.guard)

    async def call(self, kind="websocket"):
        self.inboxes.append(inbox := asyncio.Queue())

        async def send(message):
            self.sent.append(message)
            if message["type"] == "websocket.close":
                inbox.put_nowait({"type": "websocket.disconnect"})

        headers = [(b"x-test-subject", json.dumps({"id": "ana"}).encode())]
        await self.app({"type": kind, "method": "GET", "path": "/", "headers": headers}, inbox.get, send)

    async def open(self, count=1, kind="websocket"):
        tasks = [asyncio.create_task(self.call(kind)) for _ in range(count)]
        await asyncio.sleep(0)
        assert len(self.sent) >= count
        return asyncio.wait_for(asyncio.gather(*tasks), 60)

    def revoke(self):
        publish(self.guard, policy({"roles": ["files:observer"]}, self.rule))


@pytest.mark.scale
@pytest.mark.parametrize(("ana", "most"), [(READER, 0), (LENT, 10)])
def test_ten_thousand_idle_connections_cost_no_calls_but_one_look_at_the_clock_a_second(ana, most):
    async def main():
        server, calls = Server(listen, ana), []
        ended = await server.open(10_000)
        sys.setprofile(lambda frame, event, _: event == "call" and calls.append(frame.f_globals.get("__name__", "")))
        try:
            await asyncio.sleep(1.1)
        finally:
            sys.setprofile(None)
        assert "asyncio.tasks" in calls
        assert sum(name.startswith("rbac_middleware") for name in calls) <= most
        server.revoke()
        await ended
        assert server.sent == [ACCEPT] * 10_000 + [CLOSED] * 10_000

    asyncio.run(main())


@pytest.mark.parametrize("by", ["guard", "client"])
def test_a_closed_connection_leaves_nothing_behind(by):
    async def main():
        views = []

        async def app(scope, receive, send):
            views.append(weakref.ref(current_access()))
            await listen(scope, receive, send)

        server = Server(app, LENT)
        ended = await server.open(3)
        assert watchlists(server.guard)
        if by == "guard":
            server.revoke()
        for inbox in server.inboxes if by == "client" else ():
            inbox.put_nowait({"type": "websocket.disconnect"})
        await ended
        await asyncio.sleep(0)
        gc.collect()
        assert ([view() for view in views], watchlists(server.guard)) == ([None] * 3, {})
        assert asyncio.all_tasks() == {asyncio.current_task()}
        assert all(timer.cancelled() for timer in asyncio.get_running_loop()._scheduled)

    asyncio.run(main())


@pytest.mark.parametrize("step", ["waits", "sends", "receives"])
def test_an_app_is_cancelled_only_if_it_does_not_notice_the_end(step, monkeypatch):
    monkeypatch.setattr(connections, "GRACE", 0.02)
    seen = []

    async def app(scope, receive, send):
        await send(ACCEPT)
        try:
            await asyncio.sleep(60 if step == "waits" else 0)
            seen.append(await (receive() if step == "receives" else send({"type": "websocket.send", "text": "secret"})))
        except (OSError, asyncio.CancelledError) as error:
            seen.append(type(error).__name__)
            raise
        finally:
            await asyncio.sleep(0.05)
            await send({"type": "websocket.close"})
            seen.append("cleaned")

    async def main():
        server = Server(app)
        ended = await server.open()
        server.inboxes[0].put_nowait({"type": "websocket.receive", "text": "too late"})
        server.revoke()
        await ended
        return server.sent

    assert asyncio.run(main()) == [ACCEPT, CLOSED]
    heard = {**CLOSED, "type": "websocket.disconnect"}
    assert seen == [{"waits": "CancelledError", "sends": "ConnectionRevoked", "receives": heard}[step], "cleaned"]


@pytest.mark.parametrize("rule", ["authenticated", {"target": "chat", "deferred": True}])
def test_what_the_endpoint_enforced_before_it_accepted_is_decided_again(rule):
    async def app(scope, receive, send):
        current_access().enforce("read", "chat/lobby")
        await listen(scope, receive, send)

    async def main():
        server = Server(app, rule=rule)
        ended = await server.open()
        server.revoke()
        await ended
        return server.sent

    assert asyncio.run(main()) == [ACCEPT, CLOSED]


def test_a_change_during_the_handshake_is_not_missed():
    async def app(scope, receive, send):
        server.revoke()
        await listen(scope, receive, send)

    server = Server(app)
    asyncio.run(asyncio.wait_for(server.call(), 20))
    assert server.sent == [ACCEPT, CLOSED]


def test_an_error_in_the_apps_clean_up_is_not_hidden():
    async def app(scope, receive, send):
        server.revoke()
        await listen(scope, receive, send)
        raise KeyError("room")

    server = Server(app)
    with pytest.raises(KeyError):
        asyncio.run(server.call())


@pytest.mark.parametrize(("headers", "parts"), [([], 1), ([(b"Content-Length", b"2")], 2)])
def test_an_ordinary_answer_is_not_watched_and_keeps_its_policy(headers, parts, monkeypatch):
    monkeypatch.delattr(Connection, "__init__")

    async def app(scope, receive, send):
        await send({"type": "http.response.start", "status": 200, "headers": headers})
        server.revoke()
        for left in reversed(range(parts)):
            await send({"type": "http.response.body", "body": b"x", "more_body": bool(left)})
        assert current_access().can("read", "chat")

    server = Server(app)
    asyncio.run(server.call("http"))
    assert len(server.sent) == 1 + parts
