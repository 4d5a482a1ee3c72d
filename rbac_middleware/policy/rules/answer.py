"""What one role says of one target."""

from collections.abc import Iterable, Mapping, Sequence

from ..conditions import Condition, Truth, holds
from .precedence import Tally, first_rule_wins, most_specific
from .rule import BARE, WHOLE, Field, Rule, by_order

Groups = tuple[Sequence[Rule], ...]  # a group is shared by all the answers beneath its node


class Answer:
    """What one role says of one target: the actions that it allows, denies and overrides.

    It starts as the answer for the whole object, with every condition unknown. `given` narrows it to one object,
    and then `about` to one field.
    """

    __slots__ = ("allow", "conditional", "deny", "field_rules", "override", "overrides", "rank", "rules")

    def __init__(
        self, rules: Iterable[Rule], field_rules: Groups = (), conditional: Groups = (), *, whole: bool = True
    ) -> None:
        """`rules` all match the target. Conditional ones, and with `whole` field rules, count for denies only."""
        self.field_rules, self.conditional = field_rules, conditional
        extent = WHOLE if whole else BARE
        overrides, deciding, effects = [], [], []
        settled = spoken = 0  # the actions of the earlier rules that surely apply, and of all the earlier ones
        for rule in sorted(rules, key=by_order):
            if rule.is_override:
                overrides.append(rule)
                continue
            # Only a rule that comes first for some action is kept, so that answers stay small.
            is_sure = not rule.only_denies(extent)
            allow = rule.allow if is_sure else 0
            actions = allow | rule.deny
            if actions & ~(settled if is_sure else spoken):
                deciding.append(rule)
                effects.append((allow, rule.deny))
                spoken |= actions
                settled |= actions if is_sure else 0
        self.rules = tuple(deciding)
        self.allow, self.deny = first_rule_wins(effects)
        self.rank, self.override, self.overrides = most_specific(overrides)

    def plus(self, rules: Sequence[Rule]) -> "Answer":
        """The answer where `rules` match as well."""
        if not rules:
            return self
        fielded = [rule for rule in rules if rule.pattern.field is not None]
        conditional = [rule for rule in rules if rule.when]
        return Answer(
            (*self.rules, *self.overrides, *rules),
            (*self.field_rules, fielded) if fielded else self.field_rules,
            (*self.conditional, conditional) if conditional else self.conditional,
        )

    def candidates(self) -> list[Rule]:
        """Every rule and override that may decide, for some fields and some object."""
        return [
            *self._ordinary(),
            *(rule for group in self.field_rules for rule in group),
            *self.overrides,
        ]

    def _ordinary(self) -> list[Rule]:
        """The rules without a field that may decide."""
        rules = [rule for rule in self.rules if rule.pattern.field is None and not rule.when]
        for group in self.conditional:
            rules += (rule for rule in group if rule.pattern.field is None)
        return rules

    def given(self, answers: Mapping[Condition, Truth]) -> "Answer":
        """The answer for one object. A rule whose condition is true becomes plain, and if false it is dropped."""
        if not self.conditional:
            return self
        judged = ((rule, holds(rule.when, answers)) for rule in self.candidates())
        return SILENT.plus([rule._replace(when=()) if truth else rule for rule, truth in judged if truth is not False])

    def with_field_rules(self, rules: Iterable[Rule]) -> "Answer":
        """The answer for a field that exactly these field rules speak of."""
        return Answer((*self._ordinary(), *self.overrides, *rules), whole=False)

    def about(self, field: Field) -> "Answer":
        if field is WHOLE or not self.field_rules:
            return self
        return self.with_field_rules(rule for group in self.field_rules for rule in group if rule.speaks_of(field))


SILENT = Answer(())


def merge(answers: Sequence[Answer]) -> Answer:
    """One role's answer, when the target matches several branches of its tree."""
    groups = {id(group): group for answer in answers for group in answer.field_rules}
    conditional = {id(group): group for answer in answers for group in answer.conditional}
    rules = [rule for answer in answers for rule in answer.rules + answer.overrides]
    if not (rules or groups or conditional):
        return SILENT
    return Answer(rules, tuple(groups.values()), tuple(conditional.values()))


def tally(answers: Iterable[Answer], field: Field) -> Tally:
    """What several roles say together, given the answer of each."""
    grant = deny = 0
    overrides: tuple[Rule, ...] = ()
    for whole in answers:
        answer = whole.about(field)
        grant |= answer.allow
        deny |= answer.deny
        overrides += answer.overrides
    rank, override, _ = most_specific(overrides)
    return Tally(grant, deny, rank, override)
