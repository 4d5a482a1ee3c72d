"""What one holder is allowed and another is not.

Each kind of request is judged once. If it is unknown whether a kind exists, or there are too many kinds, the answer is
"may gain", never "nothing".

A subject can hold other roles besides the ones compared. So anything that could let those other roles through is a gain
too: a deny or an override that goes away, or a ceiling that rises.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

from ...policy.actions import READ, Actions
from ...policy.model import Model
from ...policy.roles import RoleSet
from ...policy.rules import BARE, WHOLE, Answer, Rule, Rulebook, Tally
from ...policy.rules.patterns import ANY, Pattern, may_overlap
from ...policy.source import BUILT_IN
from ...policy.targets import RESERVED
from ..kinds.cases import ALWAYS, Budget, Case, Cases, Found, Graded, definition
from ..kinds.holders import Holder, Judge, Situation, Verdict, View, books_of, situations
from ..kinds.regions import FieldKind, Region, TargetMap, field_kinds
from ..kinds.segments import TooIntricate
from ..kinds.steps import spend
from .periods import FOREVER, Period, periods

_EVERYWHERE = (Pattern((ANY,)), Pattern((RESERVED,)))
_MOST_REGIONS = 500_000  # for one comparison


class Gain(NamedTuple):
    actions: tuple[str, ...]
    region: Region
    field: FieldKind
    situation: Situation
    alone: bool  # True if the holder's own roles are enough. False if it needs another role too, or is unsure
    case: Case = ALWAYS
    period: Period = FOREVER

    @property
    def target(self) -> str:
        return f"{self.region}#{self.field}" if isinstance(self.field, tuple) else str(self.region)


def gains(old: Holder, new: Holder, *, unless: Holder | None = None, alone: bool = False) -> Iterator[Gain]:
    """What `new` allows, or may allow, that `old` does not. Whatever `unless` is allowed is left out.

    If this yields nothing, no request gains anything, now or later. In each period a gain is given once, for its widest
    region and its first situation. With `alone`, the holders are whole subjects, who hold no other role.

    A condition with a placeholder is taken to have the same answer for `old` and `new` if they are the same `Who`. That
    is never assumed of `unless`, who may have signed in some other way.
    """
    for period, holders in periods([old, new, unless] if unless else [old, new]):
        for gain in _gains_at_one_time(holders, alone or new.who.visitor):
            yield gain._replace(period=period)


def _gains_at_one_time(holders: Sequence[Holder], alone: bool) -> Iterator[Gain]:
    seen: set[tuple[View, ...]] = set()
    told: dict[tuple[str, Case, bool], set[str]] = {}
    budget, case_budget = iter(range(_MOST_REGIONS)), Budget()
    for situation in situations(holders):
        views = tuple(holder.view(situation) for holder in holders)
        if views in seen:
            continue
        seen.add(views)
        for gain in _Comparison(views, situation, alone, budget, case_budget).gains():
            keys = [(gain.target, case, each) for case in (gain.case, ALWAYS) for each in (gain.alone, True)]
            fresh = [name for name in gain.actions if not any(name in told.get(key, ()) for key in keys)]
            told.setdefault(keys[0], set()).update(fresh)
            if fresh:
                yield gain._replace(actions=tuple(fresh))


class _Comparison:
    """Compares an old and a new view in one situation. A third view, if given, is `unless`.

    Sets of actions are in the new policy's bits.
    """

    def __init__(
        self, views: Sequence[View], situation: Situation, alone: bool, budget: Iterator[int], case_budget: Budget
    ) -> None:
        self.situation, self.alone, self.budget = situation, alone, budget
        self.target_map = TargetMap()
        self.old, self.new, *rest = (Judge(view, self.target_map) for view in views)
        self.unless = rest[0] if rest else None
        self.model = self.new.holder.model
        self.actions = self.model.actions
        self.from_old = _translator(self.old.holder.model.actions, self.actions)
        self.from_unless = _translator((self.unless or self.new).holder.model.actions, self.actions)
        self.changed = _differences(views[0], views[1])
        who = self.new.holder.who
        sides = self.new.sides() | self.old.sides(helps=False, is_another_subject=self.old.holder.who != who)
        sides |= self.unless.sides(helps=False, is_another_subject=True) if self.unless else {}
        self.cases = Cases(self._gained, self.actions, sides, case_budget, of_visitors=who.visitor)

    def gains(self) -> Iterator[Gain]:
        if not self.changed or not (self.new.view.tenant_passes and self.new.view.user_passes):
            return
        spend(sum(5 + 2 * len(pattern.segments) for pattern in self.changed))
        # A gain is possible only where a changed rule matches, so a book of those patterns steers the walk.
        rules = (Rule(0, Pattern(pattern.segments), 0, 1, "", BUILT_IN) for pattern in self.changed)
        self.focus = self.target_map.number(Rulebook(rules), self.new.holder.names)
        try:
            for region in self.target_map.products(focus=self.focus):
                yield from self._explore(region, {})
        except TooIntricate:
            if self.unless is None or not _has_everything(self.unless):
                yield Gain(tuple(self.actions.bits), Region((), (), {}), WHOLE, self.situation, alone=False)

    def _explore(self, region: Region, above: Mapping[str, Found]) -> Iterator[Gain]:
        """The gains in a region and beneath it. `above` has its parent's gains by field, which are not repeated."""
        if next(self.budget, None) is None:
            raise TooIntricate
        whole = region.answers()
        in_focus = self.focus in whole
        here: dict[str, Found] = {}
        for field, answers in field_kinds(whole) if in_focus else ():
            found = here[str(field)] = self.cases.found(field, answers, whole, region.path[0].literal)
            told = [above.get(str(each), {}) for each in (field, WHOLE)]
            told += (here.get(str(each), {}) for each in (WHOLE, BARE) if each is not field)
            for case, (own, possible) in found.items():
                for wider, (told_own, told_possible) in (each for cases in told for each in cases.items()):
                    if wider.covers(case):
                        own, possible = own & ~told_own, possible & ~(told_own | told_possible)
                for mask, alone in ((own, True), (possible & ~own, False)):
                    if mask:
                        yield Gain(tuple(self.actions.names(mask)), region, field, self.situation, alone, case)
        if region.live:
            for child in self.target_map.beneath(region, focus=None if in_focus else self.focus):
                yield from self._explore(child, here)

    def _gained(self, answers: Mapping[int, Answer], whole: Mapping[int, Answer], product: str | None) -> Graded:
        """The actions that the holder gains alone, and those that it may gain beside other roles.

        `Cases` relies on this: neither set shrinks when a new book allows more, or when an old book or one of `unless`
        allows less.
        """
        old, new = self.old.verdict(answers, whole, product), self.new.verdict(answers, whole, product)
        own = possible = new.allowed & ~self.from_old(old.allowed)
        if not self.alone:
            possible |= new.cap & self._beside_others(old, new, whole, product)
        if possible and self.unless is not None:
            excused = self.from_unless(self.unless.verdict(answers, whole, product).allowed)
            return Graded(own & ~excused, possible & ~excused)
        return Graded(own, possible)

    def _beside_others(self, old: Verdict, new: Verdict, whole: Mapping[int, Answer], product: str | None) -> int:
        """The actions that a subject may gain if it holds some other roles too."""
        everything, before, after = self.actions.all, self.old.holder, self.new.holder
        risen = self.from_old(self.old.all & ~old.cap)
        if after.is_owner:  # other roles stop counting, with their denies, unless a locked group displaces the owner
            return (0 if before.is_owner else new.allowed) | (risen if self.model.lock_group_roles else 0)
        if before.is_owner:  # other roles start to count
            risen |= self.from_old(self.old.all & ~old.allowed)
        if after.is_locked_out:
            return risen
        if before.is_locked_out:  # a disabled role locked the subject out everywhere, so other roles now come through
            return everything
        eased = self._eased(old.held, new.held, by_allow=False) | self._eased(old.admitted, new.admitted)
        if product is not None and product in self.model.write_needs_read:
            # Other roles may allow writes that were refused for lack of `read`. Gaining `read` lets those through.
            was, now = self.old.tallies(whole, bare=True), self.new.tallies(whole, bare=True)
            if any(self._eased(was[n], now[n], by_allow=False) & READ for n in (0, 1)):
                eased = everything
            elif self._eased(was[1], now[1]) & READ:
                eased |= _writes_without_read(self.model, product) | self.from_old(
                    _writes_without_read(before.model, product)
                )
        return risen | (eased & ~new.held.deny)

    def _eased(self, old: Tally, new: Tally, *, by_allow: bool = True) -> int:
        """The actions for which `new` may be more generous than `old`, once other roles are counted with each.

        Without `by_allow`, a new plain allow is left out. That is for the held roles, where an allow is of no use
        unless the admitted roles have it too.
        """
        if new.rank > old.rank:
            more = new.override
        elif new.rank < old.rank:
            more = self.actions.all & ~self.from_old(old.override)
        elif old.rank:
            more = new.override & ~self.from_old(old.override)
        else:
            more = new.grant & ~self.from_old(old.grant) if by_allow else 0
        return (self.from_old(old.deny) | more) & ~new.deny


