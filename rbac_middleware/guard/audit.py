"""Audit events, and where they go."""

import inspect
import json
import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from typing import Any

from ..errors import ConfigurationError
from ..policy.memo import Memo
from ..policy.subject import Subject
from .grounds import LONGEST, grounds_of
from .request.request import template_of
from .request.state import RefusedCheck, RequestState
from .waiting import discard

log = logging.getLogger("rbac_middleware")
trail = logging.getLogger("rbac_middleware.audit")

_SIGN_IN_SECONDS = 15 * 60
_WITH_GROUNDS = ("refuse", "fail_address")
_ALWAYS_LOGGED = ("subject", "tenant", "ip", "method", "path", "action", "target", "reason", "detail")  # even as null


@dataclass(frozen=True, slots=True, kw_only=True)
class Event:
    """Something that the guard did, as `Guard(audit=...)` is given it. It never has a token, password or query string.

    An attribute that does not apply is None. Those from `route` to `guard_status` are given in shadow mode. Those from
    `scope` onwards say what decided a refusal, and never hold a value of an object or of the context.

    Attributes:
        time: When it happened, in UTC.
        kind: What happened, such as `refuse`, `rate_limit` or `policy_change`.
        subject: The subject's id.
        tenant: The subject's tenant.
        ip: The client's address.
        method: The request's method.
        path: The request's path.
        action: The action that was asked for.
        target: The target that it was asked for on.
        reason: The reason of the decision or the refusal.
        detail: More about it, in words.
        route: The route's template, such as `/posts/{id}`.
        roles: The subject's roles from every source, without inherited ones.
        status: The status of the app's answer.
        guard_status: The status of the refusal that the guard would have sent.
        scope: The target's scope.
        target_tenant: The target's tenant.
        fields: The fields that were asked about, or None for the whole object.
        refused_field: The first of them that was refused.
        sign_in_roles: The roles that the identity source gave. It is None only if the event has no record of them.
        sign_in_groups: The groups that the identity source gave.
        limited_to: The limit that the identity source gave.
        rule: The rule that denied it. There is none if only a grant was lacking.
        rule_entry: The role or capability that has the rule, such as `roles/editor` or `tenants/acme/roles/editor`.
        rule_source: Where the rule is written.
        conditions: Pairs of a condition's name and its answer, which is None if unknown.
        revision: The store's revision that was in force.
        cut_short: The names of the lists above that were too long to keep whole.
    """

    time: datetime
    kind: str
    subject: str | None = None
    tenant: str | None = None
    ip: str | None = None
    method: str | None = None
    path: str | None = None
    action: str | None = None
    target: str | None = None
    reason: str | None = None
    detail: str | None = None
    route: str | None = None
    roles: tuple[str, ...] | None = None
    status: int | None = None
    guard_status: int | None = None
    scope: str | None = None
    target_tenant: str | None = None
    fields: tuple[str, ...] | None = None
    refused_field: str | None = None
    sign_in_roles: tuple[str, ...] | None = None
    sign_in_groups: tuple[str, ...] | None = None
    limited_to: tuple[str, ...] | None = None
    rule: str | None = None
    rule_entry: str | None = None
    rule_source: str | None = None
    conditions: tuple[tuple[str, bool | None], ...] | None = None
    revision: int | None = None
    cut_short: tuple[str, ...] | None = None


Sink = Callable[[Event], object]


def to_log(event: Event) -> None:
    """As ASCII JSON, in which a caller's text cannot start a new line."""
    fields = {name: value for name, value in asdict(event).items() if value is not None or name in _ALWAYS_LOGGED}
    trail.info("%s", json.dumps({**fields, "time": event.time.isoformat()}))


def _grounds(state: RequestState, refused: RefusedCheck | None, reason: str | None) -> dict[str, Any]:
    """A check that was refused for another reason is not behind this event. A failure here changes no answer."""
    try:
        return grounds_of(state, refused if refused and refused.reason == reason else None)
    except Exception:
        log.exception("What decided the refusal of %r could not be recorded", state.request)
        return {}


class Audit:
    def __init__(self, sinks: Sink | Sequence[Sink] | None, allowed: bool) -> None:
        given = list(sinks) if isinstance(sinks, Sequence) else [] if sinks is None else [sinks]
        for sink in given:
            if not callable(sink) or inspect.iscoroutinefunction(sink):
                raise ConfigurationError(
                    f"audit must be a plain function that takes an Event, or a list of such functions, not {sink!r}"
                )
        self.sinks: list[Sink] = given
        self.logs = sinks is None
        self.allowed = allowed
        # Is told of each subject that signs in, on behalf of a sink.
        self.witness: Callable[[Subject], None] | None = None
        self._quiet_until: Memo[float] = Memo(capacity=50_000)  # by a hash, which is of fixed size

    def is_heard(self) -> bool:
        return bool(self.sinks) or (self.logs and trail.isEnabledFor(logging.INFO))

    def signed_in(self, state: RequestState, subject: Subject) -> None:
        if not self.sinks and not (self.logs and trail.isEnabledFor(logging.INFO)):
            return
        if self.witness is not None:
            self.witness(subject)
        caller, now = hash((subject.tenant, subject.id, state.request.client)), time.monotonic()
        if self._quiet_until.get(caller, now) <= now:
            self._quiet_until.keep(caller, now + _SIGN_IN_SECONDS)
            self.record("authenticate", state)

    def record(
        self,
        kind: str,
        state: RequestState | None = None,
        *,
        status: int | None = None,
        guard_status: int | None = None,
        refused: RefusedCheck | None = None,
        **fields: str | None,
    ) -> None:
        """`refused` is the check behind the event, if that is not the request's latest."""
        if not self.is_heard():
            return
        roles = None
        grounds: dict[str, Any] = {}
        if state is not None:
            request, subject = state.request, state.subject
            if state.is_shadow:
                held = state.policy.engine.roles_of(subject, state.at)
                roles = tuple([str(each)[:LONGEST] for each in held.holdings]) if held else ()
                fields["route"] = template_of(request, state.destination, state.policy.model.routes)
            if kind in _WITH_GROUNDS or fields.get("reason") == "unauthenticated":
                grounds = _grounds(state, refused or state.refused, fields.get("reason"))
            fields = {
                "subject": subject.id if subject else None,
                "tenant": subject.tenant if subject else None,
                "ip": request.ip,
                "method": request.method,
                "path": request.path,
                "action": state.action,
                "target": state.target,
                **fields,
            }
        clipped: dict[str, Any] = {name: str(value)[:LONGEST] for name, value in fields.items() if value is not None}
        event = Event(
            time=datetime.now(UTC),
            kind=kind,
            roles=roles,
            status=status,
            guard_status=guard_status,
            **clipped | grounds,
        )
        for sink in (*self.sinks, to_log) if self.logs else self.sinks:
            try:
                if discard(sink(event)):
                    raise TypeError("an audit sink cannot be async: have it put the event on a queue")
            except Exception:
                log.exception("The audit sink %r failed", sink)
