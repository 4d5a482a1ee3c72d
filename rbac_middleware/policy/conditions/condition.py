"""A condition, the terms by which a rule names it, and its answer in one request."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ..source import Source
from ..subject import VISITOR, Subject
from .base import Reach, Truth, all_of
from .inputs import Inputs
from .related import ObjectTest
from .request import RequestHas
from .values import Placeholder

# Every kind of test. Add a new one here or to `ObjectTest`, and the type checker asks for its case in SQL.
Test = ObjectTest | RequestHas


@dataclass(frozen=True, slots=True, eq=False)
class Condition:
    """It holds if all its tests do."""

    name: str
    source: Source
    tests: tuple[Test, ...]  # those of least reach first

    @property
    def reach(self) -> Reach:
        return max((test.reach for test in self.tests), default=Reach.REQUEST)

    @property
    def definition(self) -> Hashable:
        """Equal for two conditions that mean the same, whatever their names and the order of their tests."""
        return frozenset(test.definition for test in self.tests)

    @property
    def placeholders(self) -> tuple[Placeholder, ...]:
        return tuple([each for test in self.tests for each in test.placeholders])

    def can_be(self, answer: bool, subject: Subject) -> bool:
        """False only if no object and no context give this answer for this subject, who may lack a placeholder."""
        return (all if answer else any)(test.can_be(answer, subject) for test in self.tests)

    def can_be_without_object(self, answer: bool) -> bool:
        """Whether its tests of the subject and the context might give this answer by themselves."""
        return (all if answer else any)(test.reach is Reach.REQUEST for test in self.tests)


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


class Facts(Inputs):
    """The answers of conditions in one request. Each is worked out once, so all parts of a decision agree."""

    __slots__ = ()

    answers: dict[Condition, Truth]

    def answer(self, condition: Condition) -> Truth:
        if condition not in self.answers:
            self.answers[condition] = all_of(test.answer(self) for test in condition.tests)
        return self.answers[condition]


class NoFacts(Facts):
    """It answers no condition, not even one that needs no object."""

    __slots__ = ()

    def __init__(self) -> None:
        super().__init__(VISITOR, None, False)

    def answer(self, condition: Condition) -> Truth:
        return None
