"""Counts in fixed windows, in this process or in Redis. A window opens at its first count."""

import contextlib
import hashlib
import json
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

from ..background import PerProcess, Ticker, Workers
from ..waiting import wait_for
from .redis_windows import RedisWindows

log = logging.getLogger("rbac_middleware")

T = TypeVar("T")
CounterKey = tuple[str | int | None, ...]

TIMEOUT = 0.5  # seconds that a socket waits for Redis
# Waits of that length in a row, with no answer to anyone, after which a queued request gives up. This is for a call
# that hangs outside a socket, such as in DNS. It is long, since a burst of threads can hold up a call for seconds.
PATIENCE = 20
REST = 1.0  # seconds between attempts to reach it again
QUEUE = 10_000  # requests that may wait for it under ASGI


class LocalCounters(PerProcess):
    """Bounded, unlike the memory storage of `limits`, which keeps every key of a flood until its window ends.

    Keys live in two generations. When the young one is full the old one is dropped, so a counter
    is lost only if `capacity` others are used while it is not.
    """

    def __init__(self, capacity: int = 25_000) -> None:
        self._capacity = capacity
        self._young: dict[int, tuple[int, float]] = {}
        self._old: dict[int, tuple[int, float]] = {}
        super().__init__()

    def _begin(self) -> None:
        self._lock = threading.Lock()

    def add(self, key: CounterKey, seconds: float, amount: int = 1, at_least: int = 0) -> tuple[int, float]:
        """The count after adding, raised to `at_least`, and the seconds left in its window."""
        slot = hash(key)  # of fixed size whatever a caller sends, and salted for each process
        now = time.monotonic()
        with self._lock:
            count, ends = self._young.get(slot) or self._old.get(slot) or (0, now)
            if ends <= now:
                if amount <= 0 and not at_least:
                    return 0, 0.0
                count, ends = 0, now + seconds
            if len(self._young) >= self._capacity:
                self._old, self._young = self._young, {}
            count = count + amount if count + amount > at_least else at_least
            self._young[slot] = count, ends
        return count, ends - now


class StorageDown(Exception):
    pass


class SharedCounters(PerProcess):
    """Redis behind a breaker: after one call fails or times out, only a probe waits for it.

    Only the socket times a call. A clock round the call would also count the time that this process spends on other
    threads, and a burst of requests could then open the breaker.
    """

    def __init__(self, url: str) -> None:
        self._storage = RedisWindows(url, TIMEOUT)
        self._suspect = ""  # the name whose count failed, since the rest of a cluster may be well
        super().__init__()
        self._workers = Workers("redis", 8)
        self._pending: set[Future[Any]] = set()
        self._answers = 0
        self.is_down = self._overflowing = False
        self._ticker = Ticker(self._probe, REST)

    def _begin(self) -> None:
        self._turns = threading.Semaphore(self._storage.connections)

    async def run(self, work: Callable[[], T], is_async: bool) -> T:
        """Do work that calls `add`. Raises StorageDown."""
        if self.is_down:
            raise StorageDown
        try:
            return await self._queue(work) if is_async else work()
        except StorageDown:
            raise
        except Exception as error:
            self._trip(f"{type(error).__name__}: {error}")
            raise StorageDown from None

    async def _queue(self, work: Callable[[], T]) -> T:
        """Time in the queue is no fault of Redis, so the wait lasts for as long as it is answering."""
        if len(self._pending) >= QUEUE:
            if not self._overflowing:
                log.error("The queue for the rate-limit storage is full, so on_limit_error applies to the excess")
            self._overflowing = True
            raise StorageDown
        if not self._pending:
            self._overflowing = False
        future = self._workers.submit(work)
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        for seconds in self._waits():
            with contextlib.suppress(TimeoutError):
                await wait_for(future, True, seconds)
            if future.done():
                break
        return future.result()

    def _waits(self) -> Iterator[float]:
        """Yield short waits until Redis stops answering. If this process is paused, that costs only one wait."""
        silent = 0
        while silent < PATIENCE:
            answers = self._answers
            yield TIMEOUT
            silent = silent + 1 if answers == self._answers else 0
        raise TimeoutError("no answer")

    def add(self, key: CounterKey, seconds: int, amount: int = 1) -> tuple[int, float]:
        # A digest, which is of fixed size whatever a caller sends, and under which no two keys collide.
        name = f"{key[0]}:{hashlib.blake2b(json.dumps(key).encode(), digest_size=16).hexdigest()}"
        turns = self._turns
        for wait in self._waits():  # a burst waits for a connection, as it does in `_queue`
            if turns.acquire(timeout=wait):
                break
        try:
            return self._count(name, seconds, amount)
        finally:
            turns.release()

    def _count(self, name: str, seconds: int, amount: int) -> tuple[int, float]:
        """Opens the breaker before its turn ends, so that those who wait behind it do not call."""
        if self.is_down:
            raise StorageDown
        try:
            counted = self._storage.add(name, seconds, amount)
        except Exception as error:
            self._suspect = name
            self._trip(f"{type(error).__name__}: {error}")
            raise StorageDown from None
        self._answers += 1
        return counted

    def _trip(self, cause: str) -> None:
        was_down, self.is_down = self.is_down, True
        if not was_down:
            log.error("The rate-limit storage failed (%s), so on_limit_error applies until it is back", cause)

    def _probe(self) -> None:
        if not self.is_down:
            return
        start = time.monotonic()
        with contextlib.suppress(Exception):  # it is still down, as the log has said
            self._storage.probe(self._suspect)
            if time.monotonic() - start <= TIMEOUT / 2:
                self.is_down = False
                log.warning("The rate-limit storage is back")
