"""The guard's record of the request in progress."""

import logging
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from ...errors import AccessDenied, AuthenticationError
from ...orm.writes.request import RequestWrites
from ...policy.attributes import NO_ATTRIBUTES, Attributes
from ...policy.cause import Cause
from ...policy.conditions import Facts, ObjectReader
from ...policy.decision import Decision
from ...policy.requirements import Requirement
from ...policy.subject import Subject
from .active_policy import ActivePolicy
from .deferred import NO_DEFERRED_CHECKS, DeferredChecks
from .request import NO_ROUTER, AdapterRequest, Destination

log = logging.getLogger("rbac_middleware")

_UNKNOWN = "A request was refused because the condition `%s` has no answer for `%s`: %s. This is logged once."


class Question(NamedTuple):
    """What is asked of the policy about a request's subject."""

    action: str
    target: str
    scope: str | None
    tenant: str | None
    fields: Iterable[str] | None
    obj: object


@dataclass(slots=True, eq=False)
class Check:
    """A decision on which the request depends. It is made again if the request stays open."""

    mark: Requirement | None  # None for `access.enforce`
    action: str
    target: str
    scope: str | None
    tenant: str | None
    fields: Iterable[str] | None = None
    obj: object = None
    facts: Facts | None = None  # the answers of its conditions, once it is made
    fault: str | None = None  # why a row has no target, if so


NO_CHECK = Check(None, "", "", None, None)
_MAX_ENFORCED = 100  # an endpoint may call `enforce` for each of a million rows


class Loaded(NamedTuple):
    """What a mark's `obj=` gave."""

    loader: object
    target: str
    obj: object


class Denial(NamedTuple):
    """What `access.enforce` raised, and about what."""

    error: AccessDenied
    check: Check
    cause: Cause

    @property
    def refused(self) -> "RefusedCheck":
        return RefusedCheck(self.error.decision.reason, self.check, self.cause)


class RefusedCheck(NamedTuple):
    """The check behind a refusal."""

    reason: str
    check: Check
    cause: Cause | None  # None if it was refused before the decision, since no object could allow it