def _translator(old: Actions, new: Actions) -> Callable[[int], int]:
    """A function that turns a set of actions from one policy's bits into another's."""
    if old.bits == new.bits:
        return int
    return cache(lambda mask: sum(new.bits.get(name, 0) for name in old.names(mask)))


def _has_everything(judge: Judge) -> bool:
    view = judge.view
    unbounded = view.tenant_passes and view.user_passes and judge.holder.ceiling is None
    return unbounded and judge.holder.is_owner and not judge.holder.is_locked_out and bool(view.role_sets[1].roles)


_WRITES_WITHOUT_READ: WeakKeyDictionary[Model, dict[str, int]] = WeakKeyDictionary()


def _writes_without_read(model: Model, product: str) -> int:
    """The actions that some rule allows in a product without allowing `read` with them."""
    known = _WRITES_WITHOUT_READ.setdefault(model, {})
    if product not in known:
        found = 0
        for _, rule in model.every_rule():
            if (rule.pattern.field or not rule.allow & READ) and may_overlap(rule.pattern.segments[0], product):
                found |= rule.allow
        known[product] = found & ~READ
    return known[product]


def _differences(old: View, new: View) -> Sequence[Pattern]:
    """Patterns that between them cover every target on which the two views can differ."""

    def outline(view: View) -> object:
        holder, model = view.holder, view.holder.model
        gates = view.tenant_passes, view.user_passes, holder.is_locked_out, holder.is_owner, len(view.role_sets)
        return gates, holder.who, model.actions.bits, model.write_needs_read

    if outline(old) != outline(new):
        return _EVERYWHERE
    pairs = dict.fromkeys(zip(old.role_sets, new.role_sets, strict=True))
    return list(dict.fromkeys(pattern for pair in pairs for pattern in _changed_rules(*pair)))


def _changed_rules(old: RoleSet, new: RoleSet) -> Iterator[Pattern]:
    before, after = books_of(old), books_of(new)
    for key in {**before, **after}:
        if before.get(key) is after.get(key):
            continue
        spend(sum(2 + 3 * len(books[key].rules) for books in (before, after) if key in books))
        one, other = (dict.fromkeys(meaning(books[key]) if key in books else ()) for books in (before, after))
        in_order = [rule for rule in one if rule in other] == [rule for rule in other if rule in one]
        yield from (rule[0] for rule in {**one, **other} if not (in_order and rule in one and rule in other))


def meaning(book: Rulebook) -> list[tuple[Pattern, int, int, bool, object]]:
    """A book's rules, in a form that is equal for two books that say the same."""
    return [(rule.pattern, rule.allow, rule.deny, rule.is_override, _terms(rule)) for rule in book.rules]


def _terms(rule: Rule) -> object:
    return rule.when and frozenset((definition(each), negated) for each, negated in rule.when)
