"""Who may be affected by a change of policy: the roles, groups, users and tenants that need comparing.

A subject is made of a tenant, perhaps a `users` entry, and some roles and groups. If none of these parts gains
anything, alone or beside other roles, then no subject does. Visitors are compared separately.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

from ...policy.addresses import Filter
from ...policy.engine import Engine
from ...policy.model import NO_TENANT, Model, Role, Tenant, User
from ...policy.roles import CollectedRoles
from ..kinds.holders import VISITORS, Holder, Who, unused_name
from .gains import meaning

_BEFORE_ANY_END = datetime.min.replace(tzinfo=UTC)  # a user then has every role that it has at any time


class Affected(NamedTuple):
    """A role, group, user or tenant that a change may affect; or visitors; or every subject."""

    kind: str
    name: str
    who: Who

    def __str__(self) -> str:
        who = self.who
        label = f"{self.kind} {self.name}".strip()
        if self.kind == "user" and who.groups:
            label += f" with the group {who.groups[0]}"
        if self.kind == "tenant" or who.shared:
            return label
        return f"{label} in {'any other tenant' if who.unlisted else who.tenant}" if who.tenant else label


class AllAffected:
    """Iterates over everyone whose definition differs between two policies."""

    def __init__(self, old: Engine, new: Engine, *, derived: bool = True) -> None:
        """With `derived`, a user is listed too if its entry is the same but a role that it holds has changed."""
        self.engines, self.models, self.derived = (old, new), (old.model, new.model), derived
        before, after = self.models
        self.everything_differs = (before.actions.bits, before.write_needs_read) != (
            after.actions.bits,
            after.write_needs_read,
        )
        # The default roles are compared once, rather than as a part of everyone.
        self._without_defaults = [Engine(replace(model, default_roles=())) for model in self.models]
        self._meanings: dict[tuple[Model, Role], object] = {}
        self._changed: dict[tuple[CollectedRoles, CollectedRoles], bool] = {}
        self._heirs: defaultdict[str, set[str]] = defaultdict(set)
        for role in (*before.roles.values(), *after.roles.values()):
            for holding in role.inherits:
                self._heirs[holding.name].add(role.key)

    def __iter__(self) -> Iterator[Affected]:
        before, after = self.models
        shared = Who(shared=True)
        if self._differs(shared):
            yield Affected("every subject", "", shared)
        if self._differs(VISITORS):
            yield Affected("visitors", "", VISITORS)
        changed = [
            *self._roles(shared, {**before.roles, **after.roles}),
            *self._groups(shared, {**before.groups, **after.groups}),
        ]
        yield from changed
        for name, place in self._tenants():
            old, new = (model.tenant_of(place.tenant) for model in self.models)
            if not place.shared and self._tenant_meaning(old, 0) != self._tenant_meaning(new, 1):
                yield Affected("tenant", name, place)
            homes = old or NO_TENANT, new or NO_TENANT
            own = self._with_heirs({**homes[0].roles, **homes[1].roles})
            again: list[Affected] = []
            if any(each.name in own for each in before.default_roles + after.default_roles):
                # This tenant replaces a default role. The shared one may have hidden a gain, by a deny or by being
                # disabled, so the changed roles and groups are compared again here.
                again = changed
                if self._differs(place):
                    yield Affected("every subject", "", place)
            yield from self._roles(place, own | {each.name: None for each in again if each.kind == "role"})
            touched = self._groups_holding(own) if own else []
            touched += (each.name for each in again if each.kind == "group")
            yield from self._groups(place, dict.fromkeys([*homes[0].groups, *homes[1].groups, *touched]))
            yield from self._users(place, *homes)

    def _tenants(self) -> Iterator[tuple[str, Who]]:
        before, after = self.models
        if not (before.has_tenants or after.has_tenants):
            yield "", Who(shared=True)
            return
        listed = [name for name in {**before.tenants, **after.tenants} if name]
        yield from ((name, Who(tenant=name)) for name in listed)
        yield '"*"', Who(tenant=unused_name("another", listed), unlisted=True)
        if before.has_tenants != after.has_tenants:
            yield "(none)", Who()

    def _with_heirs(self, names: Collection[str]) -> dict[str, None]:
        """These roles, and all the shared roles that inherit them."""
        found, pending = dict.fromkeys(names), list(names)
        while pending:
            heirs = sorted(self._heirs.get(pending.pop(), set()) - found.keys())
            found |= dict.fromkeys(heirs)
            pending += heirs
        return found

    def _groups_holding(self, roles: Collection[str]) -> list[str]:
        groups = (each for model in self.models for each in model.groups.items())
        return [name for name, held in groups if any(each.name in roles for each in held)]

    def _roles(self, place: Who, names: Collection[str]) -> Iterator[Affected]:
        for name in names:
            if self._differs(who := place._replace(roles=(name,)), without_defaults=True):
                yield Affected("role", name, who)

    def _groups(self, place: Who, names: Collection[str]) -> Iterator[Affected]:
        for name in names:
            if self._differs(who := place._replace(groups=(name,)), without_defaults=True):
                yield Affected("group", name, who)

    def _users(self, place: Who, old: Tenant, new: Tenant) -> Iterator[Affected]:
        locking = [
            {*model.groups, *home.groups} if model.lock_group_roles else set()
            for model, home in zip(self.models, (old, new), strict=True)
        ]
        relocked = sorted(locking[0] ^ locking[1])  # their members lose their entries' roles, or get them back
        if old.users is new.users and not (self.derived or relocked):
            return
        for id, after in {**dict.fromkeys(old.users), **new.users}.items():
            before = old.users.get(id)
            if before is after and not (self.derived or relocked):
                continue
            who = place._replace(id=id)
            if user_meaning(before) != user_meaning(after) or (
                self.derived and self._differs(who, without_defaults=True)
            ):
                yield Affected("user", id, who)
            if (before and before.holdings) or (after and after.holdings):
                yield from (Affected("user", id, who._replace(groups=(group,))) for group in relocked)

    def _differs(self, who: Who, *, without_defaults: bool = False) -> bool:
        engines = self._without_defaults if without_defaults else self.engines
        before, after = (Holder(engine, who, at=_BEFORE_ANY_END).collected for engine in engines)
        key = before, after
        if key not in self._changed:
            self._changed[key] = self._roles_meaning(key[0], 0) != self._roles_meaning(key[1], 1)
        return self._changed[key] or (self.everything_differs and any(each.holdings for each in key))

    def _tenant_meaning(self, home: Tenant | None, side: int) -> object:
        if home is None or home.ceiling is None:
            return home is None
        return self._roles_meaning(self.engines[side].ceiling(home), side), self.everything_differs and side

    def _roles_meaning(self, collected: CollectedRoles, side: int) -> object:
        model = self.models[side]
        roles = {role.key: self._role_meaning(model, role) for role in collected.reachable}
        return set(collected.holdings), roles, model.products is None

    def _role_meaning(self, model: Model, role: Role) -> object:
        if (model, role) not in self._meanings:
            capabilities = [(each, model.capabilities[each.name]) for each in role.capabilities]
            self._meanings[model, role] = (
                role.enabled,
                # Whether it is the shared role matters, since a tenant's copy is enabled or unfiltered separately.
                (role.filter is not None or not role.enabled) and model.roles.get(role.key) is role,
                _filter_meaning(role.filter),
                set(role.inherits),
                {holding: (each.enabled, meaning(each.rulebook)) for holding, each in capabilities},
                meaning(role.rulebook),
            )
        return self._meanings[model, role]


def _filter_meaning(ip_filter: Filter | None) -> object:
    """A disabled network's name counts too, because each network is enabled separately."""
    return ip_filter and tuple(
        [(line.allows, line.network.enabled or line.text, tuple(line.network.edges)) for line in ip_filter.lines]
    )


def user_meaning(user: User | None) -> object:
    return (frozenset(user.terms()), user.enabled, _filter_meaning(user.filter)) if user else (frozenset(), True, None)
