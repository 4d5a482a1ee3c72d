"""The record of what decided a refusal: who may read which part of it, and how it compares with today's answer."""

from collections.abc import Mapping
from functools import cache
from typing import Any

from ...policy.attributes import NO_ATTRIBUTES
from ...policy.decision import Decision
from ...policy.explain.replay import KeptAnswers, Replay
from ...policy.subject import VISITOR, Subject
from ..delegation.authority import AdminError, Authority
from ..store import database
from ..store.entries import Key
from ..store.events import FIELDS, as_data
from .calls import Call, Reply, as_json, is_number, report_key
from .visibility import Visibility, without_plans

Data = dict[str, Any]

_OF_RULE = ("rule", "rule_entry", "rule_source", "conditions")
_NAMES = ("sign_in_roles", "sign_in_groups", "limited_to", "roles")
_REQUEST = ("subject", "tenant", "ip", "action", "target", "reason", "scope", "target_tenant", "fields", *_NAMES[:3])
# The reasons that the policy gives, and that it could give differently today.
_OF_POLICY = frozenset(
    "allowed unauthenticated unknown_tenant wrong_tenant user_disabled address_refused no_roles role_disabled "  # noqa: SIM905
    "denied_by_rule overridden no_grant above_ceiling above_limit".split()
)
_NO_RECORD = (
    "It lacks the scope, the target's tenant, the fields, the roles and groups from sign-in, the deciding rule and the "
    "policy's revision. So today's answer may be about a different request."
)


class EventReader:
    """Events as one caller may see them. `withheld` names the fields from which something was taken."""

    def __init__(self, authority: Authority) -> None:
        self._authority, self._visibility = authority, Visibility(authority)
        place = report_key(authority, "events")
        self._fields = [name for name in FIELDS if authority.decide("read", place, [name])]
        self.head = [*self._fields, "withheld"]
        self._reads = cache(lambda key, *fields: authority.decide("read", key, fields).allowed)
        self._sees_name = cache(self._may_see_name)

    def shown(self, event: Mapping[str, Any]) -> Data:
        found = dict(event)
        if (event["rule"] or event["conditions"]) and not self._sees_rule(event):
            found |= dict.fromkeys(_OF_RULE)
        if not self._authority.sees_all and event["target_tenant"] not in (None, event["tenant"]):
            found |= dict.fromkeys(("target_tenant", "scope"))  # they may come from another tenant's row
        tenant = (event["tenant"] or "") if self._authority.engine.model.has_tenants else ""
        for field in (each for each in _NAMES if event[each]):
            sees_user = self._reads(Key(tenant, "users", event["subject"] or ""), "roles")
            found[field] = [name for name in event[field] if sees_user and self._sees_name(tenant, field, name)]
        withheld = [name for name in self._fields if found[name] != event[name]]
        return {**{name: found[name] for name in self._fields}, "withheld": withheld}

    def _sees_rule(self, event: Mapping[str, Any]) -> bool:
        if event["reason"] == "above_ceiling" and not self._authority.sees_all:  # it may be a plan's
            return False
        entry = event["rule_entry"] or "roles/"  # with no rule, the conditions may be those of any role
        tenant, entry = entry.split("/", 2)[1:] if entry.startswith("tenants/") else ("", entry)
        return self._reads(Key(tenant, *entry.split("/", 1)), "permissions", "overrides")

    def _may_see_name(self, tenant: str, field: str, name: str) -> bool:
        return any(self._visibility.names(tenant, ((), (name,)) if field == "sign_in_groups" else ((name,), ())))


def as_cell(field: str, value: object) -> str:
    """For a spreadsheet. Each name has a line, since a name may have commas."""
    if not isinstance(value, list):
        return "" if value is None else str(value)
    if field == "conditions":
        return "\n".join(f"{name}: {'unknown' if answer is None else str(answer).lower()}" for name, answer in value)
    return "\n".join(value) or ("(none)" if field in ("fields", "limited_to") else "")


