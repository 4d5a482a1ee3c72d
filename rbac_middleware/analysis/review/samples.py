"""One request for each kind that someone's rules can tell apart, so that the engine can be asked about them all."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ...policy.rules import BARE, WHOLE
from ...policy.rules.patterns import ANY, SUBJECT, TENANT, Segment, Wild, segment_covers
from ...policy.targets import MAX_SEGMENTS, RESERVED
from ..kinds.regions import Atlas, FieldKind, Region
from ..kinds.segments import Kind
from .reach import Targets

Fields = tuple[str, ...] | None


class Sample(NamedTuple):
    """A target, and the id and tenant that a subject must have for its rules' placeholders to match there."""

    target: str
    id: str | None = None
    tenant: str | None = None


def regions_of(atlas: Atlas, targets: Targets) -> Iterator[Region]:
    """As in a rule, only the word itself reaches `rbac`."""
    first, *rest = targets.segments or (ANY,)
    for region in atlas.products(first):
        if first == RESERVED or region.path[0].literal != RESERVED:
            yield from _within(atlas, region, rest, targets.open_ended)


def _within(atlas: Atlas, region: Region, rest: Sequence[Segment], open_ended: bool) -> Iterator[Region]:
    if not rest:
        yield region
    if rest or (open_ended and has_parts(region)):
        for child in atlas.beneath(region, rest[0] if rest else None):
            yield from _within(atlas, child, rest[1:], open_ended)


def has_parts(region: Region) -> bool:
    """Whether some rule may tell what is beneath it from the region itself."""
    return len(region.path) < MAX_SEGMENTS and not all(node.is_leaf for _, node in region.live)


def sample_of(region: Region) -> Sample | None:
    """None if no text was found for some segment, which does not prove that there is none."""
    names: dict[Wild, str] = {}
    texts = [""] * len(region.path)
    # Literals go first, since a placeholder that matches one has no choice elsewhere.
    for place, kind in sorted(enumerate(region.path), key=lambda each: each[1].literal is None):
        text = _named(kind, names) or kind.sample()
        if text is None:
            return None
        texts[place] = text
        names = {wild: text for wild in kind.on if wild.test is None} | names
    return Sample("/".join(texts), names.get(SUBJECT), names.get(TENANT))


def _named(kind: Kind, names: Mapping[Wild, str]) -> str | None:
    name = next((names[wild] for wild in kind.on if wild in names), None)
    return name if name and kind.literal is None and fits(kind, name) else None


def fits(kind: Kind, text: str) -> bool:
    """Whether the text matches all the patterns of a kind, placeholders aside."""
    return all(segment_covers(wild, text) for wild in kind.on if wild.test)


def fields_for(kind: FieldKind) -> list[Fields]:
    """The `fields` of a request of this kind, if one is found."""
    if not isinstance(kind, Kind):
        return [{WHOLE: None, BARE: ()}[kind]]
    return [(text,)] if (text := kind.sample()) else []
