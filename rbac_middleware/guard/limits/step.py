"""The step that counts a request against the rate limits."""

from collections.abc import Awaitable

from ...policy.rates import Quota, RateLimits
from ..request.state import RequestState
from .limiter import Limiter, caller_at


class CountStep:
    """For the requests of one plan, which all ask for the same actions."""

    def __init__(self, limiter: Limiter, limits: RateLimits, actions: tuple[str | None, ...]) -> None:
        self._limiter, self._limits, self._actions = limiter, limits, actions
        self._of_visitors = limits.quotas(actions, None, has_tenant=False)
        self._without_tenant = limits.quotas(actions, (), has_tenant=False)
        self._with_tenant = limits.quotas(actions, (), has_tenant=True)

    def count(self, state: RequestState) -> Awaitable[None] | None:
        """A request is counted only once. An anonymous one is counted only if its route is open to anonymous users."""
        subject = state.subject
        if state.is_counted:
            return None
        if subject is None:
            if not state.is_identified or state.needs_subject:
                return None
            return self._limiter.count(state, self._of_visitors, caller_at(state.request))
        if self._limits.roles:
            quotas = self._by_roles(state, has_tenant=subject.tenant is not None)
        else:
            quotas = self._without_tenant if subject.tenant is None else self._with_tenant
        return self._limiter.count(state, quotas, (subject.tenant, subject.id))

    def _by_roles(self, state: RequestState, has_tenant: bool) -> tuple[Quota, ...]:
        policy = state.policy
        roles = policy.engine.counting_roles(state.subject, state.request.client, state.scope, state.at)
        key = self._actions, roles, has_tenant
        quotas = policy.quotas.get(key)
        return policy.quotas.keep(key, self._limits.quotas(*key), weight=1 + len(roles)) if quotas is None else quotas
