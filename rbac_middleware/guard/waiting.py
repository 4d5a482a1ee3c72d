"""Lets one coroutine serve both WSGI and ASGI.

The guard's logic is written once, as `async def`. Under ASGI it is awaited. Under WSGI all that it
awaits finishes at once, by blocking, so it runs to its end with no event loop.
"""

from collections.abc import Coroutine
from inspect import isawaitable, iscoroutine
from typing import Any, TypeVar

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


async def settle(value: object, is_async: bool) -> object:
    """What a user's callable returned, awaited if it has to be. An unawaited one never counts as a result."""
    if not isawaitable(value):
        return value
    if is_async:
        return await value
    if iscoroutine(value):
        value.close()
    raise TypeError("an async callable works only under ASGI: use a plain function under Flask and WSGI")
