"""Keeps one open connection under the policy in force."""

import logging
from collections.abc import Callable
from datetime import datetime

from ...policy import clock
from ...policy.decision import UNAUTHENTICATED
from ..checkpoint.checkpoint import Checkpoint
from ..refusal import Refusal, Refused
from ..request.active_policy import ActivePolicy
from ..request.request import Destination
from ..request.state import RequestState
from .recheck import decide_again
from .watchlist import Watchlist

log = logging.getLogger("rbac_middleware")


class Connection:
    """An admitted request that has become a WebSocket or a stream. From then on its `Access` follows the policy."""

    def __init__(self, checkpoint: Checkpoint, state: RequestState, destination: Destination) -> None:
        self._checkpoint, self._state, self._destination = checkpoint, state, destination
        self._caller = state.subject
        self._decided_under = state.policy
        self._watchlist: Watchlist | None = None
        self._on_refusal: Callable[[Refusal], None] | None = None
        self.next_end = self._first_end_after(state.at, state.policy)  # of the caller's roles
        self.refusal: Refusal | None = None  # why it must close. That is final
        state.refresh = self._refresh

    def watch(self, on_refusal: Callable[[Refusal], None]) -> None:
        """Call `on_refusal` on this event loop once the decision is a refusal. Under Trio, only `review` finds that."""
        self._watchlist = Watchlist.join(self._checkpoint.source, self)
        self._on_refusal = on_refusal if self._watchlist else None
        self.review()

    def unwatch(self) -> None:
        if self._watchlist is not None:
            self._watchlist.leave(self)
        self._watchlist = self._on_refusal = None

    def review(self) -> Refusal | None:
        """Decide again if the policy has changed or a role has ended. Returns the refusal, if there has been one."""
        policy = self._checkpoint.source.active
        is_current = policy is self._decided_under and (self.next_end is None or clock.now() < self.next_end)
        if is_current or self.refusal is not None:
            return self.refusal
        self._decided_under, self.next_end = policy, self._first_end_after(clock.now(), policy)
        self._refresh()
        self.refusal = self._decide()
        if self.refusal is not None and (on_refusal := self._on_refusal):
            self.unwatch()
            on_refusal(self.refusal)
        elif self._watchlist is not None:
            self._watchlist.expect(self.next_end)
        return self.refusal

    def _refresh(self) -> None:
        """`Access` calls this before each answer, on any thread, so that it never lags behind a change."""
        policy = self._state.policy = self._checkpoint.source.active
        self._state.at = policy.engine.instant_for(self._caller)

    def _decide(self) -> Refusal | None:
        state, refusals = self._state, self._checkpoint.refusals
        try:
            decision = decide_again(state, self._destination, self._caller)
            if not (decision.allowed or state.policy.is_available):
                raise Refused(503, "unavailable")
            if decision is UNAUTHENTICATED:
                raise refusals.unauthenticated(state)
            if not decision.allowed:
                refusals.refuse_unless_shadow(state, 403, decision.reason)
        except Refused as refused:
            return refusals.answer(state, refused.refusal, detail="closed an open connection")
        except Exception:
            log.exception("%r could not be decided under the new policy, so its connection is closed", state.request)
            return Refusal(503, "unavailable")
        return None

    def _first_end_after(self, at: datetime | None, policy: ActivePolicy) -> datetime | None:
        if self._caller is None or at is None:
            return None
        tenant = policy.model.tenant_of(self._caller.tenant)
        user = tenant.users.get(self._caller.id) if tenant else None
        return min((end for end in user.ends if end and end > at), default=None) if user else None
