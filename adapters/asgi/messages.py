"""ASGI's side of a request and a response, for the plain adapter and for Starlette's."""

import contextlib
import functools
import operator
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, MutableMapping
from typing import Any

from rbac_middleware.guard.refusal import Refusal
from rbac_middleware.guard.request.request import AdapterRequest

from ..wrapped_apps import is_in_debug_mode

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Scope, Receive, Send], Awaitable[None]]

_FOR = b"x-forwarded-for"
_LAMBDA_EVENT = "aws.event"  # Mangum's key in the scope
_LAMBDA_PEERS: tuple[tuple[str | int, ...], ...] = (
    ("requestContext", "http", "sourceIp"),  # HTTP APIs and function URLs
    ("requestContext", "identity", "sourceIp"),  # REST APIs
    ("Records", 0, "cf", "request", "clientIp"),  # Lambda@Edge
)


class ScopeHeaders(Mapping[str, str]):
    def __init__(self, raw: Mapping[bytes, bytes]) -> None:
        """`raw` has each name once, in lower case."""
        self.raw = raw

    def __getitem__(self, name: str) -> str:
        value = self.get(name)
        if value is None:
            raise KeyError(name)
        return str(value)

    def get(self, name: str, default: Any = None, /) -> Any:
        value = self.raw.get(_encoded_name(name))
        return default if value is None else value.decode("latin-1")

    def __iter__(self) -> Iterator[str]:
        return (name.decode("latin-1") for name in self.raw)

    def __len__(self) -> int:
        return len(self.raw)


class ASGIRequest(AdapterRequest):
    is_async = True
    app: object = None  # the one that is guarded, if the scope does not name it
    _body: bytes | None = None

    def __init__(self, scope: Scope, receive: Receive, path: str) -> None:
        self.native, self.receive, self.path = scope, receive, path or "/"
        self.method = scope["method"] if scope["type"] == "http" else "GET"
        raw, peer = dict(pairs := [*scope["headers"]]), scope.get("client")
        if len(raw) < len(pairs) or not all(map(bytes.islower, raw)):
            raw = _merged(pairs)
        self.headers = ScopeHeaders(raw)
        self.peer = self.client = (peer and peer[0]) or None
        self.via_proxy = self.peer_was_replaced = False
        self.is_forwarded = _FOR in raw or b"forwarded" in raw or b"x-real-ip" in raw
        if self.is_forwarded:
            if _LAMBDA_EVENT in scope:
                self.peer = self.client = _lambda_peer(scope[_LAMBDA_EVENT])
            elif self.peer and self.peer in (header := raw.get(_FOR, b"").decode("latin-1")):
                self.peer_was_replaced = _is_copied(peer, header)

    def split_url(self) -> tuple[str, str]:
        """Some servers put the root path in the scope's path, and some do not. A Starlette mount adds to the root."""
        scope = self.native
        root, whole = scope.get("app_root_path", scope.get("root_path", "")), scope["path"]
        whole = whole if f"{whole}/".startswith(f"{root}/") else root + whole
        whole, rest = whole.removesuffix("/"), self.path.removesuffix("/")
        return whole.removesuffix(rest) if whole.endswith(rest) else root, self.path

    @property
    def may_stay_open(self) -> bool:
        return self.native["type"] == "websocket" or "text/event-stream" in self.headers.get("accept", "")

    def is_debug(self) -> bool:
        return is_in_debug_mode(self.app) or is_in_debug_mode(self.native.get("app"))

    def query(self) -> str:
        return str(self.native.get("query_string", b"").decode(errors="replace"))

    async def read_body(self, limit: int) -> bytes | None:
        if self._body is not None or self.native["type"] != "http":
            return self._body
        receive, body, more = self.receive, bytearray(), True
        while more and len(body) <= limit:
            message = await receive()
            if message["type"] != "http.request":
                return None
            body += message.get("body", b"")
            more = message.get("more_body", False)
        self._body = bytes(body)
        unread: list[Message] = [{"type": "http.request", "body": self._body, "more_body": more}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        self.receive = replay
        return self._body

    def lend_receive(self) -> Receive:
        """A `receive` for code that runs before the endpoint. What that code reads is replayed to the endpoint."""
        receive, taken = self.receive, deque[Message]()

        async def take() -> Message:
            taken.append(await receive())
            return taken[-1]

        async def replay() -> Message:
            return taken.popleft() if taken else await receive()

        self.receive = replay
        return take

    def own_answer(self, refusal: Refusal) -> App | None:
        """What the app's sign-in wants sent in place of this refusal."""
        return None


def _merged(pairs: Iterable[tuple[bytes, bytes]]) -> dict[bytes, bytes]:
    """Headers by their names in lower case, with the values of a repeated one joined."""
    raw: dict[bytes, bytes] = {}
    for name, value in pairs:
        name = name.lower()
        raw[name] = raw[name] + (b"; " if name == b"cookie" else b",") + value if name in raw else value
    return raw


def _is_copied(client: Any, header: str) -> bool:
    """Whether uvicorn took the client from X-Forwarded-For. It copies an entry's port too, or else gives port 0."""
    return not client[1] or any(
        host.strip().strip("[]") == client[0] and _same_port(port, client[1])
        for host, _, port in (entry.rpartition(":") for entry in header.split(","))
    )


def _lambda_peer(event: Any) -> str | None:
    """The address that connected to AWS, or None behind a load balancer. Mangum's `client` may be a forged header."""
    for keys in _LAMBDA_PEERS:
        with contextlib.suppress(LookupError, TypeError):
            return functools.reduce(operator.getitem, keys, event) or None
    return None


def _same_port(text: str, port: int) -> bool:
    try:
        return int(text) == port
    except ValueError:
        return False


def reply(status: int, headers: Iterable[tuple[str, str]], body: bytes) -> App:
    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        kind = "http" if scope["type"] == "http" else "websocket.http"
        await send({"type": f"{kind}.response.start", "status": status, "headers": add_encoded([], headers)})
        await send({"type": f"{kind}.response.body", "body": b"" if scope.get("method") == "HEAD" else body})

    return app


def add_encoded(raw: list[tuple[bytes, bytes]], headers: Iterable[tuple[str, str]]) -> list[tuple[bytes, bytes]]:
    for name, value in headers:
        raw.append((_encoded_name(name), value.encode("latin-1")))
    return raw


@functools.lru_cache(maxsize=256)
def _encoded_name(name: str) -> bytes:
    return name.lower().encode()
