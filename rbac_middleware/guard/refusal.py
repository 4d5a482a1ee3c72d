"""How a request is turned away. A refusal gives its reason, and never a rule or a role."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from http import HTTPStatus

from ..errors import AccessDenied
from ..policy.decision import UNAUTHENTICATED
from .audit import Audit
from .request.deferred import NO_DEFERRED_CHECKS
from .request.denial import RowCheck, may_read
from .request.state import Check, RequestState
from .shadow import Shadow
from .why import RefusalLog

_EVENTS = {"rate_limited": "rate_limit", "address_refused": "fail_address"}
_DETAILS = {
    "invalid_path": "The path has an empty or dot segment, a control character, or a value in an unusual spelling.",
    "invalid_body": "The body must be a JSON object or a URL-encoded form, in UTF-8, of at most 1 MiB.",
    "unauthenticated": "Sign in to do this.",
    "invalid_credentials": "The credentials were not accepted.",
    "groups_overage": "You are in too many groups for your token to list them.",
    "rate_limited": "Too many requests. Try again later.",
    "unmapped_route": "This route has no access rule, so nobody may use it.",
    "unknown_action": "This method or action has no meaning here.",
    "address_refused": "This is not allowed from your address.",
    "not_found": "There is no such thing.",
    "not_checked": "The endpoint did not finish checking access, so its answer is withheld.",
    "unavailable": "Access cannot be checked just now. Try again later.",
}


def usual_detail(reason: str) -> str:
    return _DETAILS.get(reason, "You are not allowed to do this.")


@dataclass(frozen=True, slots=True)
class Refusal:
    """The answer that a refused request gets, as `on_refusal` is given it.

    A 403 from a decision also has `action`, `target` and `conditions`. They are for your handler: the guard never
    sends them.

    Attributes:
        status: The HTTP status.
        reason: Why, as a short name such as `unauthenticated`.
        headers: The headers to send, such as `WWW-Authenticate` or `Retry-After`.
        detail: A sentence for the caller. It is the mark's `message`, or else the usual one for the reason.
        action: The action that was asked for.
        target: The target that it was asked for on.
        conditions: The names of the conditions in the rule that denied it.
    """

    status: int
    reason: str
    headers: Mapping[str, str] = field(default_factory=dict)
    _: KW_ONLY
    detail: str = field(default="", compare=False)
    action: str | None = field(default=None, compare=False)
    target: str | None = field(default=None, compare=False)
    conditions: tuple[str, ...] = field(default_factory=tuple, compare=False)

    def __post_init__(self) -> None:
        if not self.detail:
            object.__setattr__(self, "detail", usual_detail(self.reason))


class HeaderLines(str):
    """Several values of one header, to be sent a line each: browsers read only the first challenge of a line."""

    lines: tuple[str, ...]

    @classmethod
    def of(cls, lines: Iterable[str]) -> "HeaderLines":
        lines = tuple(lines)
        joined = cls(", ".join(lines))
        joined.lines = lines
        return joined


class Refused(Exception):
    """Ends the guard's work on a request."""

    def __init__(self, status: int, reason: str, headers: Mapping[str, str] | None = None) -> None:
        self.refusal = Refusal(status, reason, dict(headers or {}))

    @classmethod
    def by_decision(
        cls, reason: str, message: str | None, asked: Check | AccessDenied, conditions: tuple[str, ...]
    ) -> "Refused":
        """A 403. The mark's `message` gives way to the detail of a reason that has its own, such as the address."""
        refused, detail = cls(403, reason), _DETAILS.get(reason) or message or ""
        refused.refusal = Refusal(
            403, reason, detail=detail, action=asked.action or None, target=asked.target or None, conditions=conditions
        )
        return refused


