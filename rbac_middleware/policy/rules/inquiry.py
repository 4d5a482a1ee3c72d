"""Which conditions a decision must ask, and in what order. An answer may cost a query, so none is asked in vain.

This only chooses the questions. A condition that it leaves out stays unknown, and so can never allow anything.
"""

from collections.abc import Iterable, Sequence

from ..conditions import Condition, Facts, Reach, Truth, When
from .answer import Answer
from .rule import Field, by_order

Line = tuple[When, bool]  # a rule's terms, and whether it denies


class Inquiry:
    """The conditional rules that can change what a set of roles says of one action and one field."""

    __slots__ = ("_grants", "_may_deny")

    def __init__(self, answers: Sequence[Answer], action: int, field: Field) -> None:
        may_deny: list[list[Line]] = []  # for each role that has a deny, its rules as far as the last one
        grants: list[When] = []  # the rules after those, in any role: one is enough
        for answer in answers:
            lines = _lines(answer, action, field)
            end = max((place for place, (_, denies) in enumerate(lines, 1) if denies), default=0)
            may_deny += [lines[:end]] if end else []
            grants += (when for when, _ in lines[end:])
        self._may_deny = sorted(may_deny, key=lambda lines: max(_cost(when) for when, _ in lines))
        is_overridden = any(answer.overrides for answer in answers)
        self._grants = [] if is_overridden else sorted(grants, key=_cost)

    def ask(self, facts: Facts) -> dict[Condition, Truth]:
        """The answers that settle the matter."""
        asked: dict[Condition, Truth] = {}
        is_granted = False
        for lines in self._may_deny:
            for when, denies in lines:
                if _applies(when, denies, facts, asked):
                    if denies:
                        return asked
                    is_granted = True
                    break
        if not is_granted:
            for when in self._grants:
                if _applies(when, False, facts, asked):
                    break
        return asked


def _lines(answer: Answer, action: int, field: Field) -> list[Line]:
    """One role's rules on the action, from the top to the first that has no condition."""
    lines: list[Line] = []
    for rule in sorted(answer.candidates(), key=by_order):
        denies = bool(rule.deny & action)
        allows = rule.allow & action and not rule.covers_part_of(field)
        if rule.is_override or not rule.speaks_of(field) or not (denies or allows):
            continue
        if not rule.when:
            while lines and lines[-1][1] == denies:  # the answer is the same whether or not that rule applies
                lines.pop()
            return [*lines, ((), denies)]
        lines.append((tuple(sorted(rule.when, key=lambda term: term.condition.reach)), denies))
    return lines


def _cost(when: Iterable[tuple[Condition, bool]]) -> int:
    return max((condition.reach for condition, _ in when), default=Reach.REQUEST - 1)


def _applies(when: When, denies: bool, facts: Facts, asked: dict[Condition, Truth]) -> bool:
    """A deny applies unless a term is false, and a grant only if each is true."""
    for condition, negated in when:
        answer = asked[condition] = facts.answer(condition)
        if answer is negated or (answer is None and not denies):
            return False
    return True
