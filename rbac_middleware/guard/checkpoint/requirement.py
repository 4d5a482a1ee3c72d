"""One requirement's turn: its tenant, scope, target, object and fields, and then the decision."""

from collections.abc import Callable, Mapping
from typing import Any

from ...policy.decision import ALLOWED, INVALID_TARGET, Decision
from ...policy.requirements import Requirement, Template
from ..refusal import Refusals, Refused
from ..request.deferred import DeferredCheck, DeferredChecks
from ..request.request import is_odd
from ..request.state import Loaded, Question, RequestState
from .body import fields_of
from .parameters import as_text, call, fill

Values = Mapping[str, object]


async def check_requirement(
    state: RequestState,
    refusals: Refusals,
    mark: Requirement,
    action: str | None,
    values: Values,
    texts: Mapping[str, str],
) -> None:
    """Raises Refused. In shadow mode, what the policy refuses is recorded instead."""
    state.action = action
    if state.subject is None:
        await _screen_visitor(state, refusals, mark, action)
    if action is None:
        refusals.refuse_unless_shadow(state, 403, "unknown_action")
        action = ""

    # Where: each part is text to fill in, or a callable to ask.
    tenant = scope = None
    if (part := mark.tenant) is not None:
        tenant = fill(part, texts) if isinstance(part, Template) else await _ask(state, refusals, part, values, None)
    if (part := mark.scope) is not None:
        scope = fill(part, texts) if isinstance(part, Template) else await _ask(state, refusals, part, values, tenant)
    if scope is not None and not isinstance(mark.target, Template):
        _refuse_the_hopeless(state, refusals, action, None, scope, tenant, True)
    part = mark.target
    target = fill(part, texts) if isinstance(part, Template) else await _ask(state, refusals, part, values, tenant)
    state.target = target
    if state.tenant is None:
        state.tenant = tenant
    if state.scope is None:
        state.scope = scope

    # What: the object and the fields.
    if mark.obj is not None or mark.deferred:
        _refuse_the_hopeless(state, refusals, action, target, scope, tenant, mark.obj is None)
    obj = None if mark.obj is None else await _load(state, refusals, mark.obj, values)
    fields = await _fields(state, action) if mark.fields else None

    # The decision. A deferred mark leaves it to the endpoint, but one that has `obj=` too is also decided now.
    if mark.deferred:
        state.deferred = DeferredChecks((*state.deferred, DeferredCheck(action, target, scope, tenant, fields)))
        if mark.obj is None:
            return
    decision = state.check(mark, action, target, scope, tenant, fields, obj)
    if decision is not ALLOWED:
        state.log_unknowns(Question(action, target, scope, tenant, fields, obj))
        _refuse(state, refusals, decision, target, scope)
    if mark.obj is not None:
        state.loaded += (Loaded(mark.obj, target.strip("/"), obj),)


async def _screen_visitor(state: RequestState, refusals: Refusals, mark: Requirement, action: str | None) -> None:
    """None of the app's code runs for a visitor whose roles allow the action nowhere."""
    if (
        not action
        or mark.states_tenant
        or not state.policy.engine.could(None, action, None, state.request.client, None)
    ):
        raise refusals.unauthenticated(state)
    if mark.fields:  # now, or else a bad body would tell a visitor which objects exist
        await _fields(state, action)


async def _ask(
    state: RequestState, refusals: Refusals, part: Callable[..., Any], values: Values, tenant: str | None
) -> str:
    """Steps 2 to 4 of the decision go first, so that the callable's 404 does not tell an outsider what exists."""
    if state.subject is not None:
        refusal = state.policy.engine.refusal_for(state.subject, state.request.client, tenant, state.at)
        if refusal is not None:
            refusals.refuse_unless_shadow(state, 403, refusal.reason)
    return await call(part, state, refusals, values, as_text)


def _refuse_the_hopeless(
    state: RequestState,
    refusals: Refusals,
    action: str,
    target: str | None,
    scope: str | None,
    tenant: str | None,
    or_beneath: bool,
) -> None:
    """Those who could not do the action at or beneath the target, whatever the object."""
    best = state.policy.engine.could(
        state.subject, action, target, state.request.client, tenant, state.at, scope, or_beneath
    )
    if best is not ALLOWED:
        _refuse(state, refusals, best, target, scope)


async def _load(state: RequestState, refusals: Refusals, loader: Callable[..., Any], values: Values) -> object:
    for earlier in state.loaded:
        if earlier.loader == loader:
            return earlier.obj
    return await call(loader, state, refusals, values, lambda obj: obj)


async def _fields(state: RequestState, action: str) -> list[str]:
    return await fields_of(state.request) if action in ("create", "update") else []


def _refuse(state: RequestState, refusals: Refusals, decision: Decision, target: str | None, scope: str | None) -> None:
    if state.subject is None:
        raise refusals.unauthenticated(state)
    if decision is INVALID_TARGET and (_is_odd(target) or _is_odd(scope)):
        raise Refused(400, "invalid_path")
    refusals.refuse_unless_shadow(state, 403, decision.reason)


def _is_odd(path: str | None) -> bool:
    return path is not None and is_odd(f"/{path.strip('/')}/")