class Refusals:
    """Turns requests away, and records why."""

    def __init__(self, audit: Audit) -> None:
        self.challenge: Callable[[RequestState], Mapping[str, str]] = lambda state: {}  # the identity sources'
        self._audit, self._log = audit, RefusalLog()
        self.shadow = Shadow(audit)

    def unauthenticated(self, state: RequestState) -> Refused:
        self._audit.record("fail_authentication", state, reason="unauthenticated")
        return Refused(401, "unauthenticated", self.challenge(state))

    def missing(self, state: RequestState) -> Refused:
        """For something that does not exist. A visitor never learns that."""
        return self.unauthenticated(state) if state.subject is None else Refused(404, "not_found")

    def concealed(self, state: RequestState, reason: str) -> Refused:
        """The event has the true reason. The caller and the app's handler get nothing that `missing` lacks."""
        self._audit.record(_EVENTS.get(reason, "refuse"), state, reason=reason, detail="concealed")
        self._log.refused(state, reason, "was refused, and concealed with a 404")
        return self.missing(state)

    def denied(self, state: RequestState, error: AccessDenied, conceals: bool) -> Refused:
        """For an `AccessDenied` from the app's code. The guard knows its check only if it is the latest."""
        known = state.denial if state.denial and state.denial.error is error else None
        state.refused = known.refused if known else None
        if known and isinstance(known.check, RowCheck) and known.check.conceals and not state.is_shadow:
            conceals = True
        if error.action is not None:
            state.action, state.target = error.action, error.target
        if error.decision is UNAUTHENTICATED or (conceals and state.subject is None):
            return self.unauthenticated(state)
        if conceals and not (known and may_read(state, known.check)):
            return self.concealed(state, error.decision.reason)
        messages = (check.message for check in state.deferred.met_by(error.action or "", error.target))
        return Refused.by_decision(error.decision.reason, next(filter(None, messages), None), error, error.conditions)

    def refuse_unless_shadow(
        self, state: RequestState, status: int, reason: str, headers: Mapping[str, str] | None = None
    ) -> None:
        """Raise Refused, for a 403 or a 429. In shadow mode, record the first such refusal and return."""
        if not state.is_shadow:
            raise Refused(status, reason, headers)
        if self.shadow.would_refuse(state, _EVENTS.get(reason, "refuse"), reason, status):
            self._log.refused(state, reason, "would be refused, but for shadow mode")

    def record_write(self, state: RequestState, reason: str) -> None:
        """For a write that shadow mode let through, or that was refused when the app had already answered."""
        if state.is_shadow:
            self.refuse_unless_shadow(state, 403, reason)
        else:
            self._log.refused(state, reason, "had a write refused")
            self._audit.record(_EVENTS.get(reason, "refuse"), state, reason=reason, detail="a write was rolled back")

    def answer(self, state: RequestState, refusal: Refusal, detail: str | None = None) -> Refusal:
        """Record a refusal that is about to be sent, and give it the headers of the rate limits."""
        if state.is_shadow:
            self.shadow.answered(state, None)
        if refusal.status != 404:
            self._log.refused(state, refusal.reason, f"was refused with {refusal.status}")
        if refusal.status in (403, 429):
            self._audit.record(_EVENTS.get(refusal.reason, "refuse"), state, reason=refusal.reason, detail=detail)
        state.deferred = NO_DEFERRED_CHECKS  # the app may restyle a refusal, as a redirect, say
        headers, state.headers = state.headers, None
        return replace(refusal, headers={**headers, **refusal.headers}) if headers else refusal


def render(refusal: Refusal, **more: object) -> tuple[list[tuple[str, str]], bytes]:
    """The headers and body of the RFC 9457 answer."""
    problem = {
        "type": "about:blank",
        "title": HTTPStatus(refusal.status).phrase,
        "status": refusal.status,
        "detail": refusal.detail,
        "reason": refusal.reason,
        **more,
    }
    body = json.dumps(problem).encode()
    headers = [("Content-Type", "application/problem+json"), ("Content-Length", str(len(body)))]
    headers.append(("Cache-Control", "no-store"))
    for name, value in refusal.headers.items():
        headers += ((name, line) for line in (value.lines if isinstance(value, HeaderLines) else [value]))
    return headers, body


PROBLEM_SCHEMA = {
    "type": "object",
    "required": ["title", "status", "reason"],
    "properties": {
        "status": {"type": "integer"},
        **{name: {"type": "string"} for name in ("type", "title", "detail", "reason")},
    },
}
