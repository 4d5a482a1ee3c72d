"""A handshake asks the conditions that it does not need yet, since nothing is read again while a connection is open."""

import pytest
import sqlalchemy as sa
from django.http import HttpResponse
from django.urls import path
from rbac_middleware.adapters.starlette import RBAC
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from starlette.applications import Starlette
from starlette.responses import Response
from starlette.routing import Route, WebSocketRoute
from starlette.testclient import TestClient
from starlette.websockets import WebSocketDisconnect

from rbac_middleware import Guard, Subject, parse_policy, require

from ..lists.rows import MEMBER
from ..lists.test_rows_sqlalchemy import Doc, fill
from ..support.apps import guarded_django
from ..support.internals import publish


def policy(*roles):
    rules = {"chat": {"if member": "read", "if own": "delete"}}
    return parse_policy(
        {
            "conditions": {"member": MEMBER, "own": {"owner": "{subject}"}},
            "roles": {"user": {"permissions": rules}, "admin": {"permissions": {"chat": "read"}}},
            "users": {"ana": {"roles": list(roles)}},
        }
    )


def guard_of_ana():
    return Guard(policy("user", "admin"), identity=lambda request: Subject("ana"))


@pytest.mark.parametrize(("doc", "is_member"), [(1, True), (2, False)])
def test_a_member_who_loses_another_role_stays_connected(tmp_path, doc, is_member):
    fill(plain := sa.create_engine(f"sqlite:///{tmp_path}/db"))
    plain.dispose()
    session = AsyncSession(create_async_engine(f"sqlite+aiosqlite:///{tmp_path}/db", poolclass=sa.NullPool))

    @require("chat", obj=lambda request, params: session.get(Doc, doc))
    async def echo(socket):
        await session.close()
        await socket.accept()
        async for text in socket.iter_text():
            await socket.send_text(text)

    RBAC(app := Starlette(routes=[WebSocketRoute("/", echo)]), guard := guard_of_ana())
    with TestClient(app).websocket_connect("/") as socket:
        publish(guard, policy("user"))
        socket.send_text("hello")
        if is_member:
            assert socket.receive_text() == "hello"
        else:
            with pytest.raises(WebSocketDisconnect):
                socket.receive_text()


@pytest.mark.parametrize("framework", ["starlette", "django"])
@pytest.mark.parametrize(("accept", "read"), [("text/event-stream", ["project"]), ("*/*", [])])
def test_only_a_request_for_events_reads_more_than_it_needs(framework, accept, read):
    class Room:
        def __getattr__(self, name):
            asked.append(name)

    asked, guard, mark = [], guard_of_ana(), require("chat", obj=lambda request, params: Room())
    if framework == "django":
        app = guarded_django([path("", mark(lambda request: HttpResponse()))], guard, is_asgi=True)
    else:
        RBAC(app := Starlette(routes=[Route("/", mark(lambda request: Response()))]), guard)
    assert TestClient(app).get("/", headers={"accept": accept}).status_code == 200
    assert [name for name in asked if name in ("project", "owner")] == read
