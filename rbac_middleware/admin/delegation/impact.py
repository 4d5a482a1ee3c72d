"""The users whom a change affects, found without judging each one."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from ...analysis.compare.affected import Affected
from ..store.entries import Key
from ..store.overlay import Overlay
from .escalation import all_affected, key_of


@dataclass
class Impact:
    new: Overlay
    entries: dict[Key, None] = field(default_factory=dict)  # of users
    roles: defaultdict[str, set[str]] = field(default_factory=lambda: defaultdict(set))  # by tenant; "" has the shared
    whole: set[str] = field(default_factory=set)  # tenants in which everyone is affected; "" stands for all
    has_groups: bool = False  # a group's members cannot be listed
    has_visitors: bool = False

    def add(self, affected: Affected) -> None:
        tenant = affected.who.tenant or ""
        if affected.kind == "user":
            self.entries[key_of(affected.who)] = None
        elif affected.kind == "role":
            self.roles[tenant].add(affected.name)
        elif affected.kind == "group":
            self.has_groups = True
        elif affected.who.visitor:
            self.has_visitors = True
        else:
            self.whole.add(tenant)

    def users(self, at: datetime) -> Iterator[Key]:
        """Those whose entry changes, or one of whose roles does, or whose tenant does."""
        yield from self.entries
        for tenant, home in self.new.homes() if self.roles or self.whole else ():
            is_whole = not self.whole.isdisjoint(("", tenant))
            changed = (self.roles.get("", set()) - home.roles.keys()) | self.roles.get(tenant, set())
            for name, user in home.users.items() if is_whole or changed else ():
                is_reached = is_whole or any(each.name in changed for each in user.holdings_at(at))
                if is_reached and (key := Key(tenant, "users", name)) not in self.entries:
                    yield key

    def everyone(self) -> Iterator[Key]:
        yield from self.entries
        keys = (Key(tenant, "users", name) for tenant, home in self.new.homes() for name in home.users)
        yield from (key for key in keys if key not in self.entries)


def impact_of(old: Overlay, new: Overlay, only_users: Sequence[Key] | None) -> Impact:
    impact = Impact(new)
    for affected in all_affected(old, new, only_users, derived=False):
        impact.add(affected)
    for name, home in new.model.tenants.items() if only_users is None else ():
        if name and (earlier := old.model.tenant_of(name)) and earlier.master != home.master:
            impact.whole.add(name)
    return impact
