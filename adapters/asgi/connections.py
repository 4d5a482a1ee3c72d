"""Closes a WebSocket or a stream whose caller has lost access, and stops the app that serves it."""

import asyncio
import contextlib
import contextvars
from typing import Any

from rbac_middleware.guard.connections import Connection
from rbac_middleware.guard.refusal import Refusal
from rbac_middleware.guard.request.state import CURRENT, get_current

from .messages import Message, Receive, Send

POLICY_VIOLATION = 1008
_PRIVATE_CODE = 4008
GRACE = 1.0  # seconds that an app has to notice the end, before it is cancelled


class ConnectionRevoked(ConnectionAbortedError):
    """ASGI apps expect an `OSError` when they send on a connection that is closed."""

    def __init__(self, refusal: Refusal) -> None:
        super().__init__(f"rbac-middleware closed this connection, since its caller has lost access: {refusal.reason}")


async def close_socket(send: Send, refusal: Refusal) -> None:
    """Daphne raises a bare `Exception` for code 1008, and leaves the socket open. It takes codes from 3000 up."""
    message = {"type": "websocket.close", "code": POLICY_VIOLATION, "reason": refusal.reason}
    try:
        await send(message)
    except Exception as error:
        if "close code" not in str(error):
            raise
        await send({**message, "code": _PRIVATE_CODE})


def is_event_stream(content_type: bytes) -> bool:
    return content_type[:17].lower() == b"text/event-stream"


def current_task() -> "asyncio.Task[Any] | None":
    try:
        return asyncio.current_task()
    except RuntimeError:  # Starlette on Trio
        return None


class Interruption:
    """Cancels a task, and tells that cancellation from any other."""

    def __init__(self, task: "asyncio.Task[Any] | None") -> None:
        self._task, self._is_cancelled = task, False

    def cancel(self) -> None:
        if self._task is not None:
            self._is_cancelled = self._task.cancel()

    def withdraw(self) -> bool:
        """Whether the task was cancelled by this, and by nothing else."""
        was_cancelled, self._is_cancelled = self._is_cancelled, False
        return was_cancelled and self._task is not None and self._task.uncancel() == 0


class OpenConnection:
    """A WebSocket that is accepted, or a stream that has begun.

    When access is lost, the client is told at once. The app then sees what it would if the client had left, so its
    usual clean-up runs. An app that neither receives nor sends would never see that, and is cancelled.
    """

    def __init__(
        self, connection: Connection, send: Send, task: "asyncio.Task[Any] | None", *, is_socket: bool, is_events: bool
    ) -> None:
        self._connection, self._send = connection, send
        self._is_socket, self._is_events = is_socket, is_events
        self._interruption = Interruption(task)
        self._receiving: Interruption | None = None  # of a task that waits for the client's next message
        self._context = contextvars.copy_context()  # for the middleware that the last message passes through
        self._closing: asyncio.Task[None] | None = None
        self._grace: asyncio.TimerHandle | None = None
        self._app_knows = False  # that the guard has closed it
        self._app_is_running = True
        self._has_ended = False  # in the usual way
        connection.watch(self._close)

    async def send(self, message: Message) -> None:
        refusal = None if self._has_ended else self._connection.review()
        is_last = message["type"] == "websocket.close" if self._is_socket else not message.get("more_body")
        if refusal is None:
            if is_last:
                self._end()
            return await self._send(message)
        if self._is_socket and is_last:
            return None  # the app's clean-up may close the socket again
        if self._closing is None or (self._is_socket and not self._is_early_broadcast()):
            self._app_knows = True
            raise ConnectionRevoked(refusal)
        await asyncio.sleep(0)  # servers drop what is sent to an HTTP client that has left

    def _is_early_broadcast(self) -> bool:
        """Whether another connection is sending before this one's clean-up is done. An error would end the sender."""
        return self._app_is_running and get_current() is not self._context.get(CURRENT)

    async def receive(self, from_server: Receive) -> Message:
        """A server may wait for the client to confirm a close. The app is told without that."""
        if not self._is_socket:
            return self.received(await from_server())
        message: Message = {}
        if self._connection.refusal is None:
            self._receiving = receiving = Interruption(current_task())
            try:
                message = await from_server()
            except asyncio.CancelledError:
                if not receiving.withdraw():
                    raise
            finally:
                self._receiving = None
        return self.received(message)

    def received(self, message: Message) -> Message:
        """What the app gets in place of a message from the server."""
        refusal = None if self._has_ended else self._connection.review()
        if refusal is None:
            if message["type"] in ("websocket.disconnect", "http.disconnect"):
                self._end()
            return message
        self._app_knows = True
        if self._is_socket:
            return {"type": "websocket.disconnect", "code": POLICY_VIOLATION, "reason": refusal.reason}
        return {"type": "http.disconnect"}

    async def finish(self, error: BaseException | None) -> bool:
        """The app has ended, perhaps with an error. True if the guard closed the connection, and caused any error."""
        self._app_is_running = False
        self._connection.unwatch()
        refusal = self._connection.refusal
        if refusal is None:
            return False
        if self._grace is not None:
            self._grace.cancel()
        was_interrupted = self._interruption.withdraw()
        if self._closing is None:
            await self._tell_client(refusal)
        else:
            with contextlib.suppress(TimeoutError):  # a client that does not read holds the last message up
                await asyncio.wait_for(self._closing, GRACE)
        is_ours = was_interrupted if isinstance(error, asyncio.CancelledError) else not error or _follows_closing(error)
        if is_ours and not (self._is_socket or self._is_events):
            raise ConnectionRevoked(refusal) from None  # a clean end would pass half a download off as whole
        return is_ours

    def _end(self) -> None:
        self._has_ended = True
        self._connection.unwatch()

    def _close(self, refusal: Refusal) -> None:
        loop = asyncio.get_running_loop()
        self._closing = loop.create_task(self._tell_client(refusal), context=self._context)
        self._grace = loop.call_later(GRACE if self._is_socket or self._is_events else 0, self._stop_app)
        if self._receiving is not None:
            self._receiving.cancel()

    async def _tell_client(self, refusal: Refusal) -> None:
        with contextlib.suppress(Exception):  # the client has left, which each server reports in its own way
            if self._is_socket:
                await close_socket(self._send, refusal)
            elif self._is_events:
                await self._send({"type": "http.response.body", "body": b"", "more_body": False})

    def _stop_app(self) -> None:
        if not self._app_knows:
            self._interruption.cancel()


def _follows_closing(error: BaseException | None) -> bool:
    """Whether it is `ConnectionRevoked`, or a framework's word for a client that has left."""
    if isinstance(error, BaseExceptionGroup):
        return all(map(_follows_closing, error.exceptions))
    return isinstance(error, ConnectionRevoked) or type(error).__name__ in ("WebSocketDisconnect", "ClientDisconnect")
