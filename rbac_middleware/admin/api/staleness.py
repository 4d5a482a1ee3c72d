"""Refuses a change to an entry that is no longer as its author read it, and says what became of it."""

from collections.abc import Mapping

from sqlalchemy import Connection

from ...policy.targets import quoted
from ..delegation.authority import AdminError, Authority
from ..store import database
from ..store.entries import Key
from ..store.overlay import Overlay
from .calls import report_key


def etag_of(overlay: Overlay, key: Key) -> str:
    stored = overlay.entries.get(key)
    return f'"{stored.revision if stored else 0}"'


def unmet_precondition(headers: Mapping[str, str], overlay: Overlay, key: Key, exists: bool) -> str | None:
    """Why `If-Match` or `If-None-Match` does not hold."""
    if (wanted := headers.get("if-match")) is not None:
        tags = [tag.strip().removeprefix("W/") for tag in wanted.split(",")]  # a proxy that compresses adds W/
        if not exists:
            return f"{quoted(str(key))} has been deleted, or never existed."
        if not {"*", etag_of(overlay, key)}.intersection(tags):
            return f"{quoted(str(key))} has changed since you read it."
    if headers.get("if-none-match") == "*" and key in overlay.entries:
        return f"The name {quoted(key.name)} is taken."
    return None


def stale(connection: Connection, authority: Authority, key: Key, why: str) -> AdminError:
    return AdminError(412, "stale", why + latest_change(connection, authority, key))


def latest_change(connection: Connection, authority: Authority, key: Key) -> str:
    """A further sentence that says who last changed the entry, for a caller who could read that in the history."""
    history = report_key(authority, "revisions")
    if history.tenant not in ("", key.tenant):
        return ""
    if not (authority.decide("read", history, ["subject"]) and authority.decide("read", key, [])):
        return ""
    rows = database.newest(connection, database.revisions, key._asdict(), {}, None, 1)
    return "".join(
        f" Its last change is revision {row['id']}, by {quoted(row['subject'])}"
        + (f" ({row['note']})." if row["note"] else ".")
        for row in rows
    )
