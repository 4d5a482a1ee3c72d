"""The stored entries at one point in the store's history, kept by tenant so that a change costs what it touches."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import TypeVar

from ...rolefile.tenants import UNLISTED
from .database import Position, Update
from .entries import Key, Stored

K = TypeVar("K")


def part_of(key: Key) -> str | None:
    """The tenant that an entry concerns. It is "" for a user in no tenant, and None for what all tenants share."""
    if key.collection == "users":
        return key.tenant
    tenant = key.name if key[:2] == ("", "tenants") else key.tenant
    return None if tenant in ("", UNLISTED) else tenant


def differing(one: Mapping[K, object], other: Mapping[K, object]) -> set[K]:
    return set() if one is other else {key for key, _ in one.items() ^ other.items()}


@dataclass(frozen=True, slots=True, eq=False)
class Part:
    """One tenant's entries, or the shared ones."""

    definitions: Mapping[Key, Stored] = field(default_factory=dict)  # all but users
    users: Mapping[Key, Stored] = field(default_factory=dict)
    revision: int = 0  # at which it was last seen to change
    # Which part this was made from, and how, so that 100,000 users need not be compared to find the one that changed.
    stamp: object = field(default_factory=object)
    parent: object = None
    touched: frozenset[Key] = frozenset()

    def beside(self, key: Key) -> Mapping[Key, Stored]:
        return self.users if key.collection == "users" else self.definitions

    def updated(self, changes: Mapping[Key, Stored | None], revision: int) -> "Part":
        users = {key: stored for key, stored in changes.items() if key.collection == "users"}
        others = {key: stored for key, stored in changes.items() if key not in users}
        definitions, touched = _updated(self.definitions, others), frozenset(users if self.users else ())
        parent = self.stamp if self.users else None  # the first users are not listed twice
        return Part(definitions, _updated(self.users, users), revision, parent=parent, touched=touched)

    def users_unlike(self, earlier: "Part") -> set[Key]:
        if self.parent is earlier.stamp:
            keys = self.touched
        elif self.parent is not None and self.parent is earlier.parent:
            keys = self.touched | earlier.touched
        else:
            return differing(self.users, earlier.users)
        return {key for key in keys if self.users.get(key) != earlier.users.get(key)}

    def bodies(self) -> dict[Key, object]:
        """Its definitions in order of writing, so that every worker lays them out alike, however it came by them."""
        return {key: stored.body for key, stored in in_order(self.definitions)}

    def defines_alike(self, other: "Part") -> bool:
        """Whether the definitions are the same, though their revisions may have other numbers."""
        if self.definitions is other.definitions:
            return True
        mine, others = ([(key, stored.text) for key, stored in in_order(each.definitions)] for each in (self, other))
        return mine == others


EMPTY = Part()


def in_order(entries: Mapping[Key, Stored]) -> list[tuple[Key, Stored]]:
    return sorted(entries.items(), key=lambda item: (item[1].revision, item[0]))


def _updated(entries: Mapping[Key, Stored], changes: Mapping[Key, Stored | None]) -> Mapping[Key, Stored]:
    if not changes:
        return entries
    result = {**entries}
    for key, stored in changes.items():
        if stored is None:
            result.pop(key, None)
        else:
            result[key] = stored
    return result


class Snapshot(Mapping[Key, Stored]):
    """It never changes. A later one shares with it each part that is the same."""

    def __init__(self, position: Position, parts: dict[str | None, Part]) -> None:
        self.position, self.parts = position, parts

    def part(self, name: str | None) -> Part:
        return self.parts.get(name, EMPTY)

    def beside(self, key: Key) -> Iterator[Key]:
        """The entries of the same collection and tenant."""
        keys: Iterator[Key] = iter(self.part(part_of(key)).beside(key))
        if key[:2] == ("", "tenants"):
            keys = (Key("", "tenants", UNLISTED if name is None else name) for name in self.parts)
        return (each for each in keys if each[:2] == key[:2] and each in self)

    def __getitem__(self, key: Key) -> Stored:
        return self.part(part_of(key)).beside(key)[key]

    def __iter__(self) -> Iterator[Key]:
        return chain.from_iterable(chain(part.definitions, part.users) for part in self.parts.values())

    def __len__(self) -> int:
        return sum(len(part.definitions) + len(part.users) for part in self.parts.values())

    def updated(self, update: Update) -> "Snapshot":
        changes: dict[str | None, dict[Key, Stored | None]] = {}
        for key, stored in update.entries.items():
            changes.setdefault(part_of(key), {})[key] = stored
        parts = {} if update.is_whole else self.parts.copy()
        for name, own in changes.items():
            parts[name] = parts.get(name, EMPTY).updated(own, update.position.revision)
        return Snapshot(update.position, parts)

    def only(self, tenants: Collection[str] | None) -> "Snapshot":
        """The shared entries and those of some tenants. None stands for all."""
        if tenants is None:
            return self
        return Snapshot(self.position, {name: self.parts[name] for name in (None, *tenants) if name in self.parts})

    def tenants_unlike(self, other: "Snapshot") -> set[str]:
        return {name for name in differing(self.parts, other.parts) if name is not None}

    def keys_unlike(self, other: "Snapshot") -> Iterator[Key]:
        for name in differing(self.parts, other.parts):
            mine, others = self.part(name), other.part(name)
            yield from differing(mine.definitions, others.definitions)
            yield from mine.users_unlike(others)


NOTHING = Snapshot(Position(), {})
