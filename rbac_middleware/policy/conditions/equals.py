"""`ATTRIBUTE: VALUE` and `ATTRIBUTE: [VALUE, ...]`."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from uuid import UUID

from .base import AttributeTest, Truth
from .inputs import Inputs
from .objects import Unknown
from .values import SPELLINGS, Hidden, Value, alternatives, as_integer, in_words, texts_of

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
        if isinstance(found, Unknown):
            return None
        answer: Truth = False
        for value in self.values:
            if value is None:
                equal: Truth = found is None
            else:
                equal = _is_among(found, texts_of(value, inputs), inputs.creating)
            if equal:
                return True
            if equal is None:
                answer = None
        return answer

    def examples(self, inputs: Inputs) -> Iterator[object]:
        for value in self.values:
            texts = None if value is None else texts_of(value, inputs)
            if not texts:
                continue
            if texts[0] in ("true", "false"):
                yield from (True, False)
            else:
                yield texts[0] if (number := as_integer(texts[0])) is None else number

    def _wanted(self, inputs: Inputs, hidden: Hidden) -> str:
        return alternatives([in_words(value, inputs, hidden) for value in self.values])

    def _why_not_comparable(self, found: object, shown: str) -> str:
        if found is None:
            return "it is null, and an object that is being created may yet get a default"
        kind = next((kind for kind in SPELLINGS if isinstance(found, kind)), None)
        if kind in _HOW_COMPARED:
            return f"it is {shown}, {_HOW_COMPARED[kind]}"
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
