"""Sorts all the objects that a request may bring into the few cases that some rules' conditions tell apart.

Each condition is taken to be true, false or unknown independently of the others. Two conditions with the same
definition count as one, whatever their names. A case may therefore fit no real object, but no object is missed.

Trying every combination of answers would take too long. So the rules are read twice: once as if every undecided
condition turned out for the best, and once for the worst. Only if the two readings differ is one more condition
decided, and each of its answers tried.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from operator import attrgetter
from typing import NamedTuple

from ...policy.actions import READ, Actions
from ...policy.conditions import Condition, Term, Truth, When
from ...policy.model import Model
from ...policy.rules import BARE, WHOLE, Answer, Rule, by_order, first_rule_wins
from ...policy.rules.patterns import ANY, Pattern
from ...policy.source import BUILT_IN
from ...policy.subject import VISITOR
from .regions import FieldKind, speaks_of
from .steps import spend

_TRUTHS: tuple[Truth, ...] = (True, False, None)
_MOST_CASES = 8  # for one action in one region
_MOST_DECIDED = 200  # conditions in one case. Each is one level of recursion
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


@lru_cache(maxsize=4096)
def definition(condition: Condition) -> Hashable:
    """`Condition.definition`, remembered: it is needed for every rule in every region."""
    return condition.definition


class Case(NamedTuple):
    """The objects for which each of some conditions has one of the given answers."""

    answers: tuple[tuple[Condition, frozenset[Truth]], ...] = ()
    is_vague: bool = False  # the search gave up: it holds for only some of those objects, and perhaps none

    @property
    def is_fully_described(self) -> bool:
        return not self.is_vague and len(self.answers) <= _MOST_NAMED

    def covers(self, other: "Case") -> bool:
        if self.is_vague:
            return self == other
        narrower = dict(other.answers)
        return all(each in narrower and narrower[each] <= truths for each, truths in self.answers)

    def describe(self, name: Callable[[Condition], str] = attrgetter("name")) -> str:
        """Words to end a sentence with, such as ` if own and not draft`."""
        plain_first = sorted(self.answers, key=lambda answer: None in answer[1])
        parts = [_PHRASES[truths].format(name(each)) for each, truths in plain_first[:_MOST_NAMED]]
        if not self.is_fully_described:
            parts.append("other conditions permit" if parts else "the conditions permit")
        return f" if {' and '.join(parts)}" if parts else ""


ALWAYS, _SOMETIMES = Case(), Case(is_vague=True)


@dataclass
class Budget:
    """How many more rules a search may read. Once that is spent, it decides no more conditions: cases are vague."""

    left: int = 200_000


class Side(NamedTuple):
    """The part that one rulebook plays in a search."""

    model: Model
    helps: bool = True  # True if the search finds more when this book allows more, and False if it finds less
    # The book is judged for another subject or sign-in, so its conditions with placeholders are taken as unknown.
    is_another_subject: bool = False


class _OpenRule(NamedTuple):
    """A rule, reduced to its actions and those of its terms that are still undecided."""

    when: When
    allow: int
    deny: int


class _Origin(NamedTuple):
    """The rulebook that some open rules come from."""

    book: int
    bare: bool  # they are about the target without its fields, where `write_needs_read` looks for `read`
    overrides: tuple[Rule, ...]


class Graded(NamedTuple):
    """The actions that a search finds, in two grades.

    In a comparison, `outright` are gained by the holder alone, and `weakly` may be gained beside other roles.
    """

    outright: int
    weakly: int = 0


_OpenRules = tuple[_OpenRule, ...]
_Books = tuple[_OpenRules, ...]
# Says which actions are found, given the books' answers about a field, their answers about the target, and the product.
Grader = Callable[[Mapping[int, Answer], Mapping[int, Answer], str | None], Graded]
Found = Mapping[Case, Graded]


class Cases:
    """Finds the cases in which a grader finds each action. One of these serves many regions."""

    def __init__(
        self,
        grader: Grader,
        actions: Actions,
        sides: Mapping[int, Side],
        budget: Budget,
        *,
        of_visitors: bool,
        with_object: bool = True,
    ) -> None:
        """`grader` answers in the bits of `actions`, and `sides` is by book number.

        Where books have different names for one definition, a case uses the name of the earliest book in `sides`.
        """
        self._grader, self._actions, self._sides, self._budget = grader, actions, sides, budget
        self._of_visitors, self._with_object = of_visitors, with_object
        self._needing_read = {product for side in sides.values() for product in side.model.write_needs_read}
        self._by_definition: dict[object, Condition] = {}
        self._order = {book: number for number, book in enumerate(sides)}
        self._searches: dict[object, _Search] = {}  # most regions have the same rules as some other

    def found(
        self, field: FieldKind, answers: Mapping[int, Answer], whole: Mapping[int, Answer], product: str | None
    ) -> Found:
        """What the grader finds, by case. `answers` are about the field, and `whole` about the target."""
        spend(20 + 2 * len(whole))
        if not any(answer.conditional for answer in whole.values()):
            return {ALWAYS: self._grader(answers, whole, product)}
        numbers = sorted(whole.keys() & self._sides.keys(), key=self._order.__getitem__)
        extents = (False, True) if product in self._needing_read else (False,)
        books = {
            _Origin(book, bare, whole[book].overrides): self._open_rules(whole[book], BARE if bare else field, book)
            for bare in extents
            for book in numbers
        }
        found: dict[Case, list[int]] = {}
        for name, bit in self._actions.bits.items():
            spend(5 + sum(1 + len(rules) for rules in books.values()))
            about = {
                origin: _about(rules, READ if origin.bare else self._sides[origin.book].model.actions.bits.get(name, 0))
                for origin, rules in books.items()
            }
            origins = tuple(origin for origin, rules in about.items() if rules or origin.overrides)
            if (search := self._searches.get(key := (bit, product, origins))) is None:
                ask = partial(self._ask, origins, product)
                search = self._searches[key] = _Search(ask, bit, self._budget, self._can_be)
            for case, grade in search.cases(tuple(about[origin] for origin in origins)).items():
                found.setdefault(case, [0, 0])[grade] |= bit
        return {case: Graded(*masks) for case, masks in found.items()}

    def _open_rules(self, answer: Answer, field: FieldKind, book: int) -> _OpenRules:
        side, rules = self._sides[book], []
        for rule in sorted(answer.candidates(), key=by_order):
            spend(3 + 2 * len(rule.when))
            if rule.is_override or not speaks_of(rule, field):
                continue
            when = [term for term in rule.when if not self._is_unknown(term.condition, side)]
            only_denies = len(when) < len(rule.when) or (field is WHOLE and rule.pattern.field is not None)
            terms = tuple(
                Term(self._by_definition.setdefault(definition(each), each), negated) for each, negated in when
            )
            rules.append(_OpenRule(terms, 0 if only_denies else rule.allow, rule.deny))
        return tuple(rules)

    def _is_unknown(self, condition: Condition, side: Side) -> bool:
        if side.is_another_subject and condition.placeholders:
            return True
        return not (self._with_object or condition.can_be_without_object(False))

    def _can_be(self, condition: Condition, answer: bool) -> bool:
        if self._of_visitors and not condition.can_be(answer, VISITOR):
            return False
        return self._with_object or condition.can_be_without_object(answer)

    def _ask(self, origins: Sequence[_Origin], product: str | None, books: _Books, optimistic: bool) -> Graded:
        answers: tuple[dict[int, Answer], dict[int, Answer]] = {}, {}
        for (book, bare, overrides), rules in zip(origins, books, strict=True):
            allow, deny = _at_extreme(rules, best=optimistic == self._sides[book].helps)
            answers[bare][book] = _answer(allow, deny, overrides)
        return self._grader(*answers, product)


class _Search:
    """The cases of one action in some books, each with its grade: 0 if it is found outright, and 1 if weakly."""

    def __init__(
        self,
        ask: Callable[[_Books, bool], Graded],
        action: int,
        budget: Budget,
        can_be: Callable[[Condition, bool], bool],
    ) -> None:
        self._ask, self._action, self._budget, self._can_be = ask, action, budget, can_be
        self._known: dict[_Books, dict[Case, int]] = {}  # many answers leave the same rules open

    def cases(self, books: _Books, depth: int = 0) -> dict[Case, int]:
        if books not in self._known:
            self._known[books] = self._split(books, depth)
        return self._known[books]

    def _split(self, books: _Books, depth: int) -> dict[Case, int]:
        self._budget.left -= 20 + sum(map(len, books))
        spend(80 + 5 * sum(map(len, books)))
        grade = self._grade(books, optimistic=True)
        if grade is None:
            return {}
        if grade == self._grade(books, optimistic=False):
            return {ALWAYS: grade}
        if self._budget.left < 0 or depth >= _MOST_DECIDED:
            return {_SOMETIMES: grade}
        condition = next(rule.when[0].condition for rules in books for rule in rules if rule.when)
        branches = {}
        for truth in _TRUTHS:
            if truth is not None and not self._can_be(condition, truth):
                continue
            branches[truth] = self.cases(tuple(_given(rules, condition, truth) for rules in books), depth + 1)
        return _joined(condition, branches)

    def _grade(self, books: _Books, optimistic: bool) -> int | None:
        return next((grade for grade, mask in enumerate(self._ask(books, optimistic)) if mask & self._action), None)


def _about(rules: Iterable[_OpenRule], actions: int) -> _OpenRules:
    """Only the rules that may still decide some of `actions`, each cut down to those actions."""
    kept = []
    for when, allow, deny in rules:
        if (allow | deny) & actions:
            kept.append(_OpenRule(when, allow & actions, deny & actions))
            if not when:
                actions &= ~(allow | deny)
    return tuple(kept)


def _given(rules: _OpenRules, condition: Condition, truth: Truth) -> _OpenRules:
    """The rules once a condition has this answer. As in the engine, a rule whose term is unknown only denies."""
    left = []
    for rule in rules:
        wanted = {not negated for each, negated in rule.when if each is condition}
        if not wanted:
            left.append(rule)
        elif truth is None or wanted == {truth}:
            rest = tuple(term for term in rule.when if term.condition is not condition)
            left.append(_OpenRule(rest, 0 if truth is None else rule.allow, rule.deny))
    return _about(left, -1)


def _at_extreme(rules: _OpenRules, *, best: bool) -> tuple[int, int]:
    """What the rules allow and deny. An undecided rule only allows in the best case, and only denies in the worst."""
    if best:
        return first_rule_wins((allow, 0 if when else deny) for when, allow, deny in rules)
    return first_rule_wins((0 if when else allow, deny) for when, allow, deny in rules)


@lru_cache(maxsize=1024)
def _answer(allow: int, deny: int, overrides: tuple[Rule, ...]) -> Answer:
    return Answer([Rule(0, _ANYWHERE, allow, deny, "", BUILT_IN), *overrides])


def _joined(condition: Condition, branches: Mapping[Truth, Mapping[Case, int]]) -> dict[Case, int]:
    """Merges the cases found under each answer of a condition. A case names the condition only if it matters."""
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
