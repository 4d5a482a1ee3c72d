"""One role, given to or taken from many users in one change."""

from datetime import datetime
from typing import NamedTuple

from sqlalchemy import Connection

from ...policy.model import Holding
from ...policy.targets import CONTROL, quoted
from ..delegation.authority import AdminError, Authority
from ..store.entries import Changes, Key, fields_of, listed, term_of
from ..store.overlay import Overlay
from .calls import Call, Reply, as_json, previewed
from .collections import check_tenant

MOST_USERS = 1000
_MOST_LOOKED_UP = 10 * MOST_USERS  # a pasted list can be read in several ways


class _Assignment(NamedTuple):
    item: object  # as it is written in a user's `roles`
    gives: bool
    creates: bool
    users: list[str]

    @property
    def holding(self) -> Holding:
        return _holding_of(self.item)


def assign(call: Call, tenant: str) -> Reply:
    assignment = _read(call.body(), call.at)
    keys = [Key(tenant, "users", name) for name in assignment.users]
    scope = "/".join(assignment.holding.scope) or None

    def propose(connection: Connection, overlay: Overlay, authority: Authority) -> Changes:
        # Asked for every name, so that the answer tells nothing of users whom the caller may not change.
        authority.require("grant", Key(tenant, "roles", assignment.holding.name), [], scope)
        for key in keys:
            authority.require("update", key, ["roles"], scope)
        check_tenant(overlay, keys[0])
        _check_names(overlay, assignment, keys)
        bodies = {key: _reassigned(key, overlay.body(key), assignment) for key in keys}
        return {key: body for key, body in bodies.items() if body is not None}

    edit = call.edit()
    after = edit.commit(propose, within=tenant, only_users=True)
    if edit.preview:
        return previewed(edit)
    return as_json({"revision": after.position.revision, "entries": [str(key) for key in edit.changes]})


def unknown(call: Call, tenant: str) -> Reply:
    """Which of some ids name no user. One that the caller may not read counts as unknown."""
    call.authority.require("read", Key(tenant, "users", ""), [])
    overlay = call.store.as_stored
    check_tenant(overlay, Key(tenant, "users", ""))
    names = sent.get("users") if isinstance(sent := call.body(), dict) else None
    if not (isinstance(names, list) and len(names) <= _MOST_LOOKED_UP and all(isinstance(each, str) for each in names)):
        raise AdminError(422, "invalid_entry", f"Send `users`, a list of up to {_MOST_LOOKED_UP:,} ids.")

    def is_known(key: Key) -> bool:
        exists = key in overlay.entries or overlay.file.has(key)
        return exists and call.authority.decide("read", key, []).allowed

    return as_json({"unknown": [name for name in names if not is_known(Key(tenant, "users", name))]})


def _read(body: object, at: datetime) -> _Assignment:
    sent = body if isinstance(body, dict) else {}
    gives, users, creates = "give" in sent, sent.get("users"), sent.get("create", False)
    item = sent.get("give" if gives else "take")
    problems = []
    if not sent.keys() <= ({"give", "users", "create"} if gives else {"take", "users"}):
        problems.append("send `give`, `users` and perhaps `create`, or else `take` and `users`")
    if not isinstance(item, str | dict) or not _holding_of(item).name:
        problems.append("`give` or `take` must be one role, such as editor or editor@emea")
    if isinstance(item, dict) and not gives:
        problems.append("`take` must be the role's name alone, with no `until`")
    elif term_of(item).has_ended(at):
        problems.append("`until` has passed: give a time in the future")
    if not isinstance(creates, bool):
        problems.append("`create` must be true or false")
    names = users if isinstance(users, list) else []
    if not 0 < len(names) <= MOST_USERS or not all(isinstance(name, str) and name.strip() for name in names):
        problems.append(f"`users` must be a list of 1 to {MOST_USERS:,} ids")
    else:
        odd = (name for name in names if CONTROL.search(name.strip()))
        problems += (f"{quoted(name)} has a tab or another control character: send one id alone" for name in odd)
    if problems:
        raise AdminError(422, "invalid_entry", "That is not a valid role assignment.", problems)
    return _Assignment(item, gives, creates, list(dict.fromkeys(name.strip() for name in names)))


def _holding_of(item: object) -> Holding:
    return term_of(item).holding


def _check_names(overlay: Overlay, assignment: _Assignment, keys: list[Key]) -> None:
    """An unknown name is an error. If a misspelt one were skipped, the user who was meant would keep the role."""
    if fixed := [quoted(key.name) for key in keys if overlay.file.has(key)]:
        raise AdminError(409, "read_only", "Some users are in the role file, so they cannot be changed here.", fixed)
    home, role = overlay.home(keys[0]), assignment.holding.name
    problems = [] if home and overlay.model.can_be_held(home, role) else [f"there is no role {quoted(role)}"]
    if not assignment.creates:
        problems += (f"there is no user {quoted(key.name)}" for key in keys if key not in overlay.entries)
    if problems:
        raise AdminError(422, "invalid_entry", "Some names are unknown, so nothing was changed.", problems)


def _reassigned(key: Key, body: object, assignment: _Assignment) -> dict[str, object] | None:
    """The user's new entry, or None if it stays. A role that it holds already keeps its place."""
    fields, holding = fields_of(key, body), assignment.holding
    held = listed(fields.get("roles"))
    roles = [each for each in held if _holding_of(each) != holding]
    if assignment.gives:
        place = next((number for number, each in enumerate(held) if _holding_of(each) == holding), len(held))
        roles.insert(place, assignment.item)
    return None if roles == held else {**fields, "roles": roles}
