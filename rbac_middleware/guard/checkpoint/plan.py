"""What an endpoint demands, worked out once for each policy and method."""

from dataclasses import dataclass
from typing import NamedTuple

from ...errors import ConfigurationError
from ...policy.model import Model
from ...policy.requirements import AUTHENTICATED, PUBLIC, Mark, Requirement
from ..request.active_policy import ActivePolicy
from ..startup.routes import faults


class Demand(NamedTuple):
    mark: Mark
    action: str | None  # None if the method has no meaning for this mark
    is_from_table: bool  # then its parameters are the entry's, and not the route's


@dataclass(frozen=True, slots=True)
class Demands:
    """All that an endpoint's marks and its entry in the `routes` table ask of a request with one method."""

    checks: tuple[Demand, ...]  # all but `@public`, which asks nothing
    is_mapped: bool  # it has a mark or an entry
    needs_subject: bool  # a visitor cannot pass
    is_unknown_method: bool  # and no requirement could give it an action
    actions: tuple[str | None, ...]  # for the rate limits


def demands_of(policy: ActivePolicy, marks: tuple[Mark, ...], entry: Mark | None, method: str) -> Demands:
    key = marks, entry, method
    demands: Demands | None = policy.plans.get(key)
    if demands is None:
        demands = _work_out(policy.model, marks, entry, method)
        if method in policy.model.routes.methods:  # callers can invent others
            policy.plans.keep(key, demands)
    return demands


def _work_out(model: Model, marks: tuple[Mark, ...], entry: Mark | None, method: str) -> Demands:
    checks, actions = [], []
    for mark, is_from_table in (*((mark, False) for mark in marks), (entry, True)):
        action = None
        if isinstance(mark, Requirement):
            if model.has_tenants and not mark.states_tenant:  # a route that was added after start-up
                raise ConfigurationError("\n".join(faults(model, mark)))
            # Frameworks differ on what `delete` means, so a method in lower case has no action.
            action = mark.action_for(method, model.routes.methods) if method.isupper() else None
            actions.append(action)
        if mark is not None and mark is not PUBLIC:
            checks.append(Demand(mark, action, is_from_table))
    usual = model.routes.methods.get(method)
    return Demands(
        checks=tuple(checks),
        is_mapped=bool(marks or entry),
        needs_subject=AUTHENTICATED in (*marks, entry) or bool(checks and not model.anonymous_roles),
        is_unknown_method=usual is None and not actions,
        actions=tuple(actions or [usual]),
    )
