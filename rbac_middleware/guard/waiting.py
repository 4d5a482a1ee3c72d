"""Lets one coroutine serve both WSGI and ASGI.

The guard's logic is written once, as `async def`. Under ASGI it is awaited. Under WSGI all that it
awaits finishes at once, by blocking, so it runs to its end with no event loop.
"""

import asyncio
import contextlib
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from inspect import isawaitable, iscoroutine
from typing import Any, TypeVar

from .background import Workers
from .request.request import AdapterRequest

T = TypeVar("T")


def run_now(coroutine: Coroutine[Any, Any, T]) -> T:
    """The result of a coroutine that never suspends."""
    try:
        coroutine.send(None)
    except StopIteration as finished:
        result: T = finished.value
        return result
    coroutine.close()
    raise RuntimeError("this needs an event loop, and was called without one")


async def settle(value: object, request: AdapterRequest) -> object:
    """What a user's callable returned, awaited if it has to be. An unawaited one never counts as a result."""
    if not isawaitable(value):
        return value
    if request.is_async:
        return await value
    if request.block_on is not None:
        return request.block_on(value)
    discard(value)
    raise TypeError("an async callable works only under ASGI: use a plain function under Flask and WSGI")


def discard(value: object) -> bool:
    """Close `value` if it is a coroutine, and say whether it was."""
    if iscoroutine(value):
        value.close()
    return iscoroutine(value)


async def off_loop(work: Callable[[], T], workers: Workers, is_async: bool, timeout: float | None = None) -> T:
    """Do blocking work: here under WSGI, and on a worker thread under ASGI."""
    return await wait_for(workers.submit(work), True, timeout) if is_async else work()


async def wait_for(future: Future[T], is_async: bool, timeout: float | None = None) -> T:
    """Raises TimeoutError. The work goes on even then, since others may be waiting for it too."""
    if not is_async or future.done():
        return future.result(timeout)
    try:
        loop = asyncio.get_running_loop()
    except RuntimeError:  # Starlette on Trio
        from anyio.to_thread import run_sync

        return await run_sync(future.result, timeout)
    done = asyncio.Event()

    def wake(_: object) -> None:
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(done.set)

    future.add_done_callback(wake)
    async with asyncio.timeout(timeout):
        await done.wait()
    return future.result()
