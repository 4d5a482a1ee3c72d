"""From a formula to the pieces of SQL that test it, and the columns and values that they take.

The result names no database, since SQLAlchemy learns of that only when it compiles. Each choice that depends on a
value is made here and recorded in the shape, so statements of one shape can share their compiled text.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import UTC, date
from decimal import Decimal
from typing import Any, NamedTuple, assert_never

from ...errors import ConfigurationError
from ...policy.targets import quoted
from ..columns import Column, Kind, Relation
from . import dialects
from .dialects import NOT_IN_SQLITE, REFUSED, Shape
from .formula import (
    Answered,
    EqualsPlaceholder,
    First,
    Fits,
    Form,
    Formula,
    HasForm,
    Inexact,
    IsNull,
    Join,
    Matches,
    Not,
    NumberIs,
    OneOf,
    Related,
    TimeIs,
)

MOST_VALUES = 32_000  # SQLite and asyncpg take 32,766, and the rest of the statement needs some
_GROUP = 40  # a chain of a thousand ORs is too deep for SQLite, so they are nested in groups
# Up to this many alternatives each get a test that an index can serve. More are too slow where there is no index.
_FEW = 64
_FLOAT_DIGITS = 15
_INTEGERS = range(-(2**63), 2**63)
_CONTROLS = "\x01-\x1f\x7f-\x9f"
_ALIKE_IN_SQLITE = re.compile("[\ufffd-\uffff]")


class Parameter(NamedTuple):
    """A bound parameter. With `many`, its data is a list of them, which SQL has in parentheses."""

    data: Any
    many: bool = False
    like: Column | None = None  # bind it as this column's own values are bound
    convert: Callable[[Any, str], object] | None = None  # or convert it for the database. With neither, an integer


class Correlation(NamedTuple):
    """How a subquery is tied to its row."""

    keys: tuple[int, ...]  # the places of the relation's keys among the arguments
    may_list: bool
    has_text: bool

    def is_list(self, dialect: str) -> bool:
        """Whether to write `keys IN (SELECT ...)`. SQLite answers an EXISTS row by row, where the others plan it."""
        return self.may_list and dialect == dialects.SQLITE

    def may_be_confused(self, dialect: str) -> bool:
        """Whether the subquery needs `dialects.NEVER_REMEMBERED`."""
        return self.has_text and dialect == dialects.MYSQL

    def write(self, dialect: str, keys: Sequence[str], select: str) -> str:
        """The test, from the SQL of the keys and that of the subquery, which has its parentheses."""
        return f"({', '.join(keys)}) IN {select}" if self.is_list(dialect) else f"EXISTS {select}"


class Subquery(NamedTuple):
    """Some related row meets the statement. A list of their keys must leave out NULL."""

    relation: Relation
    statement: Statement
    correlation: Correlation


class Statement(NamedTuple):
    shape: Shape
    arguments: Sequence[Column | Parameter | Subquery]


def statement_for(formula: Formula, one_row: bool = False) -> Statement:
    """Raises ConfigurationError if SQL cannot test the formula exactly. `one_row` says that its row is chosen."""
    for use_indexes in (True, False):  # with too many values, try again without the tests that only serve an index
        writer = _Writer(use_indexes, one_row)
        shape = writer.formula(formula, use_indexes)
        if writer.values <= MOST_VALUES:
            return Statement(("and", shape), writer.arguments)
    names = ", ".join(quoted(column.name) for column in [*writer.columns, *writer.inner_columns])
    raise ConfigurationError(
        f"this subject's rules compare {names} with {writer.values:,} values, and a statement takes {MOST_VALUES:,}: "
        "cover those objects with a condition or a scope"
    )


def _joined(name: str, parts: Sequence[Shape]) -> Shape:
    while len(parts) > _GROUP:
        parts = [(name, *parts[start : start + _GROUP]) for start in range(0, len(parts), _GROUP)]
    return (name, *parts) if len(parts) > 1 else parts[0]


class _Writer:
    def __init__(self, use_indexes: bool, one_row: bool) -> None:
        self.use_indexes, self.one_row = use_indexes, one_row
        self.arguments: list[Column | Parameter | Subquery] = []
        self.columns: dict[Column, int] = {}
        self.inner_columns: list[Column] = []
        self.values = 0

    def formula(self, formula: Formula, indexed: bool) -> Shape:
        """With `indexed`, each exact test of text comes with a plain comparison, which an index can serve."""
        match formula:
            case Join(is_and, parts):
                indexed = indexed and (is_and or len(parts) <= _FEW)
                return _joined("and" if is_and else "or", [self.formula(part, indexed) for part in parts])
            case OneOf(column, values, or_beneath):
                found = self.one_of(column, values, indexed)
                if or_beneath:
                    found = "or", found, self.beneath(column, sorted(map(str, values)), indexed)
                return self.never_null(found, column)
            case Not(IsNull(column)) if column.kind is not Kind.JSON:
                return "not null", self.column(column)
            case Not(test):
                return "not", self.formula(test, False)
            case IsNull(column):
                place = self.column(column)
                return ("or", ("null", place), ("json null", place)) if column.kind is Kind.JSON else ("null", place)
            case NumberIs(column, operator, bound):
                return self.never_null(self.compares(column, operator, bound), column)
            case TimeIs(column):
                return self.never_null(("real day", self.in_time(formula), self.column(column)), column)
            case Related(relation, inner):
                return self.related(relation, inner, indexed)
            case HasForm(column, what):
                return self.never_null(("mostly", self.holds(column, what)), column)
            case Matches(column, glob):
                return self.never_null(self.matches(column, glob), column)
            case Fits(columns, most, slashes):
                sizes = [("slashes" if slashes else "length", self.text(column)) for column in columns]
                return self.never_null(("mostly", ("<=", _joined("sum", sizes), self.value(Parameter(most)))), *columns)
            case First(choices, otherwise):
                whens = [("when", self.formula(test, False), self.formula(answer, False)) for test, answer in choices]
                return "case", ("series", *whens), self.formula(otherwise, False)
            case Inexact(message):
                raise ConfigurationError(message)
            case bool():
                return ("true",) if formula else ("false",)
            case Answered() | EqualsPlaceholder():
                raise TypeError(f"{formula!r} was not filled in")
            case _:
                assert_never(formula)

    def column(self, column: Column) -> int:
        if column not in self.columns:
            self.columns[column] = len(self.arguments)
            self.arguments.append(column)
        return self.columns[column]

    def value(self, value: Parameter, uses: int = 1) -> int:
        self.values += uses * (len(value.data) if value.many else 1)
        self.arguments.append(value)
        return len(self.arguments) - 1

    def related(self, relation: Relation, formula: Formula, indexed: bool) -> Shape:
        """A list of keys pays only where it can lead an index to the rows. Otherwise each row asks for itself."""
        may_list = indexed and relation.by_equality and not self.one_row
        inner = _Writer(self.use_indexes, one_row=not may_list)
        statement = Statement(inner.formula(formula, self.use_indexes), inner.arguments)
        self.values += inner.values
        self.inner_columns += [*inner.columns, *inner.inner_columns]
        has_text = any(key.kind not in (Kind.INTEGER, Kind.UUID) for key in relation.keys)
        correlation = Correlation(tuple(map(self.column, relation.keys)), may_list, has_text)
        self.arguments.append(Subquery(relation, statement, correlation))
        return self.never_null(len(self.arguments) - 1, *relation.keys if may_list else ())

    def never_null(self, test: Shape, *columns: Column) -> Shape:
        guards = [("not null", self.column(column)) for column in columns if column.nullable]
        return ("and", test, *guards) if guards else test

    def text(self, column: Column) -> Shape:
        shape: Shape = self.column(column)
        if column.kind is Kind.INTEGER:
            shape = "digits", shape
        elif column.kind is Kind.UUID:
            shape = "dashed", shape
        elif column.padded:
            shape = "padded", shape
        return "text", shape

    def among(
        self,
        shape: Shape,
        values: Sequence[object],
        like: Column | None = None,
        convert: Callable[[Any, str], object] | None = None,
    ) -> Shape:
        if len(values) == 1:
            return "=", shape, self.value(Parameter(values[0], False, like, convert))
        return "in", shape, self.value(Parameter(values, True, like, convert))

    def one_of(self, column: Column, values: Iterable[Any], indexed: bool) -> Shape:
        place, values = self.column(column), sorted(values)
        if column.kind is Kind.BOOLEAN:
            return self.among(place, values, column)
        if column.kind is Kind.UUID:
            self.values += len(values)  # `surely` has them twice
            return "surely", self.among(place, list(map(str, values)) if column.read_as_text else values, column)
        if column.kind is Kind.INTEGER:
            if values[-1] in _INTEGERS:
                return self.among(place, values)
            large = self.among(
                place, [each for each in values if each not in _INTEGERS], convert=dialects.large_integer
            )
            small = [each for each in values if each in _INTEGERS]
            return ("or", self.among(place, small), large) if small else large
        found = []
        if usual := [text for text in values if "\0" not in text]:
            found.append(self.text_among(column, usual, indexed))
        if len(usual) < len(values):
            found.append(("never in postgresql", self.text_among(column, [t for t in values if "\0" in t], False)))
        return _joined("or", found)

    def text_among(self, column: Column, texts: Sequence[str], indexed: bool) -> Shape:
        exact = self.among(("bytes", self.text(column)), texts, convert=dialects.exact_text)
        if not indexed:
            return exact
        plain = self.among(self.column(column), texts, column)
        return "and", plain if all(map(str.isascii, texts)) else ("unless mysql", plain), ("mostly", exact)

    def beneath(self, column: Column, paths: Sequence[str], indexed: bool) -> Shape:
        text = self.text(column)
        by_length: dict[int, list[str]] = {}
        for path in paths:
            by_length.setdefault(len(path) + 1, []).append(f"{path}/")
        starts = [
            self.among(("bytes", ("start", text, self.value(Parameter(length)))), each, convert=dialects.exact_text)
            for length, each in by_length.items()
        ]
        exact = _joined("or", starts)
        if not indexed or len(paths) > _FEW:
            return exact
        place = self.column(column)
        ranges = [
            ("near", place, text, self.value(Parameter(path, convert=dialects.beneath), uses=2)) for path in paths
        ]
        near = _joined("or", ranges)
        return "and", near if all(map(str.isascii, paths)) else ("unless mysql", near), ("mostly", exact)

    def compares(self, column: Column, operator: str, bound: Decimal) -> Shape:
        place = self.column(column)
        if column.kind is Kind.INTEGER:
            whole = math.floor(bound) if operator in ("<=", ">") else math.ceil(bound)
            convert = None if whole in _INTEGERS else dialects.large_integer
            return operator, place, self.value(Parameter(whole, convert=convert))
        data = operator, str(bound), f"1e-{column.places}"
        shape = operator, place, self.value(Parameter(data, convert=dialects.decimal_bound))
        if (column.digits or math.inf) <= _FLOAT_DIGITS or bound.adjusted() + column.places < _FLOAT_DIGITS:
            return shape
        reason = f"SQLite keeps {_FLOAT_DIGITS} digits, too few to compare {quoted(column.name)} with so large a number"
        return f"{NOT_IN_SQLITE}{reason}: declare it with fewer digits, or fewer places", shape

    def in_time(self, test: TimeIs) -> Shape:
        column, operator, instant, clock = test

        def compared(piece: str, bound: date) -> Shape:
            place = self.column(column)
            value = self.value(Parameter((operator, bound), convert=dialects.time_bound))
            return operator, ("local", place) if column.read_as_local else place, (piece, value)

        if column.kind is Kind.INSTANT:
            return compared("as instant", instant)
        if column.read_as_utc:
            clock = instant.astimezone(UTC).replace(tzinfo=None)
        if isinstance(clock, str):
            by_clock: Shape = (REFUSED + clock,)
        else:
            by_clock = compared("as date", clock.date()) if column.kind is Kind.DATE else compared("as datetime", clock)
        if column.kind is Kind.INSTANT_IN_POSTGRESQL:
            return "postgresql or else", compared("as instant", instant), by_clock
        return by_clock

    def holds(self, column: Column, what: Form) -> Shape:
        if what is Form.NUMBER:
            return "number", self.column(column)
        text = self.text(column)
        no_dots = ("no dots within", text) if what is Form.PATH else ("not dots", ("bytes", text))
        unwanted = _CONTROLS if what is Form.PATH else f"/{_CONTROLS}"
        return "and", no_dots, ("no nul", text), ("not", self.matches(column, f"*[{unwanted}]*"))

    def matches(self, column: Column, glob: str) -> Shape:
        shape = "matches", self.text(column), self.value(Parameter(glob, convert=dialects.glob))
        if _ALIKE_IN_SQLITE.search(glob):
            return f"{NOT_IN_SQLITE}SQLite cannot tell U+FFFD to U+FFFF apart, as {quoted(glob)} needs", shape
        return shape
