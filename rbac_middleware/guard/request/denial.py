"""What the guard works out about a check once it is refused."""

from collections.abc import Iterable
from dataclasses import dataclass

from ...errors import AccessDenied
from ...orm.models import GuardedModel
from ...policy.cause import Cause, cause_of
from ...policy.decision import Decision
from ...policy.subject import VISITOR
from .state import Check, Denial, RequestState


@dataclass(slots=True, kw_only=True)
class RowCheck(Check):
    """One of those that an action on a guarded model's row comes to."""

    model: GuardedModel  # of that row
    judged: GuardedModel  # the same, or that of the parent which this check is about
    in_view: bool

    @property
    def conceals(self) -> bool:
        """A mixin conceals by itself, with the view's own 404."""
        return self.model.conceals and not self.in_view

    @property
    def is_new(self) -> bool:
        """Whether the row is yet to be given its key, so that there is nothing to conceal."""
        lacks_key = self.target.strip("/").count("/") < self.judged.target.strip("/").count("/")
        return self.action == "create" and lacks_key and self.fault is None


def cause_for(state: RequestState, check: Check, decision: Decision) -> Cause:
    """The rule that refused a check which has been made, and the answers that its conditions gave."""
    asked = check.action, check.target, state.request.client, check.scope, check.fields
    answers = check.facts.answers if check.facts else {}
    return cause_of(state.policy.engine, decision, state.subject or VISITOR, *asked, answers, state.at)


def denial(state: RequestState, check: Check, decision: Decision) -> AccessDenied:
    """The error to raise in an endpoint. The state keeps it, in case the app's own handler makes a 500 of it."""
    cause = cause_for(state, check, decision)
    error = AccessDenied(decision, action=check.action, target=check.target, conditions=cause.conditions)
    state.denial = Denial(error, check, cause)
    return error


def may_read(state: RequestState, check: Check) -> bool:
    """Whether the subject may know that a check's object exists. Conditions that have answered are not asked again."""
    fields: Iterable[str] | None = ()
    if isinstance(check, RowCheck):
        if check.is_new:
            return True
        if check.judged is not check.model:  # the row may be a field of this parent
            fields = check.fields
    where = check.target, state.request.client, check.scope, check.tenant
    return state.policy.engine.decide(state.subject, "read", *where, fields, facts=check.facts, at=state.at).allowed
