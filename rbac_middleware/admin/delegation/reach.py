"""The tenants that a change to shared roles and capabilities can matter to, so that only those need checking."""

from ..store.entries import Changes, Key
from ..store.overlay import Overlay


def names_reached(before: Overlay, after: Overlay, changes: Changes) -> set[str] | None:
    """The changed roles and capabilities, and the shared roles that have them. None if it may matter to any tenant."""
    if before.conflicts or any(key.tenant or key.collection not in ("roles", "capabilities") for key in changes):
        return None
    models = before.model, after.model
    names, heirs = set[str](), {key.name for key in changes}
    while heirs:
        names |= heirs
        roles = (role for model in models for role in model.roles.values() if role.key not in names)
        heirs = {role.key for role in roles if any(each.name in names for each in role.inherits + role.capabilities)}
    model = after.model
    if any(each.name in names for held in (model.default_roles, *model.groups.values()) for each in held):
        return None
    return names


def tenants_reached(before: Overlay, after: Overlay, changes: Changes) -> set[str] | None:
    """None if it may matter to any tenant."""
    if (names := names_reached(before, after, changes)) is None:
        return None
    altered = [Key("", "roles", name) for name in names]
    return {
        name
        for name, tenant in after.homes()
        if tenant.master or name not in after.by_name or not after.by_name[name].stands(after.shared, altered)
    }
