"""The values that a condition names. A role file and a subject hold only text, which is read as the type it meets."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

from ..routes import CANONICAL
from ..subject import VISITOR, Subject
from ..targets import quoted

BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
MAX_DIGITS = 30

_DECIMAL = re.compile(r"-?([0-9]+)(?:\.([0-9]+))?")


# Each of these returns None if the text is not a value of its type.


def as_boolean(text: str) -> bool | None:
    return BOOLEANS.get(text.lower())


def as_integer(text: str) -> int | None:
    try:
        return int(text) if CANONICAL["int"](text) else None
    except ValueError:  # more digits than Python converts
        return None


def as_uuid(text: str) -> UUID | None:
    return UUID(text) if CANONICAL["uuid"](text) else None


def as_decimal(text: str) -> Decimal | None:
    found = _DECIMAL.fullmatch(text)
    return Decimal(text) if found and len(found[1]) + len(found[2] or "") <= MAX_DIGITS else None


# The types that can be tested for equality. A boolean is also an integer, so it comes first.
SPELLINGS: Mapping[type, Callable[[str], object]] = {str: str, bool: as_boolean, int: as_integer, UUID: as_uuid}


@dataclass(frozen=True, slots=True)
class Placeholder:
    """`{subject}`, `{tenant}`, `{subject.groups}` or `{subject.NAME}`."""

    name: str  # what stands between the braces

    @property
    def attribute(self) -> str | None:
        """The NAME of `{subject.NAME}`."""
        return None if self.name == "subject.groups" else self.name.partition(".")[2] or None

    def texts(self, subject: Subject) -> tuple[str, ...] | None:
        """What it stands for, or None if the subject lacks it."""
        found: str | tuple[str, ...] | None
        if subject is VISITOR:
            found = None
        elif self.name == "subject":
            found = subject.id
        elif self.name == "tenant":
            found = subject.tenant
        elif attribute := self.attribute:
            found = subject.attributes.get(attribute)
        else:
            found = subject.groups or None
        return (found,) if isinstance(found, str) else found

    def __str__(self) -> str:
        return f"{{{self.name}}}"


Value = str | Placeholder | None  # None is `null`


def texts_of(value: str | Placeholder, subject: Subject) -> tuple[str, ...] | None:
    return (value,) if isinstance(value, str) else value.texts(subject)


def in_words(value: Value, subject: Subject) -> str:
    """A value as `explain` shows it. A placeholder is followed by what it stands for."""
    if not isinstance(value, Placeholder):
        return "null" if value is None else quoted(value)
    texts = value.texts(subject)
    return str(value) if texts is None else f"{value} ({quoted(', '.join(texts)) if texts else 'an empty list'})"
