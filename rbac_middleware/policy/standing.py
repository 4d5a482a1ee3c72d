"""From a subject's names to the roles that count for it: step 4, and the walks of step 5."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Generic, TypeVar

from .addresses import Filter
from .decision import NO_ROLES, ROLE_DISABLED, Decision
from .model import OWNER, Capability, Holding, Model, Role, Scope, Tenant, User
from .rules import SILENT, Answer, look_up
from .subject import Subject
from .targets import RESERVED

V = TypeVar("V")


class Memo(dict[Hashable, V], Generic[V]):
    """A cache that starts afresh when its contents weigh too much, so that callers cannot fill memory."""

    __slots__ = ("capacity", "weight")

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.weight = 0

    def keep(self, key: Hashable, value: V, weight: int = 1) -> V:
        if self.weight + weight > self.capacity:
            self.clear()
            self.weight = 0
        self.weight += weight
        self[key] = value
        return value


def holdings_of(model: Model, tenant: Tenant, user: User | None, subject: Subject) -> list[Holding]:
    """The subject's holdings, in the order of step 4."""
    mappings = [groups[name] for name in subject.groups for groups in (model.groups, tenant.groups) if name in groups]
    holdings = list(user.holdings) if user and not (model.lock_group_roles and mappings) else []
    holdings += map(parse_holding, subject.roles)
    holdings += (holding for mapping in mappings for holding in mapping)
    holdings += model.default_roles
    if model.products is not None:
        if Holding(OWNER) in holdings:
            return [Holding(OWNER)]
        holdings = [holding for holding in holdings if holding.name != OWNER]
    return holdings


def parse_holding(text: str) -> Holding:
    # A malformed scope is kept as written: no valid request is inside it, so it counts nowhere.
    name, scoped, scope = text.partition("@")
    return Holding(name, tuple(scope.strip("/").split("/")) if scoped else ())


def _inside(scope: Scope | None, holding: Holding) -> bool:
    return scope is None or scope[: len(holding.scope)] == holding.scope


class Roster:
    """A set of roles that is judged together, with the capabilities that they bring."""

    __slots__ = ("capabilities", "reserved", "roles", "trees")

    def __init__(self, roles: Sequence[Role], capabilities: Sequence[Capability]) -> None:
        self.roles = tuple(roles)
        self.capabilities = tuple(capabilities)
        books = [role.rulebook for role in roles] + [capability.rulebook for capability in capabilities]
        self.trees = tuple([book.tree for book in books if book.tree.literal or book.tree.wild])
        self.reserved = tuple([book.reserved for book in books if book.reserved.literal or book.reserved.wild])

    def answers(self, target: Sequence[str], subject: Subject) -> list[Answer]:
        """What each member that has anything to say says of the target."""
        answers = []
        for tree in self.reserved if target[0] == RESERVED else self.trees:
            answer = look_up(tree, target, subject)
            if answer is not SILENT:
                answers.append(answer)
        return answers


class Standing:
    """Some holdings, as one tenant sees them: all that follows from them whatever the request."""

    __slots__ = ("_model", "_rosters", "_tenant", "filters", "holdings", "refusal", "scopes", "size", "unscoped")

    def __init__(self, model: Model, tenant: Tenant, holdings: Iterable[Holding], rosters: Memo[Roster]) -> None:
        self._model, self._tenant, self._rosters = model, tenant, rosters
        self.holdings = tuple([each for each in dict.fromkeys(holdings) if model.role(tenant, each.name)])
        reachable = self.walk(None, ())
        self.size = len(reachable)
        self.refusal: Decision | None = None
        if not reachable:
            self.refusal = NO_ROLES
        elif not all(role.enabled for role in reachable):
            self.refusal = ROLE_DISABLED
        self.filters = tuple([role.filter for role in reachable if role.filter])
        links = [*self.holdings, *(each for role in reachable for each in role.inherits + role.capabilities)]
        self.scopes = frozenset([each.scope for each in links if each.scope]) or _NO_SCOPES
        self.unscoped = self._muster((), self.walk((), ()) if self.scopes else reachable)

    def direct_roles(self) -> Iterator[Role]:
        """The roles of the holdings themselves, the primary one first."""
        for holding in self.holdings:
            if role := self._model.role(self._tenant, holding.name):
                yield role

    @property
    def landing_url(self) -> str | None:
        return next((role.landing_url for role in self.direct_roles() if role.landing_url), None)

    def walk(self, scope: Scope | None, refusing: Sequence[Filter]) -> list[Role]:
        """The roles reached through holdings that count in `scope` (None: any), past no refusing filter."""
        found: dict[str, Role] = {}
        pending = list(reversed(self.holdings))
        while pending:
            holding = pending.pop()
            if holding.name in found or not _inside(scope, holding):
                continue
            role = self._model.role(self._tenant, holding.name)
            if role is not None and role.filter not in refusing:
                found[holding.name] = role
                pending += reversed(role.inherits)
        return list(found.values())

    def refusing(self, address: int | None) -> tuple[Filter, ...]:
        """The filters, of all reachable roles, that refuse the address."""
        refusing: tuple[Filter, ...] = ()
        for each in self.filters:
            if not each.admits(address):
                refusing += (each,)
        return refusing

    def shut_out_by(self, refusing: Sequence[Filter]) -> bool:
        return all(role.filter in refusing for role in self.direct_roles())

    def roster(self, scope: Sequence[str], refusing: tuple[Filter, ...] = ()) -> Roster:
        """The held roles in a scope or, given the filters that refuse the address, the admitted ones."""
        # Only the deepest scope that some holding names matters, so callers cannot multiply the keys.
        named = tuple(scope) if self.scopes else ()
        while named and named not in self.scopes:
            named = named[:-1]
        if not named and not refusing:
            return self.unscoped
        key = self, named, refusing
        return self._rosters.get(key) or self._rosters.keep(
            key, self._muster(named, self.walk(named, refusing)), weight=20 + 2 * self.size
        )

    def _muster(self, scope: Scope, roles: Sequence[Role]) -> Roster:
        names = {each.name: None for role in roles for each in role.capabilities if _inside(scope, each)}
        capabilities = [self._model.capabilities[name] for name in names]
        return Roster(roles, [capability for capability in capabilities if capability.enabled])


_NO_SCOPES: frozenset[Scope] = frozenset()
