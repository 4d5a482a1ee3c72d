"""What a tenant's ceiling cuts off from one of its roles."""

from dataclasses import replace
from itertools import islice

from ...analysis.compare.dormant import CEILING, Dormant, woken
from ...analysis.compare.gains import gains
from ...analysis.kinds.holders import Holder, Who
from ...analysis.kinds.steps import budgeted
from ...policy.engine import Engine
from ..delegation.escalation import describe
from ..store.entries import Key
from ..store.overlay import Overlay

_MOST_SHOWN = 100


def cut_off(overlay: Overlay, key: Key) -> list[dict[str, object]]:
    """What the role alone, once enabled, would allow but for the ceiling."""
    holder = Holder(Engine(replace(overlay.model, default_roles=())), Who(roles=(key.name,), tenant=key.tenant))
    if holder.home is None or holder.ceiling is None:
        return []
    enabled = frozenset([Dormant("tenant's role" if key.name in holder.home.roles else "role", key.name)])
    capped = woken(holder, enabled)
    with budgeted():
        found = list(islice(gains(capped, woken(holder, enabled | {CEILING}), alone=True), _MOST_SHOWN))
    return [{"actions": list(each.actions), "target": each.target, "what": describe(each, capped)} for each in found]
