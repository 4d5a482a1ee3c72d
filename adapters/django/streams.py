"""Streamed responses: `current_access()` works in them, and under ASGI they end when their caller loses access."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

from rbac_middleware.guard.checkpoint.checkpoint import Checkpoint
from rbac_middleware.guard.connections import Connection
from rbac_middleware.guard.request.request import Destination
from rbac_middleware.guard.request.state import CURRENT, RequestState

from ..asgi.connections import ConnectionRevoked, Interruption, is_event_stream
from ..wsgi.messages import Streamed
from .internals import is_sent_as_file


def keep_access(response: Any, state: RequestState, checkpoint: Checkpoint, destination: Destination | None) -> None:
    """`destination` is None unless the guard admitted the request under ASGI."""
    if response.is_async:
        chunks = _with_access(response.streaming_content, state)
        is_events = is_event_stream(response.get("Content-Type", "").encode())
        if destination is not None and (is_events or "Content-Length" not in response):
            chunks = _until_refused(chunks, Connection(checkpoint, state, destination), is_events)
        response.streaming_content = chunks
    elif not is_sent_as_file(response):  # under ASGI, Django reads all of it before it sends any
        response.streaming_content = Streamed(response.streaming_content, state)


async def _with_access(chunks: AsyncIterator[bytes], state: RequestState) -> AsyncIterator[bytes]:
    while True:
        token = CURRENT.set(state)
        try:
            chunk = await anext(chunks, None)
        finally:
            CURRENT.reset(token)
        if chunk is None:
            return
        yield chunk


async def _until_refused(chunks: AsyncIterator[bytes], connection: Connection, is_events: bool) -> AsyncIterator[bytes]:
    """A view that is waiting for its next chunk is cancelled, as Django cancels it when a client leaves."""
    waiting: Interruption | None = None
    connection.watch(lambda refusal: waiting.cancel() if waiting else None)
    try:
        while connection.review() is None:
            waiting = Interruption(asyncio.current_task())
            try:
                chunk = await anext(chunks, None)
            except asyncio.CancelledError:
                if not waiting.withdraw():
                    raise
                break
            finally:
                waiting.withdraw()  # the view may have caught the cancellation
                waiting = None
            if chunk is None:
                break
            if connection.review() is None:
                yield chunk
    finally:
        connection.unwatch()
    if connection.refusal is not None and not is_events:
        raise ConnectionRevoked(connection.refusal)
