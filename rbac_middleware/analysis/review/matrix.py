"""The permissions matrix: operations against roles."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from ...guard.startup.routes import RouteDemand
from ...policy.engine import Engine
from ...policy.model import Model
from ...policy.rules import Rulebook
from ...policy.rules.patterns import ANY, Segment, Wild
from ..kinds.holders import VISITORS, Holder, Who
from .cells import Column, Need, needs_of
from .operations import Operation, object_of, target_of
from .reach import Targets

_MOST_TARGETS = 100


class Line(NamedTuple):
    labels: list[str]
    needs: Sequence[Need] | None  # None: nobody gets in


class Matrix:
    def __init__(
        self,
        model: Model,
        listed: Iterable[Operation],
        books: Iterable[Rulebook],
        roles: Mapping[str, Who],
        *,
        with_visitors: bool,
    ) -> None:
        """With no operations, the rows are the targets that `books` name."""
        lines = [
            Line(
                [f"{each.method} {each.path}", " and ".join(map(_label, each.demands)) or "unmapped"],
                needs_of(model, each.demands),
            )
            for each in listed
        ]
        self.labels = ["operation", "needs"] if lines else ["target", "action"]
        lines = lines or list(_lines_from_rules(model, books))
        self._roles, self._has_visitors = list(roles), with_visitors and bool(model.anonymous_roles)
        self.head = [*self.labels, *roles, *["(visitors)"] * self._has_visitors]
        engine = Engine(model)
        columns = (Column(Holder(engine, who)) for who in (*roles.values(), *[VISITORS] * self._has_visitors))
        cells = [[column.cell(line.needs) for line in lines] for column in columns]
        self.rows = [[*line.labels, *(each[number] for each in cells)] for number, line in enumerate(lines)]

    def as_data(self) -> dict[str, object]:
        entries = [
            {**dict(zip(self.labels, row, strict=False)), "roles": dict(zip(self._roles, row[2:], strict=False))}
            | ({"visitors": row[-1]} if self._has_visitors else {})
            for row in self.rows
        ]
        return {"roles": self._roles, "rows": entries}


def _label(demand: RouteDemand) -> str:
    label = f"{demand.action} {target_of(demand)}" if demand.action else target_of(demand)
    return f"{label} ({given})" if (given := object_of(demand)) else label


def _lines_from_rules(model: Model, books: Iterable[Rulebook]) -> Iterator[Line]:
    """For a policy with no routes: each action on each target that a rule names. Too many targets are shortened."""
    paths: set[tuple[Segment, ...]] = {
        tuple(ANY if isinstance(part, Wild) and part.test is None else part for part in rule.pattern.segments)
        for book in books
        for rule in book.rules
    }
    while len(paths) > _MOST_TARGETS and (depth := max(map(len, paths))) > 1:
        paths = {path[: depth - 1] for path in paths}
    for label, path in sorted(("/".join(map(str, path)), path) for path in paths):
        for action, bit in model.actions.bits.items():
            targets = Targets(() if path == (ANY,) else path, open_ended=True)
            yield Line([label, action], [Need(targets, bit, scoped=True, has_object=True)])
