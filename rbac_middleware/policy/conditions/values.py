"""The values that a condition names. A role file and a subject hold only text, which is read as the type it meets."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

from ..routes import CANONICAL
from ..subject import VISITOR, Subject
from ..targets import quoted
from .inputs import Inputs

BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
MAX_DIGITS = 30
_MOST_SHOWN = 8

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
    """`{subject}`, `{tenant}`, `{subject.groups}`, `{subject.NAME}` or `{context.NAME}`."""

    name: str  # what stands between the braces

    @property
    def is_context(self) -> bool:
        return self.name.startswith("context.")

    @property
    def attribute(self) -> str | None:
        """The NAME of `{subject.NAME}` or `{context.NAME}`."""
        return None if self.name == "subject.groups" else self.name.partition(".")[2] or None

    def texts(self, inputs: Inputs) -> tuple[str, ...] | None:
        """What it stands for, or None if the request lacks it."""
        found: str | tuple[str, ...] | None
        subject = inputs.subject
        if self.name == "subject":
            found = None if subject is VISITOR else subject.id
        elif self.name == "tenant":
            found = subject.tenant
        elif attribute := self.attribute:
            found = (inputs.context if self.is_context else subject.attributes).get(attribute)
        else:
            found = subject.groups or None
        return (found,) if isinstance(found, str) else found

    def is_lacked_by(self, subject: Subject) -> bool:
        """Whether it is lacking in every request of this subject."""
        return not self.is_context and self.texts(Inputs(subject, None, False)) is None

    def may_have_text(self, subject: Subject) -> bool:
        """Whether it stands for some text in some request of this subject."""
        return self.is_context or bool(self.texts(Inputs(subject, None, False)))

    def shown(self, inputs: Inputs, hidden: "Hidden") -> str:
        """What it stands for, as `explain` shows it."""
        if self.is_context or hidden(self):
            return "hidden"
        texts = self.texts(inputs)
        return quoted(", ".join(texts)) if texts else "an empty list"

    def __str__(self) -> str:
        return f"{{{self.name}}}"


Value = str | Placeholder | None  # None is `null`
Hidden = Callable[[str | Placeholder], bool]  # whether the value of an attribute or a placeholder must not be shown


def hide_all(name: str | Placeholder) -> bool:
    return True


def texts_of(value: str | Placeholder, inputs: Inputs) -> tuple[str, ...] | None:
    return (value,) if isinstance(value, str) else value.texts(inputs)


def in_words(value: Value, inputs: Inputs, hidden: Hidden) -> str:
    """A value as `explain` shows it. A placeholder is followed by what it stands for."""
    if not isinstance(value, Placeholder):
        return "null" if value is None else quoted(value)
    return str(value) if value.texts(inputs) is None else f"{value} ({value.shown(inputs, hidden)})"


def alternatives(words: Sequence[str]) -> str:
    shown = [*words[:_MOST_SHOWN], "..."] if len(words) > _MOST_SHOWN else words
    return " or ".join(shown) or "one of no values"
