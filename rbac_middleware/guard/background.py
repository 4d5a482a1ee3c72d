"""Threads that survive a fork. Under `gunicorn --preload`, those started at import do not exist in the workers."""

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

_living: "weakref.WeakSet[PerProcess]" = weakref.WeakSet()
_pid = os.getpid()


class PerProcess:
    """Has locks, threads or connections, which `_begin` makes anew in each process."""

    def __init__(self) -> None:
        self._begin()
        _living.add(self)

    def _begin(self) -> None:
        raise NotImplementedError


def notice_fork() -> None:
    """Python calls this after a fork. So does each request under uWSGI, which forks without telling Python."""
    global _pid
    if _pid != os.getpid():
        _pid = os.getpid()
        living = list(_living)
        for each in sorted(living, key=lambda each: isinstance(each, Ticker)):  # locks first, then their users
            each._begin()


_paused: list["Ticker"] = []


def _pause_tickers() -> None:
    """A fork in the middle of a tick would copy the locks that it holds inside SQLite, say, still held."""
    _paused.extend(each for each in list(_living) if isinstance(each, Ticker) and each.busy.acquire(timeout=1))


def _resume_tickers() -> None:
    while _paused:
        _paused.pop().busy.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_pause_tickers, after_in_parent=_resume_tickers, after_in_child=_resume_tickers)
    os.register_at_fork(after_in_child=notice_fork)


class Ticker(PerProcess):
    """Calls a method at intervals, for as long as its object lives."""

    def __init__(self, method: Callable[[], None], seconds: float) -> None:
        self._method = weakref.WeakMethod(method)
        self._seconds = seconds
        self._name = f"rbac {method.__qualname__}"
        super().__init__()

    def _begin(self) -> None:
        self.busy = threading.Lock()
        threading.Thread(target=self._run, name=self._name, daemon=True).start()

    def _run(self) -> None:
        while True:
            time.sleep(self._seconds)
            method = self._method()
            if method is None:
                return
            try:
                with self.busy:
                    method()
            except Exception:
                log.exception("%s failed, and will be tried again", self._name)
            del method


class Workers(PerProcess):
    """A few threads for one kind of blocking work, so that it cannot starve another kind."""

    def __init__(self, name: str, count: int) -> None:
        self._name, self._count = name, count
        super().__init__()

    def _begin(self) -> None:
        self._pool = ThreadPoolExecutor(self._count, f"rbac {self._name}")

    def submit(self, work: Callable[[], T]) -> Future[T]:
        return self._pool.submit(work)
