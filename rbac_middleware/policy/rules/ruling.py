"""What a set of roles says of one target."""

from collections.abc import Iterable, Sequence

from ..conditions import Condition, Facts
from ..memo import Memo
from .answer import Answer, tally
from .rule import WHOLE, Field


class Ruling:
    """What a set of roles says of a target, for every action."""

    __slots__ = ("allow", "answers", "conditions", "deny", "override_rank")

    def __init__(self, answers: Sequence[Answer], field: Field = WHOLE) -> None:
        together = tally(answers, field)
        self.allow, self.deny, self.override_rank = together.allowed, together.deny, together.rank
        # The roles' answers are kept only if the rest of the request can change them.
        self.answers = answers if any(answer.field_rules or answer.conditional for answer in answers) else ()
        self.conditions = _conditions_in(self.answers) if self.answers and field is WHOLE else ()

    def given(self, facts: Facts, actions: int, memo: Memo[object]) -> "Ruling":
        """The ruling on one object. Reading it may be slow, so only the conditions on `actions` are asked."""
        answers = {condition: facts.answer(condition) for condition, about in self.conditions if about & actions}
        key = self, *answers.items()
        found = memo.get(key)
        if not isinstance(found, Ruling):
            found = Ruling([answer.given(answers) for answer in self.answers])
            rules = sum(len(answer.candidates()) for answer in found.answers)
            memo.keep(key, found, weight=6 + 2 * len(self.conditions) + 6 * len(found.answers) + 3 * rules)
        return found

    def about(self, field: Field) -> "Ruling":
        return Ruling(self.answers, field) if self.answers else self


def _conditions_in(answers: Iterable[Answer]) -> tuple[tuple[Condition, int], ...]:
    """Each condition that the answers turn on, with the actions that its rules speak of."""
    found: dict[Condition, int] = {}
    for rule in (rule for answer in answers for group in answer.conditional for rule in group):
        for condition, _ in rule.when:
            found[condition] = found.get(condition, 0) | rule.allow | rule.deny
    return tuple(found.items())
