"""`"{subject.NAME}": VALUE` and `"{context.NAME}": VALUE`: the tests that need no object."""

from collections.abc import Hashable
from dataclasses import dataclass

from ..subject import Subject
from .base import TRUTHS, BaseTest, Reach, Truth, any_of, what_is_lacking
from .inputs import Inputs
from .values import Hidden, Placeholder, alternatives, as_boolean, in_words, texts_of


@dataclass(frozen=True, slots=True)
class RequestHas(BaseTest):
    """Some text of the subject's attribute, or of the context's entry, is one of the values."""

    tested: Placeholder
    values: tuple[str | bool | Placeholder, ...]

    @property
    def key(self) -> str:
        return str(self.tested)

    @property
    def reach(self) -> Reach:
        return Reach.REQUEST

    @property
    def placeholders(self) -> tuple[Placeholder, ...]:
        return (self.tested, *[value for value in self.values if isinstance(value, Placeholder)])

    @property
    def secrets(self) -> tuple[str | Placeholder, ...]:
        return self.placeholders if self._names_context else ()

    @property
    def _names_context(self) -> bool:
        return any(each.is_context for each in self.placeholders)

    @property
    def definition(self) -> Hashable:
        return self.tested, frozenset(self.values)

    def answer(self, inputs: Inputs) -> Truth:
        texts = self.tested.texts(inputs)
        return None if texts is None else any_of(_has(texts, value, inputs) for value in self.values)

    def can_be(self, answer: bool, subject: Subject) -> bool:
        if not self._names_context:
            return self.answer(Inputs(subject, None, False)) is answer
        if answer:
            values = (not isinstance(each, Placeholder) or each.may_have_text(subject) for each in self.values)
            return self.tested.may_have_text(subject) and any(values)
        return not any(each.is_lacked_by(subject) for each in self.placeholders)

    def asks(self, inputs: Inputs, hidden: Hidden) -> str:
        return f"{self.tested} is {alternatives([self._in_words(each, inputs, hidden) for each in self.values])}"

    def _in_words(self, value: str | bool | Placeholder, inputs: Inputs, hidden: Hidden) -> str:
        if isinstance(value, bool):
            return TRUTHS[value]
        if isinstance(value, str) and hidden(self.tested):  # next to a true answer, it would be the hidden value
            return "a text in the file"
        return in_words(value, inputs, hidden)

    def why(self, inputs: Inputs, hidden: Hidden) -> str:
        if self.answer(inputs) is None:
            return what_is_lacking(self.placeholders, inputs) or "it is not one of true, false, yes, no, on and off"
        return f"it is {self.tested.shown(inputs, hidden)}"


def _has(texts: tuple[str, ...], value: str | bool | Placeholder, inputs: Inputs) -> Truth:
    if isinstance(value, bool):
        return any_of(None if (word := as_boolean(text)) is None else word is value for text in texts)
    wanted = texts_of(value, inputs)
    return None if wanted is None else not set(wanted).isdisjoint(texts)
