"""From a subject's names to its roles (step 4), and to the sets of them that step 5 judges."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from .addresses import Filter
from .decision import NO_ROLES, ROLE_DISABLED, Decision
from .memo import Memo
from .model import OWNER, Holding, Holdings, Model, Role, Scope, Tenant
from .rules import JoinedNode, Rulebook, joined_tree
from .subject import Subject


class Origins(NamedTuple):
    """Where a subject's own holdings come from."""

    entry: Holdings  # its `users` entry
    entry_is_ignored: bool  # because of `lock_group_roles`
    claimed: list[Holding]  # its sign-in
    dropped: list[str]  # the roles of its sign-in that the policy lacks, or keeps for ceilings
    groups: list[tuple[str, Holdings]]


def origins_of(model: Model, tenant: Tenant, own: Holdings, subject: Subject) -> Origins:
    """`own` are the holdings of the subject's `users` entry."""
    groups = [(name, each[name]) for name in subject.groups for each in (model.groups, tenant.groups) if name in each]
    is_ignored = model.lock_group_roles and bool(groups)
    claimed, dropped = [], []
    for text in subject.roles:
        holding = parse_holding(text)
        if model.can_be_held(tenant, holding.name):
            claimed.append(holding)
        else:
            dropped.append(text)
    return Origins(() if is_ignored else own, is_ignored, claimed, dropped, groups)


def holdings_of(model: Model, tenant: Tenant, own: Holdings, subject: Subject) -> list[Holding]:
    """The subject's holdings, in the order of step 4. `own` are those of its `users` entry."""
    origins = origins_of(model, tenant, own, subject)
    holdings = [*origins.entry, *origins.claimed]
    for _, mapped in origins.groups:
        holdings += mapped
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


def _counts_in(scope: Scope, held_in: Scope, or_beneath: bool) -> bool:
    """Whether what is held in one scope counts in `scope` or, with `or_beneath`, anywhere beneath it."""
    return scope[: len(held_in)] == held_in or (or_beneath and held_in[: len(scope)] == scope)


def _in_both(one: Scope, other: Scope) -> Scope | None:
    """The deeper of two scopes, or None unless one is inside the other."""
    return max(one, other, key=len) if one[: len(other)] == other[: len(one)] else None


class RoleSet:
    """Roles that are judged together, with the enabled capabilities that they bring in a scope."""

    __slots__ = ("books", "capabilities", "roles", "tree")

    def __init__(
        self, model: Model, roles: Sequence[Role], scope: Scope, memo: Memo[object], or_beneath: bool = False
    ) -> None:
        names = {
            each.name: None for role in roles for each in role.capabilities if _counts_in(scope, each.scope, or_beneath)
        }
        self.roles = roles
        self.capabilities = tuple([model.capabilities[name] for name in names if model.capabilities[name].enabled])
        self.books = [role.rulebook for role in roles] + [each.rulebook for each in self.capabilities]
        self.tree = joined_tree(self.books, memo)


