"""Makes an open connection's decision again, from what its handshake left. None of the app's code runs."""

from collections.abc import Iterator, Mapping

from ...policy.conditions import Condition, Facts, Truth
from ...policy.decision import ALLOWED, UNAUTHENTICATED, Decision
from ...policy.requirements import AUTHENTICATED, PUBLIC, Mark, Part, Requirement, Template
from ...policy.subject import VISITOR, Subject
from ..checkpoint.caller import shut_out
from ..checkpoint.parameters import look_up
from ..request.denial import cause_for
from ..request.request import Destination
from ..request.state import Check, RefusedCheck, RequestState

_Decided = tuple[Check, Decision]

_UNMAPPED = Decision(False, "unmapped_route")


class _HandshakeFacts(Facts):
    """A condition keeps the handshake's answer to one with the same name and tests. Any other has no object."""

    def __init__(self, state: RequestState, answers: Mapping[Condition, Truth]) -> None:
        super().__init__(state.subject or VISITOR, None, False, state.context)
        self._earlier = {each.name: (each.definition, answer) for each, answer in answers.items()}

    def answer(self, condition: Condition) -> Truth:
        definition, answer = self._earlier.get(condition.name, (None, None))
        return answer if definition == condition.definition else super().answer(condition)


def decide_again(state: RequestState, destination: Destination, caller: Subject | None) -> Decision:
    """The decision under `state.policy`. It sets `state.subject`, since a caller who is shut out may stay as nobody.

    Raises Refused or ConfigurationError if the new `routes` table cannot be applied to the path.
    """
    state.refused = None
    entry, texts = look_up(state.policy, state.request, destination)
    marks: tuple[Mark, ...] = (*(destination.marks or ()), *([entry] if entry else ()))
    if not marks:  # with `marks` None, the decision is for a guard further in
        return ALLOWED if destination.marks is None else _UNMAPPED

    barred = None if caller is None else shut_out(state, caller)
    is_public = all(mark is PUBLIC for mark in marks)
    state.subject = None if is_public and barred is not None else caller
    if AUTHENTICATED in marks and (caller is None or barred is not None):
        return UNAUTHENTICATED if barred is None else barred

    decided = [*_earlier_checks(state, destination.marks or (), keep_answers=state.subject is caller)]
    if isinstance(entry, Requirement):
        decided.append(_table_entry(state, entry, texts))
    for check, decision in decided:
        if not decision.allowed:
            state.action, state.target = check.action, check.target
            cause = None if check.facts is None else cause_for(state, check, decision)
            state.refused = RefusedCheck(decision.reason, check, cause)
            return decision
    return ALLOWED


def _decided(state: RequestState, check: Check) -> _Decided:
    """A check that has no facts is a deferred one, which passes if any object might."""
    engine, subject, client = state.policy.engine, state.subject, state.request.client
    action, target, scope, tenant = check.action, check.target, check.scope, check.tenant
    if check.facts is None:
        return check, engine.could(subject, action, target, client, tenant, state.at, scope=scope)
    return check, engine.decide(
        subject, action, target, client, scope, tenant, check.fields, None, check.facts, state.at
    )


def _earlier_checks(state: RequestState, marks: tuple[Mark, ...], keep_answers: bool) -> Iterator[_Decided]:
    latest = {each.mark or index: each for index, each in enumerate(state.checks)}  # a mark may be checked twice
    for made in latest.values():
        if made.mark is None or made.mark in marks:  # any other was an entry in the old table
            facts = _HandshakeFacts(state, made.facts.answers if made.facts and keep_answers else {})
            action = made.action if made.mark is None else _action(state, made.mark)
            yield _decided(state, Check(None, action, made.target, made.scope, made.tenant, made.fields, None, facts))
    for check in state.deferred:
        yield _decided(state, Check(None, check.action, check.target, check.scope, check.tenant))


def _table_entry(state: RequestState, entry: Requirement, texts: Mapping[str, str]) -> _Decided:
    action, target = _action(state, entry), _filled(entry.target, texts) or ""
    scope, tenant = _filled(entry.scope, texts), _filled(entry.tenant, texts)
    if entry.deferred and any((check.action, check.target) == (action, target) for check in state.deferred):
        return _decided(state, Check(None, action, target, scope, tenant))
    fields = None  # the whole object, unless the handshake read the body's fields
    if entry.fields and action in ("create", "update"):
        read = (each.fields for each in state.checks if each.mark and each.mark.fields and each.action == action)
        fields = next(read, None)
    elif entry.fields:
        fields = []
    return _decided(state, Check(None, action, target, scope, tenant, fields, None, state.facts(action, None)))


def _filled(part: Part | None, texts: Mapping[str, str]) -> str | None:
    assert part is None or isinstance(part, Template)  # a role file holds no callables
    return None if part is None else part.fill(texts)


def _action(state: RequestState, mark: Requirement) -> str:
    return mark.action_for(state.request.method, state.policy.model.routes.methods) or ""
