"""Whom a preview or a refusal may name: the entries that change, and those that its author may read."""

from ...analysis.compare.affected import Affected
from ...policy.model import NO_TENANT
from ..store.entries import Key
from ..store.overlay import Overlay
from .authority import Authority


def may_name(affected: Affected, old: Overlay, new: Overlay, author: Authority) -> bool:
    if affected.kind not in ("user", "group", "role"):
        return True
    key = Key(affected.who.tenant or "", f"{affected.kind}s", affected.name)
    homes = (each.model.tenants.get(key.tenant, NO_TENANT) for each in (old, new))
    if affected.kind == "group" and not any(key.name in home.groups for home in homes):
        key = key._replace(tenant="")  # a shared group, as it counts in a tenant
    field = "permissions" if affected.kind == "role" else "roles"
    return old.entries.get(key) != new.entries.get(key) or author.decide("read", key, [field]).allowed


def name_of(affected: Affected, old: Overlay, new: Overlay, author: Authority) -> str:
    return str(affected) if may_name(affected, old, new, author) else f"a {affected.kind} that you may not read"
