"""Finds the rule behind a refusal, from the answers that the decision already has. No condition is asked again."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from .addresses import Address
from .conditions import Condition, Truth, holds
from .decision import ABOVE_CEILING, ABOVE_LIMIT, DENIED_BY_RULE, NO_GRANT, OVERRIDDEN, Decision
from .engine import Engine, field_list
from .model import Capability, Role
from .roles import RoleSet
from .rules import WHOLE, Field, Rule, answer_of, by_order, override_precedence, tally
from .subject import Subject
from .targets import split

Answers = Mapping[Condition, Truth]

# The refusals that a written rule may give, by their reasons.
RULE_REFUSALS = {each.reason: each for each in (DENIED_BY_RULE, OVERRIDDEN, ABOVE_CEILING, ABOVE_LIMIT)}


class Cause(NamedTuple):
    """Why a request was refused. It has no rule if none denied it, as when a grant is lacking."""

    answers: Mapping[str, Truth]  # of every condition that the decision asked, by name. None is unknown
    rule: Rule | None = None  # as it is written, with its conditions. It may be an override
    role: str | None = None  # the role or capability that has the rule
    is_capability: bool = False
    field: str | None = None  # the first of the request's fields that was refused

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names of those in the rule."""
        return tuple(dict.fromkeys(term.condition.name for term in self.rule.when)) if self.rule else ()


def cause_of(
    engine: Engine,
    decision: Decision,
    subject: Subject,
    action: str,
    target: str,
    ip: Address | None,
    scope: str | None,
    fields: Iterable[str] | None,
    answers: Answers,
    at: datetime | None,
) -> Cause:
    """`decision` is the engine's refusal of this request, and `answers` are those of its `Facts`."""
    named = {condition.name: answer for condition, answer in answers.items()}
    path = split(target)
    if path is None or not (decision.reason in RULE_REFUSALS or (decision is NO_GRANT and fields)):
        return Cause(named)
    standing = engine.standing(subject, ip, at)
    roles = next((each.roles for each in standing.ceilings if each.above is decision), standing.roles)
    held = roles.role_set((split(scope) or ()) if scope else ())
    bit = engine.model.actions.bits[str(action).lower()]
    for field in (WHOLE,) if fields is None else field_list(fields):
        if (found := _refusing_rule(held, subject, bit, path, field, answers)) is not None:
            rule, member = (None, None) if decision is NO_GRANT else found
            name = field if isinstance(field, str) else None
            return Cause(named, rule, member.key if member else None, isinstance(member, Capability), name)
    return Cause(named)


def _refusing_rule(
    held: RoleSet, subject: Subject, action: int, path: Sequence[str], field: Field, answers: Answers
) -> tuple[Rule | None, Role | Capability | None] | None:
    """The rule that refuses this field, and its role. Both are None if a grant is lacking. None if it is allowed."""
    members: list[Role | Capability] = [*held.roles, *held.capabilities]
    written = [(each, answer_of(each.rulebook, path, subject)) for each in members]
    denies = [(rule, its) for its, answer in written for rule in _denies(answer.candidates(), action, field, answers)]
    if denies:  # a deny that surely applies is a better cause than one whose condition is unknown
        return min(denies, key=lambda deny: _doubt(deny[0], answers))
    if tally((answer.given(answers) for _, answer in written), field).allowed & action:
        return None
    overrides = [(rule, its) for its, answer in written for rule in answer.overrides]
    return max(overrides, key=lambda override: override_precedence(override[0], action), default=(None, None))


def _denies(rules: Iterable[Rule], action: int, field: Field, answers: Answers) -> Iterator[Rule]:
    """One role's rules that deny the action, down to the first rule that settles it."""
    for rule in sorted(rules, key=by_order):
        truth = holds(rule.when, answers)
        if rule.is_override or truth is False or not rule.speaks_of(field):
            continue
        if rule.deny & action:
            yield rule
        if (rule.allow | rule.deny) & action and truth and not rule.covers_part_of(field):
            return


def _doubt(rule: Rule, answers: Answers) -> tuple[bool, bool, bool]:
    was_not_asked = any(term.condition not in answers for term in rule.when)
    return not holds(rule.when, answers), was_not_asked, bool(rule.when)
