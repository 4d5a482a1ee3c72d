"""Two questions about the rules that name a field. Django's mixins ask them, to hide what may not be read."""

from collections.abc import Iterator
from datetime import datetime

from .actions import READ
from .addresses import Address
from .conditions import Facts, holds
from .engine import Engine
from .model import Capability, Model, Role
from .needs_object import rules_on
from .requirements import Template
from .rules import Rule, answer_of
from .subject import Subject
from .targets import split


def denies_reading_a_field(model: Model, target: Template) -> Iterator[Rule]:
    """The field rules that may deny `read` on a target, whatever its parameters."""
    return (rule for rule in rules_on(model, target) if rule.pattern.field is not None and rule.deny & READ)


def grants_by_name(
    engine: Engine,
    subject: Subject,
    ip: Address | None,
    at: datetime | None,
    target: str,
    scope: str | None,
    field: str,
    facts: Facts,
) -> bool:
    """Whether one of the subject's rules names exactly this field, and grants `read`. A deny may still beat it."""
    held = engine.standing(subject, ip, at).roles.role_set((split(scope) or ()) if scope else ())
    members: list[Role | Capability] = [*held.roles, *held.capabilities]
    rules = (rule for each in members for rule in answer_of(each.rulebook, split(target) or (), subject).candidates())
    return any(
        holds(rule.when, {term.condition: facts.answer(term.condition) for term in rule.when})
        for rule in rules
        if rule.pattern.field == field and rule.allow & READ
    )
