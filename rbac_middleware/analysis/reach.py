"""Whether a role is allowed on all, some or none of the targets that a template stands for."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from ..policy.patterns import ANY, GLOB_SYNTAX, Pattern, Segment, may_overlap, parse_pattern
from ..policy.rules import BARE, WHOLE
from ..policy.targets import RESERVED
from .holders import Holder, Judge, contexts
from .regions import Atlas, Region, field_kinds
from .segments import TooIntricate

_PARAMETER = re.compile(r"\{\w+\}")


_ANY_PRODUCT = replace(ANY, text="**")  # but not `rbac`


class Targets(NamedTuple):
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
    """For `a/{id}/{rest:path}` and the like. None, as for a callable, stands for any target outside `rbac`."""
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
    """The actions that are allowed in every case, and in at least one."""

    always: int
    sometimes: int

    def __or__(self, other: "Span") -> "Span":
        return Span(self.always & other.always, self.sometimes | other.sometimes)


class Spans(NamedTuple):
    whole: Span
    bare: Span
    by_field: Span


_NOTHING_YET = Spans(*[Span(-1, 0)] * 3)


class Reach:
    """One holder's spans. Templates that start alike share their work."""

    def __init__(self, holder: Holder) -> None:
        views = {(holder.view(context), bool(context.scope)): None for context in contexts([holder])}
        self._walks = [(_Walk(Judge(view, atlas := Atlas()), atlas), scoped) for view, scoped in views]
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
    def __init__(self, judge: Judge, atlas: Atlas) -> None:
        self._judge, self._atlas = judge, atlas
        # By the start of a template: the regions that rules still divide, and the spans of those that they do not.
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
                    list(self._atlas.products(ANY if segments[0] is _ANY_PRODUCT else segments[0])),
                    _NOTHING_YET,
                )
                if segments[0] is _ANY_PRODUCT:
                    regions = [region for region in regions if region.path[0].literal != RESERVED]
            else:
                live, settled = self._steps[segments[:-1]]
                regions = [child for region in live for child in self._atlas.beneath(region, segments[-1])]
            ended = [self._of_region(region) for region in regions if not region.live]
            self._steps[segments] = [region for region in regions if region.live], _union([settled, *ended])
        return self._steps[segments]

    def _with_all_beneath(self, regions: Sequence[Region]) -> Iterator[Region]:
        for region in regions:
            yield region
            if region.live:
                yield from self._with_all_beneath(list(self._atlas.beneath(region)))

    def _of_region(self, region: Region) -> Spans:
        whole, product = region.answers(), region.path[0].literal
        masks = [(field, self._judge.verdict(answers, whole, product).allowed) for field, answers in field_kinds(whole)]
        of_whole = next(mask for field, mask in masks if field is WHOLE)
        bare = next((mask for field, mask in masks if field is BARE), of_whole)
        by_field = Span(bare, bare)
        for _, mask in masks[1:]:
            by_field |= Span(mask, mask)
        return Spans(Span(of_whole, of_whole), Span(bare, bare), by_field)
