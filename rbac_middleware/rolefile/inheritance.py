"""The checks that follow `inherits`: cycles, product types, locks, and filters that restrict nothing.

Each role is summarised once, from the summaries of those it inherits, so that long chains and
diamonds cost no more than their size. A tenant's view is summarised again only where it differs.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from ..errors import Problem
from ..policy.model import Role
from ..policy.rules import Rule
from ..policy.rules.patterns import Segment
from ..policy.source import Source
from ..policy.targets import quoted
from .reader import brief
from .roles import RoleReader


class _Summary(NamedTuple):
    grants: bool  # it has something that a filter can restrict
    products: dict[Segment, Rule]  # a rule for each first segment; two are enough to show a stray one
    height: int  # the length of its longest chain of inheritance


class Inheritance:
    def __init__(self, roles: RoleReader) -> None:
        self.roles = roles
        self.errors = roles.reader.errors
        self.has_filters = any(role.filter for role in roles.shared.values())
        self.has_types = any(roles.product_of(role.key) for role in roles.shared.values() if not role.built_in)
        self.capabilities = {name: _first_two(each.rulebook.rules) for name, each in roles.capabilities.items()}
        self.heirs: defaultdict[str, list[str]] = defaultdict(list)
        for role in roles.shared.values():
            for holding in role.inherits:
                self.heirs[holding.name].append(role.key)
        self.shared: dict[str, _Summary] = {}
        self.shared = self._summarise(roles.shared, lambda role: role.source)

    def check_tenant(self, own: Mapping[str, Role], source: Source) -> None:
        pending = [name for name in own if name in self.heirs and name in self.shared]
        errors = len(self.errors)
        done = self._summarise(own, lambda role: role.source)
        if not pending or (len(self.errors) == errors and self._are_alike(pending, own, done)):
            return
        del self.errors[errors:]
        view = dict(own)
        while pending:  # shared roles that inherit a replaced one mean something else to this tenant
            for heir in self.heirs.get(pending.pop(), ()):
                if heir not in view:
                    view[heir] = self.roles.shared[heir]
                    pending.append(heir)
        self._summarise(view, lambda role: role.source if role.key in own else source)

    def _are_alike(self, replaced: Iterable[str], own: Mapping[str, Role], done: Mapping[str, _Summary]) -> bool:
        """Whether a tenant's replacements are so like the shared roles that their heirs need no new check.

        A replacement makes a cycle by inheriting one of its own heirs, which raises its height by at least two.
        """
        has_filters = self.has_filters or any(role.filter for role in own.values())
        has_types = self.has_types or any(map(self.roles.product_of, own))
        return all(
            new.height <= old.height + 1
            and (new.grants == old.grants or not has_filters)
            and (new.products.keys() == old.products.keys() or not has_types)
            for new, old in ((done[name], self.shared[name]) for name in replaced)
        )

    def _summarise(self, view: Mapping[str, Role], blame: Callable[[Role], Source]) -> dict[str, _Summary]:
        done: dict[str, _Summary] = {}
        for start in view:
            if start in done:
                continue
            trail = {start: iter(view[start].inherits)}  # depth first, without recursion
            while trail:
                name = next(reversed(trail))
                parent = next((each.name for each in trail[name] if each.name in view and each.name not in done), None)
                if parent is None:
                    trail.popitem()
                    done[name] = self._summary(view[name], done, blame(view[name]))
                elif parent in trail:
                    self._cycle(list(trail), parent, blame(view[name]))
                else:
                    trail[parent] = iter(view[parent].inherits)
        return done

    def _cycle(self, trail: list[str], parent: str, source: Source) -> None:
        loop = [trail[-1], *trail[trail.index(parent) :]]
        shown = " -> ".join(map(brief, loop if len(loop) <= 8 else [*loop[:4], "...", *loop[-3:]]))
        self.errors.append(Problem(*source, f"{quoted(loop[0])} inherits itself ({shown}): break the cycle"))

    def _summary(self, role: Role, done: Mapping[str, _Summary], source: Source) -> _Summary:
        parents = [found for each in role.inherits if (found := done.get(each.name) or self.shared.get(each.name))]
        brought = [self.capabilities[each.name] for each in role.capabilities] + [each.products for each in parents]
        summary = _Summary(
            bool(role.capabilities)
            or role in self.roles.damaged  # a role with an error, or in a cycle, only seems to allow nothing
            or len(parents) < len(role.inherits)
            or any(rule.allow or rule.is_override for rule in role.rulebook.rules)
            or any(each.grants for each in parents),
            _first_two([rule for each in brought for rule in each.values()] + list(role.rulebook.rules)),
            max([each.height + 1 for each in parents], default=0),
        )
        self._check(role, summary, source)
        return summary

    def _check(self, role: Role, summary: _Summary, source: Source) -> None:
        name = quoted(role.key)
        if role.filter and not summary.grants:
            message = f"{name} has a filter but allows nothing, and a filter restricts only what its role allows"
            self.errors.append(Problem(*source, f"{message}: put it on the allowing role, or on the user"))
        if product := self.roles.product_of(role.key):
            strays = [(rule.source, rule) for rule in role.rulebook.rules if rule.pattern.segments[0] != product]
            inherited = [(source, rule) for first, rule in summary.products.items() if first != product]
            shown = brief(product)
            for place, rule in strays or inherited[:1]:
                message = f"{name} is a role of the product {shown}, but has {quoted(str(rule))} ({rule.source})"
                self.errors.append(Problem(*place, f"{message}: keep its rules under {shown}, or rename it"))
        if role.locked:
            for holding in role.inherits:
                parent = self.roles.shared.get(holding.name)
                if parent and not (parent.locked or parent.built_in):
                    message = f"{name} is locked but inherits {quoted(parent.key)}, which a tenant could replace"
                    self.errors.append(Problem(*self.roles.shared[role.key].source, f"{message}: lock that too"))


def _first_two(rules: Iterable[Rule]) -> dict[Segment, Rule]:
    found: dict[Segment, Rule] = {}
    for rule in rules:
        found.setdefault(rule.pattern.segments[0], rule)
        if len(found) == 2:
            break
    return found
