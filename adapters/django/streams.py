"""Streamed responses: `current_access()` works in them, and under ASGI they end when their caller loses access."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Awaitable
from typing import Any

from rbac_middleware.guard.checkpoint.checkpoint import Checkpoint
from rbac_middleware.guard.connections import Connection
from rbac_middleware.guard.request.request import Destination
from rbac_middleware.guard.request.state import RequestState, reset_current, set_current
from rbac_middleware.guard.writes import end_writes

from ..asgi.connections import Interruption, is_event_stream
from ..wsgi.messages import Streamed
from .internals import is_sent_as_file, iterator_of

_END = object()


def keep_access(response: Any, state: RequestState, checkpoint: Checkpoint, destination: Destination | None) -> bool:
    """Returns whether the stream runs the view's code. `destination` is None unless it was admitted under ASGI."""
    if response.is_async:
        chunks = _with_access(iterator_of(response), state)
        is_events = is_event_stream(response.get("Content-Type", "").encode())
        if destination is not None and "Content-Length" not in response:
            chunks = _until_refused(chunks, Connection(checkpoint, state, destination), is_events)
        response.streaming_content = chunks
    elif is_sent_as_file(response):
        return False
    else:  # under ASGI, Django reads all of it before it sends any
        response.streaming_content = Streamed(response.streaming_content, state)
    return True


async def _with_access(chunks: AsyncIterator[Any], state: RequestState) -> AsyncGenerator[Any, None]:
    """Closing this closes the view's generator too, so that its clean-up runs."""
    try:
        while (chunk := await _await_with_access(anext(chunks, _END), state)) is not _END:
            yield chunk
    finally:
        try:
            if isinstance(chunks, AsyncGenerator):
                await _await_with_access(chunks.aclose(), state)
        finally:
            if state.watches_writes:
                await end_writes(state, is_async=True)


async def _await_with_access(step: Awaitable[object], state: RequestState) -> object:
    token = set_current(state)
    try:
        return await step
    finally:
        reset_current(token)


async def _until_refused(
    chunks: AsyncGenerator[Any, None], connection: Connection, is_events: bool
) -> AsyncGenerator[Any, None]:
    """A view that is waiting for its next chunk is cancelled, as Django cancels it when a client leaves."""
    waiting: Interruption | None = None
    connection.watch(lambda refusal: waiting.cancel() if waiting else None)
    try:
        while connection.review() is None:
            waiting = Interruption(asyncio.current_task())
            try:
                chunk = await anext(chunks, _END)
            except asyncio.CancelledError:
                if not waiting.withdraw():
                    raise
                break
            finally:
                waiting.withdraw()  # the view may have caught the cancellation
                waiting = None
            if chunk is _END:
                break
            if connection.review() is None:
                yield chunk
    finally:
        connection.unwatch()
        await chunks.aclose()
    if connection.refusal is not None and not is_events:
        raise asyncio.CancelledError  # Django breaks the response off. A clean end would pass half of it off as whole
