"""Finds the missing attributes that caused a refusal, so that the app's author can be told."""

from collections.abc import Callable

from ..decision import Decision
from .base import Truth
from .condition import Condition, Facts

_MAX_TRIALS = 64

Guess = frozenset[tuple[Condition, Truth]]


def deciding_unknowns(facts: Facts, decide: Callable[[], Decision]) -> list[tuple[str, str]]:
    """The unknown conditions that would let a refused request through if known, each with its attributes.

    `decide` judges the request by `facts`. Answers are guessed for one condition, then for two, until some pass.
    """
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
            facts.answers = dict(guess)
            if decide():
                blamed.update(condition for condition, _ in guess)
            else:
                unknown = [condition for condition, answer in facts.answers.items() if answer is None]
                longer.update(guess | {(condition, answer)} for condition in unknown for answer in (True, False))
        guesses = longer
    return sorted({(each.name, test.key) for each in blamed for test in each.tests if test.answer(facts) is None})
