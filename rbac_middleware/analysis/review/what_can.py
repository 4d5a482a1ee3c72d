"""What one subject can do: targets against actions, with the exceptions beneath them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

from ...policy.attributes import NO_ATTRIBUTES, Attributes
from ...policy.engine import Engine
from ...policy.rules.patterns import ANY
from ...policy.subject import Subject
from ...policy.targets import RESERVED
from ..kinds.holders import Who
from ..kinds.regions import Region, field_kinds
from ..kinds.segments import SegmentKind, TooIntricate
from .ability import Inquiry, RequestSet
from .samples import Fields, SampleTarget, fields_for, fits, has_parts, sample_of

_MOST_REGIONS = 20_000

Cells = tuple[str, ...]  # one for each action


class TargetRow(NamedTuple):
    """It holds for its target and all beneath it. The deeper rows that follow it are the exceptions."""

    target: str
    depth: int
    cells: Cells


class Abilities(NamedTuple):
    actions: Sequence[str]
    rows: Sequence[TargetRow]
    is_complete: bool  # if not, some overlap of patterns could not be tried

    def as_data(self) -> dict[str, object]:
        rows = [
            {"target": row.target, "depth": row.depth, "actions": dict(zip(self.actions, row.cells, strict=True))}
            for row in self.rows
        ]
        return {"actions": list(self.actions), "rows": rows, "complete": self.is_complete}

    def table(self, indent: str = "") -> tuple[list[str], list[list[str]]]:
        return ["target", *self.actions], [[indent * row.depth + row.target, *row.cells] for row in self.rows]


class _Branch(NamedTuple):
    cells: Cells
    fields: Mapping[str, Cells]  # only the fields that differ from `cells`
    parts: Mapping[str, "_Branch"]  # only the targets one segment longer that differ


def what_can(
    engine: Engine,
    who: Who,
    at: datetime,
    *,
    subject: Subject | None = None,
    ip: str | None = None,
    scope: str | None = None,
    context: Attributes = NO_ATTRIBUTES,
) -> Abilities:
    """With no `ip` or `scope`, a cell says if it depends on them. `subject` and `context` are as for an `Inquiry`."""
    inquiry = Inquiry(engine, who, at, subject, context)
    if ip is not None:
        inquiry.addresses = [ip]
    actions = list(engine.model.actions.bits)
    walk = _Walk(inquiry, [RequestSet(action, scope=scope, any_scope=scope is None) for action in actions])
    parts = walk.parts(inquiry.target_map.products(), _Branch(("no",) * len(actions), {}, {}), is_top=True)
    return Abilities(actions, list(_rows(parts, "", 0)), walk.is_complete)


class _Walk:
    def __init__(self, inquiry: Inquiry, request_sets: Sequence[RequestSet]) -> None:
        self._inquiry, self._request_sets = inquiry, request_sets
        self._budget = iter(range(_MOST_REGIONS))
        self.is_complete = True

    def parts(self, regions: Iterable[Region], above: _Branch, *, is_top: bool = False) -> dict[str, _Branch]:
        """The branches that need a row: those that differ from `above`, or from a pattern that includes them."""
        found: list[tuple[SegmentKind, _Branch]] = []
        try:
            for region in regions:
                if (sample := sample_of(region)) is None or next(self._budget, None) is None:
                    self.is_complete = False
                else:
                    found.append((region.path[-1], self._branch(region, sample)))
        except TooIntricate:
            self.is_complete = False
        # `*` does not include `rbac`, so `rbac` gets a row whenever anything is allowed there.
        reserved = {str(kind): branch for kind, branch in found if is_top and kind.literal == RESERVED}
        found = [(kind, branch) for kind, branch in found if kind.literal not in reserved]
        reserved = {name: branch for name, branch in reserved.items() if branch != above}
        others = next((branch for kind, branch in found if kind.literal is None and {*kind.matching} <= {ANY}), above)
        patterns = [kind for kind, branch in found if kind.literal is None and branch != others]
        parts = {
            str(kind): branch
            for kind, branch in sorted(found, key=lambda each: (each[0].literal is None, str(each[0])))
            if branch != others or any(_includes(each, kind) for each in patterns)
        }
        return parts | ({} if others == above else {"*": others}) | reserved

    def _branch(self, region: Region, sample: SampleTarget) -> _Branch:
        cells = self._cells(sample, ())
        kinds = [kind for kind, _ in field_kinds(region.answers()) if isinstance(kind, SegmentKind)]
        fields = {str(kind): self._cells(sample, named) for kind in kinds for named in fields_for(kind)}
        if all(each == cells for each in fields.values()):
            fields = {}
        branch = _Branch(cells, fields, {})
        return (
            branch._replace(parts=self.parts(self._inquiry.target_map.beneath(region), branch))
            if has_parts(region)
            else branch
        )

    def _cells(self, sample: SampleTarget, fields: Fields) -> Cells:
        return tuple(
            str(self._inquiry.ability_at(request_set._replace(fields=fields), sample) or "no")
            for request_set in self._request_sets
        )


def _includes(pattern: SegmentKind, kind: SegmentKind) -> bool:
    return {*pattern.matching} <= {*kind.matching} if kind.literal is None else fits(pattern, kind.literal)


def _rows(parts: Mapping[str, _Branch], path: str, depth: int) -> Iterator[TargetRow]:
    for name, branch in parts.items():
        yield TargetRow(path + name, depth, branch.cells)
        yield from (TargetRow(f"{path}{name}#{field}", depth + 1, cells) for field, cells in branch.fields.items())
        yield from _rows(branch.parts, f"{path}{name}/", depth + 1)