def why(call: Call, id: str) -> Reply:
    """An event with its record, and then what the policy in force says to the same request."""
    authority, place = call.authority, report_key(call.authority, "events")
    authority.require("read", place, [])
    rows = []
    if is_number(id) and int(id) < 2**31:
        equal = {"id": int(id), **({"tenant": place.tenant} if place.tenant else {})}
        with call.store.database.engine.connect() as connection:
            rows = [*database.newest(connection, database.events, equal, {}, None, 1)]
    if not rows:
        raise AdminError(404, "not_found", "There is no event of that number. It may have been purged.")
    event = as_data(dict(rows[0]))
    shown, has_record = EventReader(authority).shown(event), event["sign_in_roles"] is not None
    warnings = []
    if not has_record:
        lack = "Only a refusal keeps" if event["reason"] == "allowed" else "This event does not have"
        warnings.append(f"{lack} a record of what decided it. {_NO_RECORD}")
    if shown["withheld"] or any(name not in shown for name in (*_REQUEST, *_OF_RULE)):
        warnings.append("Part of the record is left out, since you may not read it.")
    if event["cut_short"]:
        warnings.append("Some lists of names were too long to keep whole, so today's answer may be wrong.")
    today = None
    if not (event["action"] and event["target"] and event["reason"] in _OF_POLICY):
        warnings.append("There is no answer for today, since no rule was asked about a target.")
    elif not authority.decide("read", report_key(authority, "explain"), []) or not shown.keys() >= {*_REQUEST}:
        warnings.append("Today's answer needs `read` on `rbac/explain`, and on each field of the request.")
    else:
        today = _today(call, event, shown)
        is_comparable = has_record and not event["cut_short"]
        today["differs"] = today["reason"] != event["reason"] if is_comparable else None
    return as_json({"event": shown, "today": today, "warnings": warnings})


def _subject(event: Mapping[str, Any]) -> Subject | None:
    if event["subject"] is None:
        return None
    roles, groups = event["sign_in_roles"] or (), event["sign_in_groups"] or ()
    return Subject(event["subject"], roles, groups, event["tenant"], limited_to=event["limited_to"])


def _today(call: Call, event: Data, shown: Data) -> Data:
    engine, subject, at = call.authority.engine, _subject(event), call.at
    asked = event["action"], event["target"], event["ip"], event["scope"], event["target_tenant"], event["fields"]
    facts, warnings = KeptAnswers(dict(event["conditions"] or ())), []
    decision = engine.decide(subject, *asked, facts=facts, at=at)
    if not decision and decision.reason != event["reason"] and (early := _refused_early(call, event)) is not None:
        decision = early
        warnings.append("It is refused for any object and any fields, so the steps leave those out.")
    elif not decision and None in facts.answers.values():
        warnings.append(
            "A condition was unknown then, so its rule can deny but not grant. With an object, the answer may differ."
        )
    # The steps name the subject's roles and groups, and the answers of conditions.
    visible = _subject(shown)
    is_same = subject is None or (
        visible is not None
        and visible.limited_to == subject.limited_to
        and engine.standing(visible, None, at).roles.holdings == engine.standing(subject, None, at).roles.holdings
    )
    steps: list[str] = []
    hides_rule = "rule" in shown["withheld"] and event["reason"] != "above_ceiling"  # a plan's are cut out below
    if is_same and not hides_rule and shown.get("conditions") == event["conditions"]:
        place = shown["scope"], shown["target_tenant"] or (event["target_tenant"] and "(another)")
        replay = Replay(engine, visible or VISITOR, *asked[:3], *place, asked[5], None, at, NO_ATTRIBUTES, facts)
        steps, omissions = without_plans(call.authority, str(replay).split("\n")[:-1])
        warnings += omissions
    else:
        warnings.append("The steps are left out, since they would show a part of the record that you may not read.")
    return {"allowed": decision.allowed, "reason": decision.reason, "steps": steps, "warnings": warnings}


def _refused_early(call: Call, event: Data) -> Decision | None:
    """The event's own refusal, if the guard would still give it before it loads the object."""
    asked = event["action"], event["target"], event["ip"], event["target_tenant"], call.at, event["scope"]
    decisions = (call.authority.engine.could(_subject(event), *asked, or_beneath) for or_beneath in (True, False))
    return next((each for each in decisions if each.reason == event["reason"]), None)
