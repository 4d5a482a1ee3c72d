"""Formulas about targets and scopes that have columns in them. A column counts as its canonical text."""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

from ...policy.conditions import as_integer, as_uuid
from ...policy.model import Scope
from ...policy.targets import MAX_LENGTH, MAX_SEGMENTS, split
from ..columns import Column, Kind, plain
from .formula import Fits, Form, Formula, HasForm, all_of, any_of, is_null, negate, one_of

Path = Sequence[str | Column]

_SURROGATE = re.compile(r"[\ud800-\udfff]")
_INTEGERS = range(-(2**63), 2**64)  # MySQL has unsigned ones
_LONGEST_KEY = 36  # of an integer or a UUID


def _text_of(member: object) -> str:
    value = plain(member)
    return str(value).lower() if isinstance(value, bool) else str(value)


def members_that(column: Column, test: Callable[[str], object]) -> Formula:
    """For a boolean or an enum, whose few values Python can test itself."""
    return one_of(column, [stored for stored, member in (column.members or {}).items() if test(_text_of(member))])


def has_text(column: Column, texts: Collection[str], or_beneath: bool = False) -> Formula:
    """The column's canonical text is one of these. A text that the column's type cannot hold is left out."""
    if column.members is not None:
        starts = tuple(f"{text}/" for text in texts if or_beneath)
        return members_that(column, lambda text: text in texts or text.startswith(starts))
    if column.kind is Kind.INTEGER:
        return one_of(column, [each for each in map(as_integer, texts) if each is not None and each in _INTEGERS])
    if column.kind is Kind.UUID:
        return one_of(column, filter(None, map(as_uuid, texts)))
    return one_of(column, [text for text in texts if text.isascii() or not _SURROGATE.search(text)], or_beneath)


def columns_in(path: Path) -> list[Column]:
    return [part for part in path if isinstance(part, Column)]


def is_valid_target(target: Path) -> Formula:
    columns = columns_in(target)
    return all_of([*(_has_form(each, Form.SEGMENT) for each in columns), _fits(columns, _room(target), slashes=False)])


def is_valid_scope(scope: Path) -> Formula:
    """A row with a NULL there has no scope, which is valid."""
    columns = columns_in(scope)
    if not columns:
        return True
    sizes = _fits(columns, _room(scope), slashes=False), _fits(columns, MAX_SEGMENTS - len(scope), slashes=True)
    return any_of([*map(is_null, columns), all_of([*(_has_form(each, Form.PATH) for each in columns), *sizes])])


def _has_form(column: Column, what: Form) -> Formula:
    if column.members is not None:
        return members_that(column, lambda text: split(text) == (text.split("/") if what is Form.PATH else [text]))
    return HasForm(column, what) if column.kind is Kind.TEXT else negate(is_null(column))


def _room(path: Path) -> int:
    return MAX_LENGTH - len("/".join([part if isinstance(part, str) else "" for part in path]))


def _fits(columns: Sequence[Column], most: int, slashes: bool) -> Formula:
    """Between them, the columns have at most so many characters, or slashes."""

    def size(member: object) -> int:
        return _text_of(member).count("/") if slashes else len(_text_of(member))

    for place, column in enumerate(columns):
        if column.members is not None:
            others = [*columns[:place], *columns[place + 1 :]]
            if _fits(others, most - max(map(size, column.members.values()), default=0), slashes) is True:
                return True
            return any_of(
                all_of([one_of(column, [stored]), _fits(others, most - size(member), slashes)])
                for stored, member in column.members.items()
            )
    if all(column.kind is not Kind.TEXT for column in columns) and (slashes or most >= _LONGEST_KEY * len(columns)):
        return most >= 0
    return bool(columns) and Fits(tuple(columns), most, slashes)


def is_within(scope: Path, named: Collection[Scope]) -> Formula:
    """The row's scope is one of those named, or is beneath one. The empty one stands for everywhere."""
    if () in named:
        return True
    nulls = map(is_null, columns_in(scope)) if len(scope) > 1 else ()  # one NULL column fails the prefix test anyway
    return all_of([_starts_with(scope, [each for each in named if split("/".join(each))]), *map(negate, nulls)])


def _starts_with(path: Path, starts: Iterable[Scope]) -> Formula:
    starts = set(starts)
    if () in starts or not (path and starts):
        return () in starts
    first, rest = path[0], path[1:]
    if isinstance(first, str):
        return _starts_with(rest, [start[1:] for start in starts if start[0] == first])
    # The column may hold all of a start, or some of its segments, with the rest of the path holding the others.
    tails: dict[str, list[Scope]] = {}
    for start in sorted(starts) if rest else ():
        for cut in range(1, len(start)):
            tails.setdefault("/".join(start[:cut]), []).append(start[cut:])
    whole = has_text(first, {"/".join(start) for start in starts}, or_beneath=True)
    return any_of(
        [whole, *(all_of([has_text(first, [head]), _starts_with(rest, each)]) for head, each in tails.items())]
    )
