"""What an admitted ASGI app sends and receives."""

from collections.abc import Awaitable

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.checkpoint.checkpoint import Checkpoint
from rbac_middleware.guard.connections import Connection
from rbac_middleware.guard.refusal import Refusal, Refused
from rbac_middleware.guard.request.request import Destination
from rbac_middleware.guard.request.state import RequestState
from rbac_middleware.guard.writes import refused_write

from ..shared_caches import needs_private
from .connections import OpenConnection, current_task, is_event_stream
from .messages import ASGIRequest, Message, Send, add_encoded


class _WriteRefused(Exception):
    """In place of the `AccessDenied`, for which the app may have a handler that can no longer answer."""


class Answer:
    """Stands between the app and the server. It adds the guard's headers, and notices a connection that stays open."""

    has_begun = False
    is_open = False  # a WebSocket that is accepted, and not yet closed
    refusal: Refusal | None = None  # replaces an answer that began before a deferred check was made
    denial: AccessDenied | None = None  # of a write, found as the answer was about to begin
    held: tuple[Message, ...] = ()  # the 500 that a framework makes of an `AccessDenied`
    connection: OpenConnection | None = None  # once it is a WebSocket or a stream
    _has_judged_writes = False
    _lacks_length = False  # an HTTP answer has started, and may be a stream

    def __init__(
        self, state: RequestState, request: ASGIRequest, destination: Destination, send: Send, checkpoint: Checkpoint
    ) -> None:
        self._state, self._request, self._destination = state, request, destination
        self._send, self._checkpoint = send, checkpoint
        self._task = current_task()  # noted now, since the app may send from another
        self.has_length = False  # an HTTP answer has started, and is no stream. Nothing can replace it now
        self.is_accepted = False  # as a WebSocket
        self._is_in_doubt = False  # the answer may have to be held back, so `_hold_back` sees each message from now on

    async def receive(self) -> Message:
        if self.connection is not None:
            return await self.connection.receive(self._request.receive)
        message = await self._request.receive()  # it may become a connection meanwhile
        return message if self.connection is None else self.connection.received(message)

    def send(self, message: Message) -> Awaitable[None]:
        if self.has_length:
            return self._send(message)
        state = self._state
        if self._is_in_doubt or state.deferred or state.watches_writes or state.denial:
            self._is_in_doubt = True
            if (instead := self._hold_back(message)) is not None:
                return instead
        self.has_begun = True
        if message["type"] != "http.response.start":
            return self._send_part(message)

        # A stream declares no length, and is either of events or sent in parts.
        headers = [*message.get("headers", ())]
        content_type, has_cache_control = b"", False
        for name, value in headers:
            if (name := name.lower()) == b"content-length":
                self.has_length = True
            elif name == b"content-type":
                content_type = value
            elif name == b"cache-control":
                has_cache_control = True
        if has_cache_control:
            headers = _with_private(state, headers)
        if state.headers:
            add_encoded(headers, state.headers.items())
            state.headers = None
        message = {**message, "headers": headers}
        if self.has_length:
            return self._send(message)
        self._lacks_length = True
        return self._open(message, is_events=True) if is_event_stream(content_type) else self._send(message)

    def _hold_back(self, message: Message) -> Awaitable[None] | None:
        """What to do in place of sending a message, if the app's answer may not go out yet, or at all."""
        state = self._state
        if "status" in message or message["type"] == "websocket.accept":
            if state.watches_writes and not (self._has_judged_writes or self.denial):
                return self._send_after_writes(message)
            if state.deferred and self.denial is None:
                self.refusal = self._checkpoint.not_checked(state, message.get("status", 101))
        if self.denial is not None or self.refusal is not None:
            return self._withhold()
        if not self.has_begun and (self.held or (state.denial and message.get("status") == 500)):
            self.held += (message,)
            return _nothing()
        return None

    def _send_part(self, message: Message) -> Awaitable[None]:
        """Send a WebSocket's message, or a part of an answer that has no length."""
        state, kind = self._state, message["type"]
        if state.headers and kind in ("websocket.accept", "websocket.http.response.start"):
            message = {**message, "headers": add_encoded([*message.get("headers", ())], state.headers.items())}
            state.headers = None
        if kind == "websocket.accept" and not self.is_accepted:
            self.is_accepted = self.is_open = True
            self._checkpoint.audit.record("connect", state)
            return self._open(message)
        if kind == "websocket.close":
            self.is_open = False
        if self.connection is not None:
            return self.connection.send(message)
        return self._open(message) if self._lacks_length and message.get("more_body") else self._send(message)

    def _withhold(self) -> Awaitable[None]:
        """After a refused write, or in place of the app's own 404, what the app sends is dropped."""
        if self.denial is None and self.refusal is not None and self.refusal.status == 500:
            raise Refused(self.refusal.status, self.refusal.reason)  # it stops the app, which may be streaming
        return _nothing()

    async def _send_after_writes(self, message: Message) -> None:
        """A refusal is raised through the app, so that it runs no background task and commits nothing."""
        status = message.get("status", 101)
        if denial := await refused_write(self._state, status, is_async=True):
            self.denial = denial
            raise _WriteRefused
        self._has_judged_writes = True
        await self.send(message)

    async def _open(self, message: Message, is_events: bool = False) -> None:
        await self._send(message)
        connection = Connection(self._checkpoint, self._state, self._destination)
        self.connection = OpenConnection(
            connection, self._send, self._task, is_socket=self.is_accepted, is_events=is_events
        )


def _with_private(state: RequestState, headers: list[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    stated = [value for name, value in headers if name.lower() == b"cache-control"]
    if not needs_private(state, b",".join(stated).decode("latin-1")):
        return headers
    others = [each for each in headers if each[0].lower() != b"cache-control"]
    return [*others, (b"cache-control", b", ".join([*stated, b"private"]))]


async def _nothing() -> None:
    pass
