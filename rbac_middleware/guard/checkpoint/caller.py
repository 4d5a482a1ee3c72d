"""The steps that find out who is calling, and whether that alone decides the request."""

from collections.abc import Awaitable
from dataclasses import dataclass

from ...errors import AuthenticationError
from ...policy import clock
from ...policy.decision import ABOVE_LIMIT, NO_ROLES, Decision
from ...policy.subject import Subject
from ..audit import Audit
from ..limits.limiter import UNCOUNTED, Limiter
from ..refusal import Refusals, Refused
from ..request.state import RequestState
from .signin import Rejected, SignIn


@dataclass(slots=True)
class CallerSteps:
    sign_in: SignIn
    limiter: Limiter
    refusals: Refusals
    audit: Audit
    is_public: bool  # on a public route, a caller with wrong credentials or who is shut out counts as nobody

    async def limit_guesses(self, state: RequestState) -> None:
        """Past the `failures` limit, no password is checked."""
        if state.request.headers.get("authorization", "")[:6].lower() == "basic ":
            self.limiter.refuse_if_over(state, await self.limiter.failures(state, 0))

    def receive(self, state: RequestState) -> Awaitable[None] | None:
        """Record the caller whom `SignIn.find` has found, and refuse an anonymous user if the route needs a subject."""
        subject, state.at = state.subject, clock.now()
        if subject is None:
            return self._receive_nobody(state)
        self.audit.signed_in(state, subject)
        if self.is_public and shut_out(state, subject) is not None:
            state.subject = None
        state.is_identified = True
        return None

    async def _receive_nobody(self, state: RequestState) -> None:
        error, state.rejection = state.rejection, None
        if error is not None:
            await self._reject(state, error)
        state.is_identified = True
        self.refuse_if_anonymous(state)

    def refuse_if_anonymous(self, state: RequestState) -> None:
        if state.subject is None and state.needs_subject:
            raise self.refusals.unauthenticated(state)

    def identify_as_nobody(self, state: RequestState) -> None:
        """Nobody is signed in until the store has been read, since it may have disabled the caller."""
        state.is_identified = True

    def refuse_if_shut_out(self, state: RequestState) -> None:
        """The check for `@authenticated`, which needs no role."""
        assert state.subject is not None
        if (refusal := shut_out(state, state.subject)) is not None:
            self.refusals.refuse_unless_shadow(state, 403, refusal.reason)

    def refuse_if_limited(self, state: RequestState) -> None:
        """For a write that only `@authenticated` guards. It names no target, so a limit could not allow it."""
        if state.subject is not None and state.subject.limited_to is not None:
            self.refusals.refuse_unless_shadow(state, 403, ABOVE_LIMIT.reason)

    async def _reject(self, state: RequestState, error: AuthenticationError) -> None:
        # The message of the app's own error is left out, since it may quote the credentials.
        reason, detail = (error.reason, str(error)) if isinstance(error, Rejected) else ("invalid_credentials", None)
        if self.is_public and reason == "unauthenticated":
            return  # no credentials were sent, and none are needed
        id, tenant = (error.subject, error.tenant) if isinstance(error, Rejected) else (None, None)
        self.audit.record("fail_authentication", state, reason=reason, detail=detail, subject=id, tenant=tenant)
        usage = UNCOUNTED if isinstance(error, Rejected) and error.counted else await self.limiter.failures(state, 1)
        if not self.is_public:
            self.limiter.refuse_if_over(state, usage)
            raise Refused(401, reason, self.sign_in.of(state).challenge_after(error)) from None


def shut_out(state: RequestState, subject: Subject) -> Decision | None:
    """Why the subject is refused whatever it asks, if it is. Having no role is not such a reason."""
    refusal = state.policy.engine.refusal_for(subject, state.request.client, None, state.at)
    return None if refusal is NO_ROLES else refusal
