"""A tenant's roles and groups as the checks of a change to users see them.

Those checks need only a few of them, such as the caller's. So each is compiled when a check first looks it up, from its
latest entry, and the rest are never waited for. Every lookup is noted, to show what the verdict rests on.
"""

import contextlib
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, cast

from ...errors import ConfigurationError, PolicyError
from ...policy.model import Holdings, Role, Tenant
from ...rolefile.further import compile_group, compile_role
from ...rolefile.nodes import Node
from . import homes
from .document import as_nodes
from .entries import Key, Stored, has_regular_expression
from .homes import Home, Users
from .layering import Shared, TenantLayer, place_of
from .snapshot import Part, Snapshot, in_order

T = TypeVar("T")

_A_MOMENT = 10_000  # characters, which take about 10 ms to compile


class NotCompiled(ConfigurationError):
    """An entry cannot be compiled by itself, because it has a conflict."""


class OutOfTime(Exception):
    """Work that must not wait has looked up more than can be compiled in a moment."""


class Lookups:
    """Those of one change, over all its tries."""

    def __init__(self) -> None:
        self._compiled: dict[tuple[Shared, Key, str], Role | Holdings] = {}
        self._whole: dict[tuple[Shared, str], Home] = {}  # earlier versions, which have every role compiled
        self._allowance = math.inf  # characters that may still be compiled
        self.read: set[Key] = set()
        self.sought: set[Key] = set()  # it was only asked whether these exist. A key with no name stands for all

    def ignores(self, key: Key, before: Snapshot, latest: Snapshot) -> bool:
        """Whether every lookup would have had the same answer with this role or group as it is in `latest`."""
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

    def home(self, shared: Shared, name: str, part: Part, earlier: Sequence[Home]) -> Home:
        """As `homes.compiled`, but it compiles no role or group."""
        own = Key("", "tenants", name)
        bare = shared.layer(name, Part({own: part.definitions[own]} if own in part.definitions else {}))
        if conflicts := shared.conflicts or bare.conflicts:
            raise NotCompiled(f"{place_of(min(conflicts))} has a conflict")
        if (tenant := bare.tenant) is None:
            return homes.compiled(shared, name, part, ())
        for old in earlier:
            if old.tenant and not isinstance(old.tenant.roles, _OnDemand):
                self._whole[shared, name] = old
        written = in_order(part.definitions)
        roles: dict[str, Role | Stored] = {**tenant.roles}
        roles |= {key.name: stored for key, stored in written if key.collection == "roles"}
        groups: dict[str, Holdings | Stored] = {**tenant.groups}
        groups |= {key.name: stored for key, stored in written if key.collection == "groups"}

        def compiled(key: Key, stored: Stored) -> Role | Holdings:
            return self._entry(shared, key, stored, roles.keys())

        tenant = replace(
            tenant,
            roles=_OnDemand(self, Key(name, "roles", ""), roles, compiled),
            groups=_OnDemand(self, Key(name, "groups", ""), groups, compiled),
        )
        users = Users(shared, TenantLayer(tenant, {}))
        return (users.changed(earlier[0], part) if earlier else None) or users.every(part)

    def _entry(self, shared: Shared, key: Key, stored: Stored, roles: Collection[str]) -> Role | Holdings:
        old = self._whole.get((shared, key.tenant))
        if old and old.part.definitions.get(key) == stored:
            tenant = cast("Tenant", old.tenant)
            return tenant.roles[key.name] if key.collection == "roles" else tenant.groups[key.name]
        if (version := (shared, key, stored.text)) not in self._compiled:
            self._allowance -= len(stored.text)
            if self._allowance < 0:
                raise OutOfTime(f"{place_of(key)} would take too long to compile")
            self._compiled[version] = _alone(shared, key, stored.body, roles)
        return self._compiled[version]


def _alone(shared: Shared, key: Key, body: object, roles: Collection[str]) -> Role | Holdings:
    """How it fits with the tenant's other roles is not checked. Whoever stored it has done that."""
    place, compile = place_of(key), compile_role if key.collection == "roles" else compile_group
    if not shared.file.has(key) and not has_regular_expression(key, body):
        with contextlib.suppress(PolicyError):
            return compile(shared.compiled, Node(key.name, place), as_nodes(body, place), roles)
    raise NotCompiled(f"{place} has a conflict")


class _OnDemand(Mapping[str, T]):
    """One tenant's roles, or its groups. Those from the role file are compiled already."""

    def __init__(
        self,
        lookups: Lookups,
        place: Key,
        entries: Mapping[str, T | Stored],
        compiled: Callable[[Key, Stored], object],
    ) -> None:
        self._lookups, self._place, self._entries, self._compiled = lookups, place, entries, compiled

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
