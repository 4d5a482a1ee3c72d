"""The guard's record of the request in progress."""

import logging
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from ...errors import AccessDenied
from ...policy.conditions import Condition, Facts, Truth
from ...policy.decision import Decision
from ...policy.requirements import Requirement
from ...policy.subject import VISITOR, Subject
from .active_policy import ActivePolicy
from .deferred import NO_DEFERRED_CHECKS, DeferredChecks
from .request import AdapterRequest

log = logging.getLogger("rbac_middleware")

_UNKNOWN = "A request was refused because the condition `%s` has no answer for `%s`: %s. This is logged once."
_CAUSES = "the object lacks it or has it in a type that cannot be compared, or the subject lacks the placeholder"


class Question(NamedTuple):
    """What is asked of the policy about a request's subject."""

    action: str
    target: str
    scope: str | None
    tenant: str | None
    fields: Iterable[str] | None
    obj: object


# A decision to make again if the request stays open: its mark (None for `access.enforce`), its action, target, scope,
# tenant and fields, and the answers of its conditions. A named tuple would cost every request more.
Check = tuple[
    Requirement | None, str, str, str | None, str | None, Iterable[str] | None, Mapping[Condition, Truth] | None
]
_MAX_ENFORCED = 100  # an endpoint may call `enforce` for each of a million rows


class Loaded(NamedTuple):
    """What a mark's `obj=` gave."""

    loader: object
    target: str
    obj: object


class Denial(NamedTuple):
    """What `access.enforce` raised, and about what."""

    error: AccessDenied
    action: str
    target: str


@dataclass(slots=True, eq=False)
class RequestState:
    """It has no subject until the checkpoint has identified the caller."""

    request: AdapterRequest
    policy: ActivePolicy  # fixed once the caller is identified, so that a reload cannot change it midway
    is_shadow: bool
    subject: Subject | None = None
    at: datetime | None = None  # the request's one reading of the clock, if the subject has a role that ends
    is_identified: bool = False
    is_counted: bool = False  # against the rate limits, and within them
    was_excused: bool = False  # shadow mode let it past a refusal
    headers: Mapping[str, str] | None = None  # to add to the response
    action: str | None = None  # these two are what was last checked, for events
    target: str | None = None
    scope: str | None = None  # these two are the route's, and the defaults of `Access`
    tenant: str | None = None
    loaded: tuple[Loaded, ...] = ()
    deferred: DeferredChecks = NO_DEFERRED_CHECKS
    denial: Denial | None = None  # the latest
    view: object = None  # its `Access`, once that is asked for
    checks: tuple[Check, ...] = ()
    refresh: Callable[[], None] | None = None  # on an open connection, it brings `policy` and `at` up to date

    def again(self, request: AdapterRequest) -> "RequestState":
        """For another dispatch, which may run beside this one. It shares the caller, and nothing about the endpoint."""
        request.client = self.request.client
        return RequestState(
            request,
            self.policy,
            self.is_shadow,
            subject=self.subject,
            at=self.at,
            is_identified=self.is_identified,
            is_counted=self.is_counted,
            was_excused=self.was_excused,
            headers=self.headers,
        )

    def decide(
        self, action: str, target: str, scope: str | None, tenant: str | None, fields: Iterable[str] | None, obj: object
    ) -> Decision:
        client = self.request.client
        return self.policy.engine.decide(self.subject, action, target, client, scope, tenant, fields, obj, at=self.at)

    def check(
        self,
        mark: Requirement | None,
        action: str,
        target: str,
        scope: str | None,
        tenant: str | None,
        fields: Iterable[str] | None,
        obj: object,
    ) -> Decision:
        """As `decide`, for a decision on which the request depends. It is kept in `checks`."""
        facts = None if obj is None else Facts(self.subject or VISITOR, obj, str(action).lower() == "create")
        decision = self.policy.engine.decide(
            self.subject, action, target, self.request.client, scope, tenant, fields, None, facts, self.at
        )
        if mark is not None or (decision.allowed and self.refresh is None and len(self.checks) < _MAX_ENFORCED):
            self.checks += ((mark, action, target, scope, tenant, fields, facts and facts.answers),)
        return decision

    def log_unknowns(self, refused: Question) -> None:
        """Tell the app's author, once, of each attribute for want of which a request is refused."""
        action, target, scope, tenant, fields, obj = refused
        policy, client = self.policy, self.request.client
        for unknown in policy.engine.unknowns(
            self.subject, action, target, client, scope, tenant, fields, obj, self.at
        ):
            if unknown not in policy.logged_unknowns:
                policy.logged_unknowns.add(unknown)
                log.warning(_UNKNOWN, *unknown, "no object was given" if obj is None else _CAUSES)


CURRENT: ContextVar[RequestState | None] = ContextVar("rbac_middleware.state", default=None)
