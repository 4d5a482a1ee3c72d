"""A row in place of a target: what an action on it asks of the policy, about itself and about its parents."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ..policy.conditions import Facts, Unknown
from ..policy.requirements import action_on_parent
from .libraries import guarded_model
from .models import INVALID_TARGET, GuardedModel, check_chain, is_guarded


class RowQuestion(NamedTuple):
    """An ordinary request. The row, which is the first one or a parent of it, is `facts.obj`."""

    action: str
    target: str
    scope: str | None
    tenant: str | None
    fields: Iterable[str] | None
    facts: Facts
    guarded: GuardedModel  # of that row
    fault: str | None = None  # why the row has no target, if so. It quotes no value


def is_row(target: object) -> bool:
    """Whether what was given as a target is a guarded model or a row of one. Anything else is judged as text."""
    return type(target) is not str and is_guarded(target if isinstance(target, type) else target.__class__)


def model_of_row(row: object) -> GuardedModel:
    """Raises TypeError unless it is a row of a guarded model."""
    if isinstance(row, type):
        raise TypeError(f"give a row of {row.__name__}, not the class. To ask about creating one, give a new row")
    guarded = guarded_model(row)
    if guarded is None:
        raise TypeError(f"{row.__class__.__name__} is not guarded: give it an `rbac_target`, or give each row's target")
    return guarded


def refuse_beside_row(default: object, **arguments: object) -> None:
    """Raises TypeError for the first of these arguments that was given."""
    for name, value in arguments.items():
        if value is not default:
            raise TypeError(f"leave out `{name}`: a guarded model says that for each of its rows")


def questions(
    guarded: GuardedModel, action: str, facts: Facts, fields: Iterable[str] | None, has_tenants: bool, in_view: bool
) -> Iterator[RowQuestion]:
    """All must be allowed. There is at least one, and the first is the one that a deferred mark waits for.

    Raises ConfigurationError for a model on which no row can be judged.
    """
    chain = [guarded]
    while True:
        guarded.check_tenant(has_tenants, in_view=in_view)
        has_tenants &= not guarded.trusts_queryset
        if not guarded.is_field:
            target, scope, tenant, fault = guarded.locate(action, facts.obj, facts.attribute)
            yield RowQuestion(action, target, scope, tenant, fields, facts, guarded, fault)
        if guarded.link is None:
            return
        action = action_on_parent(action) if guarded.is_field else "read"
        linked = facts.follow(guarded.link)
        if isinstance(linked, Unknown) or linked.obj is None:
            why = linked.why if isinstance(linked, Unknown) else "it is null"
            fault = f"{guarded.owner} has no parent in `{guarded.link}`: {why}"
            yield RowQuestion(action, INVALID_TARGET, None, None, None, facts, guarded, fault)
            return
        parent = guarded_model(linked.obj)
        if parent is None:
            raise guarded.unguarded_parent(linked.obj.__class__)
        check_chain(chain := [*chain, parent])
        fields = guarded.fields_in(parent)
        guarded, facts = parent, Facts(facts.subject, linked.obj, False, facts.context, facts.at, facts.reader)
        facts.way = linked.way  # a reader can then tell that the parent's collections are reached through a link
