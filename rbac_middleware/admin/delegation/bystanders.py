"""The entries that may change while another change is being checked, without spoiling that check.

Any other makes the check start again. So whoever keeps changing one can hold that change up.
"""

from functools import cached_property

from ...policy.model import OWNER, Holding
from ..store.entries import Changes, Key, fields_of, given_roles, is_plan, references
from ..store.overlay import Overlay
from ..store.snapshot import Snapshot
from .authority import Authority
from .reach import names_reached


class Bystanders:
    def __init__(self, before: Overlay, after: Overlay, changes: Changes, author: Authority | None = None) -> None:
        self._before, self._after, self._changes, self._author = before, after, changes, author
        self._involved = {*changes, author and author.own_key}
        self._withdrawn = {key for key, body in changes.items() if body is None or is_plan(body)}
        self._contested = {key.name for key in before.conflicts if key.collection == "users"}
        self._untouched: dict[str, bool] = {}

    def has(self, key: Key, latest: Snapshot) -> bool:
        if key in self._involved:
            return False
        if key.collection == "users":
            return self._has_user(key, latest)
        if not key.tenant or self._author is None or self._before.conflicts:
            return False
        if self._before.lookups:
            return self._before.lookups.ignores(key, self._before.entries, latest)
        return key.tenant != self._author.own_key.tenant and self._is_out_of_reach(key, latest)

    def _has_user(self, key: Key, latest: Snapshot) -> bool:
        """A check judges a role for whoever may hold it, so as a rule it does not matter who does."""
        bodies = [stored.body for entries in (self._before.entries, latest) if (stored := entries.get(key))]
        return key.name not in self._contested and not any(
            Holding(OWNER) in given_roles(key, body)
            or "source_ip_filter" in fields_of(key, body)  # which may name a network
            or references(key, body) & self._withdrawn
            for body in bodies
        )

    @cached_property
    def _delicate(self) -> set[str] | None:
        """The shared roles and capabilities that a tenant may not come to name during a shared change.

        Inheriting a role gives no more than holding it does, and the check allows for anyone who may hold it. So a role
        is delicate only if an heir of it might no longer load. A capability is judged only in the roles that have it.
        """
        before, after = self._before, self._after
        altered, reached = after.shared.altered_since(before.shared), names_reached(before, after, self._changes)
        if altered is None or reached is None:
            return None
        if before.model.write_needs_read:  # a new `read` may wake a write that only the heir has
            return reached
        return {key.name for key in altered} | {key.name for key in self._changes if key.collection == "capabilities"}

    def _is_out_of_reach(self, key: Key, latest: Snapshot) -> bool:
        """Whether it is a shared change, and the entry's tenant replaces no shared role and names nothing delicate.

        The tenant's ceiling does not matter, since roles are judged as if there were none.
        """
        names, tenant = self._delicate, self._before.model.tenants.get(key.tenant)
        if names is None or tenant is None:
            return False

        def is_shared(name: str) -> bool:
            return name in self._before.model.roles or name in self._after.model.roles

        if key.tenant not in self._untouched:
            lists = [*tenant.groups.values(), *(role.inherits + role.capabilities for role in tenant.roles.values())]
            is_named = any(each.name in names for holdings in lists for each in holdings)
            self._untouched[key.tenant] = not is_named and not any(map(is_shared, tenant.roles))
        named = references(key, stored.body) if (stored := latest.get(key)) else ()
        return (
            self._untouched[key.tenant]
            and not is_shared(key.name)
            and not any(each.name in names for each in named if each.collection in ("roles", "capabilities"))
        )
