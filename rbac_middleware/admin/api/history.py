"""The store's revisions, and the two ways back: undoing one of them, and restoring all entries to one."""

import json
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection

from ...policy.targets import quoted
from ..delegation.authority import AdminError, Authority
from ..delegation.editing import Propose
from ..store import database
from ..store.entries import SECRET, Changes, Key, fields_of, without_secret
from ..store.overlay import Overlay
from ..store.snapshot import part_of
from .calls import Call, Reply, as_json, is_number, previewed, report_key
from .collections import keeping_password
from .reports import page_of
from .staleness import latest_change

Row = Mapping[Any, Any]


def _key_of(row: Row) -> Key:
    return Key(row["tenant"], row["collection"], row["name"])


def _body(row: Row, side: str) -> object:
    return row[side] and json.loads(row[side])


def revisions(call: Call) -> Reply:
    filters = "collection", "name", "subject", "tenant"
    rows, following = page_of(call, "revisions", database.revisions, filters, call.limit)
    items = []
    for row in rows:
        key = _key_of(row)
        if call.authority.decide("read", key, []):  # history shows no more of an entry than reading it would
            bodies = {
                side: row[side] and call.authority.readable(key, _body(row, side)) for side in ("before", "after")
            }
            items.append({**row, **bodies, "undo": _prospect(call, row)})
    return as_json({"items": items, "next": following})


def _prospect(call: Call, row: Row) -> str:
    """What an undo would meet, short of the checks against escalation."""
    key = _key_of(row)
    try:
        call.authority.require("update", report_key(call.authority, "revisions"), [])
        call.authority.require_change(key, _body(row, "after"), _body(row, "before"))
    except AdminError:
        return "not_allowed"
    return _obstacle(call.overlay, row) or "possible"


def _obstacle(overlay: Overlay, row: Row) -> str | None:
    """A later password is no obstacle, since it stays, unless the undo would delete its user."""
    if row["before"] == row["after"]:
        return "nothing_to_undo"
    key = _key_of(row)
    body = overlay.body(key)
    is_as_left = repr(without_secret(key, body)) == repr(_body(row, "after"))  # repr, since rules have an order
    loses_password = (
        row["before"] is None and SECRET in fields_of(key, body) and overlay.entries[key].revision != row["id"]
    )
    return None if is_as_left and not loses_password else "changed_since"


def _no_revision(revision: str) -> AdminError:
    return AdminError(404, "not_found", f"There is no revision {quoted(revision)}.")


def undo(call: Call, revision: str) -> Reply:
    """Reverse one revision. That is checked like any other change. The password stays."""
    place = report_key(call.authority, "revisions")
    call.authority.require("update", place, [])
    if not is_number(revision):
        raise _no_revision(revision)
    with call.store.database.engine.connect() as connection:
        rows = database.newest(connection, database.revisions, {"id": int(revision)}, {}, None, 1)
    if not rows or place.tenant not in ("", rows[0]["tenant"]):
        raise _no_revision(revision)
    row, key = rows[0], _key_of(rows[0])

    def propose(connection: Connection, overlay: Overlay, authority: Authority) -> Changes:
        authority.require("update", report_key(authority, "revisions"), [])
        if not authority.decide("read", key, []):  # the list of revisions leaves it out too
            raise _no_revision(revision)
        obstacle = _obstacle(overlay, row)
        if obstacle == "nothing_to_undo":
            detail = f"Revision {row['id']} changed nothing that history holds. It holds no passwords."
            raise AdminError(409, obstacle, detail)
        if obstacle:
            detail = f"{quoted(str(key))} has changed since revision {row['id']}."
            advice = "undo its later changes first, or edit the entry"
            raise AdminError(409, obstacle, detail + latest_change(connection, authority, key), [advice])
        return {key: keeping_password(key, overlay.body(key), _body(row, "before"))}

    return _commit(call, propose, f"undo of revision {row['id']}", part_of(key))


def restore(call: Call, revision: str) -> Reply:
    """Put every entry back as it was after a revision. Each is checked like any other change. Passwords stay."""

    def propose(connection: Connection, overlay: Overlay, authority: Authority) -> Changes:
        place = report_key(authority, "revisions")
        authority.require("update", place, [])
        if not is_number(revision) or int(revision) > overlay.position.revision:
            raise _no_revision(revision)
        _check_newest(call, connection, overlay, place.tenant)
        then = database.state_at(connection, int(revision), place.tenant or None)
        bodies = {key: keeping_password(key, overlay.body(key), body) for key, body in then.items()}
        return {key: body for key, body in bodies.items() if repr(body) != repr(overlay.body(key))}

    note = f"restore of revision {revision}" if is_number(revision) else None
    return _commit(call, propose, note, report_key(call.authority, "revisions").tenant or None)


def _check_newest(call: Call, connection: Connection, overlay: Overlay, tenant: str) -> None:
    """`If-Match` has the store's newest revision, or the tenant's."""
    if (seen := call.headers.get("if-match")) is None:
        return
    own = database.newest(connection, database.revisions, {"tenant": tenant}, {}, None, 1) if tenant else ()
    newest = [overlay.position.revision, *(row["id"] for row in own)]
    if seen.removeprefix("W/") not in (f'"{each}"' for each in newest):
        raise AdminError(412, "stale", "There are newer revisions than the one that you saw.")


def _commit(call: Call, propose: Propose, note: str | None, within: str | None) -> Reply:
    edit = call.edit()
    after = edit.commit(propose, note, within=within)
    if edit.preview:
        return previewed(edit)
    return as_json({"revision": after.position.revision, "entries": [str(key) for key in edit.changes]})