class CollectedRoles:
    """The roles of a subject or a ceiling, with those that they inherit, and their filters and scopes."""

    __slots__ = (
        "_memo",
        "_model",
        "_places",
        "_tenant",
        "filters",
        "holdings",
        "reachable",
        "refusal",
        "scopes",
        "unscoped",
    )

    def __init__(self, model: Model, tenant: Tenant, holdings: Iterable[Holding], memo: Memo[object]) -> None:
        self._model, self._tenant, self._memo = model, tenant, memo
        self.holdings = tuple([each for each in dict.fromkeys(holdings) if model.role(tenant, each.name)])
        self._places: dict[Scope, list[int]] | None = None  # in `holdings`, by scope
        self.reachable = self._follow((), (), or_beneath=True)  # held or inherited, in whatever scope
        self.refusal: Decision | None = None
        if not self.reachable:
            self.refusal = NO_ROLES
        elif not all(role.enabled for role in self.reachable):
            self.refusal = ROLE_DISABLED
        self.filters = tuple([role.filter for role in self.reachable if role.filter])
        links = [*self.holdings, *(each for role in self.reachable for each in role.inherits + role.capabilities)]
        self.scopes = frozenset([each.scope for each in links if each.scope])
        self.unscoped = RoleSet(model, self._follow((), ()) if self.scopes else self.reachable, (), memo)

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

    def refusing(self, address: int | None) -> tuple[Filter, ...]:
        """The filters, of all reachable roles, that refuse the address."""
        refusing: tuple[Filter, ...] = ()
        for each in self.filters:
            if not each.admits(address):
                refusing += (each,)
        return refusing

    def shut_out_by(self, refusing: Sequence[Filter]) -> bool:
        """Whether every directly held role has one of these filters."""
        return all(role.filter in refusing for role in self.direct_roles())

    def role_set(self, scope: Sequence[str], refusing: tuple[Filter, ...] = ()) -> RoleSet:
        """The held roles in a scope or, given the filters that refuse the address, the admitted ones."""
        # Cut the scope down to one that a holding names, so that callers cannot fill the cache with invented ones.
        named = tuple(scope) if self.scopes else ()
        while named and named not in self.scopes:
            named = named[:-1]
        if not named and not refusing:
            return self.unscoped
        key = self, named, refusing
        found = self._memo.get(key)
        if not isinstance(found, RoleSet):
            found = RoleSet(self._model, self._follow(named, refusing), named, self._memo)
            self._memo.keep(key, found, weight=10 + len(self.reachable))
        return found

    def trees_beneath(self, scope: Scope, refusing: tuple[Filter, ...]) -> Sequence[JoinedNode]:
        """A tree for each role and capability that counts somewhere beneath a scope, but not in the scope itself."""
        if not any(len(each) > len(scope) and each[: len(scope)] == scope for each in self.scopes):
            return ()
        key = self, scope, refusing, "beneath"
        found = self._memo.get(key)
        if not isinstance(found, list):
            roles = self._follow(scope, refusing, or_beneath=True)
            books = RoleSet(self._model, roles, scope, self._memo, or_beneath=True).books
            in_scope = set(self.role_set(scope, refusing).books)
            found = [joined_tree([book], self._memo) for book in books if book not in in_scope]
            self._memo.keep(key, found, weight=3 + 4 * len(found))
        return found

    def scopes_of_books(self, refusing: Sequence[Filter]) -> dict[Rulebook, set[Scope]]:
        """`role_set` for every scope at once: the rules of each role and capability, and where they count."""
        books: dict[Rulebook, set[Scope]] = {}
        for role, scope in self._inherit(self.holdings, refusing, _in_both):
            books.setdefault(role.rulebook, set()).add(scope)
            for link in role.capabilities:
                capability, within = self._model.capabilities[link.name], _in_both(scope, link.scope)
                if capability.enabled and within is not None:
                    books.setdefault(capability.rulebook, set()).add(within)
        return books

    def _follow(self, scope: Scope, refusing: Sequence[Filter], or_beneath: bool = False) -> tuple[Role, ...]:
        """The roles that count in `scope` or, with `or_beneath`, anywhere beneath it."""
        holdings = self.holdings if or_beneath else self._held_in(scope)
        found = self._inherit(holdings, refusing, lambda _, link: () if _counts_in(scope, link, or_beneath) else None)
        return tuple([role for role, _ in found])

    def _held_in(self, scope: Scope) -> list[Holding]:
        """The holdings that count in a scope, in order. They are indexed, since a report asks about every scope."""
        if (places := self._places) is None:
            places = {}
            for place, holding in enumerate(self.holdings):
                places.setdefault(holding.scope, []).append(place)
            self._places = places
        found = [place for length in range(len(scope) + 1) for place in places.get(scope[:length], ())]
        return [self.holdings[place] for place in sorted(found)]

    def _inherit(
        self, holdings: Sequence[Holding], refusing: Sequence[Filter], narrow: Callable[[Scope, Scope], Scope | None]
    ) -> Iterable[tuple[Role, Scope]]:
        """Each held or inherited role with its scope, depth first. A refusing filter stops the walk at its role.

        `narrow` is given the scope so far and that of the next link. It returns the new scope, or None to stop.
        """
        found: dict[tuple[Role, Scope], None] = {}
        pending: list[tuple[Scope, Holding]] = [((), holding) for holding in reversed(holdings)]
        while pending:
            outer, link = pending.pop()
            role, scope = self._model.role(self._tenant, link.name), narrow(outer, link.scope)
            if role is None or scope is None or role.filter in refusing or (role, scope) in found:
                continue
            found[role, scope] = None
            for parent in reversed(role.inherits):
                pending.append((scope, parent))
        return found
