"""What a refusal's event keeps of how it was decided. It keeps no value of an object or of the context."""

from collections.abc import Iterable
from typing import Any

from ..policy.cause import RULE_REFUSALS, Cause, cause_of
from ..policy.model import NO_TENANT
from ..policy.subject import VISITOR
from .request.state import RefusedCheck, RequestState

LONGEST = 2048  # characters of a text, or of a list's names together


def grounds_of(state: RequestState, refused: RefusedCheck | None) -> dict[str, Any]:
    """As fields of an `Event`. `refused` is None if no check was involved, as for a disabled user."""
    subject, model = state.subject or VISITOR, state.policy.model
    home = model.tenant_of(subject.tenant) or NO_TENANT
    # If a list has to be cut short, the names that count in the policy are kept.
    lists: dict[str, Iterable[str] | None] = {
        "sign_in_roles": sorted(subject.roles, key=lambda name: not model.can_be_held(home, name.partition("@")[0])),
        "sign_in_groups": sorted(subject.groups, key=lambda name: name not in model.groups and name not in home.groups),
        "limited_to": subject.limited_to,
    }
    texts: dict[str, object] = {}
    found: dict[str, Any] = {"revision": state.policy.revision}
    if refused is not None:
        check, cause = refused.check, refused.cause or _before_the_decision(state, refused)
        texts = {"scope": check.scope, "target_tenant": check.tenant, "refused_field": cause.field}
        lists["fields"] = None if refused.cause is None else check.fields
        answers = dict(cause.answers)
        if cause.rule is not None:
            texts["rule"] = f"{cause.rule} (an override)" if cause.rule.is_override else cause.rule
            texts["rule_source"] = cause.rule.source
            is_own = cause.role in home.roles and not cause.is_capability and refused.reason not in _ABOVE
            place = f"tenants/{subject.tenant}/" if is_own else ""
            texts["rule_entry"] = f"{place}{'capabilities' if cause.is_capability else 'roles'}/{cause.role}"
            answers = {**dict.fromkeys(cause.conditions), **answers}
        found["conditions"] = tuple(answers.items()) or None
    cut_short = []
    for name, names in lists.items():
        if names is not None:
            whole = tuple(names)
            found[name] = _within_limit(whole)
            cut_short += [name] * (len(found[name]) < len(whole))
    found |= {name: str(text)[:LONGEST] for name, text in texts.items() if text is not None}
    return {**found, "cut_short": tuple(cut_short) or None}


_ABOVE = ("above_ceiling", "above_limit")  # whose rules are those of shared roles


def _before_the_decision(state: RequestState, refused: RefusedCheck) -> Cause:
    """A request that no object could allow is refused before its object is loaded, or its fields are read."""
    decision, check = RULE_REFUSALS.get(refused.reason), refused.check
    if decision is None:
        return Cause({})
    asked = check.action, check.target, state.request.client, check.scope, ()
    return cause_of(state.policy.engine, decision, state.subject or VISITOR, *asked, {}, state.at)


def _within_limit(names: Iterable[str]) -> tuple[str, ...]:
    """Whole names only, since part of one would be another name."""
    kept, room = [], LONGEST
    for name in names:
        if len(name) < room:
            kept.append(name)
            room -= len(name) + 1
    return tuple(kept)
