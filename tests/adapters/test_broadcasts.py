"""Closing one WebSocket harms no other in its room, whatever the client that is closed does."""

import asyncio
from datetime import UTC, datetime

import pytest
from rbac_middleware.adapters.starlette import RBAC
from starlette.applications import Starlette
from starlette.routing import WebSocketRoute
from starlette.websockets import WebSocketDisconnect

from rbac_middleware import Guard, Subject, parse_policy

from ..support.internals import publish

READER = {"roles": ["chat:observer"]}
LENT = {"roles": [{"role": "chat:observer", "until": "2027-02-01T00:00Z"}]}


def policy(**users):
    return parse_policy({"products": ["chat"], "users": {"bo": READER, **users}, "routes": {"/room": "chat"}})


class Room:
    """The usual chat room, on a server whose clients never confirm a close."""

    def __init__(self):
        self.guard = Guard(policy(ana=LENT), identity=lambda request: Subject(request.headers["user"]))
        self.app, self.members = Starlette(routes=[WebSocketRoute("/room", self.talk)]), {}
        RBAC(self.app, self.guard)

    async def talk(self, websocket):
        await websocket.accept()
        self.members[user := websocket.headers["user"]] = websocket
        try:
            while True:
                text = await websocket.receive_text()
                for member in list(self.members.values()):
                    await member.send_text(text)
        except WebSocketDisconnect:
            del self.members[user]

    async def join(self, user):
        says, hears = asyncio.Queue(), asyncio.Queue()
        says.put_nowait({"type": "websocket.connect"})
        scope = {"type": "websocket", "path": "/room", "query_string": b"", "headers": [(b"user", user.encode())]}
        task = asyncio.create_task(self.app(scope, says.get, hears.put))
        assert (await hears.get())["type"] == "websocket.accept"
        return says, hears, task


@pytest.mark.parametrize("cause", ["an end date", "a change"])
def test_a_broadcast_passes_over_a_member_who_has_lost_access(clock, cause):
    async def chat():
        room = Room()
        (_, ana_hears, ana), (bo_says, bo_hears, _) = await room.join("ana"), await room.join("bo")
        socket = room.members["ana"]
        bo_says.put_nowait({"type": "websocket.receive", "text": "a secret"})
        if cause == "an end date":
            clock.time = datetime(2027, 2, 1, tzinfo=UTC)
        else:
            publish(room.guard, policy())
        assert (await bo_hears.get())["text"] == "a secret"
        await ana
        assert ((await ana_hears.get())["code"], ana_hears.empty()) == (1008, True)
        assert list(room.members) == ["bo"]
        with pytest.raises((WebSocketDisconnect, OSError)):  # so a list that keeps a closed socket can drop it
            await socket.send_text("late")

    asyncio.run(asyncio.wait_for(chat(), 10))


def test_the_clean_up_runs_though_the_client_never_confirms_the_close(clock):
    async def chat():
        room = Room()
        *_, ana = await room.join("ana")
        publish(room.guard, policy())
        await ana
        assert room.members == {}

    asyncio.run(asyncio.wait_for(chat(), 10))
