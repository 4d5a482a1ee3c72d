"""Which rule decides, when several match. Every working of the rules takes that from here."""

from collections.abc import Iterable
from typing import NamedTuple

from .rule import Rule

Rank = tuple[int, ...]  # how specific an override is; empty for no override


def first_rule_wins(rules: Iterable[tuple[int, int]]) -> tuple[int, int]:
    """What one role allows and denies, given what each of its matching rules does, from the top."""
    allowed = denied = 0
    for allow, deny in rules:
        allowed |= allow & ~denied
        denied |= deny & ~allowed
    return allowed, denied


def most_specific(overrides: Iterable[Rule]) -> tuple[Rank, int, tuple[Rule, ...]]:
    """The most specific overrides decide together. Returns their rank, their actions, and the fewest that say so."""
    best: Rank = ()
    actions = 0
    deciding: tuple[Rule, ...] = ()
    for rule in overrides:
        rank = rule.pattern.rank
        if rank > best:
            best, actions, deciding = rank, rule.allow, (rule,)
        elif rank == best and rule.allow & ~actions:
            actions |= rule.allow
            deciding += (rule,)
    return best, actions, deciding


def override_precedence(rule: Rule, action: int) -> tuple[Rank, int]:
    """`most_specific` as a key to sort by: of the overrides that match, the greatest decides this action."""
    return rule.pattern.rank, rule.allow & action


class Tally(NamedTuple):
    """What several roles say together."""

    grant: int  # the actions that some role allows
    deny: int  # and those that some role denies
    rank: Rank  # of the most specific overrides
    override: int  # their actions

    @property
    def allowed(self) -> int:
        """An override replaces every grant, and a deny beats both."""
        return (self.override if self.rank else self.grant) & ~self.deny
