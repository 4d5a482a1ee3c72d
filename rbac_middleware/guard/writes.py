"""The guard's side of checked writes: it answers for the subject, and has two hooks that every adapter calls."""

from collections.abc import Iterable, Iterator

from ..errors import AccessDenied
from ..orm.models import GuardedModel
from ..orm.questions import RowQuestion, questions
from ..orm.writes.request import RequestWrites
from ..policy.conditions import Condition, Facts, ObjectReader
from ..policy.decision import Decision
from .request.deferred import DeferredCheck, settle
from .request.denial import RowCheck, cause_for, denial
from .request.state import Check, RefusedCheck, RequestState, get_current
from .rows import place_on_route, usual_route


def writes_of(state: RequestState) -> RequestWrites:
    """They are made on first use, so a request that uses no ORM pays nothing."""
    if state.writes is None:
        state.writes, state.watches_writes = RequestWrites(_Caller(state)), True
    return state.writes


def current_writes() -> RequestWrites | None:
    state = get_current()
    return writes_of(state) if state is not None and state.watches_writes else None


async def refused_write(state: RequestState, status: int, *, is_async: bool) -> AccessDenied | None:
    """Before an answer starts, if `state.watches_writes`: the refusal to send in its place, if there is one."""
    state.has_answer = True
    if state.writes is None or status >= 400:
        return None
    try:
        await state.writes.finish(is_async)
    except AccessDenied as error:
        return error
    return state.writes.refused


async def end_writes(state: RequestState, *, is_async: bool) -> None:
    """The request has ended, and `state.watches_writes` is set. A task that outlives it is not judged as its caller."""
    try:
        if (writes := state.writes) is not None:
            await writes.end(is_async)
            refused, writes.refused = writes.refused, None
            if refused is not None and state.record_write is not None:
                state.action, state.target = refused.action, refused.target
                state.refused = state.denial.refused if state.denial and state.denial.error is refused else None
                state.record_write(state, refused.decision.reason)
    finally:
        state.watches_writes = False


class _Caller:
    def __init__(self, state: RequestState) -> None:
        self._state = state

    @property
    def is_checked(self) -> bool:
        return self._state.record_write is not None

    @property
    def is_shadow(self) -> bool:
        return self._state.is_shadow

    @property
    def is_lasting(self) -> bool:
        return self._state.refresh is not None

    @property
    def has_answer(self) -> bool:
        return self._state.has_answer

    @property
    def conditions(self) -> Iterable[Condition]:
        return self._state.policy.model.conditions.values()

    def facts(self, action: str, row: object, reader: ObjectReader) -> Facts:
        if self._state.refresh is not None:
            self._state.refresh()
        facts = self._state.facts(action, row)
        facts.reader = reader
        return facts

    def questions(self, guarded: GuardedModel, action: str, facts: Facts, in_view: bool) -> Iterator[RowQuestion]:
        asked = questions(guarded, action, facts, None, self._state.policy.model.has_tenants, in_view)
        own = next(asked)
        if in_view:
            routes = self._state.deferred.met_by(own.action, own.target, by_row=True) or [usual_route(self._state)]
            first, *others = (place_on_route(guarded, own.scope, own.tenant, each, self._state) for each in routes)
            yield own._replace(scope=first[0], tenant=first[1])
            yield from (own._replace(scope=scope, tenant=tenant, fields=()) for scope, tenant in {*others} - {first})
        else:
            yield own
        yield from asked

    def decide(self, question: RowQuestion) -> Decision:
        return self._state.judge(_check(question), is_kept=False)

    def refusal(self, question: RowQuestion, decision: Decision, is_binding: bool) -> AccessDenied | None:
        state, error = self._state, None
        check = _check(question, in_view=question.guarded in writes_of(state).views)
        if is_binding:
            error = denial(state, check, decision)
        elif state.record_write is not None:
            state.action, state.target, state.check = check.action, check.target, check
            state.refused = RefusedCheck(decision.reason, check, cause_for(state, check, decision))
            state.record_write(state, decision.reason)
        state.log_unknowns(check)
        return error

    def deferred_fields(self, guarded: GuardedModel, question: RowQuestion) -> Iterable[str]:
        return [name for check in self._owed(guarded, question) for name in check.fields or ()]

    def inserted(self, guarded: GuardedModel, question: RowQuestion) -> None:
        settle(self._owed(guarded, question))

    def _owed(self, guarded: GuardedModel, question: RowQuestion) -> list[DeferredCheck]:
        """The deferred checks that an insert meets. A mark on a field of a parent spells its `create` as `update`."""
        state = self._state
        met = [
            each for each in state.deferred.met_by(question.action, question.target, by_row=True) if not each.is_made
        ]
        if not guarded.is_field:
            return met
        is_creating = state.policy.model.routes.methods.get(state.request.method) == "create"
        return [each for each in met if is_creating and getattr(each.model, "model", None) is guarded.model]


def _check(asked: RowQuestion, in_view: bool = False) -> Check:
    place = asked.action, asked.target, asked.scope, asked.tenant
    about = asked.fields, asked.facts.obj, asked.facts, asked.fault
    if asked.action == "create":  # there is no row to conceal
        return Check(None, *place, *about)
    return RowCheck(None, *place, *about, model=asked.guarded, judged=asked.guarded, in_view=in_view)
