"""`LINK.ENTRY` and `COLLECTION: {any: {ENTRIES}}`: the tests that go on to other objects."""

from collections.abc import Hashable
from dataclasses import dataclass

from ..subject import Subject
from .base import BaseTest, Reach, Truth, all_of
from .compares import Compares
from .equals import Equals
from .inputs import Inputs
from .objects import COLLECTIONS, Unknown
from .times import ComparesTime
from .values import Hidden, Placeholder, hide_all

_NO_ITEMS_YET = Unknown("it is null, and an object that is being created may yet get items")


@dataclass(frozen=True, slots=True)
class Linked(BaseTest):
    """A test of the object that a link leads to. A longer path is one of these within another."""

    link: str
    test: "ObjectTest"

    @property
    def key(self) -> str:
        return f"{self.link}.{self.test.key}"

    @property
    def reach(self) -> Reach:
        return max(Reach.LINK, self.test.reach)

    @property
    def placeholders(self) -> tuple[Placeholder, ...]:
        return self.test.placeholders

    @property
    def secrets(self) -> tuple[str | Placeholder, ...]:
        return self.test.secrets

    @property
    def needs_clock(self) -> bool:
        return self.test.needs_clock

    @property
    def definition(self) -> Hashable:
        return Linked, self.link, self.test.definition

    def answer(self, inputs: Inputs) -> Truth:
        linked = inputs.follow(self.link)
        return None if isinstance(linked, Unknown) else self.test.answer(linked)

    def can_be(self, answer: bool, subject: Subject) -> bool:
        return self.test.can_be(answer, subject)

    def asks(self, inputs: Inputs, hidden: Hidden) -> str:
        return f"{self.link}.{self.test.asks(inputs, hidden)}"

    def why(self, inputs: Inputs, hidden: Hidden) -> str:
        linked = inputs.follow(self.link)
        if isinstance(linked, Unknown):
            return linked.why
        if linked.obj is None and self.answer(inputs) is not None:
            return f"{self.link} is null"
        return self.test.why(linked, hidden)


@dataclass(frozen=True, slots=True)
class AnyItem(BaseTest):
    """Some one item of a collection passes all the tests."""

    attribute: str
    tests: tuple["ObjectTest", ...]

    @property
    def key(self) -> str:
        return self.attribute

    @property
    def reach(self) -> Reach:
        return Reach.COLLECTION

    @property
    def placeholders(self) -> tuple[Placeholder, ...]:
        return tuple([each for test in self.tests for each in test.placeholders])

    @property
    def secrets(self) -> tuple[str | Placeholder, ...]:
        return tuple([each for test in self.tests for each in test.secrets])

    @property
    def needs_clock(self) -> bool:
        return any(test.needs_clock for test in self.tests)

    @property
    def definition(self) -> Hashable:
        return AnyItem, self.attribute, frozenset(test.definition for test in self.tests)

    def answer(self, inputs: Inputs) -> Truth:
        answer = inputs.any_item(self)
        return None if isinstance(answer, Unknown) else answer

    def answer_for(self, found: object, inputs: Inputs) -> bool | Unknown:
        """The answer if the attribute were `found`, whose items are in memory."""
        if isinstance(found, Unknown):
            return found
        if found is None:
            return _NO_ITEMS_YET if inputs.creating else False
        if not isinstance(found, COLLECTIONS):
            return Unknown(f"it is a {type(found).__name__}, and `any` tests a list, a tuple, a set or a relation")
        doubtful = None
        for each in found:
            item = inputs.item(self.attribute, each)
            answer = all_of(test.answer(item) for test in self.tests)
            if answer:
                return True
            if answer is None:
                doubtful = doubtful or item
        if doubtful is None:
            return False
        test = next(test for test in self.tests if test.answer(doubtful) is None)
        return Unknown(f"`{test.key}` is unknown for an item: {test.why(doubtful, hide_all)}")

    def can_be(self, answer: bool, subject: Subject) -> bool:
        return not answer or all(test.can_be(True, subject) for test in self.tests)

    def asks(self, inputs: Inputs, hidden: Hidden) -> str:
        return f"{self.attribute} has an item whose ({' and '.join(test.asks(inputs, hidden) for test in self.tests)})"

    def why(self, inputs: Inputs, hidden: Hidden) -> str:
        answer = inputs.any_item(self)
        return answer.why if isinstance(answer, Unknown) else "it has one" if answer else "it has none"


ObjectTest = Equals | Compares | ComparesTime | Linked | AnyItem  # all that can test a linked object or an item
