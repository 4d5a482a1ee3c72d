"""What a library tells the rules: a write, the shape of a model, and how to read rows as they are stored."""

import contextlib
from collections.abc import Container, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple, Protocol

from ...policy.conditions import Unknown

Names = tuple[str, ...]  # the spellings of one field, such as `owner_id` and `owner`

NOT_YET_KNOWN = Unknown("the database has yet to work it out")


class Key(NamedTuple):
    """Names one stored row, by attributes that are unique together."""

    database: Hashable
    model: type
    attributes: tuple[str, ...]
    values: tuple[Any, ...]


class Kind(Enum):
    INSERT = "an insert"
    CHANGE = "a change"
    SAVE = "a change if its key names a row, and otherwise an insert"
    DELETE = "a deletion"


@dataclass(eq=False, slots=True)
class Write:
    """What a statement is about to do to one row. A library may add to it until it has called `Ledger.after`."""

    kind: Kind  # `Ledger.before` turns SAVE into what it is
    model: type
    row: object  # the app's own object, if there is one. It is used only to match exemptions
    key: Key | None  # None for an insert
    # The columns that the caller sets, by attribute, with NOT_YET_KNOWN for SQL. Only these can count as changed, so
    # leave out what the ORM or the database sets itself.
    values: dict[str, object] = field(default_factory=dict)
    # By foreign key: its values that name a row which is being deleted. To clear one of those is part of the deletion.
    clears: Mapping[str, Container[object]] = field(default_factory=dict)
    named: set[str] = field(default_factory=set)  # fields that count as changed in any case, such as a many-to-many
    linked: list[Key] = field(default_factory=list)  # the guarded rows to which it adds a many-to-many link
    defaulted: Container[str] = ()  # columns left to the database's default, which the row may hold after the insert
    new_key: Key | None = None  # once the statement has run: the key of an insert, or a key that has changed


class Default(Enum):
    """A column's default, when that is no constant."""

    CALLED = "a callable of the app's, so an insert always names the field"
    AUTOMATIC = "the ORM's or the database's, so an insert names the field only if the caller sets it"


class Column(NamedTuple):
    names: Names
    default: object = None  # a constant, or a `Default`
    is_generated: bool = False  # a change to another column may change it


class Reference(NamedTuple):
    """A foreign key that can name a guarded row."""

    attributes: tuple[str, ...]
    link: str | None  # the link that leads to exactly that row, if the model has one
    declared: Any = None  # for one with no link: whatever the library's `key_named` needs


class Shape(NamedTuple):
    """What the rules need to know of a model."""

    columns: Mapping[str, Column]  # by attribute
    links: Mapping[str, tuple[str, ...]]  # each link whose key is in the row, with the attributes that choose its row
    references: Sequence[Reference]


NO_SHAPE = Shape({}, {}, ())


class Database(Protocol):
    """One transaction on one database. Nothing here flushes, or touches the app's own objects."""

    def shape(self, model: type) -> Shape:
        """NO_SHAPE for a class that is not one of this library's models."""

    def key_of(self, row: object) -> Key | None:
        """The primary key, which is equal for all the classes that share the row. None for all but a saved row."""

    def key_named(self, reference: Reference, values: tuple[Any, ...]) -> Key | None:
        """What a foreign key that has no link names. None if that cannot be a guarded row."""

    def read(self, keys: Sequence[Key], *, lock: bool) -> Mapping[Key, object]:
        """New objects for those of the keys that name a row, read in batches, whatever the app filters out.

        Each has all its columns, and is of the class that the row is. A key finds its row even if it is spelled
        otherwise, such as "5" for 5.
        """

    def draft(self, model: type, values: Mapping[str, object]) -> object:
        """A new object with just these columns, whose links can be followed. It is never saved."""

    def roll_back(self, error: BaseException) -> None:
        """See to it that nothing of the transaction is committed. The error is raised next."""


def is_same(one: object, other: object) -> bool:
    """Whether two stored values are the same. Unlike `==`, it tells 1 from true inside JSON."""
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(is_same(one[key], other[key]) for key in one)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(is_same, one, other))
    return isinstance(one, bool) == isinstance(other, bool) and is_equal(one, other)


def is_equal(one: object, other: object) -> bool:
    """As `==`. Values that give no plain answer, such as arrays, count as different."""
    try:
        return one is other or bool(one == other)
    except (TypeError, ValueError):
        return False


def may_be_same(given: object, stored: object) -> bool:
    """Whether a value looks like a stored one in another type, such as "5" for 5. Only storing it can tell for sure."""
    if isinstance(given, datetime) and isinstance(stored, datetime):
        return (given.tzinfo is None) != (stored.tzinfo is None) and given.timetuple()[:6] == stored.timetuple()[:6]
    if given is None or stored is None or type(given) is type(stored):
        return False
    if isinstance(stored, Enum):
        return is_equal(given, stored.name) or is_equal(given, stored.value)
    with contextlib.suppress(ArithmeticError):
        return Decimal(str(given)) == Decimal(str(stored))
    return str(given) == str(stored)
