"""What a list is of: a table, and the target, scope and tenant of each of its rows."""

import re
from collections.abc import Mapping
from typing import Protocol
from uuid import UUID

from ...errors import ConfigurationError
from ...policy.targets import quoted, split
from ..columns import OPAQUE, Column, Columns, Kind, Source, plain
from .formula import Formula
from .paths import Path

_COLUMN = re.compile(r"\{([^\W\d]\w*)\}")


class Table(Source, Protocol):
    """A table of one library, with the columns that the caller added."""

    def with_columns(self, extra: Mapping[str, object]) -> "Table":
        """The same table with more columns, which are written for its model's class even if this is an alias."""

    def condition(self, formula: Formula, one_row: bool = False) -> object:
        """With `one_row`, the SQL suits a statement that has already chosen its row."""


class Listing:
    """The arguments of `where` that name columns. A target or scope that no row could make valid is None."""

    def __init__(
        self,
        table: Table,
        target: str,
        scope: str | None,
        plain_scope: str | None,
        tenant: str | None,
    ) -> None:
        self.table = table
        self.columns = Columns(table)
        self.target = _path(target, "target", self.columns)
        self.scope: Path | None = () if plain_scope is None else split(plain_scope)
        if scope is not None:
            self.scope = _path(scope, "scope", self.columns)
        self.tenant = None if tenant is None else _tenant(tenant, self.columns)
        self.weight = 100 + len(f"{target}{scope}{plain_scope}") // 50  # high, as it may keep a whole alias alive


def _path(text: str, what: str, columns: Columns) -> Path | None:
    if not isinstance(text, str):
        raise ConfigurationError(
            f'the {what} of `where` must be text such as "blog/{{id}}", not a {type(text).__name__}'
        )
    path = [_column(each, what, columns) if "{" in each or "}" in each else each for each in text.strip("/").split("/")]
    return path if split(_COLUMN.sub("x", text)) else None


def _tenant(text: str, columns: Columns) -> Column:
    if not (isinstance(text, str) and _COLUMN.fullmatch(text)):
        raise ConfigurationError(
            f"{quoted(str(text))} does not say whose each row is: "
            'pass tenant="{column}", or tenant=None for rows that belong to no tenant'
        )
    return _column(text, "tenant", columns)


def _column(segment: str, what: str, columns: Columns) -> Column:
    found = _COLUMN.fullmatch(segment)
    if found is None:
        raise ConfigurationError(f"the {what} has {quoted(segment)}: write a column as a whole segment, like `{{id}}`")
    column = columns[found[1]]
    if column is None:
        raise ConfigurationError(f"the {what} names {quoted(found[1])}, which is no column: add it with `columns`")
    members = map(plain, (column.members or {}).values())
    if column.kind in OPAQUE | {Kind.DECIMAL} or not all(isinstance(m, str | int | UUID) for m in members):
        raise ConfigurationError(
            f"the {what} names {quoted(column.name)}, whose values can be written as text in several ways: "
            "use a column of text, integers, UUIDs or booleans, or an enum of those"
        )
    return column
