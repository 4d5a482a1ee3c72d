"""Roles, capabilities and groups as the checks of a change to users see them.

Those checks need only a few of them, such as the caller's. So each is compiled when a check first looks it up, from its
latest entry, and the rest are never waited for. Every lookup is noted, to show what the verdict rests on.
"""

import contextlib
import math
from collections.abc import Callable, Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

from ...errors import ConfigurationError, PolicyError
from ...policy.model import Model, Tenant
from ...rolefile import further
from ...rolefile.nodes import Node
from ...rolefile.roles import is_plan
from ...rolefile.tenants import UNLISTED
from . import homes
from .document import Draft, as_nodes, find
from .entries import Key, Stored, has_regular_expression
from .homes import Home, Users
from .layering import File, Shared, TenantLayer, networks_in, place_of
from .snapshot import Part, Snapshot, differing, in_order

T = TypeVar("T")

_A_MOMENT = 10_000  # characters, which take about 10 ms to compile
_UNLISTED = Key("", "tenants", UNLISTED)


class NotCompiled(ConfigurationError):
    """An entry cannot be compiled by itself, because it has a conflict."""


class OutOfTime(Exception):
    """Work that must not wait has looked up more than can be compiled in a moment."""


class Lookups:
    """The entries that the checks of one change have looked up. It lasts through every try of that change."""

    def __init__(self) -> None:
        self._compiled: dict[Hashable, object] = {}  # by version
        # Earlier versions that have every role compiled, by tenant. None has the shared ones.
        self._whole: dict[str | None, tuple[Shared, Part, Tenant | Model]] = {}
        self._allowance = math.inf  # characters that may still be compiled
        self.read: set[Key] = set()
        self.sought: set[Key] = set()  # only tested for existence. A key with no name means a whole collection

    def ignores(self, key: Key, before: Snapshot, latest: Snapshot) -> bool:
        """Whether every lookup would have had the same answer with this entry of a tenant as it is in `latest`."""
        was_sought = key in self.sought or key._replace(name="") in self.sought
        return key not in self.read and not (was_sought and (key in before) != (key in latest))

    @contextlib.contextmanager
    def hurried(self) -> Iterator[None]:
        """In this context, compiling for more than a moment raises OutOfTime."""
        earlier, self._allowance = self._allowance, _A_MOMENT
        try:
            yield
        finally:
            self._allowance = earlier

    def shared(self, earlier: Shared, file: File, part: Part) -> Shared:
        """As `Shared(file, part)`, but it compiles no role, capability or group."""
        whole = earlier.whole if isinstance(earlier, _SharedOnDemand) else earlier
        if whole.file is not file or whole.conflicts:
            raise NotCompiled("only the whole policy shows what is set aside")
        self._whole[None] = whole, whole.part, whole.model
        try:
            return _SharedOnDemand(self, whole, part)
        except PolicyError:
            raise NotCompiled("a shared entry has a conflict") from None

    def home(self, shared: Shared, name: str, part: Part, earlier: Sequence[tuple[Shared, Home]]) -> Home:
        """As `homes.compiled`, but it compiles no role or group. Each of `earlier` comes with what it stands under."""
        own = Key("", "tenants", name)
        bare = shared.layer(name, Part({own: part.definitions[own]} if own in part.definitions else {}))
        if conflicts := shared.conflicts or bare.conflicts:
            raise NotCompiled(f"{place_of(min(conflicts))} has a conflict")
        if (tenant := bare.tenant) is None:
            return homes.compiled(shared, name, part, ())
        alike = None  # one whose users mean the same
        for under, old in reversed(earlier):
            if old.tenant is None or old.conflicts or under.file is not shared.file:
                continue
            if not isinstance(old.tenant.roles, _OnDemand):
                self._whole[name] = under, old.part, old.tenant
            if under.networks == shared.networks or not any(user.filter for user in old.tenant.users.values()):
                alike = old
        if name:
            roles = self.on_demand(shared, Key(name, "roles", ""), tenant.roles, part)
            groups = self.on_demand(shared, Key(name, "groups", ""), tenant.groups, part, roles.names)
            tenant = replace(tenant, roles=roles, groups=groups)
        users = Users(shared, TenantLayer(tenant, {}))
        return (alike and users.changed(alike, part)) or users.every(part)

    def on_demand(
        self, shared: Shared, place: Key, filed: Mapping[str, T], part: Part, roles: Collection[str] = ()
    ) -> "_OnDemand[T]":
        """One collection, from the role file and from `part`. For a tenant's groups, name its `roles`."""
        entries: dict[str, T | Stored] = {**filed}
        entries |= {key.name: stored for key, stored in in_order(part.definitions) if key[:2] == place[:2]}
        own = entries.keys() if place.collection == "roles" else roles
        return _OnDemand(self, place, entries, lambda key, stored: self._entry(shared, key, stored, own))

    def _entry(self, shared: Shared, key: Key, stored: Stored, roles: Collection[str]) -> object:
        version = _version(shared, key, stored)
        if whole := self._whole.get(key.tenant or None):
            under, part, holder = whole
            if key in part.definitions and _version(under, key, part.definitions[key]) == version:
                return getattr(holder, key.collection)[key.name]
        if version not in self._compiled:
            self._allowance -= len(stored.text)
            if self._allowance < 0:
                raise OutOfTime(f"{place_of(key)} would take too long to compile")
            self._compiled[version] = _alone(shared, key, stored.body, roles)
        return self._compiled[version]


