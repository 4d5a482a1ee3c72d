"""What the guard works out about a check once it is refused. An allowed request never comes here."""

from ...errors import AccessDenied
from ...policy.cause import Cause, cause_of
from ...policy.decision import Decision
from ...policy.subject import VISITOR
from .state import Check, Denial, RequestState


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
    where = check.target, state.request.client, check.scope, check.tenant
    return state.policy.engine.decide(state.subject, "read", *where, (), facts=check.facts, at=state.at).allowed
