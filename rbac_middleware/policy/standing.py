"""From a subject's names to the roles that count for it: step 4, and the walks of step 5."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .addresses import Filter
from .decision import NO_ROLES, ROLE_DISABLED, Decision
from .forks import Root
from .memo import Memo
from .model import OWNER, Capability, Holding, Model, Role, Scope, Tenant, User
from .subject import Subject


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


def _first_like(ip_filter: Filter, memo: Memo[Any]) -> Filter:
    """Many roles repeat one filter, and it need be asked only once."""
    key = "\n".join([line.text for line in ip_filter.lines])
    first: Filter = memo.get(key) or memo.keep(key, ip_filter, 2 + len(key) // 50)
    return first


class Roster(Root):
    """A set of roles that is judged together, with the capabilities that they bring."""

    __slots__ = ("capabilities", "roles")

    def __init__(
        self, model: Model, roles: Sequence[Role], capabilities: Sequence[Capability], memo: Memo[Any]
    ) -> None:
        self.roles, self.capabilities = tuple(roles), tuple(capabilities)
        books = [role.rulebook for role in roles] + [each.rulebook for each in capabilities]
        super().__init__(books, memo, unlisted=model.write_needs_read)  # there, a ruling is not the last word


class Standing:
    """Some holdings, as one tenant sees them: all that follows from them whatever the request."""

    __slots__ = (
        "_distinct",
        "_memo",
        "_model",
        "_tenant",
        "filters",
        "holdings",
        "refusal",
        "scopes",
        "size",
        "unscoped",
    )

    def __init__(self, model: Model, tenant: Tenant, holdings: Iterable[Holding], memo: Memo[Any]) -> None:
        self._model, self._tenant, self._memo = model, tenant, memo
        self.holdings = tuple([each for each in dict.fromkeys(holdings) if model.role(tenant, each.name)])
        reachable = self.walk(None, ())
        self.size = len(reachable)
        self.refusal: Decision | None = None
        if not reachable:
            self.refusal = NO_ROLES
        elif not all(role.enabled for role in reachable):
            self.refusal = ROLE_DISABLED
        self.filters = tuple([role.filter for role in reachable if role.filter])
        self._distinct = tuple({_first_like(each, memo) for each in self.filters}) if self.filters else ()
        links = [*self.holdings, *(each for role in reachable for each in role.inherits + role.capabilities)]
        self.scopes = frozenset([each.scope for each in links if each.scope]) or _NO_SCOPES
        self.unscoped = self._muster((), self.walk((), ()) if self.scopes else reachable)

    def direct_roles(self) -> Iterator[Role]:
        """The roles of the holdings themselves, the primary one first."""
        for holding in self.holdings:
            if role := self._model.role(self._tenant, holding.name):
                yield role

    @property
    def is_owner(self) -> bool:
        return self._model.products is not None and self.holdings == (Holding(OWNER),)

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
        for distinct in self._distinct:
            if not distinct.admits(address):
                return tuple([each for each in self.filters if not each.admits(address)])
        return ()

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
        roster: Roster | None = self._memo.get(key)
        if roster is None:
            roster = self._muster(named, self.walk(named, refusing))
            self._memo.keep(key, roster, weight=10 + self.size)
        return roster

    def _muster(self, scope: Scope, roles: Sequence[Role]) -> Roster:
        names = {each.name: None for role in roles for each in role.capabilities if _inside(scope, each)}
        capabilities = [self._model.capabilities[name] for name in names]
        return Roster(self._model, roles, [capability for capability in capabilities if capability.enabled], self._memo)


_NO_SCOPES: frozenset[Scope] = frozenset()
