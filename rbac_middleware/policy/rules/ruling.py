"""What a set of roles says of one target."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from ..conditions import Condition, Facts, Truth
from ..memo import Memo
from .answer import Answer, tally
from .inquiry import Inquiry
from .patterns import Segment, segment_covers
from .rule import WHOLE, Field


class _Step:
    """A point in the inquiries made so far: the condition to ask next, or the ruling, or neither if none got here."""

    __slots__ = ("condition", "next", "ruling")

    def __init__(self) -> None:
        self.condition: Condition | None = None
        self.next: defaultdict[Truth, _Step] = defaultdict(_Step)
        self.ruling: Ruling | None = None

    def remember(self, answers: Mapping[Condition, Truth], ruling: "Ruling") -> None:
        """An inquiry that gets the same answers asks the same questions, so threads can only agree."""
        step = self
        for condition, answer in answers.items():
            step.condition = condition
            step = step.next[answer]
        step.ruling = ruling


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
        if facts.asks_all:
            for condition, actions in self.conditions:
                if actions & action:
                    facts.answer(condition)
        key = self, action, self._kind_of(field) if self._fields else None
        root = memo.get(key)
        if not isinstance(root, _Step):
            memo.keep(key, root := _Step(), weight=8)
        step = root
        while step.condition is not None:
            step = step.next[facts.answer(step.condition)]
        if step.ruling is not None:
            return step.ruling
        answers = Inquiry(self.answers, action, field).ask(facts)
        found = Ruling([answer.given(answers) for answer in self.answers])
        root.remember(answers, found)
        rules = sum(len(answer.candidates()) for answer in found.answers)
        memo.grow(6 + 8 * len(answers) + 6 * len(found.answers) + 3 * rules)
        return found

    def _kind_of(self, field: Field) -> object:
        """A caller chooses the fields' names, so what is remembered is the patterns that a name matches."""
        return (
            tuple([each for each in self._fields if segment_covers(each, field)]) if isinstance(field, str) else field
        )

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
