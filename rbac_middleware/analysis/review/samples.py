"""Picks one real target and field from each region, so that the engine can be asked about it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ...policy.rules import BARE, WHOLE
from ...policy.rules.patterns import ANY, SUBJECT, TENANT, Segment, Wild, segment_covers
from ...policy.targets import MAX_SEGMENTS, RESERVED
from ..kinds.regions import FieldKind, Region, TargetMap
from ..kinds.segments import SegmentKind
from .reach import Targets

Fields = tuple[str, ...] | None


class SampleTarget(NamedTuple):
    """A target, with the id and tenant that a subject needs for `{subject}` and `{tenant}` to match it."""

    target: str
    id: str | None = None
    tenant: str | None = None


def regions_of(target_map: TargetMap, targets: Targets) -> Iterator[Region]:
    """The regions that `targets` fall in. As in a rule, no wildcard matches the product `rbac`."""
    first, *rest = targets.segments or (ANY,)
    for region in target_map.products(first):
        if first == RESERVED or region.path[0].literal != RESERVED:
            yield from _within(target_map, region, rest, targets.open_ended)


def _within(target_map: TargetMap, region: Region, rest: Sequence[Segment], open_ended: bool) -> Iterator[Region]:
    if not rest:
        yield region
    if rest or (open_ended and has_parts(region)):
        for child in target_map.beneath(region, rest[0] if rest else None):
            yield from _within(target_map, child, rest[1:], open_ended)


def has_parts(region: Region) -> bool:
    """Whether some rule may treat a target beneath the region differently from the region itself."""
    return len(region.path) < MAX_SEGMENTS and not all(node.is_leaf for _, node in region.live)


def sample_of(region: Region) -> SampleTarget | None:
    """None if no text was found for some segment, which does not prove that there is none."""
    names: dict[Wild, str] = {}
    texts = [""] * len(region.path)
    # Literals go first: a placeholder that matches a literal must have that same text in every other segment.
    for place, kind in sorted(enumerate(region.path), key=lambda each: each[1].literal is None):
        text = _named(kind, names) or kind.sample()
        if text is None:
            return None
        texts[place] = text
        names = {wild: text for wild in kind.matching if wild.test is None} | names
    return SampleTarget("/".join(texts), names.get(SUBJECT), names.get(TENANT))


def _named(kind: SegmentKind, names: Mapping[Wild, str]) -> str | None:
    name = next((names[wild] for wild in kind.matching if wild in names), None)
    return name if name and kind.literal is None and fits(kind, name) else None


def fits(kind: SegmentKind, text: str) -> bool:
    """Whether the text matches all the patterns of a kind, placeholders aside."""
    return all(segment_covers(wild, text) for wild in kind.matching if wild.test)


def fields_for(kind: FieldKind) -> list[Fields]:
    """The `fields` of a request of this kind, if one is found."""
    if not isinstance(kind, SegmentKind):
        return [{WHOLE: None, BARE: ()}[kind]]
    return [(text,)] if (text := kind.sample()) else []
