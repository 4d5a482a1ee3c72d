"""What every kind of test provides. The engine, `explain` and `analysis/` know a test only by these methods."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from enum import IntEnum
from uuid import UUID

from ..subject import VISITOR, Subject
from ..targets import quoted
from .inputs import Inputs
from .objects import Unknown
from .values import Hidden, Placeholder, Value, hide_all

Truth = bool | None  # None is unknown

TRUTHS: dict[Truth, str] = {True: "true", False: "false", None: "unknown"}
_ABOUT_GROUPS = ". Roles do not count as groups: to give it some, write `Subject(..., groups=[...])` at sign-in"


def all_of(answers: Iterable[Truth]) -> Truth:
    """False if one is false, or else unknown if one is unknown. It stops at the first false one."""
    found: Truth = True
    for answer in answers:
        if answer is False:
            return False
        if answer is None:
            found = None
    return found


def any_of(answers: Iterable[Truth]) -> Truth:
    """True if one is true, or else unknown if one is unknown. It stops at the first true one."""
    found: Truth = False
    for answer in answers:
        if answer:
            return True
        if answer is None:
            found = None
    return found


class Reach(IntEnum):
    """How far a test goes for its answer. The nearer is the cheaper, and so is asked first."""

    REQUEST = 0  # it needs no object
    OBJECT = 1
    LINK = 2
    COLLECTION = 3


class BaseTest(ABC):
    """One entry of a condition."""

    __slots__ = ()

    @property
    @abstractmethod
    def key(self) -> str:
        """What it tests, as the role file names it."""

    @property
    @abstractmethod
    def reach(self) -> Reach: ...

    @property
    @abstractmethod
    def placeholders(self) -> tuple[Placeholder, ...]:
        """All that it names, at any depth. A test with one may have a different answer for each subject."""

    @property
    @abstractmethod
    def secrets(self) -> tuple[str | Placeholder, ...]:
        """The attributes and placeholders that it compares with the context, at any depth."""

    @property
    def needs_clock(self) -> bool:
        """Whether it names `{now}`, at any depth."""
        return False

    @property
    @abstractmethod
    def definition(self) -> Hashable:
        """Equal for two tests that mean the same, in whatever order they are written."""

    @abstractmethod
    def answer(self, inputs: Inputs) -> Truth:
        """It never raises: what cannot be read or compared is unknown."""

    @abstractmethod
    def can_be(self, answer: bool, subject: Subject) -> bool:
        """False only if no object and no context give this answer for this subject."""

    @abstractmethod
    def asks(self, inputs: Inputs, hidden: Hidden) -> str:
        """What it asks, in words."""

    @abstractmethod
    def why(self, inputs: Inputs, hidden: Hidden) -> str:
        """The reason for its answer. It reads nothing that `answer` does not."""

    def explain(self, inputs: Inputs, hidden: Hidden) -> str:
        """One line: what it asks, its answer, and why."""
        return f"{self.asks(inputs, hidden)}: {TRUTHS[self.answer(inputs)]}, as {self.why(inputs, hidden)}"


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
        """The answer if the attribute were `found`, which may be an `Unknown`."""

    @abstractmethod
    def examples(self, inputs: Inputs) -> Iterator[object]:
        """Values that JSON can hold, worth trying as the attribute of an example object."""

    @abstractmethod
    def _wanted(self, inputs: Inputs, hidden: Hidden) -> str:
        """The words that follow "ATTRIBUTE is"."""

    @abstractmethod
    def _why_not_comparable(self, found: object, shown: str) -> str:
        """Why the answer is unknown, although the attribute and every placeholder are there."""

    @property
    def key(self) -> str:
        return self.attribute

    @property
    def reach(self) -> Reach:
        return Reach.OBJECT

    @property
    def placeholders(self) -> tuple[Placeholder, ...]:
        return tuple([value for value in self.operands if isinstance(value, Placeholder)])

    @property
    def secrets(self) -> tuple[str | Placeholder, ...]:
        return (self.attribute,) if any(each.is_context for each in self.placeholders) else ()

    def answer(self, inputs: Inputs) -> Truth:
        return self.answer_for(inputs.attribute(self.attribute), inputs)

    def can_be(self, answer: bool, subject: Subject) -> bool:
        if answer:  # it needs some value to compare with
            return any(not isinstance(each, Placeholder) or each.may_have_text(subject) for each in self.operands)
        return not any(each.is_lacked_by(subject) for each in self.placeholders)

    def asks(self, inputs: Inputs, hidden: Hidden) -> str:
        return f"{self.attribute} is {self._wanted(inputs, self._spread(hidden))}"

    def why(self, inputs: Inputs, hidden: Hidden) -> str:
        found = inputs.attribute(self.attribute)
        if isinstance(found, Unknown):
            return found.why
        shown = "hidden" if self._spread(hidden)(self.attribute) else _shown(found)
        if self.answer(inputs) is not None:
            return f"it is {shown}"
        return what_is_lacking(self.placeholders, inputs) or self._why_not_comparable(found, shown)

    def _spread(self, hidden: Hidden) -> Hidden:
        """If one side is hidden, so is the other, which the answer may show to be equal to it."""
        return hide_all if hidden(self.attribute) or any(map(hidden, self.placeholders)) else hidden


def what_is_lacking(placeholders: Iterable[Placeholder], inputs: Inputs) -> str | None:
    """In words, the first placeholder that stands for nothing in this request."""
    for each in placeholders:
        if each.texts(inputs) is None:
            who = (
                "the context"
                if each.is_context
                else "an anonymous user"
                if inputs.subject is VISITOR
                else "the subject"
            )
            advice = _ABOUT_GROUPS if each.name == "subject.groups" and inputs.subject is not VISITOR else ""
            return f"{who} has no {each}{advice}"
    return None


def _shown(found: object) -> str:
    """An attribute's value as `explain` shows it."""
    if found is None:
        return "null"
    if isinstance(found, bool):
        return TRUTHS[found]
    if isinstance(found, int):
        found = Decimal(found)  # which has no limit on the digits that it prints
    if isinstance(found, date):
        return quoted(found.isoformat())
    return quoted(str(found)) if isinstance(found, str | Decimal | UUID) else f"a {type(found).__name__}"
