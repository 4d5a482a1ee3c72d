"""The rest of the API: me, explain, events and the whole policy."""

from datetime import datetime
from typing import Any

from sqlalchemy import Table

from ...analysis.kinds.holders import unused_name
from ...guard.access import access_of
from ...policy import clock
from ...policy.subject import Subject
from ...rolefile.writing import to_yaml
from ..delegation.authority import AdminError, Authority
from ..store import database
from ..store.entries import COLLECTIONS, OF_TENANT, Key, listed
from ..store.events import FIELDS, as_data
from .calls import Call, Reply, as_csv, as_json, report_key
from .collections import ends_of
from .sign_out import basic_challenge

_MOST_DOWNLOADED = 100_000
_SEARCHED = ("subject", "name", "ip", "path", "target", "reason")


def me(call: Call) -> Reply:
    authority, model, access = call.authority, call.overlay.model, access_of(call.state)
    tenant = authority.own_key.tenant
    places = {name: Key("", name, "") for name in (*COLLECTIONS, "policy")}
    places |= {name: report_key(authority, name) for name in ("explain", "events", "revisions")}
    places |= {f"tenant_{name}": Key(tenant, name, "") for name in OF_TENANT if tenant}
    can = {
        name: [
            action
            for action in ("create", "read", "update", "delete")
            if authority.decide(action, key, []) or (action == "create" and authority.may_create_some(key))
        ]
        for name, key in places.items()
    }
    conflicts = [
        {**key._asdict(), "problems": problems}
        for key, problems in call.overlay.conflicts.items()
        if authority.decide("read", key, [])
    ]
    home = call.overlay.home(authority.own_key)
    user = home.users.get(call.subject.id) if home else None
    challenge = call.checkpoint.refusals.challenge(call.state)
    return as_json(
        {
            "id": call.subject.id,
            "tenant": call.subject.tenant,
            "roles": access.roles,
            "ends": ends_of(call, user),
            "primary_role": access.primary_role,
            "landing_url": access.landing_url,
            "has_password": bool(
                user and user.password_hash and not user.dn and not call.overlay.file.has(authority.own_key)
            ),
            "sent_password": call.headers.get("authorization", "").lower().startswith("basic ")
            and basic_challenge(challenge) is not None,
            "challenge": challenge.get("WWW-Authenticate", ""),
            "has_tenants": model.has_tenants,
            "master": authority.sees_all,
            "actions": list(model.actions.bits) if any(can.values()) else [],
            "conditions": list(model.conditions) if any(can.values()) else [],
            "can": can,
            "conflicts": conflicts[:100],
        }
    )


def explain(call: Call) -> Reply:
    authority = call.authority
    authority.require("read", report_key(authority, "explain"), [])
    given = call.body() if call.method == "POST" else call.query
    if not isinstance(given, dict):
        raise AdminError(400, "invalid_body", "The body is a JSON object.")

    def many(*names: str) -> list[str]:
        return [str(value) for name in names for value in listed(given.get(name)) if value != ""]

    def one(name: str) -> str | None:
        return next(reversed(many(name)), None)

    tenant, action, target = call.tenant(one("tenant")) or call.subject.tenant, one("action"), one("target")
    user, roles, groups = one("user"), many("role", "roles"), many("group", "groups")
    is_visitor = (one("visitor") or "").lower() == "true"
    try:
        if action is None or target is None:
            raise ValueError("send an `action` and a `target`")
        if is_visitor == bool(user or roles or groups):
            raise ValueError("say whom to ask about: send a `user`, `role` or `group`, or else `visitor=true`")
        # To ask about a role or a group alone, use an id that no user has and that is not in the target.
        home = call.overlay.model.tenant_of(tenant)
        id = user or unused_name("a holder", {*target.split("/"), *(home.users if home else ())})
        subject = None if is_visitor else Subject(id, roles, groups, tenant)
        at = _instant(text) if (text := one("at")) else call.at
    except ValueError as error:
        raise AdminError(422, "invalid_query", "That is not a request to explain.", [str(error)]) from None
    details: dict[str, Any] = {
        "ip": one("ip"),
        "scope": one("scope"),
        "tenant": one("in_tenant"),
        "fields": many("field", "fields") or None,
        "at": at,
    }
    policy = call.overlay.policy
    decision = policy.check(subject, action, target, **details)
    steps = policy.explain(subject, action, target, **details).split("\n")[:-1]
    return as_json({"allowed": decision.allowed, "reason": decision.reason, "steps": _without_plans(authority, steps)})


def _without_plans(authority: Authority, steps: list[str]) -> list[str]:
    """Cuts the rules out of step 6 if the ceiling is a plan, since only the master tenant may see a plan's rules."""
    home = authority.engine.model.tenant_of(authority.subject.tenant)
    if not any(authority.is_hidden(Key("", "roles", each.name)) for each in (home and home.ceiling) or ()):
        return steps
    return steps[: next((count for count, step in enumerate(steps, 1) if step.startswith("6. ")), None)]


def _instant(text: str) -> datetime:
    try:
        return clock.parse_instant(text)
    except ValueError as error:
        raise ValueError(f"`at` {error}") from None


def page_of(
    call: Call, what: str, table: Table, filters: tuple[str, ...], limit: int
) -> tuple[list[dict[str, Any]], int | None]:
    place = report_key(call.authority, what)
    call.authority.require("read", place, [])
    equal = {name: value for name in filters if (value := call.text(name)) is not None}
    period = call.instant("from"), call.instant("until")
    # A search must not reveal a field that is hidden.
    call.authority.require("read", place, [*equal, *["time"] * any(period)])
    search = {
        name: text for name in _SEARCHED if (text := call.text("q")) and call.authority.decide("read", place, [name])
    }
    if place.tenant:
        equal["tenant"] = place.tenant
    if table is database.events:
        call.store.events.flush()
    with call.store.database.engine.connect() as connection:
        rows = database.newest(connection, table, equal, search, call.number("after"), limit + 1, period)
    return [dict(row) for row in rows[:limit]], rows[limit - 1]["id"] if len(rows) > limit else None


def events(call: Call) -> Reply:
    limit = _MOST_DOWNLOADED if call.wants_csv else call.limit
    rows, following = page_of(call, "events", database.events, ("kind", "subject", "tenant"), limit)
    place = report_key(call.authority, "events")
    head, found = [name for name in FIELDS if call.authority.decide("read", place, [name])], map(as_data, rows)
    if call.wants_csv:
        if following is not None:  # a file that was cut short would look complete
            problem = "choose a shorter period, with `from` and `until`"
            raise AdminError(422, "invalid_query", f"A download has at most {limit:,} events.", [problem])
        return as_csv("events", head, ([", ".join(map(str, listed(row[name]))) for name in head] for row in found))
    return as_json({"items": [{name: row[name] for name in head} for row in found], "next": following})


def policy(call: Call) -> Reply:
    call.authority.require("read", Key("", "policy", ""))
    text = to_yaml(call.overlay.document(secrets=False).to_data())
    return Reply(200, [("Content-Type", "application/yaml; charset=utf-8")], text.encode())
