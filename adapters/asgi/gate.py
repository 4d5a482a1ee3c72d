"""Runs an ASGI app if the guard admits the request, and answers for it if not."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.checkpoint.checkpoint import Checkpoint
from rbac_middleware.guard.connections import Connection
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.refusal import Refusal, Refused, render
from rbac_middleware.guard.request.request import Destination, Request
from rbac_middleware.guard.request.state import CURRENT, RequestState

from .connections import POLICY_VIOLATION, OpenConnection, has_length, is_event_stream
from .messages import App, ASGIRequest, Message, Send, encoded, reply

OnRefusal = Callable[[Request, Refusal], App | Awaitable[App]]


class Gate:
    def __init__(self, core: GuardCore, on_refusal: OnRefusal | None, admin: str | None) -> None:
        self.core = core
        self.checkpoint = self.core.checkpoint
        self.site = self.core.admin_site(admin)
        self._on_refusal = on_refusal or (lambda request, refusal: reply(refusal.status, *render(refusal)))

    async def administer(self, request: ASGIRequest, send: Send) -> None:
        assert self.site is not None
        await reply(*await self.site.respond(self.checkpoint.open(request)))(request.native, request.receive, send)

    def admit(self, state: RequestState, destination: Destination) -> Awaitable[Refusal | None]:
        return self.checkpoint.admit(state, destination)

    async def serve(
        self, state: RequestState, request: ASGIRequest, destination: Destination, app: App, send: Send
    ) -> None:
        """If the app raises `AccessDenied` before it has answered, a refusal takes the place of its answer."""
        answer = _Answer(state, request, destination, send, self.checkpoint)
        token = CURRENT.set(state)
        try:
            refusal = await self.admit(state, destination)
            if refusal is None:
                try:
                    await app(request.native, answer.receive, answer.send)
                    denial = state.denial.error if answer.held and state.denial else None
                except BaseException as error:
                    denial = _denial_in(error)
                    if answer.connection and await answer.connection.finish(None if denial else error):
                        return
                    if not isinstance(error, Exception):
                        raise
                    if answer.refusal is None and (denial is None or (answer.has_begun and not answer.is_open)):
                        for message in answer.held:  # it was the app's answer to another error
                            await send(message)
                        raise
                else:
                    if answer.connection and await answer.connection.finish(None):
                        return
                refusal = self.checkpoint.denied(state, denial) if denial else answer.refusal
            if refusal is not None:
                await self._refuse(request, refusal, send, is_accepted=answer.is_accepted)
        finally:
            CURRENT.reset(token)
            if answer.is_accepted:
                self.checkpoint.audit.record("disconnect", state)

    async def _refuse(self, request: ASGIRequest, refusal: Refusal, send: Send, is_accepted: bool) -> None:
        scope = request.native
        can_answer = not is_accepted and "websocket.http.response" in (scope.get("extensions") or ())
        if scope["type"] != "http" and not can_answer:
            return await send({"type": "websocket.close", "code": POLICY_VIOLATION, "reason": refusal.reason})
        app = request.own_answer(refusal) or self._on_refusal(request, refusal)
        await (await app if isinstance(app, Awaitable) else app)(scope, request.receive, send)


class _Answer:
    """Follows what the app sends, and adds the guard's headers."""

    has_begun = False
    refusal: Refusal | None = None  # to send in its place, since it began before a deferred check was made
    is_accepted = is_open = False  # a WebSocket
    held: tuple[Message, ...] = ()  # the 500 that a framework makes of an `AccessDenied`
    connection: OpenConnection | None = None  # once it is a WebSocket or a stream
    _headers: Sequence[tuple[bytes, bytes]] | None = None  # of an HTTP answer, until its body begins

    def __init__(
        self, state: RequestState, request: ASGIRequest, destination: Destination, send: Send, checkpoint: Checkpoint
    ) -> None:
        self._state, self._request, self._destination = state, request, destination
        self._send, self._checkpoint = send, checkpoint
        try:
            self._task = asyncio.current_task()  # noted now, since the app may send from another
        except RuntimeError:  # Starlette on Trio
            self._task = None

    async def receive(self) -> Message:
        message = await self._request.receive()
        return message if self.connection is None else self.connection.received(message)

    def send(self, message: Message) -> Awaitable[None]:
        state, kind = self._state, message["type"]
        if state.deferred and ("status" in message or kind == "websocket.accept"):
            self.refusal = self._checkpoint.not_checked(state, message.get("status", 101))
        if self.refusal is not None:
            raise Refused(self.refusal.status, self.refusal.reason)  # it stops the app, which may be streaming
        opens = False
        if kind == "websocket.accept" and not self.is_accepted:
            opens = self.is_accepted = self.is_open = True
            self._checkpoint.audit.record("connect", state)
        elif kind == "websocket.close":
            self.is_open = False
        if not self.has_begun:
            if self.held or (state.denial and message.get("status") == 500):
                self.held += (message,)
                return _nothing()
            self.has_begun = True
            if state.headers:
                message = {**message, "headers": [*message.get("headers", ()), *encoded(state.headers.items())]}
                state.headers = None
        if self.connection is not None:
            return self.connection.send(message)

        # A stream is an answer of server-sent events, or one that comes in parts and declares no length.
        if kind == "http.response.start":
            headers = message.get("headers", ())
            if type(headers) is not list:  # it may be an iterator, which can be read only once
                message = {**message, "headers": (headers := list(headers))}
            self._headers = headers
            for name, value in headers:
                if len(name) == 12 and name.lower() == b"content-type" and is_event_stream(value):
                    return self._open(message, is_events=True)
        elif message.get("more_body") and self._headers is not None:
            opens, self._headers = not has_length(self._headers), None
        return self._open(message) if opens else self._send(message)

    async def _open(self, message: Message, is_events: bool = False) -> None:
        await self._send(message)
        connection = Connection(self._checkpoint, self._state, self._destination)
        self.connection = OpenConnection(
            connection, self._send, self._task, is_socket=self.is_accepted, is_events=is_events
        )


def _denial_in(error: BaseException) -> AccessDenied | None:
    """A task group wraps what its tasks raise."""
    if isinstance(error, BaseExceptionGroup):
        denials = [_denial_in(each) for each in error.exceptions]
        return denials[0] if all(denials) else None
    return error if isinstance(error, AccessDenied) else None


async def _nothing() -> None:
    pass
