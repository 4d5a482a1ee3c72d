"""Wakes open connections when the policy changes or a role ends. Until then they cost no work."""

import asyncio
import contextlib
import contextvars
from datetime import datetime
from typing import Protocol

from ...policy import clock
from ..reload.source import PolicySource

_BATCH = 200  # connections that are reviewed before the event loop serves other work
_CLOCK_CHECK = 1.0  # seconds. A timer for the whole wait would miss a clock that is set, or a machine that sleeps


class Watched(Protocol):
    next_end: datetime | None

    def review(self) -> object: ...


class Watchlist:
    """The open connections of one guard on one event loop. It exists only while there are some."""

    def __init__(self, source: PolicySource, loop: asyncio.AbstractEventLoop) -> None:
        self._source, self._loop = source, loop
        self._connections: set[Watched] = set()
        self._due: set[Watched] = set()
        self._next_end: datetime | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._context = contextvars.Context()  # or else callbacks would keep one request's context alive

    @classmethod
    def join(cls, source: PolicySource, connection: Watched) -> "Watchlist | None":
        """None if no asyncio loop is running."""
        try:
            loop = asyncio.get_running_loop()
        except RuntimeError:
            return None
        watchlist = source.listeners.get(loop)
        if not isinstance(watchlist, Watchlist):
            watchlist = source.listeners[loop] = cls(source, loop)
        watchlist._connections.add(connection)
        watchlist.expect(connection.next_end)
        return watchlist

    def leave(self, connection: Watched) -> None:
        self._connections.discard(connection)
        self._due.discard(connection)
        if not self._connections:
            del self._source.listeners[self._loop]
            if self._timer is not None:
                self._timer.cancel()

    def expect(self, end: datetime | None) -> None:
        """Note the end of a role. One timer serves all connections."""
        if end is not None:
            self._next_end = min(end, self._next_end or end)
            if self._timer is None:
                self._timer = self._loop.call_later(_CLOCK_CHECK, self._check_clock, context=self._context)

    def __call__(self) -> None:
        """The policy has changed. This is called on the thread that changed it."""
        with contextlib.suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._queue, self._connections, context=self._context)

    def _check_clock(self) -> None:
        end, self._next_end, self._timer, now = self._next_end, None, None, clock.now()
        if end is not None and now < end:
            return self.expect(end)
        ends = {each: each.next_end for each in self._connections if each.next_end is not None}
        self.expect(min((end for end in ends.values() if end > now), default=None))
        self._queue({each for each, end in ends.items() if end <= now})

    def _queue(self, connections: set[Watched]) -> None:
        if not self._due:
            self._loop.call_soon(self._review_batch)
        self._due |= connections

    def _review_batch(self) -> None:
        batch = [self._due.pop() for _ in range(min(_BATCH, len(self._due)))]
        if self._due:
            self._loop.call_soon(self._review_batch)
        for connection in batch:
            connection.review()
