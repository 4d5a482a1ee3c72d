"""The `rate_limits` section as values. The guard does the counting."""

from collections.abc import Iterable, Mapping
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
        """The rate of the slowest part. The limit itself breaks ties, so the order of roles cannot."""
        return min((rate.amount / rate.seconds for rate in self.rates), default=inf), self


Limits = Mapping[str, Limit]  # by action, or one under EVERY_ACTION


def limit_for(limits: Limits, action: str | None) -> Limit | None:
    return limits.get(action or EVERY_ACTION) or limits.get(EVERY_ACTION)


@dataclass(frozen=True, slots=True)
class RateLimits:
    subjects: Limits = field(default_factory=dict)
    roles: Mapping[str, Limits] = field(default_factory=dict)
    tenants: Limits = field(default_factory=dict)
    anonymous: Limits = field(default_factory=dict)
    failures: Limits = field(default_factory=dict)

    def of_subject(self, roles: Iterable[str], action: str | None) -> Limit | None:
        """The most generous entry of these roles, or else the one for all subjects."""
        entries = [limit for role in roles if (limit := limit_for(self.roles.get(role, {}), action))]
        return max(entries, key=lambda limit: limit.generosity, default=limit_for(self.subjects, action))