def _version(shared: Shared, key: Key, stored: Stored) -> Hashable:
    """All that goes into an entry when it is compiled. A tenant's role may be a copy of a shared one."""
    original = shared.part.definitions.get(key._replace(tenant=""))
    return key, stored.text, original and original.text, shared.file, shared.networks


def _alone(shared: Shared, key: Key, body: object, roles: Collection[str]) -> object:
    """How it fits with the other roles is not checked. Whoever stored it has done that."""
    place = place_of(key)
    if not shared.file.has(key) and not has_regular_expression(key, body):
        entry = shared.compiled, Node(key.name, place), as_nodes(body, place)
        with contextlib.suppress(PolicyError):
            if key.collection == "groups":
                return further.compile_group(*entry, roles)
            if key.collection == "capabilities":
                return further.compile_capability(*entry)
            return further.compile_role(*entry, roles) if key.tenant else further.compile_shared_role(*entry)
    raise NotCompiled(f"{place} has a conflict")


class _SharedOnDemand(Shared):
    """Later shared entries, over the same role file as `whole`.

    It has no outline, since that needs every role.
    """

    def __init__(self, lookups: Lookups, whole: Shared, part: Part) -> None:
        self.whole, self.file, self.part, self.bodies = whole, whole.file, part, part.bodies()
        self.lock, self.conflicts, self.networks = whole.lock, {}, networks_in(part)
        self._unlockable = frozenset()
        self._changed = differing(whole.part.definitions, part.definitions)
        if taken := [key for key in self._changed if self.file.has(key)]:
            raise NotCompiled(f"{place_of(min(taken))} has a conflict")
        filed = self.file.model
        compiled = further.with_shared(
            whole.compiled,
            lookups.on_demand(self, Key("", "roles", ""), filed.roles, part),
            lookups.on_demand(self, Key("", "capabilities", ""), filed.capabilities, part),
            lookups.on_demand(self, Key("", "groups", ""), filed.groups, part),
            self._plans(),
        )
        if self.networks != whole.networks:
            section = as_nodes({key.name: self.bodies[key] for key, _ in self.networks}, homes.PLACE)
            compiled = further.with_networks(compiled, {key.name for key, _ in whole.networks}, section)
        draft, place = Draft(self.file.document), place_of(_UNLISTED)
        if _UNLISTED in self.bodies:
            draft.set(_UNLISTED.path, as_nodes(self.bodies[_UNLISTED], place))
        if _UNLISTED in self._changed:
            if not filed.has_tenants:
                raise NotCompiled(f"{place} has a conflict")
            node = find(draft.root, _UNLISTED.path)
            compiled = further.with_unlisted(compiled, {UNLISTED: (Node(UNLISTED, place), node)} if node else {})
        self.compiled, self.model, self._tenants = compiled, compiled.model, find(draft.root, ["tenants"])

    def _plans(self) -> set[str]:
        changed = {key for key in self._changed if key.collection == "roles"}
        plans = {*self.whole.plans} - {key.name for key in changed}
        marked = (key for key in changed & self.bodies.keys() if "ceiling_only" in self.part.definitions[key].text)
        return plans | {key.name for key in marked if is_plan(as_nodes(self.bodies[key], ""))}

    def layer(self, name: str, part: Part) -> TenantLayer:
        """A tenant of the role file is read again if it may get another ceiling, or has a copy of a changed role."""
        filed = self.file.model.tenants.get(name)
        originals = (Key("", "roles", role) for role in (filed.roles if filed else ()))
        stored = (key for key in originals if key in self._changed or key in self.bodies)
        is_outdated = filed is not None and (
            _UNLISTED in self._changed
            or any(key in self._changed or self.networks != self.whole.networks for key in stored)
        )
        try:
            return self._compiled_layer(name, part) if is_outdated else super().layer(name, part)
        except PolicyError:
            raise NotCompiled("a shared entry has a conflict") from None


class _OnDemand(Mapping[str, T]):
    """One collection, shared or a tenant's. What it has from the role file is compiled already."""

    def __init__(
        self,
        lookups: Lookups,
        place: Key,
        entries: Mapping[str, T | Stored],
        compiled: Callable[[Key, Stored], object],
    ) -> None:
        self._lookups, self._place, self._entries, self._compiled = lookups, place, entries, compiled
        self.names = entries.keys()  # reading these is not noted

    def __getitem__(self, name: str) -> T:
        self._lookups.read.add(key := self._place._replace(name=name))
        entry = self._entries[name]
        return cast("T", self._compiled(key, entry)) if isinstance(entry, Stored) else entry

    def __contains__(self, name: object) -> bool:
        self._lookups.sought.add(self._place._replace(name=str(name)))
        return name in self._entries

    def __iter__(self) -> Iterator[str]:
        self._lookups.sought.add(self._place)
        return iter(self._entries)

    def __len__(self) -> int:
        """It is not noted, since the checks use it only to count their steps."""
        return len(self._entries)
