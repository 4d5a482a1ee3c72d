"""Finds the missing attributes that caused a refusal, so that the app's author can be told."""

from collections.abc import Callable
from typing import NamedTuple

from ..decision import Decision
from .base import Reach, Truth
from .condition import Condition, Facts
from .values import hide_all

_MAX_TRIALS = 64

Guess = frozenset[tuple[Condition, Truth]]


class Blame(NamedTuple):
    """An entry whose answer is unknown. None of this quotes a value of the request."""

    condition: str
    key: str
    why: str


class _Trial(Facts):
    """A decision's facts with some answers guessed. It follows no link and tests no collection anew."""

    __slots__ = ("_facts",)

    def __init__(self, facts: Facts, guess: Guess) -> None:
        super().__init__(facts.subject, None, facts.creating)
        self._facts, self.answers = facts, dict(guess)

    def answer(self, condition: Condition) -> Truth:
        if condition not in self.answers:
            is_at_hand = condition in self._facts.answers or condition.reach <= Reach.OBJECT
            self.answers[condition] = self._facts.answer(condition) if is_at_hand else None
        return self.answers[condition]


def deciding_unknowns(facts: Facts, decide: Callable[[Facts], Decision]) -> list[Blame]:
    """The unknown entries of the conditions that would let a refused request through if they were known.

    `decide` has judged the request by `facts`. Answers are guessed for one condition, then for two, until some pass.
    """
    if None not in facts.answers.values():
        return []
    guesses: set[Guess] = {frozenset()}
    blamed: set[Condition] = set()
    trials = 0
    while guesses and not blamed:
        trials += len(guesses)
        if trials > _MAX_TRIALS:
            blamed = {condition for guess in guesses for condition, _ in guess}
            break
        longer: set[Guess] = set()
        for guess in guesses:
            trial = _Trial(facts, guess)
            if decide(trial):
                blamed.update(condition for condition, _ in guess)
            else:
                unknown = [condition for condition, answer in trial.answers.items() if answer is None]
                longer.update(guess | {(condition, answer)} for condition in unknown for answer in (True, False))
        guesses = longer
    found = {
        Blame(
            each.name,
            test.key,
            "no object was given" if facts.obj is None and test.reach else test.why(facts, hide_all),
        )
        for each in blamed & facts.answers.keys()
        for test in each.tests
        if test.answer(facts) is None
    }
    return sorted(found)
