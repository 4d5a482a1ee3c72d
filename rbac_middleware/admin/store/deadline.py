"""A psycopg connection that does not wait for ever.

The server's timeouts cannot help when the server is frozen, nor TCP's when a stuck proxy still acknowledges packets.
"""

import contextlib
import logging
import selectors
from collections.abc import Generator, Iterator
from typing import Any, TypeVar

import psycopg

log = logging.getLogger("rbac_middleware")

T = TypeVar("T")

# It makes one system call where the default makes four, after each of which a busy worker waits for Python's lock.
_Selector = getattr(selectors, "PollSelector", selectors.SelectSelector)


class TimedConnection(psycopg.Connection[Any]):
    silence: float  # seconds for which the server may say nothing

    @contextlib.contextmanager
    def allowing(self, seconds: float) -> Iterator[None]:
        usual, self.silence = self.silence, seconds
        try:
            yield
        finally:
            self.silence = usual

    def wait(self, gen: Generator[Any, Any, T], *_: Any, **__: Any) -> T:
        """psycopg does all its waiting here. `gen` yields the events that it needs, and is sent those that came."""
        try:
            events = next(gen)
            while True:
                events = gen.send(self._ready(events))
        except StopIteration as finished:
            result: T = finished.value
            return result

    def _ready(self, events: int) -> int:
        try:
            with _Selector() as selector:
                selector.register(self.fileno(), events)
                if ready := selector.select(self.silence):
                    return ready[0][1]
            log.warning("A connection to the store was silent for %g seconds, and has been closed", self.silence)
            raise psycopg.OperationalError(f"the database said nothing for {self.silence:g} seconds")
        except BaseException:  # an answer may still come, and must not be taken for the next statement's
            self.pgconn.finish()
            raise
