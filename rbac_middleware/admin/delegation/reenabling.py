"""Whoever disabled a role that nobody holds may enable it again, even if it allows more than they have."""

import json
from datetime import datetime

from sqlalchemy import Connection, RowMapping

from ...policy.model import Holdings
from ...policy.roles import parse_holding
from ..store import database
from ..store.entries import Changes, Key, fields_of, given_roles, is_disabled
from ..store.overlay import Overlay
from ..store.sign_ins import SignIns
from .authority import Authority

_MOST_REVISIONS = 100


def before_disabling(
    connection: Connection, sign_ins: SignIns, overlay: Overlay, changes: Changes, author: Authority
) -> Overlay:
    """The policy to compare a change with: one in which the roles that it enables again were never disabled.

    Whatever the author did to such a role meanwhile was judged as if it were enabled.
    """
    earlier: dict[Key, object] = {}
    for key, body in changes.items():
        if key.collection != "roles" or key in overlay.conflicts:
            continue
        if is_disabled(key, overlay.body(key)) and not is_disabled(key, body):
            row = _own_disabling(connection, key, author)
            if row is not None and not _is_held(connection, sign_ins, overlay, key, author.at):
                # One that was disabled from the start was never there.
                earlier[key] = row["before"] and {**fields_of(key, overlay.body(key)), "enabled": True}
    return overlay.updated(database.numbered(overlay.position, earlier)) if earlier else overlay


def _own_disabling(connection: Connection, key: Key, author: Authority) -> RowMapping | None:
    """The revision that disabled the role, if it and all later ones are the author's edits, and not restores."""
    for row in database.newest(connection, database.revisions, key._asdict(), {}, None, _MOST_REVISIONS):
        if database.Author(row["subject"], row["subject_tenant"], row["note"]) != author.signature():
            return None
        if not is_disabled(key, row["before"] and json.loads(row["before"])):
            return row
    return None


def _is_held(connection: Connection, sign_ins: SignIns, overlay: Overlay, key: Key, at: datetime) -> bool:
    """Remembered sign-ins cannot be listed by tenant, so those of every tenant count."""
    model = overlay.model
    lists: list[Holdings] = [model.default_roles, model.anonymous_roles, *model.groups.values()]
    lists += (role.inherits for role in model.roles.values())
    if not key.tenant:
        lists += (home.ceiling or () for home in (*model.tenants.values(), model.unlisted) if home)
    for tenant, home in overlay.homes():
        if key.tenant in ("", tenant):
            lists += (*home.groups.values(), *(role.inherits for role in home.roles.values()))
            lists += (user.holdings_at(at) for user in home.users.values())
    lists += (tuple(given_roles(each, overlay.body(each))) for each in overlay.conflicts)
    return any(each.name == key.name for holdings in lists for each in holdings) or any(
        parse_holding(text).name == key.name for text in sign_ins.every_role(connection)
    )
