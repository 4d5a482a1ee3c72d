"""The `rate_limits` section as values. The guard does the counting."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

EVERY_ACTION = "*"


class Rate(NamedTuple):
    seconds: int
    amount: int


class Limit(NamedTuple):
    """Rates that must all hold, shortest window first. With none, it is `unlimited`."""

    action: str
    rates: tuple[Rate, ...]

    @property
    def generosity(self) -> tuple[float, "Limit"]:
        """A key to compare limits by: the slowest rate. The limit breaks ties, so the order of roles never matters."""
        return min((rate.amount / rate.seconds for rate in self.rates), default=inf), self


Limits = Mapping[str, Limit]  # by action, or one under EVERY_ACTION


class Quota(NamedTuple):
    """One rate that a request is counted against."""

    name: str  # whose it is: "subject", "tenant", "anonymous" or "failures"
    action: str
    seconds: int
    amount: int
    header: str  # its `RateLimit-Policy`


def quotas_of(name: str, limits: Iterable[Limit | None]) -> tuple[Quota, ...]:
    return tuple(
        Quota(name, limit.action, seconds, amount, f'"{name}";q={amount};w={seconds}')
        for limit in dict.fromkeys(filter(None, limits))
        for seconds, amount in limit.rates
    )


def limit_for(limits: Limits, action: str | None) -> Limit | None:
    return limits.get(action or EVERY_ACTION) or limits.get(EVERY_ACTION)


@dataclass(frozen=True, slots=True)
class RateLimits:
    subjects: Limits = field(default_factory=dict)
    roles: Mapping[str, Limits] = field(default_factory=dict)
    tenants: Limits = field(default_factory=dict)
    anonymous: Limits = field(default_factory=dict)
    failures: Limits = field(default_factory=dict)

    def quotas(self, actions: Sequence[str | None], roles: Sequence[str] | None, has_tenant: bool) -> tuple[Quota, ...]:
        """The quotas of a subject with these roles, and of its tenant. `roles` is None for a visitor."""
        if roles is None:
            return quotas_of("anonymous", (limit_for(self.anonymous, each) for each in actions))
        own = quotas_of("subject", (self.of_subject(roles, each) for each in actions))
        return own + quotas_of("tenant", (limit_for(self.tenants, each) for each in actions if has_tenant))

    def of_subject(self, roles: Iterable[str], action: str | None) -> Limit | None:
        """The most generous entry of these roles, or else the one for all subjects."""
        entries = [limit for role in roles if (limit := limit_for(self.roles.get(role, {}), action))]
        return max(entries, key=lambda limit: limit.generosity, default=limit_for(self.subjects, action))
