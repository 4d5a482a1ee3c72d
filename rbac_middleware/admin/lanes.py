"""Shares a worker's threads between tenants, so that no tenant's calls to the API can hold up another's."""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial

from ..analysis.kinds.steps import metered
from ..guard.background import PerProcess, Workers
from ..guard.waiting import wait_for
from .api.calls import Reply
from .delegation.authority import AdminError

THREADS_PER_TENANT = 2

_Work = Callable[[], Reply]
_Job = tuple[_Work, Future[Reply]]


class Lane(PerProcess):
    """Runs one kind of call.

    Under ASGI it has threads of its own, and a tenant's further calls wait without one. Under WSGI a call that waited
    would keep the server's thread. So a tenant may have only one long check at a time, and a second is refused.
    """

    def __init__(self, name: str, *, threads: int, long_checks: float) -> None:
        self._workers, self._most_long = Workers(name, threads), long_checks
        super().__init__()

    def _begin(self) -> None:
        self._lock = threading.Lock()
        self._jobs: dict[str | None, int] = {}  # by tenant: how many are running or waiting
        self._waiting: dict[str | None, deque[_Job]] = {}
        self._long: dict[str | None, object] = {}  # by tenant: the call whose check is long

    async def run(self, tenant: str | None, work: _Work, is_async: bool) -> Reply:
        if not is_async:
            return self._metered(tenant, work)
        job: _Job = work, Future()
        with self._lock:
            self._jobs[tenant] = count = self._jobs.get(tenant, 0) + 1
            if count > THREADS_PER_TENANT:
                self._waiting.setdefault(tenant, deque()).append(job)
        if count <= THREADS_PER_TENANT:
            self._start(tenant, job)
        return await wait_for(job[1], True)

    def _start(self, tenant: str | None, job: _Job) -> None:
        try:
            self._workers.submit(partial(self._finish, tenant, job))
        except RuntimeError as error:  # the process is ending, or has too many threads. The pool may yet run the job
            job[1].set_exception(error)

    def _finish(self, tenant: str | None, job: _Job) -> None:
        """The tenant's next job then goes to the back of the queue, so tenants take turns."""
        work, done = job
        try:
            if not done.done():
                done.set_result(self._metered(tenant, work))
        except BaseException as error:
            done.set_exception(error)
        with self._lock:
            self._jobs[tenant] -= 1
            following = self._waiting[tenant].popleft() if self._waiting.get(tenant) else None
            if not self._jobs[tenant]:
                del self._jobs[tenant]
                self._waiting.pop(tenant, None)
        if following:
            self._start(tenant, following)

    def _metered(self, tenant: str | None, work: _Work) -> Reply:
        try:
            with metered(partial(self._take_long_place, tenant, work)):
                return work()
        finally:
            if self._long.get(tenant) is work:
                del self._long[tenant]

    def _take_long_place(self, tenant: str | None, work: _Work) -> None:
        with self._lock:
            if len(self._long) < self._most_long:
                self._long.setdefault(tenant, work)
        if self._long.get(tenant) is not work:
            raise AdminError(429, "busy", "This takes long to check, and so does another change. Try again shortly.")
