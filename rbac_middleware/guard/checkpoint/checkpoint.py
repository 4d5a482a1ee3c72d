"""One request's way through the guard. Every adapter and every set-up takes it."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

from ...errors import AccessDenied, AuthenticationError
from ...policy.decision import NO_ROLES, UNAUTHENTICATED, Decision
from ...policy.requirements import Requirement
from ...policy.subject import Subject
from ..audit import Audit
from ..limits.limiter import Limiter
from ..refusal import Refusal, Refusals, Refused
from ..reload.source import PolicySource
from ..request.client import Proxies
from ..request.deferred import NO_DEFERRED_CHECKS
from ..request.request import AdapterRequest, Destination, is_odd
from ..request.state import RequestState
from .parameters import look_up
from .plan import Demands, demands_of
from .requirement import check_requirement
from .signin import Rejected, SignIn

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

    def open(self, request: AdapterRequest, earlier: RequestState | None = None) -> RequestState:
        """Start the record of a request. `earlier` is the one that it has, if it has been dispatched once already."""
        self.proxies.locate(request)
        return RequestState(request, self.source.active, self.is_shadow) if earlier is None else earlier.again(request)

    async def admit(self, state: RequestState, destination: Destination, *, use_table: bool = True) -> Refusal | None:
        """None lets the request through. An adapter asks again if the request's destination changes."""
        request, is_first = state.request, not state.is_identified
        if is_first:  # a request that is asked about again keeps its policy and its caller
            if self.source.is_stale():
                await self.source.catch_up(request.is_async)
            state.policy = self.source.active
        policy = state.policy
        try:
            # 1. The path, and what its endpoint demands.
            if destination.texts is None or is_odd(request.path):
                raise Refused(400, "invalid_path")
            table = policy.model.routes
            entry, entry_texts = look_up(table, request, destination) if use_table and table.entries else (None, {})
            if destination.marks is None and entry is None:
                return None  # its marks are for a guard further in, and this one has nothing to add
            demands = demands_of(policy, destination.marks or (), entry, request.method)
            if not policy.is_available:
                if demands.checks or not demands.is_mapped:
                    raise Refused(503, "unavailable")
                state.is_identified = True  # as nobody, since the store may have disabled the caller
            if not demands.is_mapped:
                self.refusals.refuse_unless_shadow(state, 403, "unmapped_route")

            # 2. Who is calling.
            if not state.is_identified:
                await self._identify(state, is_public=not demands.checks)
            if state.subject is None and demands.needs_subject:
                raise self.refusals.unauthenticated(state)

            # 3. Each requirement, and 4. the rate limits. What step 3 refuses counts too, and a 429 takes its place.
            try:
                await self._authorise(state, demands, destination, entry_texts)
            finally:
                if policy.model.rate_limits is not None and not state.is_counted:
                    await self.limiter.count(state, policy.model.rate_limits, demands.actions)
                    state.is_counted = True
        except Refused as refused:
            state.loaded = ()  # or else an error page could show `access.obj`
            return self.refusals.answer(state, refused.refusal)
        if self.audit.allowed and is_first and not state.was_excused:
            self.audit.record("allow", state, reason="allowed")
        return None

    def denied(self, state: RequestState, error: AccessDenied) -> Refusal:
        """The answer to an `AccessDenied` that the endpoint raised."""
        if state.denial and state.denial.error is error:
            _, state.action, state.target = state.denial
        if error.decision is UNAUTHENTICATED:
            return self.refusals.answer(state, self.refusals.unauthenticated(state).refusal)
        return self.refusals.answer(state, Refusal(403, error.decision.reason))

    def not_checked(self, state: RequestState, status: int) -> Refusal | None:
        """What to send in place of an answer with this status, if the endpoint has forgotten a deferred check."""
        check = state.deferred.forgotten(state.request.method, status)
        if check is None:
            return None
        state.deferred, state.action, state.target = NO_DEFERRED_CHECKS, check.action, check.target
        log.error(
            "%r is deferred, but answered %d with no passing enforce, and no filter or where, for %r on %r",
            *(state.request, status, check.action, check.target),
        )
        detail = "shadow mode: let through" if state.is_shadow else None
        self.audit.record("refuse", state, reason="not_checked", detail=detail)
        return None if state.is_shadow else self.refusals.answer(state, Refusal(500, "not_checked"))

    async def _identify(self, state: RequestState, is_public: bool) -> None:
        """On a public route, wrong credentials and a subject that is shut out count as nobody."""
        limits = state.policy.model.rate_limits
        if limits and limits.failures and state.request.headers.get("authorization", "")[:6].lower() == "basic ":
            # Past the `failures` limit, no password is checked.
            self.limiter.refuse_if_over(state, await self.limiter.failures(state, 0))
        try:
            subject = await self.sign_in.subject_of(state, is_public)
        except AuthenticationError as error:
            subject = None
            await self._reject(state, error, is_public)
        if subject is not None:
            state.at = state.policy.engine.instant_for(subject)
            self.audit.signed_in(state, subject)
            if is_public and _shut_out(state, subject) is not None:
                subject = None
        state.subject, state.is_identified = subject, True

    async def _reject(self, state: RequestState, error: AuthenticationError, is_public: bool) -> None:
        # The message of the app's own error is left out, since it may quote the credentials.
        reason, detail = (error.reason, str(error)) if isinstance(error, Rejected) else ("invalid_credentials", None)
        if is_public and reason == "unauthenticated":
            return  # no credentials were sent, and none are needed
        id, tenant = (error.subject, error.tenant) if isinstance(error, Rejected) else (None, None)
        self.audit.record("fail_authentication", state, reason=reason, detail=detail, subject=id, tenant=tenant)
        usage = None if isinstance(error, Rejected) and error.counted else await self.limiter.failures(state, 1)
        if not is_public:
            self.limiter.refuse_if_over(state, usage)
            raise Refused(401, reason, self.sign_in.challenge_after(error)) from None

    async def _authorise(
        self, state: RequestState, demands: Demands, destination: Destination, entry_texts: Mapping[str, str]
    ) -> None:
        state.tenant = state.scope = None
        state.loaded, state.deferred = (), NO_DEFERRED_CHECKS
        for mark, action, is_from_table in demands.checks:
            if not isinstance(mark, Requirement):
                assert state.subject is not None
                if (barred := _shut_out(state, state.subject)) is not None:
                    self.refusals.refuse_unless_shadow(state, 403, barred.reason)
            elif is_from_table:
                await check_requirement(state, self.refusals, mark, action, entry_texts, entry_texts)
            else:
                await check_requirement(state, self.refusals, mark, action, destination.values, destination.texts or {})
        if demands.is_unknown_method:  # on a public route too
            self.refusals.refuse_unless_shadow(state, 403, "unknown_action")


def _shut_out(state: RequestState, subject: Subject) -> Decision | None:
    """Why `@authenticated` refuses the subject, if it does. It needs no role."""
    barred = state.policy.engine.refusal_for(subject, state.request.client, None, state.at)
    return None if barred is NO_ROLES else barred
