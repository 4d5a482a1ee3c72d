"""The store's revisions, and the two ways back: undoing one of them, and restoring all entries to one."""

import json
import re
from collections.abc import Mapping
from typing import Any

from sqlalchemy import Connection

from ...policy.targets import quoted
from ..delegation.authority import AdminError, Authority
from ..delegation.editing import Propose
from ..store import database
from ..store.entries import COLLECTIONS, OF_TENANT, SECRET, Changes, Key, fields_of, without_secret
from ..store.overlay import Overlay
from ..store.snapshot import part_of
from .calls import Call, Reply, as_json, is_number, previewed, report_key
from .collections import keeping_password
from .reports import page_of
from .staleness import latest_change
from .visibility import left_out_of

Row = Mapping[Any, Any]

_MOST_LOOKED_AT = 1000  # revisions
_UNDO = re.compile(r"undo of revision (\d+)")


def _key_of(row: Row) -> Key:
    return Key(row["tenant"], row["collection"], row["name"])


def _body(row: Row, side: str) -> object:
    return row[side] and json.loads(row[side])


def revisions(call: Call) -> Reply:
    filters = "collection", "name", "subject", "tenant"
    rows, following = page_of(call, "revisions", database.revisions, filters, call.limit)
    authority, place = call.authority, report_key(call.authority, "revisions")
    hidden = [name for name in ("subject", "time", "note") if not authority.decide("read", place, [name])]
    hidden += ["subject_tenant"] * ("subject" in hidden)
    # History shows no more of an entry than reading it would.
    rows = [row for row in rows if authority.decide("read", _key_of(row), [])]
    items = []
    with call.store.database.engine.connect() as connection:
        for row in rows:
            sides = {
                side: row[side] and authority.readable(_key_of(row), _body(row, side)) for side in ("before", "after")
            }
            items.append({**row, **sides, **dict.fromkeys(hidden), "undo": _prospect(call, connection, row)})
        restorable = _restorable(call, connection, [row["id"] for row in rows] + [0] * (following is None))
    names = OF_TENANT if place.tenant else COLLECTIONS
    places = [Key(place.tenant, name, "") for name in names if call.text("collection") in (None, name)]
    warnings = left_out_of(authority, "changes", place, *places)
    return as_json({"items": items, "next": following, "restorable": restorable, "warnings": warnings})


def _may_go_back(call: Call, key: Key, now: object, then: object) -> bool:
    """Whether the caller has the rights that it takes, short of the checks against escalation."""
    try:
        call.authority.require("update", report_key(call.authority, "revisions"), [])
        call.authority.require_change(key, now, then)
    except AdminError:
        return False
    return True


def _prospect(call: Call, connection: Connection, row: Row) -> str:
    if not _may_go_back(call, _key_of(row), _body(row, "after"), _body(row, "before")):
        return "not_allowed"
    return _obstacle(connection, call.overlay, row) or "possible"


def _restorable(call: Call, connection: Connection, ids: list[int]) -> list[int]:
    """Those of the revisions, newest first, that the caller has the rights to restore. Of very old ones it guesses."""
    place = report_key(call.authority, "revisions")
    if not call.authority.decide("update", place, []):
        return []
    equal = {"tenant": place.tenant} if place.tenant else {}
    later = [*reversed(database.newest(connection, database.revisions, equal, {}, None, _MOST_LOOKED_AT))]
    allowed: dict[Key, bool] = {}
    found = []
    for id in ids:
        earlier = {}
        while later and later[-1]["id"] > id:
            row = later.pop()
            earlier[_key_of(row)] = _body(row, "before")
        for key, then in earlier.items():
            now = without_secret(key, call.overlay.body(key))
            allowed[key] = repr(now) == repr(then) or _may_go_back(call, key, now, then)
        if all(allowed.values()):
            found.append(id)
    return found


def _obstacle(connection: Connection, overlay: Overlay, row: Row) -> str | None:
    """A later password is no obstacle, since it stays, unless the undo would delete its user."""
    if row["before"] == row["after"]:
        return "nothing_to_undo"
    key = _key_of(row)
    body = overlay.body(key)
    is_as_left = repr(without_secret(key, body)) == repr(_body(row, "after"))  # repr, since rules have an order
    loses_password = (
        row["before"] is None and SECRET in fields_of(key, body) and overlay.entries[key].revision != row["id"]
    )
    return None if is_as_left and not loses_password and _is_last_change(connection, row) else "changed_since"


def _is_last_change(connection: Connection, row: Row) -> bool:
    """Whether each later change to the entry has been undone.

    That the entry looks the same is not enough: a user may have been disabled again, or its id given to someone else.
    """
    undone = set()
    for later in database.newest(connection, database.revisions, _key_of(row)._asdict(), {}, None, _MOST_LOOKED_AT):
        if later["id"] == row["id"]:
            return True
        if later["id"] in undone or later["before"] == later["after"]:
            continue
        found = _UNDO.fullmatch(later["note"] or "")
        if not found or int(found[1]) <= row["id"]:
            return False
        undone.add(int(found[1]))
    return False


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
        obstacle = _obstacle(connection, overlay, row)
        if obstacle == "nothing_to_undo":
            detail = f"Revision {row['id']} changed nothing that history holds. It holds no passwords."
            raise AdminError(409, obstacle, detail)
        if obstacle:
            detail = f"{quoted(str(key))} has changed since revision {row['id']}."
            advice = "undo its later changes first, or edit the entry"
            raise AdminError(409, obstacle, detail + latest_change(connection, authority, key), [advice])
        return {key: keeping_password(key, overlay.body(key), _body(row, "before"))}

    return _commit(call, propose, f"undo of revision {row['id']}", part_of(key), only_users=key.collection == "users")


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


def _commit(call: Call, propose: Propose, note: str | None, within: str | None, *, only_users: bool = False) -> Reply:
    edit = call.edit()
    after = edit.commit(propose, note, within=within, only_users=only_users)
    if edit.preview:
        return previewed(edit)
    return as_json({"revision": after.position.revision, "entries": [str(key) for key in edit.changes]})
