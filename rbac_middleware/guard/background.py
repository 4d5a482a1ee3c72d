"""Threads across a fork. Under `gunicorn --preload`, those started at import do not exist in the workers.

A child's threads start at its first use of a guard, never in a fork hook. gevent forks to run a subprocess, and
anything that waits in that child, as starting a thread does, lets its copies of the other requests run.
"""

import logging
import os
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

log = logging.getLogger("rbac_middleware")

T = TypeVar("T")

_living: "set[weakref.ref[PerProcess]]" = set()  # unlike a WeakSet, it can be copied while another thread adds to it
_unstarted: list["Ticker"] = []
_pid = os.getpid()


class PerProcess:
    """Has locks, threads or connections, which `_begin` makes anew in each process. It must never wait."""

    def __init__(self) -> None:
        self._begin()
        _living.add(weakref.ref(self, _living.discard))

    def _begin(self) -> None:
        raise NotImplementedError


def notice_fork() -> None:
    """Python calls this after a fork. So does each request under uWSGI, which forks without telling Python."""
    global _pid
    if _pid != os.getpid():
        _pid = os.getpid()
        _unstarted.clear()
        for each in _alive():
            each._begin()  # noqa: SLF001


def _alive() -> list[PerProcess]:
    return [each for reference in _living.copy() if (each := reference()) is not None]


def start_tickers() -> None:
    """Start those that have no thread in this process."""
    while _unstarted:
        try:
            ticker = _unstarted.pop()
        except IndexError:  # another thread has taken the last
            return
        try:
            ticker.start()
        except RuntimeError:  # the process has too many threads just now
            _unstarted.append(ticker)
            raise


def acquire(lock: threading.Lock, seconds: float) -> bool:
    """Sleeps between tries. A lock made before gevent patched the process would block its holder too."""
    deadline = time.monotonic() + seconds
    while not lock.acquire(blocking=False):
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.002)
    return True


_paused: list[threading.Lock] = []


def _pause_tickers() -> None:
    """A fork waits for running ticks. Otherwise the child would inherit their locks, such as SQLite's, held."""
    for ticker in _alive():
        # A tick that has already taken a second is waiting for a server, and the app must not wait with it.
        if isinstance(ticker, Ticker) and acquire(ticker.busy, ticker.began + 1 - time.monotonic()):
            _paused.append(ticker.busy)


def _resume_tickers() -> None:
    while _paused:
        _paused.pop().release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_pause_tickers, after_in_parent=_resume_tickers, after_in_child=_paused.clear)
    os.register_at_fork(after_in_child=notice_fork)


class Ticker(PerProcess):
    """Calls a method at intervals, for as long as its object lives. After a fork it waits for `start_tickers`."""

    def __init__(self, method: Callable[[], None], seconds: float) -> None:
        self._method = weakref.WeakMethod(method)
        self._seconds = seconds
        self._name = f"rbac {method.__qualname__}"
        super().__init__()
        start_tickers()

    def _begin(self) -> None:
        self.busy = threading.Lock()
        self.began = 0.0  # when the latest tick did
        _unstarted.append(self)

    def start(self) -> None:
        threading.Thread(target=self._run, args=(self.busy,), name=self._name, daemon=True).start()

    def _run(self, busy: threading.Lock) -> None:
        while True:
            time.sleep(self._seconds)
            method = self._method()
            if method is None or busy is not self.busy:  # under gevent, the parent's thread lives on in a child
                return
            if acquire(busy, 0):  # or else a fork is under way
                self.began = time.monotonic()
                try:
                    method()
                except Exception:
                    log.exception("%s failed, and will be tried again", self._name)
                finally:
                    busy.release()
            del method


def run_apart(work: Callable[[], None], done: Future[None]) -> None:
    """Do work on a new thread, so that it is never queued behind work that hangs. A failure is logged."""

    def run() -> None:
        try:
            work()
        except Exception:
            log.exception("rbac %s failed", work.__qualname__)
        finally:
            done.set_result(None)

    threading.Thread(target=run, name=f"rbac {work.__qualname__}", daemon=True).start()


class Workers(PerProcess):
    """A few threads for one kind of blocking work, so that it cannot starve another kind."""

    def __init__(self, name: str, count: int) -> None:
        self._name, self._count = name, count
        super().__init__()

    def _begin(self) -> None:
        self._pool = ThreadPoolExecutor(self._count, f"rbac {self._name}")

    def submit(self, work: Callable[[], T]) -> Future[T]:
        return self._pool.submit(work)
