"""What the plan knows of a table, whichever library declares it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, Protocol

from ..policy.targets import quoted


class NotInSQL(Exception):
    """SQL cannot make a test exactly. The text says why, and follows the attribute's name."""


class Kind(Enum):
    TEXT = "text"
    INTEGER = "an integer"
    DECIMAL = "a decimal"
    BOOLEAN = "a boolean"
    UUID = "a UUID"
    ENUM = "an enum"
    DATE = "a date"
    DATETIME = "a time without a zone"
    INSTANT = "a time with a zone"
    INSTANT_IN_POSTGRESQL = "a time that has a zone only on PostgreSQL"
    JSON = "JSON"
    OTHER = "another type"


TIMES = frozenset([Kind.DATE, Kind.DATETIME, Kind.INSTANT, Kind.INSTANT_IN_POSTGRESQL])
OPAQUE = TIMES | {Kind.JSON, Kind.OTHER}  # their values have no one text, and are no numbers


@dataclass(slots=True, eq=False)
class Column:
    name: str
    expression: Any  # the library's own object, which only that library's folder reads
    kind: Kind
    nullable: bool
    members: Mapping[object, object] | None = None  # of a boolean or an enum: each stored value, and what the app gets
    padded: bool = False  # CHAR(n), which PostgreSQL fills with spaces
    read_as_text: bool = False  # a UUID that reaches the app as text
    hides_null: bool = False  # its type turns NULL into some value for the app, or None into some stored value
    digits: int | None = None  # of a decimal: how many in all, and how many after the point
    places: int = 0
    collation: object = None  # as declared, only to compare with that of another column
    read_as_utc: bool = False  # a time that reaches the app with a zone, and is kept in UTC where it has none
    read_as_local: bool = False  # a time that PostgreSQL keeps with a zone, and that reaches the app with none


@dataclass(slots=True, eq=False)
class Relation:
    """A link or a collection: the way from a row to the rows that are related to it."""

    columns: Columns  # of the related rows
    join: Any  # the library's own description, which only that library's folder reads
    keys: tuple[Column, ...]  # the columns of this row that the join reads
    to_many: bool
    foreign_key: tuple[Column, ...] = ()  # of a link whose key this row holds
    by_equality: bool = True  # all that the join asks of this row is that each key equals a column


class Source(Protocol):
    """Describes the columns and relations of one table. Each method gives None for a name that it lacks."""

    def column(self, name: str) -> Column | None: ...

    def relation(self, name: str) -> Relation | None:
        """Raises NotInSQL for one that SQL cannot follow exactly."""


BOOLEANS: Mapping[object, object] = {False: False, True: True}


class Columns(dict[str, Column | None]):
    """A table's columns by name, or None for one that is missing. Each is described once, when it is first needed."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self._relations: dict[str, Relation | None] = {}

    def __missing__(self, name: str) -> Column | None:
        return self.setdefault(name, self.source.column(name))

    def relation(self, name: str) -> Relation | None:
        if name not in self._relations:
            self._relations.setdefault(name, self.source.relation(name))
        return self._relations[name]


def check_keys(own: Column, theirs: Column) -> None:
    """Two keys must be alike. Otherwise a join in SQL may find other rows than the library loads."""
    keys = f"whose keys {quoted(own.name)} and {quoted(theirs.name)}"
    if own.kind is not theirs.kind and {own.kind, theirs.kind} <= {Kind.TEXT, Kind.INTEGER, Kind.UUID}:
        raise NotInSQL(f"{keys} are {own.kind.value} and {theirs.kind.value}: give them the same type")
    if own.kind is theirs.kind and own.collation != theirs.collation:
        raise NotInSQL(f"{keys} may differ on which texts are equal: give them the same collation")


def plain(member: object) -> object:
    """An enum counts as its value."""
    return member.value if isinstance(member, Enum) else member


def replaces_none(convert: Callable[..., object], *context: object) -> bool:
    """Whether a conversion makes something of None. One that raises on it makes nothing."""
    try:
        return convert(None, *context) is not None
    except Exception:
        return False


def adds_any(declared: type, library: str, methods: frozenset[str]) -> bool:
    """Whether a class from outside the library gives the type one of these methods."""
    if declared.__module__.startswith(f"{library}."):
        return False
    added = [each for each in declared.__mro__ if not each.__module__.startswith(f"{library}.")]
    return any(not methods.isdisjoint(vars(each)) for each in added)
