"""One request's way through the guard. Every adapter and every set-up takes it."""

import logging
from collections.abc import Hashable
from dataclasses import dataclass

from ...errors import AccessDenied
from ...orm.writes.watch import notice_new_targets
from ...policy.requirements import Mark
from ..audit import Audit
from ..limits.limiter import Limiter
from ..refusal import Refusal, Refusals, Refused
from ..reload.source import PolicySource
from ..request.client import Proxies
from ..request.deferred import NO_DEFERRED_CHECKS
from ..request.request import AdapterRequest, Destination, is_odd
from ..request.state import NO_CHECK, RequestState
from .context import ContextFunction
from .parameters import look_up
from .plan import Plan, Planner
from .signin import SignIn

log = logging.getLogger("rbac_middleware")


@dataclass(slots=True)
class Checkpoint:
    source: PolicySource
    proxies: Proxies
    sign_in: SignIn
    limiter: Limiter
    refusals: Refusals
    audit: Audit
    is_shadow: bool
    context: ContextFunction | None
    checks_writes: bool = False
    wants_answers: bool = False  # adapters must call `answered`

    def open(self, request: AdapterRequest, earlier: RequestState | None = None) -> RequestState:
        """Start the state of a request. `earlier` is the one that it has, if it has been dispatched once already."""
        if request.is_forwarded or self.proxies.any:
            self.proxies.locate(request)
        state = RequestState(request, self.source.active, self.is_shadow) if earlier is None else earlier.again(request)
        if self.checks_writes:  # already, since a loader may open the session in which the endpoint writes
            state.watches_writes = True
            notice_new_targets()
        return state

    async def admit(self, state: RequestState, destination: Destination) -> Refusal | None:
        """None lets the request through. An adapter asks again if the request's destination changes."""
        request, state.destination = state.request, destination
        if not state.is_identified:  # a request that is asked about again keeps its policy and its caller
            if self.source.is_stale():
                await self.source.catch_up(request.is_async)
            state.policy = self.source.active
        try:
            if destination.texts is None or is_odd(request.path):
                raise Refused(400, "invalid_path")
            entry = None
            if state.policy.has_table:
                entry, state.entry_texts = look_up(state.policy, request, destination)
            if destination.marks is None and entry is None:
                return None  # its marks are for a guard further in, and this one has nothing to add
            if state.check is not NO_CHECK:
                state.forget_endpoint()
            key = destination.marks, entry, request.method, state.is_identified, state.is_shadow
            plan = state.policy.plans.get(key) or self._plan(state, entry, key)
            state.needs_subject = plan.needs_subject
            try:
                for step in plan.steps:
                    if (waiting := step(state)) is not None:
                        await waiting
            finally:
                # A request that a mark refuses is counted too. If it is over a limit, it gets the 429 instead.
                if plan.count is not None and (waiting := plan.count(state)) is not None:
                    await waiting
        except Refused as refused:
            state.loaded = ()  # or else an error page could show `access.obj`
            return self.refusals.answer(state, refused.refusal)
        for note in plan.once_admitted:
            note(state)
        return None

    def denied(self, state: RequestState, error: AccessDenied) -> Refusal:
        """The answer to an `AccessDenied` that the endpoint raised."""
        if state.writes is not None:
            state.writes.refused = None  # it has its answer
        return self.refusals.answer(state, self.refusals.denied(state, error, state.deferred.conceals).refusal)

    def not_checked(self, state: RequestState, status: int) -> Refusal | None:
        """What to send in place of an answer with this status, if the endpoint has forgotten a deferred check.

        On a route that conceals, the endpoint's 404 is replaced too, since a concealed refusal could not imitate it.
        """
        if status == 404 and state.deferred.conceals:
            return self.refusals.answer(state, self.refusals.missing(state).refusal)
        check = state.deferred.forgotten(state.request.method, status)
        if check is None:
            return None
        state.deferred, state.action, state.target = NO_DEFERRED_CHECKS, check.action, check.target
        log.error(
            "%r is deferred, but answered %d without checking %r on %r. "
            "Call access.enforce, access.filter or access.where in the endpoint, and do not catch AccessDenied",
            *(state.request, status, check.action, check.target),
        )
        if state.is_shadow:
            self.refusals.shadow.would_refuse(state, "refuse", "not_checked", 500)
            return None
        self.audit.record("refuse", state, reason="not_checked")
        return self.refusals.answer(state, Refusal(500, "not_checked"))

    def answered(self, state: RequestState, status: int | None) -> None:
        """If `wants_answers`, an adapter gives the status of the app's answer, or None if there will be none."""
        self.refusals.shadow.answered(state, status)

    def _plan(self, state: RequestState, entry: Mark | None, key: Hashable) -> Plan:
        policy, method = state.policy, state.request.method
        planner = Planner(
            self.sign_in, self.limiter, self.refusals, self.audit, state.is_shadow, self.context, self.checks_writes
        )
        plan = planner.plan(policy, state.destination.marks or (), entry, method, state.is_identified)
        if method in policy.model.routes.methods:  # or else made-up methods could fill the cache
            policy.plans.keep(key, plan)
        return plan
