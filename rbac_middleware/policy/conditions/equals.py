"""`ATTRIBUTE: VALUE` and `ATTRIBUTE: [VALUE, ...]`."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from uuid import UUID

from ..subject import Subject
from .base import AttributeTest, Truth, shown
from .inputs import MISSING, Inputs
from .values import SPELLINGS, Value, as_integer, in_words, texts_of

_MOST_SHOWN = 8
_HOW_COMPARED = {
    bool: "a boolean, which is compared only with true or false",
    int: "an integer, which is compared only with an integer in its plain spelling",
    UUID: "a UUID, which is compared only with a UUID in lower case, with hyphens",
}


@dataclass(frozen=True, slots=True)
class Equals(AttributeTest):
    """The attribute equals one of the values."""

    values: tuple[Value, ...]

    @property
    def operands(self) -> tuple[Value, ...]:
        return self.values

    @property
    def definition(self) -> Hashable:
        return self.attribute, frozenset(self.values)

    def answer_for(self, found: object, inputs: Inputs) -> Truth:
        if found is MISSING:
            return None
        answer: Truth = False
        for value in self.values:
            if value is None:
                equal: Truth = found is None
            else:
                equal = _is_among(found, texts_of(value, inputs.subject), inputs.creating)
            if equal:
                return True
            if equal is None:
                answer = None
        return answer

    def examples(self, subject: Subject) -> Iterator[object]:
        for value in self.values:
            texts = None if value is None else texts_of(value, subject)
            if not texts:
                continue
            if texts[0] in ("true", "false"):
                yield from (True, False)
            else:
                yield texts[0] if (number := as_integer(texts[0])) is None else number

    def _asks(self, subject: Subject) -> str:
        words = " or ".join(in_words(value, subject) for value in self.values[:_MOST_SHOWN]) or "one of no values"
        return f"{words} or ..." if len(self.values) > _MOST_SHOWN else words

    def _why_not_comparable(self, found: object) -> str:
        if found is None:
            return "it is null, and an object that is being created may yet get a default"
        kind = next((kind for kind in SPELLINGS if isinstance(found, kind)), None)
        if kind in _HOW_COMPARED:
            return f"it is {shown(found)}, {_HOW_COMPARED[kind]}"
        return f"it is a {type(found).__name__}, and only text, booleans, integers and UUIDs are tested for equality"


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
