"""Calls an app as a server does, with no socket, so that nothing hides what the guard costs."""

import asyncio
import io
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from starlette.applications import Starlette

BATCH = 150  # requests that are timed together: enough that starting the event loop does not pad the bare app
HEADERS = {"host": "localhost", "user-agent": "bench", "accept": "*/*", "accept-encoding": "gzip"}

_ids = itertools.count(1)
_loop = asyncio.new_event_loop()


class Call(NamedTuple):
    parent: str  # the path, but for the id
    authorization: str
    peer: str = "127.0.0.1"
    forwarded_for: str | None = None

    @property
    def headers(self) -> dict[str, str]:
        forwarded = {"x-forwarded-for": self.forwarded_for} if self.forwarded_for else {}
        return {**HEADERS, "authorization": self.authorization, **forwarded}


def sender(app: Any, calls: Sequence[Call]) -> Callable[[], list[int]]:
    """A function that makes the calls, each for an object never seen before, and gives their statuses."""
    requests = [(f"{call.parent}/{next(_ids)}", call.headers, call.peer) for call in calls]
    if not isinstance(app, Starlette):
        environs = [_environ(*request) for request in requests]
        return lambda: _call_wsgi(app, environs)
    scopes = [_scope(*request) for request in requests]
    return lambda: _loop.run_until_complete(_call_asgi(app, scopes))


def _environ(path: str, headers: dict[str, str], peer: str) -> dict[str, Any]:
    return {
        "REQUEST_METHOD": "GET",
        "SCRIPT_NAME": "",
        "PATH_INFO": path,
        "QUERY_STRING": "",
        "SERVER_NAME": "localhost",
        "SERVER_PORT": "80",
        "SERVER_PROTOCOL": "HTTP/1.1",
        "REMOTE_ADDR": peer,
        "wsgi.input": io.BytesIO(),
        "wsgi.url_scheme": "http",
        **{f"HTTP_{name.upper().replace('-', '_')}": value for name, value in headers.items()},
    }


def _scope(path: str, headers: dict[str, str], peer: str) -> dict[str, Any]:
    return {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.4"},
        "http_version": "1.1",
        "method": "GET",
        "scheme": "http",
        "path": path,
        "root_path": "",
        "query_string": b"",
        "headers": [(name.encode(), value.encode()) for name, value in headers.items()],
        "client": (peer, 50000),
        "server": ("localhost", 80),
    }


def _call_wsgi(app: Any, environs: list[dict[str, Any]]) -> list[int]:
    statuses: list[int] = []

    def start_response(status: str, headers: object) -> None:
        statuses.append(int(status[:3]))

    environs.reverse()
    while environs:  # each is let go of once it is served, as a server does
        body = app(environs.pop(), start_response)
        b"".join(body)
        getattr(body, "close", list)()
    return statuses


async def _call_asgi(app: Any, scopes: list[dict[str, Any]]) -> list[int]:
    statuses: list[int] = []

    async def receive() -> dict[str, Any]:
        return {"type": "http.request"}

    async def send(message: dict[str, Any]) -> None:
        if "status" in message:
            statuses.append(message["status"])

    scopes.reverse()
    while scopes:
        await app(scopes.pop(), receive, send)
    return statuses
