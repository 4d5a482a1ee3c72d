"""Conditions: named tests of the object that comes with a request. An answer is True, False, or None for unknown."""

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple
from uuid import UUID

from ..routes import CANONICAL
from ..source import Source
from ..subject import VISITOR, Subject

Truth = bool | None

BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
ORDERS: Mapping[str, Callable[[Any, Any], Any]] = {
    "above": operator.gt,
    "below": operator.lt,
    "at_least": operator.ge,
    "at_most": operator.le,
}
MAX_DIGITS = 30
MISSING = object()  # in place of an attribute that cannot be read

_DECIMAL = re.compile(r"-?([0-9]+)(?:\.([0-9]+))?")


def all_of(answers: Iterable[Truth]) -> Truth:
    found: Truth = True
    for answer in answers:
        if answer is False:
            return False
        if answer is None:
            found = None
    return found


# Files and subjects hold only text. Each of these gives the value that a text spells, or None if it spells none.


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


@dataclass(frozen=True, slots=True)
class Equals:
    """The attribute equals one of the values."""

    attribute: str
    values: tuple[Value, ...]

    def answer(self, found: object, subject: Subject, creating: bool) -> Truth:
        if found is MISSING:
            return None
        answer: Truth = False
        for value in self.values:
            equal = found is None if value is None else _is_among(found, texts_of(value, subject), creating)
            if equal:
                return True
            if equal is None:
                answer = None
        return answer


def _is_among(found: object, texts: tuple[str, ...] | None, creating: bool) -> Truth:
    if not texts:
        return None if texts is None else False
    if found is None:
        return None if creating else False  # an unsaved object has no defaults yet
    for kind in SPELLINGS:
        if isinstance(found, kind):
            values = [*map(SPELLINGS[kind], texts)]
            return True if found in values else None if None in values else False
    return None


@dataclass(frozen=True, slots=True)
class Compares:
    """The attribute is a number on one side of a bound. An entry with two bounds is two of these."""

    attribute: str
    order: str  # a key of ORDERS
    value: str | Placeholder

    def bound(self, subject: Subject) -> Decimal | None:
        """None unless the value is one plain decimal."""
        texts = texts_of(self.value, subject)
        return as_decimal(texts[0]) if texts and len(texts) == 1 else None

    def answer(self, found: object, subject: Subject, creating: bool) -> Truth:
        bound = self.bound(subject)
        return None if bound is None or not is_number(found) else bool(ORDERS[self.order](found, bound))


def is_number(found: object) -> bool:
    """Whether it can be put in order exactly, which a float cannot."""
    return not found.is_nan() if isinstance(found, Decimal) else isinstance(found, int) and not isinstance(found, bool)


Test = Equals | Compares


@dataclass(frozen=True, slots=True, eq=False)
class Condition:
    """It holds if all its tests do. Two definitions are the same if their `tests` are equal."""

    name: str
    source: Source
    tests: tuple[Test, ...]


class Term(NamedTuple):
    """`NAME` or `not NAME`, in a rule."""

    condition: Condition
    negated: bool = False

    def __str__(self) -> str:
        return f"not {self.condition.name}" if self.negated else self.condition.name


When = tuple[Term, ...]  # all must hold, so the empty one always does


def holds(when: When, answers: Mapping[Condition, Truth]) -> Truth:
    """A condition that `answers` leaves out is unknown."""
    return all_of(None if (answer := answers.get(each)) is None else answer != negated for each, negated in when)


class Facts:
    """What one request's object says. Each attribute is read once, so every part of a decision has the same answers."""

    __slots__ = ("_read", "answers", "creating", "obj", "subject")

    def __init__(self, subject: Subject, obj: object, creating: bool) -> None:
        self.subject, self.obj, self.creating = subject, obj, creating
        self.answers: dict[Condition, Truth] = {}  # of the conditions that have been asked about
        self._read: dict[str, object] = {}

    def answer(self, condition: Condition) -> Truth:
        if condition not in self.answers:
            self.answers[condition] = all_of(map(self.test, condition.tests))
        return self.answers[condition]

    def test(self, test: Test) -> Truth:
        return test.answer(self.attribute(test.attribute), self.subject, self.creating)

    def attribute(self, name: str) -> object:
        if name not in self._read:
            self._read[name] = _read(self.obj, name)
        return self._read[name]


def _read(obj: object, name: str) -> object:
    try:
        if not isinstance(obj, Mapping):
            found = getattr(obj, name)
        elif name in obj:  # a defaultdict would invent a value
            found = obj[name]
        else:
            return MISSING
        return found.value if isinstance(found, Enum) else found
    except Exception:
        return MISSING
