"""Sorts all the objects that a request may bring into the few cases that some rules' conditions tell apart.

A definition is one quantity, whatever it is called and wherever it is used. It is true, false or unknown,
independently of every other. So some cases may fit no object, but no object is ever missed.

Trying every combination would take too long. With some conditions still open, the rules are read twice, as
hopefully and as bleakly as those allow, and only if the two disagree is one more condition decided.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from operator import attrgetter
from typing import NamedTuple

from ...policy.actions import READ, Actions
from ...policy.conditions import Condition, Equals, Placeholder, Term, Test, Truth, Value, When
from ...policy.model import Model
from ...policy.rules import BARE, WHOLE, Answer, Rule, by_order
from ...policy.rules.patterns import ANY, Pattern
from ...policy.source import BUILT_IN
from .regions import FieldKind, speaks_of

_TRUTHS: tuple[Truth, ...] = (True, False, None)
_MOST_CASES = 8  # for one action in one region
_MOST_DECIDED = 200  # conditions in one case, which is the depth of a recursion
_MOST_NAMED = 4
_ANYWHERE = Pattern((ANY,))
_PHRASES: Mapping[frozenset[Truth], str] = {
    frozenset([True]): "{}",
    frozenset([False]): "not {}",
    frozenset([None]): "{} is unknown",
    frozenset([False, None]): "{} is not true",
    frozenset([True, None]): "{} is not false",
    frozenset([True, False]): "{} is known",
}


def values_of(test: Test) -> tuple[Value, ...]:
    return test.values if isinstance(test, Equals) else (test.value,)


@lru_cache(maxsize=4096)
def definition(condition: Condition) -> object:
    """What it means, in whatever order that is written."""
    return frozenset(
        (test.attribute, frozenset(test.values)) if isinstance(test, Equals) else test for test in condition.tests
    )


def _is_personal(test: Test) -> bool:
    return any(isinstance(value, Placeholder) for value in values_of(test))


def _truths_for_visitors(condition: Condition) -> Iterator[Truth]:
    """They lack every placeholder."""
    if not any(all(isinstance(value, Placeholder) for value in values_of(test)) for test in condition.tests):
        yield True
    if not all(map(_is_personal, condition.tests)):
        yield False
    yield None


class Case(NamedTuple):
    """The objects for which each of some conditions has one of the given answers."""

    answers: tuple[tuple[Condition, frozenset[Truth]], ...] = ()
    is_vague: bool = False  # only some of those objects, and perhaps none

    @property
    def is_told_in_full(self) -> bool:
        return not self.is_vague and len(self.answers) <= _MOST_NAMED

    def covers(self, other: "Case") -> bool:
        if self.is_vague:
            return self == other
        narrower = dict(other.answers)
        return all(each in narrower and narrower[each] <= truths for each, truths in self.answers)

    def describe(self, name: Callable[[Condition], str] = attrgetter("name")) -> str:
        """As ` if own and not draft`, to follow what it qualifies."""
        plain_first = sorted(self.answers, key=lambda answer: None in answer[1])
        parts = [_PHRASES[truths].format(name(each)) for each, truths in plain_first[:_MOST_NAMED]]
        if not self.is_told_in_full:
            parts.append("other conditions permit" if parts else "the conditions permit")
        return f" if {' and '.join(parts)}" if parts else ""


ALWAYS, _SOMETIMES = Case(), Case(is_vague=True)


@dataclass
class Effort:
    """The rules that one question may still read. After that, each region is read once, hopefully."""

    left: int = 200_000


class Side(NamedTuple):
    """Whose a rulebook is, in a question."""

    model: Model
    helps: bool = True  # the more it allows, the more is found; if not, the less
    # Its placeholders stand for another subject or sign-in, so at worst their conditions are unknown.
    is_stranger: bool = False


class _Step(NamedTuple):
    """A rule, with the terms that are still open."""

    when: When
    allow: int
    deny: int


class _Place(NamedTuple):
    """Where some steps come from."""

    book: int
    bare: bool  # they are for the `read` of `write_needs_read`
    overrides: tuple[Rule, ...]


class Graded(NamedTuple):
    """The actions that a question finds, and those that it finds in some weaker sense."""

    outright: int
    weakly: int = 0


_Steps = tuple[_Step, ...]
_Books = tuple[_Steps, ...]
# It is given the books' answers about a field, those about the bare target, and the product.
Question = Callable[[Mapping[int, Answer], Mapping[int, Answer], str | None], Graded]
Found = Mapping[Case, Graded]


class Cases:
    """Asks one question of many regions, in every case."""

    def __init__(
        self, question: Question, actions: Actions, sides: Mapping[int, Side], effort: Effort, *, of_visitors: bool
    ) -> None:
        """`question` answers in the bits of `actions`. `sides` is by book number, and its first names are used."""
        self._question, self._actions, self._sides, self._effort = question, actions, sides, effort
        self._of_visitors = of_visitors
        self._needing_read = {product for side in sides.values() for product in side.model.write_needs_read}
        self._quantities: dict[object, Condition] = {}
        self._order = {book: number for number, book in enumerate(sides)}
        self._searches: dict[object, _Search] = {}  # most regions have the same rules as some other

    def found(
        self, field: FieldKind, answers: Mapping[int, Answer], whole: Mapping[int, Answer], product: str | None
    ) -> Found:
        """What the question finds, by case. `answers` are about the field, and `whole` about the target."""
        if not any(answer.conditional for answer in whole.values()):
            return {ALWAYS: self._question(answers, whole, product)}
        numbers = sorted(whole.keys() & self._sides.keys(), key=self._order.__getitem__)
        extents = (False, True) if product in self._needing_read else (False,)
        books = {
            _Place(book, bare, whole[book].overrides): self._steps(whole[book], BARE if bare else field, book)
            for bare in extents
            for book in numbers
        }
        found: dict[Case, list[int]] = {}
        for name, bit in self._actions.bits.items():
            about = {
                place: _about(steps, READ if place.bare else self._sides[place.book].model.actions.bits.get(name, 0))
                for place, steps in books.items()
            }
            places = tuple(place for place, steps in about.items() if steps or place.overrides)
            if (search := self._searches.get(key := (bit, product, places))) is None:
                ask = partial(self._ask, places, product)
                search = self._searches[key] = _Search(ask, bit, self._effort, self._of_visitors)
            for case, grade in search.cases(tuple(about[place] for place in places)).items():
                found.setdefault(case, [0, 0])[grade] |= bit
        return {case: Graded(*masks) for case, masks in found.items()}

    def _steps(self, answer: Answer, field: FieldKind, book: int) -> _Steps:
        side, steps = self._sides[book], []
        for rule in sorted(answer.candidates(), key=by_order):
            if rule.is_override or not speaks_of(rule, field):
                continue
            when = [each for each in rule.when if not (side.is_stranger and any(map(_is_personal, each[0].tests)))]
            only_denies = len(when) < len(rule.when) or (field is WHOLE and rule.pattern.field is not None)
            terms = tuple(Term(self._quantities.setdefault(definition(each), each), negated) for each, negated in when)
            steps.append(_Step(terms, 0 if only_denies else rule.allow, rule.deny))
        return tuple(steps)

    def _ask(self, places: Sequence[_Place], product: str | None, books: _Books, hopeful: bool) -> Graded:
        answers: tuple[dict[int, Answer], dict[int, Answer]] = {}, {}
        for (book, bare, overrides), steps in zip(places, books, strict=True):
            allow, deny = _at_extreme(steps, best=hopeful == self._sides[book].helps)
            answers[bare][book] = _answer(allow, deny, overrides)
        return self._question(*answers, product)


class _Search:
    """The cases of one action in some books, each with its grade: 0 if it is found outright, and 1 if weakly."""

    def __init__(self, ask: Callable[[_Books, bool], Graded], action: int, effort: Effort, of_visitors: bool) -> None:
        self._ask, self._action, self._effort, self._of_visitors = ask, action, effort, of_visitors
        self._known: dict[_Books, dict[Case, int]] = {}  # many answers leave the same rules open

    def cases(self, books: _Books, depth: int = 0) -> dict[Case, int]:
        if books not in self._known:
            self._known[books] = self._split(books, depth)
        return self._known[books]

    def _split(self, books: _Books, depth: int) -> dict[Case, int]:
        self._effort.left -= 20 + sum(map(len, books))
        grade = self._grade(books, hopeful=True)
        if grade is None:
            return {}
        if grade == self._grade(books, hopeful=False):
            return {ALWAYS: grade}
        if self._effort.left < 0 or depth >= _MOST_DECIDED:
            return {_SOMETIMES: grade}
        condition = next(step.when[0].condition for steps in books for step in steps if step.when)
        branches = {}
        for truth in _truths_for_visitors(condition) if self._of_visitors else _TRUTHS:
            branches[truth] = self.cases(tuple(_given(steps, condition, truth) for steps in books), depth + 1)
        return _joined(condition, branches)

    def _grade(self, books: _Books, hopeful: bool) -> int | None:
        return next((grade for grade, mask in enumerate(self._ask(books, hopeful)) if mask & self._action), None)


def _about(steps: Iterable[_Step], actions: int) -> _Steps:
    """The steps that may still decide some of these actions, and only as far as they may."""
    kept = []
    for when, allow, deny in steps:
        if (allow | deny) & actions:
            kept.append(_Step(when, allow & actions, deny & actions))
            if not when:
                actions &= ~(allow | deny)
    return tuple(kept)


def _given(steps: _Steps, condition: Condition, truth: Truth) -> _Steps:
    """As in the decision: a rule whose term fails is gone, and one whose term is unknown only denies."""
    left = []
    for step in steps:
        wanted = {not negated for each, negated in step.when if each is condition}
        if not wanted:
            left.append(step)
        elif truth is None or wanted == {truth}:
            rest = tuple(term for term in step.when if term.condition is not condition)
            left.append(_Step(rest, 0 if truth is None else step.allow, step.deny))
    return _about(left, -1)


def _at_extreme(steps: _Steps, *, best: bool) -> tuple[int, int]:
    """What they allow and deny. At best the open ones count for their allows only, and at worst for their denies."""
    allow = deny = 0
    for step in steps:
        if best or not step.when:
            allow |= step.allow & ~deny
        if not best or not step.when:
            deny |= step.deny & ~allow
    return allow, deny


@lru_cache(maxsize=1024)
def _answer(allow: int, deny: int, overrides: tuple[Rule, ...]) -> Answer:
    return Answer([Rule(0, _ANYWHERE, allow, deny, "", BUILT_IN), *overrides])


def _joined(condition: Condition, branches: Mapping[Truth, Mapping[Case, int]]) -> dict[Case, int]:
    """The cases of all the branches, each naming the condition only if it matters there."""
    found: dict[Case, int] = {}
    for case, grade in dict.fromkeys(each for branch in branches.values() for each in branch.items()):
        truths = frozenset(truth for truth, branch in branches.items() if _is_covered(case, grade, branch.items()))
        if len(truths) < len(branches):
            case = case._replace(answers=((condition, truths), *case.answers))
        found[case] = min(grade, found.get(case, grade))
    widest: list[tuple[Case, int]] = []
    for each in found.items():
        if not _is_covered(*each, widest):
            widest = [*(other for other in widest if not _is_covered(*other, [each])), each]
    widest.sort(key=lambda each: (each[0].is_vague, each[1]))
    if len(widest) > _MOST_CASES:
        widest[_MOST_CASES - 1 :] = [(_SOMETIMES, min(grade for _, grade in widest[_MOST_CASES - 1 :]))]
    return dict(widest)


def _is_covered(case: Case, grade: int, others: Iterable[tuple[Case, int]]) -> bool:
    return any(grade == its_grade and other.covers(case) for other, its_grade in others)
