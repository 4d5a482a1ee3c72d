"""What a change would do to users' entries as a whole, which their gains and losses do not show."""

from ..delegation.editing import Edit
from ..store.entries import SECRET, fields_of, is_disabled


def fates(edit: Edit) -> dict[str, list[str]]:
    """The entries of the users who would be created, deleted or enabled, or whose password would be lost for good."""
    found: dict[str, list[str]] = {"created": [], "deleted": [], "enabled": [], "lose_password": []}
    if edit.proposal is None:
        return found
    for key, new in sorted(edit.changes.items()):
        if key.collection != "users":
            continue
        old = edit.proposal.before.body(key)
        holds = {
            "created": old is None and new is not None,
            "deleted": new is None,
            "enabled": new is not None and is_disabled(key, old) and not is_disabled(key, new),
            "lose_password": SECRET in fields_of(key, old) and SECRET not in fields_of(key, new),
        }
        for fate in filter(holds.get, holds):
            found[fate].append(str(key))
    return found
