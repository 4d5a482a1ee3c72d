"""ASGI's side of a request, a response and start-up, for the plain adapter and for Starlette's."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, MutableMapping
from typing import Any

from rbac_middleware.errors import AccessDenied, ConfigurationError
from rbac_middleware.guard.access import CURRENT, Access
from rbac_middleware.guard.audit import Audit
from rbac_middleware.guard.guard import Guard, checked
from rbac_middleware.guard.refusal import Refusal, render
from rbac_middleware.guard.request import Dispatch, Request
from rbac_middleware.guard.waiting import settle

Scope = MutableMapping[str, Any]
Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
App = Callable[[Scope, Receive, Send], Awaitable[None]]
OnRefusal = Callable[[Request, Refusal], App | Awaitable[App]]

_POLICY_VIOLATION = 1008


class ScopeHeaders(Mapping[str, str]):
    __slots__ = ("raw",)

    def __init__(self, pairs: Iterable[tuple[bytes, bytes]]) -> None:
        self.raw: dict[bytes, bytes] = {}
        raw = self.raw
        for name, value in pairs:
            name = name.lower()
            raw[name] = raw[name] + (b"; " if name == b"cookie" else b",") + value if name in raw else value

    def __getitem__(self, name: str) -> str:
        value = self.get(name)
        if value is None:
            raise KeyError(name)
        return str(value)

    def get(self, name: str, default: Any = None, /) -> Any:
        value = self.raw.get(name.lower().encode())
        return default if value is None else value.decode("latin-1")

    def __iter__(self) -> Iterator[str]:
        return (name.decode("latin-1") for name in self.raw)

    def __len__(self) -> int:
        return len(self.raw)


class ASGIRequest(Request):
    __slots__ = ("_body", "_receive")

    _is_async = True
    headers: ScopeHeaders

    def __init__(self, scope: Scope, receive: Receive, path: str) -> None:
        self.native = scope
        self.method = scope["method"] if scope["type"] == "http" else "GET"
        self.path = path or "/"
        self.headers = ScopeHeaders(scope["headers"])
        client = scope.get("client")
        self.peer = (client[0] or None) if client else None
        self._receive = receive
        self._body: bytes | None = None

    def _is_forwarded(self) -> bool:
        raw = self.headers.raw
        return b"x-forwarded-for" in raw or b"forwarded" in raw or b"x-real-ip" in raw

    def _peer_was_replaced(self) -> bool:
        # uvicorn copies an entry of the header, with its port or else port 0, which no socket has.
        header, client = self.headers.get("x-forwarded-for"), self.native.get("client")
        if header is None or not client or not client[0] or client[0] not in header:
            return False
        return not client[1] or any(
            host.strip().strip("[]") == client[0] and _same_port(port, client[1])
            for host, _, port in (entry.rpartition(":") for entry in header.split(","))
        )

    def _query(self) -> str:
        return str(self.native.get("query_string", b"").decode(errors="replace"))

    async def _read_body(self, limit: int) -> bytes | None:
        if self._body is not None or self.native["type"] != "http":
            return self._body
        receive, body, more = self._receive, bytearray(), True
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

        self._receive = replay
        return self._body


def _same_port(text: str, port: int) -> bool:
    try:
        return int(text) == port
    except ValueError:
        return False


def reply(status: int, headers: Iterable[tuple[str, str]], body: bytes) -> App:
    async def app(scope: Scope, receive: Receive, send: Send) -> None:
        kind = "http" if scope["type"] == "http" else "websocket.http"
        await send({"type": f"{kind}.response.start", "status": status, "headers": encoded(headers)})
        await send({"type": f"{kind}.response.body", "body": b"" if scope.get("method") == "HEAD" else body})

    return app


def encoded(headers: Iterable[tuple[str, str]]) -> list[tuple[bytes, bytes]]:
    return [(name.lower().encode("latin-1"), value.encode("latin-1")) for name, value in headers]


def problem(request: Request, refusal: Refusal) -> App:
    return reply(refusal.status, *render(refusal))


class Gate:
    """Runs an ASGI app if the guard admits the request, and answers for it if not."""

    def __init__(self, guard: Guard, on_refusal: OnRefusal | None, admin: str | None) -> None:
        self.guard = checked(guard)
        self.checkpoint = guard._checkpoint
        self.on_refusal = on_refusal or problem
        self.site = guard._admin_site(admin)

    async def administer(self, request: ASGIRequest, send: Send) -> None:
        assert self.site is not None
        await reply(*await self.site.respond(self.checkpoint.open(request)))(request.native, request._receive, send)

    async def serve(self, access: Access, request: ASGIRequest, dispatch: Dispatch, app: App, send: Send) -> None:
        refusal = await self.checkpoint.admit(access, dispatch)
        response = _Response(access, send, self.checkpoint.audit)
        token = CURRENT.set(access)
        try:
            if refusal is None:
                try:
                    await app(request.native, request._receive, response.send)
                except (AccessDenied, ExceptionGroup) as error:
                    response.denial = _denial_in(error)
                    if response.denial is None or response.state == "sent":
                        raise
                if response.denial is not None:
                    refusal = self.checkpoint.denied(access, response.denial)
            if refusal is not None:
                await self._refuse(request, refusal, response.connected, send)
        finally:
            CURRENT.reset(token)
            if response.connected:
                self.checkpoint.audit.record("disconnect", access)

    async def _refuse(self, request: ASGIRequest, refusal: Refusal, accepted: bool, send: Send) -> None:
        scope = request.native
        if scope["type"] == "http" or (not accepted and "websocket.http.response" in (scope.get("extensions") or ())):
            answer: Any = await settle(self.on_refusal(request, refusal), is_async=True)
            await answer(scope, request._receive, send)
        else:
            await send({"type": "websocket.close", "code": _POLICY_VIOLATION, "reason": refusal.reason})


def _denial_in(error: BaseException) -> AccessDenied | None:
    """A task group wraps what its tasks raise."""
    if isinstance(error, BaseExceptionGroup):
        denials = [_denial_in(each) for each in error.exceptions]
        return denials[0] if all(denials) else None
    return error if isinstance(error, AccessDenied) else None


class _Response:
    """Follows what the app sends. A 500 that a framework makes of `AccessDenied` is held back."""

    __slots__ = ("_access", "_audit", "_send", "connected", "denial", "state")

    def __init__(self, access: Access, send: Send, audit: Audit) -> None:
        self._access = access
        self._send = send
        self._audit = audit
        self.denial: AccessDenied | None = None
        self.connected = False
        self.state = "new"  # then "held", "sent", or for a WebSocket "open"

    def send(self, message: Message) -> Awaitable[None]:
        if self.state == "new":
            access, self.state = self._access, "sent"
            if access._denial and message.get("status") == 500:
                self.state, self.denial = "held", access._denial[0]
            elif access._headers:
                message = {**message, "headers": [*message.get("headers", ()), *encoded(access._headers.items())]}
                access._headers = None
            if message["type"] == "websocket.accept":
                self.state, self.connected = "open", True
                self._audit.record("connect", access)
        elif self.state == "open" and message["type"] == "websocket.close":
            self.state = "sent"
        return _nothing() if self.state == "held" else self._send(message)


async def _nothing() -> None:
    pass


async def lifespan(app: App, check: Callable[[bool], None], scope: Scope, receive: Receive, send: Send) -> None:
    """Run the app's lifespan, with `check(False)` before its start-up code and `check(True)` after it."""
    try:
        check(False)
    except ConfigurationError as error:  # on a bare exception, uvicorn would serve anyway
        await receive()
        await send({"type": "lifespan.startup.failed", "message": f"ConfigurationError: {error}"})
        raise

    async def checking_send(message: Message) -> None:
        if message["type"] == "lifespan.startup.complete":
            check(True)
        await send(message)

    await app(scope, receive, checking_send)
