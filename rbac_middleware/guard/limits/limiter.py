"""Applies a policy's rate limits to requests."""

import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

from ...errors import ConfigurationError
from ...policy.addresses import IPV6_START, to_number, to_text
from ...policy.rates import Quota, RateLimits, limit_for, quotas_of
from ..refusal import Refusals, Refused
from ..request.request import Request
from ..request.state import RequestState
from .counters import CounterKey, LocalCounters, SharedCounters, StorageDown

_BY_ADDRESS = ("anonymous", "failures")

Caller = tuple[str | None, ...]  # an address, or a subject's tenant and id


@dataclass(slots=True)
class Usage:
    """Where a request left the tightest of its quotas. `remaining` is negative if it went over."""

    quota: Quota
    remaining: int
    seconds_left: float
    wait: float = 0.0  # until every quota has room again

    def headers(self) -> dict[str, str]:
        seconds = math.ceil(self.seconds_left) or 1
        remaining = self.remaining if self.remaining > 0 else 0
        headers = {"RateLimit-Policy": self.quota.header, "RateLimit": f'"{self.quota.name}";r={remaining};t={seconds}'}
        if self.remaining < 0:
            headers["Retry-After"] = str(max(seconds, math.ceil(self.wait)))
        return headers


class Limiter:
    def __init__(self, storage: str, on_error: str, refusals: Refusals) -> None:
        if on_error not in ("local", "allow", "refuse"):
            raise ConfigurationError(f"on_limit_error must be 'local', 'allow' or 'refuse', not {on_error!r}")
        self.on_error, self._refusals = on_error, refusals
        self._shared = None if storage == "memory://" else SharedCounters(str(storage))
        # Apart, so that a flood of addresses cannot push out the counters of subjects.
        self._addresses, self._subjects = LocalCounters(), LocalCounters()

    @property
    def storage_state(self) -> Literal["memory", "up", "down"]:
        return "memory" if self._shared is None else "down" if self._shared.is_down else "up"

    def count(self, limits: RateLimits, actions: tuple[str | None, ...], state: RequestState) -> Awaitable[None] | None:
        """The step that counts a request, and refuses it if it is one too many. Only Redis has to be waited for."""
        subject, policy = state.subject, state.policy
        if subject is None:
            caller: Caller = (_address(state.request),)
            roles = None
        else:
            caller = subject.tenant, subject.id
            client = state.request.client
            roles = policy.engine.counting_roles(subject, client, state.scope, state.at) if limits.roles else ()
        key = actions, roles, caller[0] is not None
        quotas = policy.quotas.get(key)
        if quotas is None:
            quotas = policy.quotas.keep(key, limits.quotas(*key), weight=1 + len(roles or ()))
        if self._shared is not None:
            return self._count_in_storage(state, quotas, caller)
        local = self._addresses if subject is None else self._subjects
        self._conclude(state, _tightest(local.add, quotas, caller, 1))
        return None

    async def _count_in_storage(self, state: RequestState, quotas: Sequence[Quota], caller: Caller) -> None:
        self._conclude(state, await self._add(quotas, caller, 1, state.request.is_async))

    def _conclude(self, state: RequestState, usage: Usage | None) -> None:
        if usage is not None and usage.remaining < 0:
            self.refuse_if_over(state, usage)
        elif usage is not None and not state.is_shadow:
            state.headers = usage.headers()
        state.is_counted = True

    async def failures(self, state: RequestState, amount: int, *, is_async: bool = True) -> Usage | None:
        """Count failed sign-ins from this address. An amount of 0 only asks whether the next would be too many."""
        limits = state.policy.model.rate_limits
        quotas = quotas_of("failures", [limit_for(limits.failures, None)] if limits else [])
        return await self._add(quotas, (_address(state.request),), amount, is_async and state.request.is_async)

    def refuse_if_over(self, state: RequestState, usage: Usage | None) -> None:
        if usage is not None and usage.remaining < 0:
            self._refusals.refuse_unless_shadow(state, 429, "rate_limited", usage.headers())

    async def _add(self, quotas: Sequence[Quota], caller: Caller, amount: int, is_async: bool) -> Usage | None:
        if not quotas:
            return None
        local = self._addresses if quotas[0].name in _BY_ADDRESS else self._subjects
        if (shared := self._shared) is not None:
            add = partial(_add_to_both, shared, local) if self.on_error == "local" else shared.add
            try:
                return await shared.run(lambda: _tightest(add, quotas, caller, amount), is_async)
            except StorageDown:
                if self.on_error == "refuse":
                    raise Refused(503, "unavailable") from None
                if self.on_error == "allow":
                    return None
        return _tightest(local.add, quotas, caller, amount)


def _add_to_both(
    shared: SharedCounters, local: LocalCounters, key: CounterKey, seconds: int, amount: int
) -> tuple[int, float]:
    """This process keeps up with the count in Redis, so that nobody gets a fresh allowance when Redis fails."""
    count, left = shared.add(key, seconds, amount)
    own = local.add(key, left, amount, at_least=count)
    return own if shared.is_down else (count, left)  # a late answer misses what has been counted here meanwhile


def _tightest(
    add: Callable[[CounterKey, int, int], tuple[int, float]], quotas: Sequence[Quota], caller: Caller, amount: int
) -> Usage | None:
    """Counting stops at the first quota that is exceeded, so one noisy subject does not use up its tenant's."""
    tightest, wait = None, 0.0
    for quota in quotas:
        name, action, seconds, most, _ = quota
        is_over = tightest is not None and tightest.remaining < 0 <= amount
        owner = caller[:1] if name == "tenant" else caller
        count, left = add((name, *owner, action, seconds, most), seconds, 0 if is_over else amount)
        remaining = most - count - (amount == 0)
        if count >= most:
            wait = max(wait, left)
        if tightest is None or (remaining < tightest.remaining and not is_over):
            tightest = Usage(quota, remaining, left)
        tightest.wait = wait
    return tightest


def _address(request: Request) -> str:
    """An IPv6 client counts by its /64, all of which it usually holds."""
    address = request.ip or request.peer or ""
    number = to_number(address) if ":" in address else None
    if number is None:
        return address
    return f"{(number - IPV6_START) >> 64:x}/64" if number >= IPV6_START else to_text(number)
