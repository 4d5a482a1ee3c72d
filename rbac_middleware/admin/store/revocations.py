"""A revocation disables a user, or takes roles that only allow. It gives nothing to anyone, so it never has to wait."""

import json
from collections.abc import Iterable

from ...policy import clock
from ...policy.memo import Memo
from ...policy.model import OWNER, Holding, Model, Tenant
from ...policy.roles import CollectedRoles
from .entries import SECRET, Key, Stored, fields_of, given_roles, given_terms, is_disabled, listed, term_of
from .snapshot import Part


def is_revocation(model: Model, tenant: Tenant, key: Key, old: object, new: object) -> bool:
    """Whether the change to an entry does nothing else."""
    if key.collection != "users" or not isinstance(new, dict):
        return False
    return _alike(_revoked(model, tenant, key, old, new), new) and not _alike(fields_of(key, old), new)


def with_revocations(model: Model, tenant: Tenant, old: Part, new: Part, users: Iterable[Key]) -> Part:
    """`old`, with as much of the changes to these users as only takes access away."""
    changes: dict[Key, Stored | None] = {}
    for key in users:
        was, now = old.users.get(key), new.users.get(key)
        if was == now:
            continue
        before, after = was and was.body, now and now.body
        body = _meanwhile(model, tenant, key, before, after)
        if now is None:  # a display name need not keep a deleted user's entry
            body = {name: value for name, value in body.items() if name != "name"}
        if _alike(body, fields_of(key, after)):
            changes[key] = now
        elif not _alike(body, fields_of(key, before)):
            changes[key] = Stored(json.dumps(body), was.revision if was else 0)
    return old.updated(changes, old.revision) if changes else old


def _meanwhile(model: Model, tenant: Tenant, key: Key, old: object, new: object) -> dict[str, object]:
    """A user's entry for as long as `model` lags behind. It gives nothing, since that could be an older, wider role.

    If what the change takes cannot be told from what it gives, as with a new address filter, the user is disabled.
    """
    fields, wanted, now = _revoked(model, tenant, key, old, new), fields_of(key, new), clock.now()
    # Both go together, since a password that a `dn` has retired would work again without it.
    if fields.get("dn") != wanted.get("dn") or ("dn" not in fields and fields.get(SECRET) != wanted.get(SECRET)):
        fields = {name: value for name, value in fields.items() if name not in (SECRET, "dn")}
    had, has = ({each.holding for each in given_terms(key, body) if not each.has_ended(now)} for body in (fields, new))
    if had <= has and wanted.get("source_ip_filter") in (None, fields.get("source_ip_filter")):
        return fields
    return fields if is_disabled(key, fields) else {**fields, "enabled": False}


def _revoked(model: Model, tenant: Tenant, key: Key, old: object, new: object) -> dict[str, object]:
    fields, kept = dict(fields_of(key, old)), set(given_roles(key, new))
    if is_disabled(key, new):
        fields["enabled"] = fields_of(key, new)["enabled"]
    if "roles" in fields:
        held = ((item, term_of(item).holding) for item in listed(fields["roles"]))
        fields["roles"] = [item for item, each in held if each in kept or not _only_allows(model, tenant, each.name)]
    return fields


def _alike(one: dict[str, object], other: dict[str, object]) -> bool:
    return {**one, "roles": listed(one.get("roles"))} == {**other, "roles": listed(other.get("roles"))}


def _only_allows(model: Model, tenant: Tenant, name: str) -> bool:
    """The owner's role is not such a role, since it takes the place of any others, and their denies."""
    roles = CollectedRoles(model, tenant, [Holding(name)], Memo(capacity=1000)).reachable
    return (
        name != OWNER
        and bool(roles)
        and all(role.enabled and role.filter is None for role in roles)
        and not any(rule.deny or rule.is_override for role in roles for rule in role.rulebook.rules)
    )
