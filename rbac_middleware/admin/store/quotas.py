"""How much one tenant may write at once, and keep in the store. Every worker holds all of that in memory."""

import json
from typing import NamedTuple

from ...policy.model import NO_TENANT
from .entries import Changes, Key, fields_of, is_disabled
from .overlay import Overlay
from .revocations import is_revocation

_CHARACTERS_OF_AN_ENTRY = 500  # on average, in a change that is as large as it may be


class Quotas(NamedTuple):
    """Characters are those of a tenant's names and entries, as JSON."""

    roles: int = 200_000  # characters, with its groups
    users: int = 20_000_000  # characters
    change: int = 2000  # entries in one change, since all other changes wait while it is written

    def exceeded(self, overlay: Overlay, changes: Changes) -> str | None:
        """Why the changes are too much, if they are. A tenant that is over a quota may do whatever adds nothing."""
        entries = overlay.entries
        growth: dict[tuple[str, bool], int] = {}
        for key, body in changes.items():
            if key.tenant:
                (old, new), place = _sizes(overlay, key, body), (key.tenant, key.collection == "users")
                if new <= old or not _only_takes(overlay, key, body):
                    growth[place] = growth.get(place, 0) + new - old
        for (tenant, is_users), more in growth.items():
            part, most = entries.part(tenant), self.users if is_users else self.roles
            own = part.users if is_users else part.definitions
            if more > 0 and (total := more + sum(_size(key, each.text) for key, each in own.items())) > most:
                what = "users" if is_users else "roles and groups"
                return f"The {what} of this tenant would take {total:,} characters, and its quota is {most:,}."
        return None

    def too_much_at_once(self, overlay: Overlay, changes: Changes) -> str | None:
        """Why the changes would take too long to write, if they would.

        A single entry cannot be split. So it passes if it is a role or a group, does not grow, or only revokes.
        """
        if len(changes) > self.change:
            return f"This changes {len(changes):,} entries, and a tenant may change {self.change:,} at a time."
        total, most = 0, self.change * _CHARACTERS_OF_AN_ENTRY
        for key, body in changes.items():
            old, new = _sizes(overlay, key, body)
            if len(changes) == 1 and (key.collection != "users" or new <= old or _only_takes(overlay, key, body)):
                return None
            total += max(old, new)
        if total > most:
            return f"The changed entries have {total:,} characters, and a tenant may change {most:,} at a time."
        return None


def _sizes(overlay: Overlay, key: Key, body: object) -> tuple[int, int]:
    """Before and after a change."""
    old = overlay.entries.get(key)
    return _size(key, old and old.text), _size(key, None if body is None else json.dumps(body))


def _size(key: Key, text: str | None) -> int:
    return 0 if text is None else len(key.name) + len(text)


def _only_takes(overlay: Overlay, key: Key, new: object) -> bool:
    old = overlay.body(key)
    if key.collection == "users":
        return is_revocation(overlay.model, overlay.home(key) or NO_TENANT, key, old, new)
    return (
        old is not None
        and is_disabled(key, new)
        and {**fields_of(key, old), "enabled": False} == {**fields_of(key, new), "enabled": False}
    )