@dataclass(slots=True, eq=False, repr=False, weakref_slot=True)
class RequestState:
    """What the guard has learnt about a request. It has no subject until the checkpoint has identified the caller."""

    request: AdapterRequest
    policy: ActivePolicy  # fixed once the caller is identified, so that a reload cannot change it midway
    is_shadow: bool
    destination: Destination = NO_ROUTER
    entry_texts: Mapping[str, str] | None = None  # the parameters of its entry in the `routes` table
    subject: Subject | None = None
    rejection: AuthenticationError | None = None  # why sign-in found no subject, until that is recorded
    at: datetime | None = None  # the request's one reading of the clock
    context: Attributes = NO_ATTRIBUTES
    context_for: object = None  # the subject and the parameters for which the app gave it
    reader: ObjectReader | None = None  # in place of the policy's own, within `reading`
    is_identified: bool = False
    needs_subject: bool = False  # its route is closed to visitors
    is_counted: bool = False  # it has been counted against the rate limits, and passed them
    was_excused: bool = False  # shadow mode let it past a refusal
    headers: Mapping[str, str] | None = None  # to add to the response
    action: str | None = None  # these two are what was last checked, for events
    target: str | None = None
    scope: str | None = None  # these two are the route's, and the defaults of `Access`
    tenant: str | None = None
    loaded: tuple[Loaded, ...] = ()
    deferred: DeferredChecks = NO_DEFERRED_CHECKS
    denial: Denial | None = None  # the latest
    refused: RefusedCheck | None = None  # the latest. It is set before the event is recorded
    view: object = None  # its `Access`, once that is asked for
    check: Check = NO_CHECK  # the one that a requirement's steps are filling in
    checks: tuple[Check, ...] = ()  # those that have been made
    refresh: Callable[[], None] | None = None  # on an open connection, it brings `policy` and `at` up to date
    watches_writes: bool = False  # from its start to its end, if its writes may be judged
    writes: RequestWrites | None = None  # once it has used an ORM, or exempted something
    has_answer: bool = False  # where it watches writes: the app has given its status
    # Set once `check_writes` holds. It records the reason of a refused write that no answer will tell of.
    record_write: Callable[["RequestState", str], None] | None = None

    def again(self, request: AdapterRequest) -> "RequestState":
        """For another dispatch, which may run beside this one. It shares the caller, and nothing about the endpoint."""
        request.client = self.request.client
        other = RequestState(request, self.policy, self.is_shadow)
        other.subject, other.at, other.is_identified = self.subject, self.at, self.is_identified
        other.is_counted, other.was_excused, other.headers = self.is_counted, self.was_excused, self.headers
        other.context, other.context_for = self.context, self.context_for
        return other

    def forget_endpoint(self) -> None:
        """The request is going to another endpoint, or to the same one with other arguments."""
        self.tenant = self.scope = None
        self.loaded, self.deferred = (), NO_DEFERRED_CHECKS

    def decide(
        self, action: str, target: str, scope: str | None, tenant: str | None, fields: Iterable[str] | None, obj: object
    ) -> Decision:
        engine, client = self.policy.engine, self.request.client
        facts = None if self.reader is None else self.facts(action, obj)
        return engine.decide(
            self.subject, action, target, client, scope, tenant, fields, obj, facts, self.at, self.context
        )

    def facts(self, action: str, obj: object) -> Facts:
        """What conditions test, in one decision of this request."""
        facts = self.policy.engine.facts(self.subject, action, obj, self.context, self.at)
        facts.reader = self.reader or facts.reader
        return facts

    @contextmanager
    def reading(self, reader: ObjectReader) -> Iterator[None]:
        """The decisions that are made within it read their objects with this reader."""
        before, self.reader = self.reader, reader
        try:
            yield
        finally:
            self.reader = before

    def make(self, check: Check, is_kept: bool = True) -> Decision:
        """Decide a check, and keep it in `checks`, unless the request does not depend on it."""
        if check.obj is not None or self.policy.engine.tests_requests:
            check.facts = self.facts(check.action, check.obj)
        return self.judge(check, is_kept)

    def judge(self, check: Check, is_kept: bool) -> Decision:
        """Like `make`, but it gathers no facts. If the check needs any, it must have them already."""
        decision = self.policy.engine.decide(
            self.subject,
            check.action,
            check.target,
            self.request.client,
            check.scope,
            check.tenant,
            check.fields,
            None,
            check.facts,
            self.at,
        )
        if is_kept and (
            check.mark is not None or (decision.allowed and self.refresh is None and len(self.checks) < _MAX_ENFORCED)
        ):
            self.checks += (check,)
            if check.facts is not None and decision.allowed and self.request.may_stay_open:
                check.facts.asks_all = True  # nothing is read later, when the role that settled this may be gone
                self.judge(check, is_kept=False)
        return decision

    def log_unknowns(self, refused: Check) -> None:
        """Log, once for each, the missing attributes that caused the refusal of a check. Nothing is read again."""
        policy, facts = self.policy, refused.facts or self.facts(refused.action, None)
        if refused.fault and (refused.fault, "") not in policy.logged_unknowns:
            policy.logged_unknowns.add((refused.fault, ""))
            log.warning("A row was refused, as %s. This is logged once.", refused.fault)
        place = refused.target, self.request.client, refused.scope, refused.tenant
        for blame in policy.engine.unknowns(self.subject, refused.action, *place, refused.fields, facts):
            if blame[:2] not in policy.logged_unknowns:
                policy.logged_unknowns.add(blame[:2])
                log.warning(_UNKNOWN, *blame)


# One thing that the checkpoint does for a request. It refuses by raising Refused, and returns what it must wait for.
Step = Callable[[RequestState], Awaitable[None] | None]

CURRENT: ContextVar[RequestState | None] = ContextVar("rbac_middleware.state", default=None)
# Bound once. Python would bind the method of an imported name anew at each call.
get_current, set_current, reset_current = CURRENT.get, CURRENT.set, CURRENT.reset
