"""Tells how a past request would be decided now. Its object is gone, so its conditions keep the answers they gave."""

from collections.abc import Iterator, Mapping

from ..conditions import TRUTHS, Condition, Facts, Truth
from ..subject import VISITOR
from .steps import Explanation


class KeptAnswers(Facts):
    """The answers of conditions, by name. Any other condition is unknown."""

    def __init__(self, kept: Mapping[str, Truth]) -> None:
        super().__init__(VISITOR, None, False)
        self._kept = kept

    def answer(self, condition: Condition) -> Truth:
        return self.answers.setdefault(condition, self._kept.get(condition.name))


class Replay(Explanation):
    """Its `given` facts are `KeptAnswers`."""

    def _condition(self, condition: Condition) -> Iterator[str]:
        truth = self.facts.answer(condition)
        why = ": it gave no answer then" if truth is None else ", as it was then"
        yield f"   condition {condition.name} ({condition.source}) is {TRUTHS[truth]}{why}"
