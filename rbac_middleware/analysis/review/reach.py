"""Whether a role is allowed on all, some or none of the targets that a template stands for."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from operator import or_
from typing import NamedTuple

from ...policy.rules import BARE, WHOLE, Answer
from ...policy.rules.patterns import ANY, GLOB_SYNTAX, Pattern, Segment, may_overlap, parse_pattern
from ...policy.targets import RESERVED
from ..kinds.cases import ALWAYS, Budget, Cases, Found, Graded
from ..kinds.holders import Holder, Judge, situations
from ..kinds.regions import FieldKind, Region, TargetMap, field_kinds
from ..kinds.segments import TooIntricate

_PARAMETER = re.compile(r"\{\w+\}")
_MOST_ALTERNATIVES = 3

_ANY_PRODUCT = replace(ANY, text="**")  # but not `rbac`


class Targets(NamedTuple):
    """All the targets that match these segments."""

    segments: tuple[Segment, ...]
    open_ended: bool = False  # and all that is beneath them

    def may_meet(self, pattern: Pattern) -> bool:
        if len(pattern.segments) > len(self.segments) and not self.open_ended:
            return False
        if pattern.exact and len(pattern.segments) < len(self.segments):
            return False
        return all(map(may_overlap, pattern.segments, self.segments))


@lru_cache(maxsize=4096)
def targets_of(template: str | None) -> Targets:
    """The targets of a template such as `a/{id}/{rest:path}`. None stands for any target outside `rbac`."""
    segments: list[Segment] = []
    for part in template.split("/") if template else ():
        if ":path}" in part:
            return Targets(tuple(segments), open_ended=True)
        pieces = _PARAMETER.split(part)
        if len(pieces) == 1:
            segments.append(part)
        elif GLOB_SYNTAX.search("".join(pieces)) or not re.fullmatch(r"[\w.-]+", "".join(pieces)):
            segments.append(ANY)
        else:
            segments.append(parse_pattern(re.sub(r"\*+", "*", "*".join(pieces))).segments[0])
    return Targets(tuple(segments), open_ended=not segments)


class Span(NamedTuple):
    """The actions that are allowed on all of some requests, and those allowed on at least one."""

    always: int
    sometimes: int
    # Actions that depend only on the object, in the same way on every target. Each has words like `if own and draft`.
    conditions: frozenset[tuple[int, str]] = frozenset()

    def __or__(self, other: "Span") -> "Span":
        if self is _NO_SPAN or other is _NO_SPAN:
            return other if self is _NO_SPAN else self
        return Span(self.always & other.always, self.sometimes | other.sometimes, self.conditions & other.conditions)


_NO_SPAN = Span(-1, 0)


class Spans(NamedTuple):
    """A span for each way to name fields: the whole object, no fields, and one field at a time."""

    whole: Span
    bare: Span
    by_field: Span


_NOTHING_YET = Spans(*[_NO_SPAN] * 3)


class Reach:
    """Works out one holder's spans. Templates with the same first segments share the work."""

    def __init__(self, holder: Holder, *, with_object: bool = True) -> None:
        """Without an object, only the tests of the subject and the context have answers."""
        views = {(holder.view(situation), bool(situation.scope)): None for situation in situations([holder])}
        budget = Budget()
        self._walks = [
            (_Walk(Judge(view, target_map := TargetMap()), target_map, budget, with_object), scoped)
            for view, scoped in views
        ]
        self._all = holder.model.actions.all

    def spans(self, targets: Targets, scoped: bool) -> Spans:
        try:
            return _union([walk.spans(targets) for walk, in_scope in self._walks if scoped or not in_scope])
        except TooIntricate:
            return Spans(*[Span(0, self._all)] * 3)


def _union(found: Sequence[Spans]) -> Spans:
    total = found[0] if found else _NOTHING_YET
    for each in found[1:]:
        total = Spans(total.whole | each.whole, total.bare | each.bare, total.by_field | each.by_field)
    return total


class _Walk:
    def __init__(self, judge: Judge, target_map: TargetMap, case_budget: Budget, with_object: bool) -> None:
        self._judge, self._target_map = judge, target_map
        actions, is_visitor = judge.holder.model.actions, judge.holder.who.visitor
        self._cases = Cases(
            self._allowed, actions, judge.sides(), case_budget, of_visitors=is_visitor, with_object=with_object
        )
        # For a template's first segments: the regions that rules divide further, and the spans of all the others.
        self._steps: dict[tuple[Segment, ...], tuple[list[Region], Spans]] = {}

    def spans(self, targets: Targets) -> Spans:
        segments = targets.segments or (_ANY_PRODUCT,)
        live, settled = self._step(segments[:1])
        for length in range(2, len(segments) + 1):
            if not live:
                break
            live, settled = self._step(segments[:length])
        if not live:
            return settled
        regions = self._with_all_beneath(live) if targets.open_ended else live
        return _union([settled, *map(self._of_region, regions)])

    def _step(self, segments: tuple[Segment, ...]) -> tuple[list[Region], Spans]:
        if segments not in self._steps:
            if len(segments) == 1:
                regions, settled = (
                    list(self._target_map.products(ANY if segments[0] is _ANY_PRODUCT else segments[0])),
                    _NOTHING_YET,
                )
                if segments[0] is _ANY_PRODUCT:
                    regions = [region for region in regions if region.path[0].literal != RESERVED]
            else:
                live, settled = self._steps[segments[:-1]]
                regions = [child for region in live for child in self._target_map.beneath(region, segments[-1])]
            ended = [self._of_region(region) for region in regions if not region.live]
            self._steps[segments] = [region for region in regions if region.live], _union([settled, *ended])
        return self._steps[segments]

    def _with_all_beneath(self, regions: Sequence[Region]) -> Iterator[Region]:
        for region in regions:
            yield region
            if region.live:
                yield from self._with_all_beneath(list(self._target_map.beneath(region)))

    def _of_region(self, region: Region) -> Spans:
        whole, product = region.answers(), region.path[0].literal
        spans = [(field, self._of_field(field, answers, whole, product)) for field, answers in field_kinds(whole)]
        of_whole = next(span for field, span in spans if field is WHOLE)
        bare = next((span for field, span in spans if field is BARE), of_whole)
        return Spans(of_whole, bare, reduce(or_, (span for _, span in spans[1:]), bare))

    def _of_field(
        self, field: FieldKind, answers: Mapping[int, Answer], whole: Mapping[int, Answer], product: str | None
    ) -> Span:
        return _span(self._cases.found(field, answers, whole, product))

    def _allowed(self, answers: Mapping[int, Answer], whole: Mapping[int, Answer], product: str | None) -> Graded:
        return Graded(self._judge.verdict(answers, whole, product).allowed)


def _span(found: Found) -> Span:
    always = found.get(ALWAYS, Graded(0)).outright
    sometimes = reduce(or_, (each.outright for each in found.values()), 0)
    conditions = set()
    for bit in (1 << place for place in range((sometimes & ~always).bit_length())):
        cases = [case for case, each in found.items() if each.outright & ~always & bit]
        if 0 < len(cases) <= _MOST_ALTERNATIVES and all(case.is_fully_described for case in cases):
            conditions.add((bit, ", or".join(sorted(case.describe() for case in cases)).strip()))
    return Span(always, sometimes, frozenset(conditions))
