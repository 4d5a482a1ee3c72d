"""What a role file holds, once it is checked and compiled. Nothing here changes after loading."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from itertools import zip_longest
from typing import NamedTuple

from . import clock
from .actions import Actions
from .addresses import Filter
from .conditions import Condition
from .rates import RateLimits
from .routes import RouteTable
from .rules import Rule, Rulebook
from .rules.patterns import Pattern
from .source import BUILT_IN, Source

OWNER = "identity:user-admin"

Scope = tuple[str, ...]


class Holding(NamedTuple):
    """`NAME` or `NAME@SCOPE`. The empty scope stands for everywhere."""

    name: str
    scope: Scope = ()

    def __str__(self) -> str:
        return f"{self.name}@{'/'.join(self.scope)}" if self.scope else self.name


Holdings = tuple[Holding, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Capability:
    key: str
    rulebook: Rulebook
    enabled: bool
    source: Source


@dataclass(frozen=True, slots=True, eq=False)
class Role:
    key: str
    rulebook: Rulebook  # its permissions, then its product's baseline, then its overrides
    source: Source = BUILT_IN
    built_in: bool = False
    enabled: bool = True
    filter: Filter | None = None
    landing_url: str | None = None
    inherits: Holdings = ()
    capabilities: Holdings = ()
    locked: bool = False
    unlocked: tuple[Pattern, ...] = ()  # where a tenant may add overrides to a locked role
    ceiling_only: bool = False  # a plan, which nobody can hold


@dataclass(frozen=True, slots=True, eq=False)
class User:
    source: Source
    holdings: Holdings = ()  # as written, those that have ended included
    enabled: bool = True
    filter: Filter | None = None
    password_hash: str | None = field(default=None, repr=False)
    dn: str | None = None
    ends: tuple[datetime | None, ...] = ()  # the `until` of each holding; empty if none of them has one

    def terms(self) -> Iterator[tuple[Holding, datetime | None]]:
        """Each holding, with the instant at which it ends."""
        return zip_longest(self.holdings, self.ends)

    def holdings_at(self, at: datetime | None) -> Holdings:
        """Those that have not ended by `at`. None is now."""
        if not self.ends:
            return self.holdings
        at = at or clock.now()
        return tuple([holding for holding, until in self.terms() if until is None or at < until])

    def admits(self, address: int | None) -> bool:
        """Whether it passes step 3."""
        return self.enabled and (self.filter is None or self.filter.admits(address))


@dataclass(frozen=True, slots=True, eq=False)
class Tenant:
    source: Source = BUILT_IN
    master: bool = False
    ceiling: Holdings | None = None  # the one in force, which may be that of "*"
    roles: Mapping[str, Role] = field(default_factory=dict)
    users: Mapping[str, User] = field(default_factory=dict)
    groups: Mapping[str, Holdings] = field(default_factory=dict)


@dataclass(frozen=True, slots=True, eq=False, weakref_slot=True)
class Model:
    actions: Actions
    products: tuple[str, ...] | None
    write_needs_read: frozenset[str]
    conditions: Mapping[str, Condition]
    capabilities: Mapping[str, Capability]
    roles: Mapping[str, Role]
    groups: Mapping[str, Holdings]
    default_roles: Holdings
    anonymous_roles: Holdings
    lock_group_roles: bool
    has_tenants: bool
    tenants: Mapping[str | None, Tenant]
    unlisted: Tenant | None  # "*"; in a file without tenants, everyone's, with the top-level users
    routes: RouteTable
    rate_limits: RateLimits | None

    def tenant_of(self, name: str | None) -> Tenant | None:
        if name is None and self.has_tenants:
            return None
        return self.tenants.get(name, self.unlisted)

    def role(self, tenant: Tenant, name: str) -> Role | None:
        return tenant.roles.get(name) or self.roles.get(name)

    def can_be_held(self, tenant: Tenant, name: str) -> bool:
        """A tenant's own role is never a plan."""
        return name in tenant.roles or (name in self.roles and not self.roles[name].ceiling_only)

    def every_rule(self) -> Iterator[tuple[str | None, Rule]]:
        """Each rule and override, with the tenant whose role has it, or None if it is shared."""
        shared = [each.rulebook for each in self.roles.values()] + [
            each.rulebook for each in self.capabilities.values()
        ]
        yield from ((None, rule) for book in shared for rule in book.rules)
        for name, tenant in self.tenants.items():
            yield from ((name, rule) for role in tenant.roles.values() for rule in role.rulebook.rules)


NO_TENANT = Tenant()  # sees the shared roles alone, as a ceiling does
