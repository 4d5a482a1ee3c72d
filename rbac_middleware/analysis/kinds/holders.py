"""A holder is someone's roles under one policy. This judges one for all actions at once."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from enum import IntEnum
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from ...policy import clock
from ...policy.actions import READ
from ...policy.addresses import END, Filter
from ...policy.engine import Engine
from ...policy.model import NO_TENANT, Scope, User
from ...policy.roles import CollectedRoles, RoleSet
from ...policy.rules import BARE, WHOLE, Answer, Rule, Rulebook, Tally, tally
from ...policy.rules.patterns import SUBJECT, TENANT, Pattern, Wild
from ...policy.source import BUILT_IN
from ...policy.subject import VISITOR, Subject
from ...policy.targets import RESERVED
from .cases import Side
from .regions import TargetMap
from .steps import spend


class Who(NamedTuple):
    """Whom to look at: one subject, or all the subjects that have these roles and groups."""

    roles: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()
    id: str | None = None  # None: anyone who has no `users` entry
    tenant: str | None = None
    shared: bool = False  # in no tenant in particular, so only the shared roles count
    unlisted: bool = False  # `tenant` stands for any that the file does not list
    visitor: bool = False  # no subject at all
    limited_to: tuple[str, ...] | None = None

    @classmethod
    def of(cls, subject: Subject) -> "Who":
        return cls(subject.roles, subject.groups, subject.id, subject.tenant, limited_to=subject.limited_to)

    def names(self) -> dict[Wild, str | None]:
        """What `{subject}` and `{tenant}` stand for in its patterns, as far as that is known."""
        if self.visitor:
            return {SUBJECT: None, TENANT: None}
        names: dict[Wild, str | None] = {} if self.id is None else {SUBJECT: self.id}
        return names if self.shared or self.unlisted else {**names, TENANT: self.tenant}


VISITORS = Who(shared=True, visitor=True)


class Situation(NamedTuple):
    """A request's scope and source address."""

    scope: Scope
    address: int | None


class Admission(IntEnum):
    """How far a holder gets through steps 2 to 4 of a decision, from worst to best."""

    REFUSED = 0
    FILTERED = 1  # the filters of all its roles refuse the address, but one more role could let it in
    NO_ROLES = 2  # it is let in, but one more role could shut it out with a filter
    ADMITTED = 3


class Holder:
    """The roles that a `Who` has under one policy, with the ceiling of its tenant."""

    def __init__(self, engine: Engine, who: Who, user: User | None = None, at: datetime | None = None) -> None:
        """`user` takes the place of the entry that the policy has. `at` is the present: by default, now."""
        self.engine, self.model, self.who = engine, engine.model, who
        self.names = who.names()
        self.home = home = NO_TENANT if who.shared and self.model.has_tenants else self.model.tenant_of(who.tenant)
        self.user = user or (home.users.get(who.id) if home and who.id else None)
        ends = self.user.ends if self.user else ()
        self.at = at or (clock.now() if ends else None)
        self.ends = {end for end in ends if end and self.at and end > self.at}  # those still to come
        subject = VISITOR if who.visitor else Subject("someone", who.roles, who.groups)
        self.collected = engine.collect_roles(home or NO_TENANT, self.user, subject, self.at)
        self.ceiling = engine.ceiling(home) if home and home.ceiling is not None else None
        self.limit = None if who.limited_to is None else engine.limit(who.limited_to)
        spend(20 + 2 * len(self.collected.holdings) + 2 * len(self.collected.reachable))
        self.is_owner = self.collected.is_owner
        self.is_locked_out = self.collected.refusal is not None and bool(self.collected.holdings)

    def frozen(self, at: datetime | None) -> "Holder":
        """The holder as it is at the instant `at` (None is now), with the end dates taken off its roles."""
        if self.user is None or not self.ends:
            return self
        user = replace(self.user, holdings=self.user.holdings_at(at or self.at), ends=())
        return Holder(self.engine, self.who, user)

    def collections(self) -> list[CollectedRoles]:
        return [each for each in (self.collected, self.ceiling, self.limit) if each is not None]

    def filters(self) -> list[Filter]:
        own = [self.user.filter] if self.user and self.user.filter else []
        return own + [each for collected in self.collections() for each in collected.filters]

    def admission(self, address: int | None) -> Admission:
        """How it fares at steps 2 to 4, which are all that `@authenticated` asks."""
        if self.home is None or self.who.visitor or self.is_locked_out or not self._user_passes(address):
            return Admission.REFUSED
        if not self.collected.holdings:
            return Admission.NO_ROLES
        return (
            Admission.FILTERED if self.collected.shut_out_by(self.collected.refusing(address)) else Admission.ADMITTED
        )

    def _user_passes(self, address: int | None) -> bool:
        return self.user is None or self.user.admits(address)

    def view(self, situation: Situation) -> "View":
        view = View(
            self,
            self.home is not None and all(each.refusal is None for each in self.collections()[1:]),
            self._user_passes(situation.address),
            tuple(
                collected.role_set(situation.scope, refusing)
                for collected in self.collections()
                for refusing in ((), collected.refusing(situation.address))
            ),
        )
        links = (1 + len(role.inherits) + len(role.capabilities) for each in view.role_sets for role in each.roles)
        spend(10 + len(self.filters()) + sum(links))
        return view


