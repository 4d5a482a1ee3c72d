"""The rest of the API: me, events and the whole policy."""

from typing import Any

from sqlalchemy import Table

from ...guard.access import access_of
from ...policy.actions import Actions
from ...rolefile.writing import to_yaml
from ..delegation.authority import AdminError
from ..store import database
from ..store.entries import COLLECTIONS, OF_TENANT, Key
from ..store.events import as_data
from .calls import Call, Reply, as_json, report_key
from .collections import ends_of, may_grant
from .records import EventReader, as_cell
from .sign_out import basic_challenge, takes_tokens
from .targets import visible_products
from .visibility import left_out_of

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
    roles = (Key(tenant, "roles", name) for name in (*model.roles, *(home.roles if home else ())))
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
            "tokens": takes_tokens(call.checkpoint.sign_in.of(call.state)),
            "has_tenants": model.has_tenants,
            "master": authority.sees_all,
            "actions": list(model.actions.bits) if any(can.values()) else [],
            "action_words": _action_words(model.actions) if any(can.values()) else {},
            "conditions": list(model.conditions) if any(can.values()) else [],
            "write_needs_read": visible_products(call, sorted(model.write_needs_read)) if any(can.values()) else [],
            "can": can,
            "may_grant": may_grant(authority, roles),
            "conflicts": conflicts[:100],
        }
    )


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


def _action_words(actions: Actions) -> dict[str, object]:
    """What each word allows in a rule, and what it denies after `deny`, with the actions that imply one another."""
    return {
        word: {"allow": actions.names(allowed), "deny": actions.names(actions.denied_by(word))}
        for word, allowed in actions.words.items()
    }


def events(call: Call) -> Reply:
    limit = _MOST_DOWNLOADED if call.wants_csv else call.limit
    rows, following = page_of(call, "events", database.events, ("kind", "subject", "tenant"), limit)
    reader = EventReader(call.authority)
    found = [reader.shown(as_data(row)) for row in rows]
    warnings = left_out_of(call.authority, "events", report_key(call.authority, "events"))
    if call.wants_csv:
        if following is not None:  # a file that was cut short would look complete
            problem = "choose a shorter period, with `from` and `until`"
            raise AdminError(422, "invalid_query", f"A download has at most {limit:,} events.", [problem])
        cells = ([as_cell(name, each[name]) for name in reader.head] for each in found)
        return call.as_csv("events", reader.head, cells, warnings)
    return as_json({"items": found, "next": following, "warnings": warnings})


def policy(call: Call) -> Reply:
    call.authority.require("read", Key("", "policy", ""))
    text = to_yaml(call.overlay.document(secrets=False).to_data())
    return Reply(200, [("Content-Type", "application/yaml; charset=utf-8")], text.encode())
