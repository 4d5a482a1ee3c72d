"""What a holder would have if its dormant access were switched on.

Access is dormant while something holds it back: a disabled user, role, capability or network, a filter that admits
nobody, or a ceiling. To wake it is to enable or lift that thing.

Each combination is compared, because waking everything at once could hide a gain. A disabled capability, woken in the
old policy too, would hide a new rule that gives the same access today.
"""

from collections import ChainMap
from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple, cast

from ...policy.addresses import Filter, FilterLine, Network
from ...policy.engine import Engine
from ...policy.model import NO_TENANT, Capability, Role, Tenant
from ..kinds.holders import Holder
from ..kinds.steps import spend

_MOST_COMBINED = 5


class Dormant(NamedTuple):
    """One thing that holds access back."""

    kind: str
    name: str = ""

    def __str__(self) -> str:
        """The event that wakes it, such as `the role editor is enabled`."""
        verb = "lifted" if self == CEILING or self.kind.startswith("filter") else "enabled"
        return " ".join(filter(None, ["the", self.kind, self.name, "is", verb]))


CEILING = Dormant("ceiling")
_USER = Dormant("user")
_USER_FILTER = Dormant("filter of the user")

Awake = frozenset[Dormant]


def awakenings(holder: Holder, *, past_ceiling: bool) -> Iterator[tuple[Awake, Awake]]:
    """For each comparison to make: what to wake in the old holder, and what in the new one, which is `holder`.

    The first pair wakes nothing. Only what the new holder depends on is ever woken. So taking a disabled role away from
    someone, which ends their lock-out, still shows as a gain.
    """
    yield frozenset(), frozenset()
    locks, switches = _dormant_in(holder)
    for fixed in (locks, locks | {CEILING}) if past_ceiling and holder.ceiling else (locks,):
        if len(switches) > _MOST_COMBINED:  # too many to combine: wake none in the old, and all in the new
            yield fixed, fixed | switches
            continue
        for size in range(len(switches) + 1):
            for chosen in combinations(sorted(switches), size):
                if awake := fixed.union(chosen):
                    yield awake, awake


def _dormant_in(holder: Holder) -> tuple[Awake, Awake]:
    """Its locks and its switches. A lock holds back all its access, and a switch only a part."""
    locks: set[Dormant] = set()
    switches: set[Dormant] = set()
    if user := holder.user:
        switches.update(_dormant_in_filter(user.filter, _USER_FILTER))
        if not user.enabled:
            locks.add(_USER)
    for role in _roles_of(holder):
        itself, its_filter = _parts_of(role, holder)
        if not role.enabled:
            locks.add(itself)
        switches.update(_dormant_in_filter(role.filter, its_filter))
        capabilities = (holder.model.capabilities[each.name] for each in role.capabilities)
        switches.update(Dormant("capability", each.key) for each in capabilities if not each.enabled)
    return frozenset(locks), frozenset(switches)


def _dormant_in_filter(ip_filter: Filter | None, itself: Dormant) -> Iterator[Dormant]:
    """The filter's disabled networks, and the filter itself if it would admit nobody even with those enabled."""
    if ip_filter is not None:
        yield from (_network_of(line) for line in ip_filter.lines if line.allows and not line.network.enabled)
        widest = Filter(tuple(map(_enabled, ip_filter.lines)))
        for edge in (edge for line in widest.lines for edge in line.network.edges):
            spend(1 + len(widest.lines) // 10)
            if widest.admits(edge):
                return
        yield itself


def woken(holder: Holder, awake: Awake) -> Holder:
    """The same holder, under a copy of its policy in which these things are enabled or lifted."""
    if not awake:
        return holder
    model, home, user = holder.model, holder.home or NO_TENANT, holder.user
    spend(50 + 10 * len(holder.collected.reachable) + (len(model.capabilities) + len(home.roles)) // 2)
    # Other roles and capabilities are not copied, since the store compiles each one that is read.
    shared, own = (ChainMap({}, cast("dict[str, Role]", each)) for each in (model.roles, home.roles))
    for role in _roles_of(holder):
        itself, its_filter = _parts_of(role, holder)
        (own if home.roles.get(role.key) is role else shared)[role.key] = replace(
            role, enabled=role.enabled or itself in awake, filter=_woken_filter(role.filter, its_filter, awake)
        )
    names = (each.name for each in awake if each.kind == "capability" and each.name in model.capabilities)
    enabled = {name: replace(model.capabilities[name], enabled=True) for name in names}
    capabilities = ChainMap(enabled, cast("dict[str, Capability]", model.capabilities))
    model = replace(model, roles=shared, capabilities=capabilities)
    if holder.home is not None:
        home = replace(home, roles=own, ceiling=None if CEILING in awake else home.ceiling)
        tenants: dict[str | None, Tenant] = {**model.tenants, holder.who.tenant: home}
        model = replace(model, tenants=tenants)
    if user is not None:
        user = replace(
            user, enabled=user.enabled or _USER in awake, filter=_woken_filter(user.filter, _USER_FILTER, awake)
        )
    return Holder(Engine(model), holder.who, user, holder.at)


def _woken_filter(ip_filter: Filter | None, itself: Dormant, awake: Collection[Dormant]) -> Filter | None:
    if ip_filter is None or itself in awake:
        return None
    return Filter(tuple(_enabled(line) if _network_of(line) in awake else line for line in ip_filter.lines))


def _roles_of(holder: Holder) -> set[Role]:
    """Its roles in any scope, and those of its ceiling."""
    return {role for collected in holder.collections() for role in collected.reachable}


def _parts_of(role: Role, holder: Holder) -> tuple[Dormant, Dormant]:
    """The role and its filter. A tenant's role is enabled separately from a shared role of the same name."""
    kind = "tenant's role" if holder.home and holder.home.roles.get(role.key) is role else "role"
    return Dormant(kind, role.key), Dormant(f"filter of the {kind}", role.key)


def _network_of(line: FilterLine) -> Dormant:
    return Dormant("network", line.text.split(None, 1)[-1])


def _enabled(line: FilterLine) -> FilterLine:
    edges = line.network.edges
    return line._replace(network=Network(zip(edges[::2], edges[1::2], strict=True)))
