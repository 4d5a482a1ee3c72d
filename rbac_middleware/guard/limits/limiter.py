"""Applies a policy's rate limits to requests."""

from collections.abc import Awaitable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import Literal

from ...errors import ConfigurationError
from ...policy.addresses import IPV6_START, to_number, to_text
from ...policy.rates import Quota, limit_for, quotas_of
from ..refusal import Refusals, Refused
from ..request.request import Request
from ..request.state import RequestState
from .counters import CounterKey, LocalCounters, SharedCounters, StorageDown

_BY_ADDRESS = ("anonymous", "failures")

Caller = tuple[str | None, ...]  # an address, or a subject's tenant and id


# The result of counting a request: whether it is over a limit, and the headers that describe its tightest quota.
Usage = tuple[bool, dict[str, str] | None]
UNCOUNTED: Usage = False, None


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

    def count(self, state: RequestState, quotas: Sequence[Quota], caller: Caller) -> Awaitable[None] | None:
        """Count a request, and refuse it if it is one too many. Only Redis has to be waited for."""
        if self._shared is not None:
            return self._count_in_storage(state, quotas, caller)
        local = self._addresses if state.subject is None else self._subjects
        self._conclude(state, _tightest(local, quotas, caller, 1))
        return None

    async def _count_in_storage(self, state: RequestState, quotas: Sequence[Quota], caller: Caller) -> None:
        self._conclude(state, await self._add(quotas, caller, 1, state.request.is_async))

    def _conclude(self, state: RequestState, usage: Usage) -> None:
        is_over, headers = usage
        if is_over:
            self.refuse_if_over(state, usage)
        elif not state.is_shadow:
            state.headers = headers
        state.is_counted = True

    async def failures(self, state: RequestState, amount: int, *, is_async: bool = True) -> Usage:
        """Count failed sign-ins from this address. An amount of 0 only asks whether the next would be too many."""
        limits = state.policy.model.rate_limits
        quotas = quotas_of("failures", [limit_for(limits.failures, None)] if limits else [])
        return await self._add(quotas, caller_at(state.request), amount, is_async and state.request.is_async)

    def refuse_if_over(self, state: RequestState, usage: Usage) -> None:
        is_over, headers = usage
        if is_over:
            self._refusals.refuse_unless_shadow(state, 429, "rate_limited", headers)

    async def _add(self, quotas: Sequence[Quota], caller: Caller, amount: int, is_async: bool) -> Usage:
        if not quotas:
            return UNCOUNTED
        local = self._addresses if quotas[0].name in _BY_ADDRESS else self._subjects
        if (shared := self._shared) is not None:
            counters = _BothCounters(shared, local) if self.on_error == "local" else shared
            try:
                return await shared.run(lambda: _tightest(counters, quotas, caller, amount), is_async)
            except StorageDown:
                if self.on_error == "refuse":
                    raise Refused(503, "unavailable") from None
                if self.on_error == "allow":
                    return UNCOUNTED
        return _tightest(local, quotas, caller, amount)


@dataclass(slots=True)
class _BothCounters:
    """This process keeps up with the count in Redis, so that nobody gets a fresh allowance when Redis fails."""

    shared: SharedCounters
    local: LocalCounters

    def add(self, key: CounterKey, seconds: int, amount: int) -> tuple[int, float]:
        count, left = self.shared.add(key, seconds, amount)
        own = self.local.add(key, left, amount, at_least=count)
        return own if self.shared.is_down else (count, left)  # a late answer misses what was counted here meanwhile


def _tightest(
    counters: LocalCounters | SharedCounters | _BothCounters, quotas: Sequence[Quota], caller: Caller, amount: int
) -> Usage:
    """Counting stops at the first quota that is exceeded, so one noisy subject does not use up its tenant's."""
    tightest, wait, is_over = None, 0.0, False  # `wait` is until every quota has room again
    for name, action, seconds, most, policy in quotas:
        key = name, *(caller[:1] if name == "tenant" else caller), action, seconds, most
        count, left = counters.add(key, seconds, 0 if is_over else amount)
        remaining = most - count if amount else most - count - 1
        if count >= most:
            wait = max(wait, left)
        if tightest is None or (remaining < tightest[0] and not is_over):
            tightest, is_over = (remaining, left, name, policy), remaining < 0 <= amount
    if tightest is None:
        return UNCOUNTED
    remaining, left, name, policy = tightest
    seconds = ceil(left) or 1
    headers = {"RateLimit-Policy": policy, "RateLimit": f'"{name}";r={remaining if remaining > 0 else 0};t={seconds}'}
    if remaining < 0:
        headers["Retry-After"] = str(max(seconds, ceil(wait)))
    return remaining < 0, headers


def caller_at(request: Request) -> Caller:
    """A caller who is counted by address. An IPv6 client counts by its /64, all of which it usually holds."""
    address = request.ip or request.peer or ""
    number = to_number(address) if ":" in address else None
    if number is None:
        return (address,)
    return (f"{(number - IPV6_START) >> 64:x}/64" if number >= IPV6_START else to_text(number),)
