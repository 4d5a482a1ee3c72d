"""The users whose entries may change while another change is being checked, without spoiling that check."""

from ...policy.model import OWNER, Holding
from ..store.entries import Changes, Key, fields_of, given_roles, is_plan, references
from ..store.overlay import Overlay
from ..store.snapshot import Snapshot


class Bystanders:
    """A check judges a role for whoever may hold it, so as a rule it does not matter who does."""

    def __init__(self, before: Overlay, changes: Changes, author: Key | None = None) -> None:
        self._before, self._involved = before, {*changes, author}
        self._withdrawn = {key for key, body in changes.items() if body is None or is_plan(body)}
        self._contested = {key.name for key in before.conflicts if key.collection == "users"}

    def has(self, key: Key, latest: Snapshot) -> bool:
        if key.collection != "users" or key in self._involved or key.name in self._contested:
            return False
        bodies = [stored.body for entries in (self._before.entries, latest) if (stored := entries.get(key))]
        return not any(
            Holding(OWNER) in given_roles(key, body)
            or "source_ip_filter" in fields_of(key, body)  # which may name a network
            or references(key, body) & self._withdrawn
            for body in bodies
        )
