"""The policy in force, and whether a request can rely on it yet."""

import contextlib
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import partial

from ...facade import Policy, documents_of, engine_of
from ..background import PerProcess, Ticker, run_apart, start_tickers
from ..request.active_policy import ActivePolicy
from ..waiting import wait_for

log = logging.getLogger("rbac_middleware")

BEAT = 0.25  # seconds between signs that the process is running
FROZEN = 1.0  # seconds without one, after which the process counts as having been frozen
CATCH_UP = 1.0  # seconds for which requests then wait. After that the last policy stays, as in any outage


class PolicySource(PerProcess):
    """Background threads keep it current. They stop while the process is frozen, and do not survive a fork."""

    def __init__(self, policy: Policy, *, is_available: bool) -> None:
        self._logged: set[tuple[str, str]] = set()
        self.listeners: dict[object, Callable[[], None]] = {}  # each is called when a policy is published
        self.is_too_old: Callable[[], bool] = lambda: False  # whether the store has been out of reach for too long
        self._is_expired = False
        self._looks: list[Callable[[], None]] = []
        self._ticker: Ticker | None = None
        super().__init__()
        (self.publish if is_available else self.withhold)(policy)
        self._fresh_until = self._running_until = math.inf

    def _begin(self) -> None:
        self._lock = threading.Lock()
        self._pending: list[Future[None]] = []
        self._deadline = 0.0
        # By the wall clock, since the monotonic one can stand still while a machine is suspended.
        self._fresh_until = self._running_until = -math.inf

    def publish(self, policy: Policy, revision: int | None = None) -> None:
        with self._lock:
            self._published = ActivePolicy(policy, self._logged, is_available=True, revision=revision)
            self._activate()
        self._tell_listeners()

    def _activate(self) -> None:
        policy = self._published
        self.active = self._withheld(policy.policy) if self._is_expired else policy

    def _tell_listeners(self) -> None:
        for listener in self.listeners.copy().values():
            listener()

    def withhold(self, file: Policy) -> None:
        """The role file, while the store is still unread. Only its routes and rate limits count."""
        self.active = self._published = self._withheld(file)

    def _withheld(self, policy: Policy) -> ActivePolicy:
        return ActivePolicy(_allowing_nothing(policy), self._logged, is_available=False)

    def _check_age(self) -> None:
        """Withhold a policy that has become too old, or bring it back."""
        with self._lock:
            if (is_expired := self.is_too_old()) == self._is_expired:
                return
            self._is_expired = is_expired
            self._activate()
        if is_expired:
            log.error("The store has been out of reach for longer than max_staleness, so guarded routes answer 503")
        self._tell_listeners()

    def follow(self, look: Callable[[], None]) -> None:
        """`look` publishes what has changed. It is called after a freeze or a fork, on a thread of its own."""
        self._looks.append(look)
        self._fresh_until = self._running_until = time.time() + FROZEN
        self._ticker = self._ticker or Ticker(self._beat, BEAT)

    def is_stale(self) -> bool:
        return time.time() > self._fresh_until

    def wake(self) -> None:
        """Start to catch up after a freeze or a fork, without waiting."""
        if self.is_stale():
            self._beat()

    async def catch_up(self, is_async: bool) -> None:
        """Requests that arrive together share one look, and one deadline."""
        self._beat()
        for look in self._pending:
            with contextlib.suppress(TimeoutError):
                await wait_for(look, is_async, max(0, self._deadline - time.monotonic()))
        self._check_age()
        self._beat()

    def _beat(self) -> None:
        start_tickers()
        due: list[tuple[Callable[[], None], Future[None]]] = []
        with self._lock:
            now = time.time()
            if now > self._running_until:  # a look that began before the freeze does not count
                due = [(look, Future()) for look in self._looks]
                self._pending, self._deadline = [done for _, done in due], time.monotonic() + CATCH_UP
            self._running_until = now + FROZEN if self._looks else math.inf
            looks, until = self._pending, self._running_until
            has_caught_up = time.monotonic() >= self._deadline or all(done.done() for done in looks)
        for look, done in due:  # outside the lock, because under gevent starting a thread lets others run
            run_apart(look, done)
        if has_caught_up:
            self._check_age()  # before any request relies on the policy
            with self._lock:
                if self._pending is looks:
                    self._fresh_until = until


def _allowing_nothing(policy: Policy) -> Policy:
    """A policy with the same routes and rate limits, which refuses every subject because none has a tenant."""
    model = replace(engine_of(policy).model, tenants={}, unlisted=None, anonymous_roles=())
    return Policy(model, partial(documents_of, policy))
