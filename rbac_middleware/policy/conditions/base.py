"""What every kind of test provides. The engine, `explain` and `analysis/` know a test only by these methods."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from uuid import UUID

from ..subject import VISITOR, Subject
from ..targets import quoted
from .inputs import MISSING, Inputs
from .values import Placeholder, Value

Truth = bool | None  # None is unknown

TRUTHS: dict[Truth, str] = {True: "true", False: "false", None: "unknown"}


class BaseTest(ABC):
    """One entry of a condition."""

    __slots__ = ()

    @property
    @abstractmethod
    def key(self) -> str:
        """What it tests, as the role file names it."""

    @property
    @abstractmethod
    def placeholders(self) -> tuple[Placeholder, ...]:
        """All that it names. A test with one may have a different answer for each subject."""

    @property
    @abstractmethod
    def definition(self) -> Hashable:
        """Equal for two tests that mean the same, in whatever order they are written."""

    @abstractmethod
    def answer(self, inputs: Inputs) -> Truth:
        """It never raises: what cannot be read or compared is unknown."""

    @abstractmethod
    def can_be(self, answer: bool, subject: Subject) -> bool:
        """False only if no object gives this answer for this subject."""

    @abstractmethod
    def explain(self, inputs: Inputs) -> str:
        """One line: what it asks, its answer, and why."""


@dataclass(frozen=True, slots=True)
class AttributeTest(BaseTest):
    """A test that compares one attribute of the object with some values."""

    attribute: str

    @property
    @abstractmethod
    def operands(self) -> tuple[Value, ...]:
        """The values that the attribute is compared with."""

    @abstractmethod
    def answer_for(self, found: object, inputs: Inputs) -> Truth:
        """The answer if the attribute were `found`, which may be MISSING."""

    @abstractmethod
    def examples(self, subject: Subject) -> Iterator[object]:
        """Values that JSON can hold, worth trying as the attribute of an example object."""

    @abstractmethod
    def _asks(self, subject: Subject) -> str:
        """The words that follow "ATTRIBUTE is"."""

    @abstractmethod
    def _why_not_comparable(self, found: object) -> str:
        """Why the answer is unknown, although the attribute and every placeholder are there."""

    @property
    def key(self) -> str:
        return self.attribute

    @property
    def placeholders(self) -> tuple[Placeholder, ...]:
        return tuple([value for value in self.operands if isinstance(value, Placeholder)])

    def answer(self, inputs: Inputs) -> Truth:
        return self.answer_for(inputs.attribute(self.attribute), inputs)

    def can_be(self, answer: bool, subject: Subject) -> bool:
        if answer:  # it needs some value to compare with
            return any(not isinstance(value, Placeholder) or value.texts(subject) for value in self.operands)
        return not self._lacking(subject)

    def explain(self, inputs: Inputs) -> str:
        subject, found, answer = inputs.subject, inputs.attribute(self.attribute), self.answer(inputs)
        if answer is not None:
            why = f"it is {shown(found)}"
        elif found is MISSING:
            why = "the object lacks it, or reading it raised"
        elif lacking := self._lacking(subject):
            why = f"{'a visitor' if subject is VISITOR else 'the subject'} has no {lacking[0]}"
        else:
            why = self._why_not_comparable(found)
        return f"{self.attribute} is {self._asks(subject)}: {TRUTHS[answer]}, as {why}"

    def _lacking(self, subject: Subject) -> list[Placeholder]:
        return [each for each in self.placeholders if each.texts(subject) is None]


def shown(found: object) -> str:
    """An attribute's value as `explain` shows it."""
    if found is None:
        return "null"
    if isinstance(found, bool):
        return TRUTHS[found]
    if isinstance(found, int):
        found = Decimal(found)  # which has no limit on the digits that it prints
    return quoted(str(found)) if isinstance(found, str | Decimal | UUID) else f"a {type(found).__name__}"
