"""What a set of roles says of one target."""

from collections.abc import Iterable, Sequence

from ..conditions import Condition, Facts
from ..memo import Memo
from .answer import Answer, tally
from .inquiry import Inquiry
from .patterns import Segment, segment_covers
from .rule import WHOLE, Field


class Ruling:
    """What a set of roles says of a target, for every action."""

    __slots__ = ("_fields", "allow", "answers", "conditions", "deny", "override_rank")

    def __init__(self, answers: Sequence[Answer], field: Field = WHOLE) -> None:
        together = tally(answers, field)
        self.allow, self.deny, self.override_rank = together.allowed, together.deny, together.rank
        # The roles' answers are kept only if the rest of the request can change them.
        self.answers = answers if any(answer.field_rules or answer.conditional for answer in answers) else ()
        self.conditions = _conditions_in(self.answers) if self.answers and field is WHOLE else ()
        self._fields = _fields_in(self.answers) if self.conditions else ()

    def given(self, facts: Facts, action: int, field: Field, memo: Memo[object]) -> "Ruling":
        """The ruling on one object. It holds only for this action and field, as no other's conditions are asked."""
        answers = self._inquiry(action, field, memo).ask(facts)
        key = self, *answers.items()
        found = memo.get(key)
        if not isinstance(found, Ruling):
            found = Ruling([answer.given(answers) for answer in self.answers])
            rules = sum(len(answer.candidates()) for answer in found.answers)
            memo.keep(key, found, weight=6 + 2 * len(answers) + 6 * len(found.answers) + 3 * rules)
        return found

    def _inquiry(self, action: int, field: Field, memo: Memo[object]) -> Inquiry:
        # A caller chooses the fields' names, so what is remembered is the patterns that a name matches.
        named = (
            tuple([each for each in self._fields if segment_covers(each, field)]) if isinstance(field, str) else field
        )
        key = self, action, named
        found = memo.get(key)
        if not isinstance(found, Inquiry):
            found = Inquiry(self.answers, action, field)
            memo.keep(key, found, weight=8 + 3 * found.size)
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


def _fields_in(answers: Iterable[Answer]) -> tuple[Segment, ...]:
    named = (rule.pattern.field for answer in answers for group in answer.field_rules for rule in group)
    return tuple({each: None for each in named if each is not None})