class View(NamedTuple):
    """A holder in one scope and at one address."""

    holder: Holder
    tenant_passes: bool
    user_passes: bool
    role_sets: tuple[RoleSet, ...]  # held and admitted; then the same for the ceiling and the limit, if any


def books_of(role_set: RoleSet) -> dict[tuple[bool, str], Rulebook]:
    return {(True, role.key): role.rulebook for role in role_set.roles} | {
        (False, capability.key): capability.rulebook for capability in role_set.capabilities
    }


def situations(holders: Sequence[Holder]) -> Iterator[Situation]:
    """One situation for each combination of scope and address that the holders' roles and filters tell apart."""
    scopes = sorted({scope for holder in holders for collected in holder.collections() for scope in collected.scopes})
    filters = list(dict.fromkeys(each for holder in holders for each in holder.filters()))
    edges = {edge for each in filters for line in each.lines for edge in line.network.edges}
    addresses: dict[tuple[bool, ...], int | None] = {}
    cost = sum(1 + len(each.lines) // 10 for each in filters)  # a line takes far less than a rule
    # 10.0.0.1 is a more natural example than 10.0.0.0, so the address after each edge is tried first.
    for address in (None, *sorted(edge + 1 for edge in edges), *sorted(edges)):
        spend(1 + cost)
        if address is None or address < END:
            addresses.setdefault(tuple(each.admits(address) for each in filters), address)
    return (Situation(*each) for each in product([(), *scopes], addresses.values()))


class Verdict(NamedTuple):
    """Sets of actions, for one kind of target and field."""

    allowed: int
    cap: int  # what the tenant, its ceiling and the user's entry leave open, whatever the roles
    held: Tally
    admitted: Tally


class Judge:
    """Judges a view in the regions of a `TargetMap`, as `Engine.decide` would. It adds its rulebooks to the map."""

    def __init__(self, view: View, target_map: TargetMap) -> None:
        self.view = view
        self.holder = view.holder
        self.all = view.holder.model.actions.all
        self.books = [
            {target_map.number(book, view.holder.names) for book in books_of(each).values()} for each in view.role_sets
        ]
        spend(20 + sum(map(len, self.books)))
        if products := view.holder.model.write_needs_read:  # each needs a region, even if no rule names it
            target_map.number(_book_that_names(products), view.holder.names)

    def sides(self, *, helps: bool = True, is_another_subject: bool = False) -> dict[int, Side]:
        side = Side(self.holder.model, helps, is_another_subject)
        return {book: side for books in self.books for book in sorted(books)}

    def tallies(self, answers: Mapping[int, Answer], *, bare: bool = False) -> list[Tally]:
        return [
            tally([answer for book, answer in answers.items() if book in books], BARE if bare else WHOLE)
            for books in self.books
        ]

    def verdict(self, answers: Mapping[int, Answer], whole: Mapping[int, Answer], product: str | None) -> Verdict:
        """`answers` are about the field in question, and `whole` about the target."""
        tallies = self.tallies(answers)
        masks = [each.allowed for each in tallies]
        if product in self.holder.model.write_needs_read:
            reads = self.tallies(whole, bare=True)
            masks = [mask if read.allowed & READ else mask & READ for mask, read in zip(masks, reads, strict=True)]
        cap = self.all if self.view.tenant_passes and self.view.user_passes else 0
        if self.holder.who.visitor and product == RESERVED:
            cap = 0
        for mask in masks[2:]:
            cap &= mask
        allowed = 0 if self.holder.is_locked_out else masks[0] & masks[1] & cap
        return Verdict(allowed, cap, tallies[0], tallies[1])


@lru_cache(maxsize=16)
def _book_that_names(products: frozenset[str]) -> Rulebook:
    return Rulebook(Rule(0, Pattern((product,)), 0, 0, "", BUILT_IN) for product in sorted(products))


def unused_name(name: str, taken: Collection[str | None]) -> str:
    """`name`, made longer until it is none of `taken`."""
    while name in taken:
        name += "-else"
    return name
