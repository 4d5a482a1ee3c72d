"""The steps of one requirement: its tenant, scope, target, object and fields, and then the decision."""

from collections.abc import Awaitable, Callable, Iterator, Mapping
from functools import partial
from typing import Any

from ...orm.questions import model_of_row
from ...orm.reader import AsyncReader
from ...policy.cause import Cause
from ...policy.decision import ALLOWED, INVALID_TARGET, Decision
from ...policy.requirements import CALLER_NAMES, Requirement, Template
from ...policy.targets import split
from ..refusal import Refusals, Refused
from ..request.deferred import DeferredCheck
from ..request.denial import cause_for, may_read
from ..request.request import is_odd
from ..request.state import Check, Loaded, RefusedCheck, RequestState, Step
from ..rows import RowAccess
from .body import fields_of
from .parameters import as_text, call, unfilled


class RequirementSteps:
    """For one requirement and one action. The steps fill in a `Check`, which is the request's latest.

    A step refuses by raising Refused. In shadow mode, what the policy refuses is recorded instead.
    """

    def __init__(
        self, mark: Requirement, action: str | None, is_from_table: bool, conceals: bool, refusals: Refusals
    ) -> None:
        """`action` is None if the method has no meaning for this requirement. `conceals` is about the whole route."""
        self._mark, self._action, self._is_from_table, self._refusals = mark, action, is_from_table, refusals
        parts = mark.target, mark.scope, mark.tenant
        self._target, self._scope, self._tenant = (part if isinstance(part, Template) else None for part in parts)
        self._conceals = conceals
        self._names_caller = self._target is not None and not is_from_table and bool(self._target.names & CALLER_NAMES)
        if self._names_caller:
            self._target = None  # `_name_caller` fills it in

    def steps(self, admits_anonymous: bool) -> Iterator[Step]:
        """Those that this requirement needs, in order."""
        mark = self._mark
        if admits_anonymous:
            yield self._screen_anonymous
        if self._action is None:
            yield self._refuse_method
        yield self._fill_in
        if self._names_caller:
            yield self._name_caller
        if mark.fields and self._conceals:  # before anything is looked up, or a 400 would show that it exists
            yield self._read_fields
        if any(map(callable, (mark.tenant, mark.scope, mark.target))):
            yield self._ask_app
        if mark.obj is not None or mark.deferred:
            yield self._refuse_early
        if mark.obj is not None:
            yield self._load
        if mark.fields and not self._conceals:
            yield self._read_fields
        if mark.deferred:
            yield self._defer
        if mark.obj is not None:  # a deferred mark that has `obj=` is also decided now
            yield self._decide_on_object
        elif not mark.deferred:
            yield self._decide

    async def _screen_anonymous(self, state: RequestState) -> None:
        """Refuse an anonymous user before the app's code runs, unless an anonymous role could allow the action."""
        if state.subject is not None:
            return
        action = state.action = self._action
        engine, client = state.policy.engine, state.request.client
        if not action or self._mark.states_tenant or not engine.could(None, action, None, client, None):
            raise self._refusals.unauthenticated(state)
        # If a bad body were refused only after the object is loaded, its 400 would show that the object exists.
        if self._mark.fields:
            await self._fields(state)

    def _refuse_method(self, state: RequestState) -> None:
        state.action = None
        self._refusals.refuse_unless_shadow(state, 403, "unknown_action")

    def _fill_in(self, state: RequestState) -> None:
        """Put the route's parameters into the parts that are written as text."""
        texts = (state.entry_texts if self._is_from_table else state.destination.texts) or {}
        try:
            target = self._target.fill(texts) if self._target else ""
            check = Check(self._mark, self._action or "", target, None, None)
            if self._scope:
                check.scope = self._scope.fill(texts)
                state.scope = state.scope or check.scope
            if self._tenant:
                check.tenant = self._tenant.fill(texts)
                state.tenant = state.tenant or check.tenant
        except KeyError as error:
            raise unfilled(self._mark, error) from None
        state.check, state.action, state.target = check, self._action, target or None

    def _name_caller(self, state: RequestState) -> None:
        """Fill in a target that has `{subject}` or `{tenant}`. A parameter of the route with that name comes first."""
        target, subject, route = self._mark.target, state.subject, state.destination
        assert isinstance(target, Template)
        known = {"subject": subject.id, "tenant": subject.tenant} if subject else {}
        own = {name: known.get(name) or "" for name in target.names & CALLER_NAMES if name not in route.values}
        if not all(map(_is_segment, own.values())):
            state.check.target = state.target = target.text
            return self._forbid(state, INVALID_TARGET.reason)
        try:
            state.check.target = state.target = target.fill({**own, **(route.texts or {})})
        except KeyError as error:
            raise unfilled(self._mark, error) from None

    async def _ask_app(self, state: RequestState) -> None:
        """Get the parts that the mark's functions give. Their 404 must not tell an outsider what exists."""
        mark, check = self._mark, state.check
        if callable(mark.tenant):
            check.tenant = await self._ask(state, mark.tenant)
        if callable(mark.scope):
            check.scope = await self._ask(state, mark.scope)
        if callable(mark.target):
            if check.scope is not None:
                self._refuse_unless_possible(state, None, or_beneath=True)
            check.target = state.target = await self._ask(state, mark.target)
        state.scope, state.tenant = state.scope or check.scope, state.tenant or check.tenant

    async def _ask(self, state: RequestState, function: Callable[..., Any]) -> str:
        if state.subject is not None:
            refusal = state.policy.engine.refusal_for(state.subject, state.request.client, state.check.tenant, state.at)
            if refusal is not None:
                self._forbid(state, refusal.reason)
        return await call(function, state, self._refusals, self._values(state), as_text, self._conceals)

    def _refuse_early(self, state: RequestState) -> None:
        """Refuse now if the answer is no for every object, so that a 404 cannot show the caller which ones exist."""
        if _is_odd(state.check.scope):  # the engine accepts some of these, such as one with a backslash before `..`
            self._refuse(state, INVALID_TARGET, state.check.target)
        # A row may be in a deeper scope than the mark's, and so may the check that an endpoint makes itself.
        or_beneath = self._mark.obj is None or self._mark.model is not None
        self._refuse_unless_possible(state, state.check.target, or_beneath=or_beneath)

    def _refuse_unless_possible(self, state: RequestState, target: str | None, *, or_beneath: bool) -> None:
        mark, best = self._mark, self._could(state, state.check.action, target, or_beneath)
        if best is ALLOWED:
            return
        if self._conceals and state.subject is not None and self._could(state, "read", target, or_beneath):
            if target is None or mark.obj is not None:
                return  # a later step refuses, once it can tell whether this one may be read
            if not any(map(callable, (mark.tenant, mark.scope, mark.target))):  # nothing has shown that it exists
                state.refused = RefusedCheck(best.reason, state.check, None)
                raise Refused.by_decision(best.reason, mark.message, state.check, ())
        self._refuse(state, best, target)

    def _could(self, state: RequestState, action: str, target: str | None, or_beneath: bool) -> Decision:
        check, client = state.check, state.request.client
        return state.policy.engine.could(
            state.subject, action, target, client, check.tenant, state.at, check.scope, or_beneath
        )

    async def _load(self, state: RequestState) -> None:
        """Marks that have the same function share its one result."""
        loader, check = self._mark.obj, state.check
        assert loader is not None
        check.obj = next((earlier.obj for earlier in state.loaded if earlier.loader == loader), None)
        if check.obj is None:
            check.obj = await call(loader, state, self._refusals, self._values(state), self._as_object, self._conceals)

    def _as_object(self, loaded: object) -> object:
        model = self._mark.model
        if model is not None and not model.covers(loaded):
            raise TypeError(f"it returned a {type(loaded).__name__}, not a {model.owner} or None")
        return loaded

    async def _read_fields(self, state: RequestState) -> None:
        state.check.fields = await self._fields(state)

    def _defer(self, state: RequestState) -> None:
        check, mark = state.check, self._mark
        needs_row = mark.model is not None and mark.model.needs_row and not mark.in_view
        place = check.action, check.target, check.scope, check.tenant
        deferred = DeferredCheck(*place, check.fields, mark.message, mark.model, needs_row)
        state.deferred = type(state.deferred)((*state.deferred, deferred))

    def _decide(self, state: RequestState) -> None:
        decision = state.make(state.check)
        if decision is not ALLOWED:
            self._refuse_check(state, decision)

    def _decide_on_object(self, state: RequestState) -> Awaitable[None] | None:
        """In async code a row may be unable to query. If that may matter, it is judged again where it can."""
        asked, earlier = state.check, state.checks
        if not state.request.is_async:
            self._settle(state, asked)
            return None
        with state.reading(reader := AsyncReader()):
            decision = self._make(state, asked)
        if decision is not ALLOWED and self._conceals:
            may_read(state, state.check)  # the refusal will ask this, which may need the database too
        if reader.runner is not None and (decision is not ALLOWED or state.request.may_stay_open):
            state.checks = earlier
            return reader.runner(partial(self._settle, state, asked))
        self._settle(state, asked, decision)
        return None

    def _make(self, state: RequestState, asked: Check) -> Decision:
        """For a model, the request's latest check becomes the one about the row, or about the parent that refused."""
        if self._mark.model is None:
            return state.make(asked)
        access = RowAccess(state, model_of_row(asked.obj), in_view=False)
        decision, state.check, _ = access.judge(asked.action, asked.obj, asked.fields, is_kept=True, mark=self._mark)
        state.target = state.check.target or asked.target
        return decision

    def _settle(self, state: RequestState, asked: Check, decision: Decision | None = None) -> None:
        """Decide on the object, unless `decision` has, and keep it for the endpoint."""
        decision = self._make(state, asked) if decision is None else decision
        if decision is not ALLOWED:
            self._refuse_check(state, decision)
        check = state.check
        is_own = check.obj is asked.obj  # and not a parent, for whose target the object must not stand
        state.loaded += (Loaded(self._mark.obj, check.target.strip("/") if is_own else "", asked.obj),)
        state.scope, state.tenant = state.scope or check.scope, state.tenant or check.tenant

    def _refuse_check(self, state: RequestState, decision: Decision) -> None:
        cause = cause_for(state, state.check, decision)
        state.log_unknowns(state.check)
        self._refuse(state, decision, None if state.check.fault else state.check.target, cause)

    def _values(self, state: RequestState) -> Mapping[str, object]:
        return (state.entry_texts or {}) if self._is_from_table else state.destination.values

    async def _fields(self, state: RequestState) -> list[str]:
        return await fields_of(state.request) if self._action in ("create", "update") else []

    def _refuse(self, state: RequestState, decision: Decision, target: str | None, cause: Cause | None = None) -> None:
        is_odd_path = decision is INVALID_TARGET and (_is_odd(target) or _is_odd(state.check.scope))
        if is_odd_path and state.subject is not None and not self._conceals:
            raise Refused(400, "invalid_path")
        self._forbid(state, decision.reason, cause)

    def _forbid(self, state: RequestState, reason: str, cause: Cause | None = None) -> None:
        """`cause` is None for a refusal that comes before the decision."""
        state.refused = RefusedCheck(reason, state.check, cause)
        if state.subject is None:
            raise self._refusals.unauthenticated(state)
        if state.is_shadow:
            return self._refusals.refuse_unless_shadow(state, 403, reason)
        if self._conceals and (reason == INVALID_TARGET.reason or not may_read(state, state.check)):
            raise self._refusals.concealed(state, reason)
        raise Refused.by_decision(reason, self._mark.message, state.check, cause.conditions if cause else ())


def _is_segment(text: str) -> bool:
    return split(text) == [text] and not _is_odd(text)


def _is_odd(path: str | None) -> bool:
    return path is not None and is_odd(f"/{path.strip('/')}/")
