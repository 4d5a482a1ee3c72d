"""What one subject can do: targets against actions, with the exceptions beneath them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from ...policy.engine import Engine
from ...policy.rules.patterns import ANY
from ...policy.subject import Subject
from ...policy.targets import RESERVED
from ..kinds.holders import Who
from ..kinds.regions import Region, field_kinds
from ..kinds.segments import Kind, TooIntricate
from .ability import Ask, Inquiry
from .samples import Fields, Sample, fields_for, fits, has_parts, sample_of

_MOST_REGIONS = 20_000

Cells = tuple[str, ...]  # one for each action


class Row(NamedTuple):
    """It holds for its target and all that is beneath, but for the rows that follow at a greater depth."""

    target: str
    depth: int
    cells: Cells


class Abilities(NamedTuple):
    actions: Sequence[str]
    rows: Sequence[Row]
    is_complete: bool  # if not, some overlap of patterns could not be tried

    def as_data(self) -> dict[str, Any]:
        rows = [
            {"target": row.target, "depth": row.depth, "actions": dict(zip(self.actions, row.cells, strict=True))}
            for row in self.rows
        ]
        return {"actions": list(self.actions), "rows": rows, "complete": self.is_complete}

    def table(self, indent: str = "") -> tuple[list[str], list[list[str]]]:
        return ["target", *self.actions], [[indent * row.depth + row.target, *row.cells] for row in self.rows]


class _Branch(NamedTuple):
    cells: Cells
    fields: Mapping[str, Cells]  # those that differ
    parts: Mapping[str, "_Branch"]  # the same


def what_can(
    engine: Engine,
    who: Who,
    at: datetime,
    *,
    subject: Subject | None = None,
    ip: str | None = None,
    scope: str | None = None,
) -> Abilities:
    """With no `ip` or `scope`, a cell says if it depends on them. `subject` is as for an `Inquiry`."""
    inquiry = Inquiry(engine, who, at, subject)
    if ip is not None:
        inquiry.addresses = [ip]
    actions = list(engine.model.actions.bits)
    walk = _Walk(inquiry, [Ask(action, scope=scope, any_scope=scope is None) for action in actions])
    parts = walk.parts(inquiry.atlas.products(), _Branch(("no",) * len(actions), {}, {}), is_top=True)
    return Abilities(actions, list(_rows(parts, "", 0)), walk.is_complete)


class _Walk:
    def __init__(self, inquiry: Inquiry, asks: Sequence[Ask]) -> None:
        self._inquiry, self._asks = inquiry, asks
        self._effort = iter(range(_MOST_REGIONS))
        self.is_complete = True

    def parts(self, regions: Iterable[Region], above: _Branch, *, is_top: bool = False) -> dict[str, _Branch]:
        """The branches that a reader could not tell from the one above, or from a pattern beside them."""
        found: list[tuple[Kind, _Branch]] = []
        try:
            for region in regions:
                if (sample := sample_of(region)) is None or next(self._effort, None) is None:
                    self.is_complete = False
                else:
                    found.append((region.path[-1], self._branch(region, sample)))
        except TooIntricate:
            self.is_complete = False
        # No pattern stands for `rbac`, so it is told whenever it allows anything.
        reserved = {str(kind): branch for kind, branch in found if is_top and kind.literal == RESERVED}
        found = [(kind, branch) for kind, branch in found if kind.literal not in reserved]
        reserved = {name: branch for name, branch in reserved.items() if branch != above}
        others = next((branch for kind, branch in found if kind.literal is None and {*kind.on} <= {ANY}), above)
        patterns = [kind for kind, branch in found if kind.literal is None and branch != others]
        parts = {
            str(kind): branch
            for kind, branch in sorted(found, key=lambda each: (each[0].literal is None, str(each[0])))
            if branch != others or any(_includes(each, kind) for each in patterns)
        }
        return parts | ({} if others == above else {"*": others}) | reserved

    def _branch(self, region: Region, sample: Sample) -> _Branch:
        cells = self._cells(sample, ())
        kinds = [kind for kind, _ in field_kinds(region.answers()) if isinstance(kind, Kind)]
        fields = {str(kind): self._cells(sample, named) for kind in kinds for named in fields_for(kind)}
        if all(each == cells for each in fields.values()):
            fields = {}
        branch = _Branch(cells, fields, {})
        return (
            branch._replace(parts=self.parts(self._inquiry.atlas.beneath(region), branch))
            if has_parts(region)
            else branch
        )

    def _cells(self, sample: Sample, fields: Fields) -> Cells:
        return tuple(str(self._inquiry.ability_at(ask._replace(fields=fields), sample) or "no") for ask in self._asks)


def _includes(pattern: Kind, kind: Kind) -> bool:
    return {*pattern.on} <= {*kind.on} if kind.literal is None else fits(pattern, kind.literal)


def _rows(parts: Mapping[str, _Branch], path: str, depth: int) -> Iterator[Row]:
    for name, branch in parts.items():
        yield Row(path + name, depth, branch.cells)
        yield from (Row(f"{path}{name}#{field}", depth + 1, cells) for field, cells in branch.fields.items())
        yield from _rows(branch.parts, f"{path}{name}/", depth + 1)
