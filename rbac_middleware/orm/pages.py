"""Reads for many rows at once, so that a page of them takes no more queries than one does."""

import contextlib
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from ..policy.conditions import AnyItem, Inputs, ObjectReader, Unknown
from .libraries import rows_of
from .reader import RowReader
from .rows import IN_DATABASE, Rows

T = TypeVar("T")
_MOST_IN_A_QUERY = 10_000  # a database limits the parameters of a statement


class _Group(NamedTuple):
    """Rows of one class, from one database."""

    rows: list[object]
    done: set[Hashable]  # what has been read for them all


class PageReader(RowReader):
    """The first time that one row needs something, it is read for all the rows like it. Use it for one subject.

    Whatever that fails to give is read for the one row, as usual, so the answers are those of any `RowReader`.
    """

    __slots__ = ("_found", "_groups")

    def __init__(self, rows: Iterable[object], beside: ObjectReader | None = None) -> None:
        super().__init__(beside)
        self._groups: dict[int, _Group] = {}  # by a row's id. The group holds the row, so the id is not used again
        self._found: dict[tuple[int, Hashable], Any] = {}
        self._add(rows)

    def attribute(self, obj: object, name: str) -> object:
        if library := rows_of(obj.__class__):
            self._for_all(obj, name, lambda rows: self._prepare(library, rows, name))
        return super().attribute(obj, name)

    def fetch(self, library: Rows, row: object, name: str) -> object:
        key = id(row), name
        if self._found.get(key, IN_DATABASE) is IN_DATABASE:
            self._found[key] = super().fetch(library, row, name)
            self._add([row, self._found[key]])
        return self._found[key]

    def ask(self, library: Rows, rows: Sequence[object], test: AnyItem, inputs: Inputs) -> list[bool | Unknown]:
        ask = super().ask
        return self._each(rows, test, lambda some: ask(library, some, test, inputs))

    def column(self, library: Rows, rows: Sequence[object], name: str, given: object) -> list[object]:
        column = super().column
        return self._each(rows, (name,), lambda some: column(library, some, name, given))

    def _prepare(self, library: Rows, rows: list[object], name: str) -> Iterable[object]:
        """Loads an attribute. If it is a link, the rows that it leads to become a page of their own."""
        if library.is_collection(rows[0], name):
            return ()
        library.load(rows, name)
        if library.is_link(rows[0], name):
            linked = [library.attribute(row, name) for row in rows]
            lacking = [row for row, each in zip(rows, linked, strict=True) if each is IN_DATABASE]
            fetched = library.fetch_all(lacking, name) if lacking else []
            self._found.update(((id(row), name), each) for row, each in zip(lacking, fetched, strict=True))
            self._add((*linked, *fetched))
        return ()

    def _each(self, rows: Sequence[object], what: Hashable, read: Callable[[Sequence[object]], list[T]]) -> list[T]:
        for row in rows:
            self._for_all(row, what, read)
        if all((id(row), what) in self._found for row in rows):
            return [self._found[id(row), what] for row in rows]
        return read(rows)

    def _for_all(self, row: object, what: Hashable, read: Callable[[list[object]], Iterable[object]]) -> None:
        group = self._groups.get(id(row))
        if group is not None and what not in group.done:
            group.done.add(what)
            with contextlib.suppress(Exception):  # each row then reads for itself, and says why it cannot
                self._found.update(zip(((id(each), what) for each in group.rows), read(group.rows), strict=False))

    def _add(self, rows: Iterable[object]) -> None:
        groups: dict[tuple[type, Hashable], _Group] = {}
        for row in rows:
            if id(row) not in self._groups and (library := rows_of(row.__class__)):
                kind = row.__class__, library.source(row)
                if kind not in groups or len(groups[kind].rows) == _MOST_IN_A_QUERY:
                    groups[kind] = _Group([], set())
                self._groups[id(row)] = groups[kind]
                groups[kind].rows.append(row)
