"""Tells the app's author, in the log, why a request was refused. None of this is sent to the caller."""

import difflib
import logging
from itertools import islice

from ..policy.decision import INVALID_TARGET, NO_GRANT, NO_ROLES
from ..policy.explain import Explanation
from ..policy.roles import origins_of
from ..policy.subject import VISITOR, Subject
from ..policy.targets import printable, quoted
from .request.state import Check, RequestState

log = logging.getLogger("rbac_middleware")

_MOST_NAMES = 200  # sign-in may bring any number
_MOST_COMPARED = 1000


def explanation_of(state: RequestState, check: Check) -> Explanation:
    """A check told step by step, from the answers that its decision had. No condition is asked again."""
    facts = check.facts or state.facts(check.action, None)
    fields = check.fields if check.fields is None or isinstance(check.fields, str) else tuple(check.fields)
    asked = check.action, check.target, state.request.client, check.scope, check.tenant, fields
    return Explanation(state.policy.engine, state.subject or VISITOR, *asked, facts.obj, state.at, state.context, facts)


class RefusalLog:
    def __init__(self) -> None:
        self._seen_roles: set[str] = set()

    def refused(self, state: RequestState, reason: str, outcome: str) -> None:
        """`outcome` follows the request in a sentence, as "was refused with 403" does. It never raises."""
        try:
            if state.subject is not None and reason in (NO_ROLES.reason, NO_GRANT.reason):
                self._name_unknown_roles(state, state.subject, has_none=reason == NO_ROLES.reason)
            if state.request.is_debug() and log.isEnabledFor(logging.WARNING):
                request = printable(f"{state.request.method} {state.request.path}")
                log.warning(
                    "%s %s (%s). Debug mode logs why:\n%s", request, outcome, reason, why_refused(state, reason)
                )
        except Exception:
            log.exception("The refusal of %r could not be explained", state.request)

    def _name_unknown_roles(self, state: RequestState, subject: Subject, has_none: bool) -> None:
        """Tokens often carry other apps' roles. So one is named only if the subject has no other, or it is misspelt."""
        model, seen = state.policy.model, self._seen_roles
        if seen.issuperset(subject.roles) or len(seen) >= _MOST_NAMES or not (home := model.tenant_of(subject.tenant)):
            return
        for name in origins_of(model, home, (), subject).dropped:
            if name in seen or len(seen) >= _MOST_NAMES:
                continue
            seen.add(name)
            known = {
                each.lower(): each for each in islice(model.roles, _MOST_COMPARED) if model.can_be_held(home, each)
            }
            close = difflib.get_close_matches(name.partition("@")[0].lower(), known, n=1, cutoff=0.8)
            if close or has_none:
                log.warning(
                    "A request was refused, and its sign-in gave the role %s, which the policy does not offer: %s "
                    "This is logged once.",
                    quoted(name),
                    f"did you mean {quoted(known[close[0]])}?" if close else "define it, or map a group to a role.",
                )


def why_refused(state: RequestState, reason: str) -> str:
    """The steps of the check that refused the request, or a sentence if no check did."""
    is_enforced = bool(state.denial and state.refused and state.refused.check is state.denial.check)
    check = state.denial.check if state.denial and is_enforced else state.check
    if check.fault and reason == INVALID_TARGET.reason:
        return f"{check.fault}."
    # The answers of an open connection's handshake are about an older policy.
    if reason not in _ADVICE and check.target and (is_enforced or state.refresh is None):
        explanation = explanation_of(state, check)
        if reason in _CEILINGS and explanation.decision.reason != reason and state.subject is not None:
            # It was refused before any object was known. With none, the steps would stop short of the ceiling.
            limit = ", ".join(map(quoted, state.subject.limited_to or ())) or "nothing"
            ceiling = _CEILINGS[reason].format(limit)
            return f"The subject's roles may allow {check.action} on some of {quoted(check.target)}, but {ceiling}"
        if not explanation.decision:
            return str(explanation)
    if state.subject is None:
        return _ADVICE.get(reason, "No identity source found a signed-in user, and the route needs one.")
    return _ADVICE.get(reason, f"The subject is {quoted(state.subject.id)}. No rule was asked about a target.")


_CEILINGS = {
    "above_ceiling": "its tenant's ceiling allows none of it.",
    "above_limit": "it is limited to {}, which allows none of it. A name that is no shared role is ignored.",
}
_ADVICE = {
    "unmapped_route": "The route has neither a mark nor an entry in `routes`. `rbac routes --suggest` writes one.",
    "unknown_action": "The method has no action: give the mark one, or list the method under `methods`.",
    "invalid_path": "The path is ambiguous, or a parameter is not in its usual spelling, as `007` is for 7.",
    "invalid_body": "The route checks the body's fields, and the body is not a JSON object or a form.",
    "invalid_credentials": "The identity source did not accept the credentials. The audit event may say more.",
    "not_found": "A callable of the mark found nothing for this request.",
    "rate_limited": "The caller is over a limit in `rate_limits`.",
    "not_checked": "The mark is deferred, and the endpoint answered without making its check.",
    "unavailable": "Something that the guard depends on has failed, and has logged its own error.",
}
