"""What the plan knows of a table, whichever library declares it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any


class Kind(Enum):
    TEXT = "text"
    INTEGER = "an integer"
    DECIMAL = "a decimal"
    BOOLEAN = "a boolean"
    UUID = "a UUID"
    ENUM = "an enum"
    JSON = "JSON"
    OTHER = "another type"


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


BOOLEANS: Mapping[object, object] = {False: False, True: True}


class Columns(dict[str, Column | None]):
    """A table's columns by name, or None for one that is missing. Each is described once, when it is first needed."""

    def __init__(self, describe: Callable[[str], Column | None]) -> None:
        self._describe = describe

    def __missing__(self, name: str) -> Column | None:
        return self.setdefault(name, self._describe(name))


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
