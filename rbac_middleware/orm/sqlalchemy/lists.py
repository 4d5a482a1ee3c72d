"""SQLAlchemy's columns as the plan sees them, and a statement as SQLAlchemy's condition."""

import inspect
from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple, Self

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm import Mapper
from sqlalchemy.sql import expression, lambdas
from sqlalchemy.sql.compiler import SQLCompiler, StrSQLCompiler
from sqlalchemy.types import TypeDecorator, TypeEngine

from ...errors import ConfigurationError
from ...policy.targets import quoted
from ..columns import Column, Columns, Relation, check_keys
from ..lists import dialects
from ..lists.formula import Formula
from ..lists.statement import Correlation, Parameter, Statement, statement_for
from .internals import for_alias, is_set_by_query, selecting_from
from .joins import RowFilter, has_subquery, refuse_unless_joined, sees_joins, tables_in, tied_to_row
from .relations import Join
from .types import described


def is_table(inspected: object) -> bool:
    return isinstance(inspected, sa.FromClause) or _is_entity(inspected)


def _is_entity(inspected: object) -> bool:
    return bool(getattr(inspected, "is_mapper", False) or getattr(inspected, "is_aliased_class", False))


class SQLAlchemyTable:
    """A mapped class, an alias or a table, as a `Table`."""

    def __init__(self, inspected: Any, extra: Mapping[str, object], depth: int = 0) -> None:
        self._mapper = inspected.mapper if _is_entity(inspected) else None
        self._depth = depth  # how many subqueries are around it
        self._entity = inspected.entity if _is_entity(inspected) else None
        self._names = inspected.c if self._entity is None else inspected.mapper.column_attrs
        self._source = inspected.selectable
        self._may_lack_rows = _is_outer_join(self._source)  # in an outer join, any column can be NULL
        self._extra = {name: self._given(name, value) for name, value in extra.items()}

    def with_columns(self, extra: Mapping[str, object]) -> "SQLAlchemyTable":
        inspected: Any = sa.inspect(self._entity)
        if inspected.is_aliased_class:
            extra = {name: for_alias(inspected, value) for name, value in extra.items()}
        return SQLAlchemyTable(inspected, extra, self._depth)

    def column(self, name: str) -> Column | None:
        return self._extra.get(name) or self._own(name, name)

    def relation(self, name: str) -> Relation | None:
        if self._mapper is None or name in self._extra or name not in self._mapper.relationships:
            return None
        join, columns = _joined(self._mapper, name, self._depth + 1)
        keys = {each: column for each in join.keys if (column := self._own(each, each))}
        for key, theirs in join.equalities:
            check_keys(keys[key], described(theirs.name, theirs, nullable=True))
        foreign_key = tuple(keys[each] for each in join.foreign_key)
        return Relation(columns, join, tuple(keys.values()), join.to_many, foreign_key, join.by_equality)

    def _own(self, name: str, attribute: str) -> Column | None:
        if attribute not in self._names or is_set_by_query(self._names[attribute]):
            return None
        element = self._element(attribute)
        tied = self._tied(element)  # a `column_property` may have a subquery
        return self._described(name, element if tied is None else tied)

    def _element(self, attribute: str) -> Any:
        return self._names[attribute] if self._entity is None else getattr(self._entity, attribute).expression

    def _tied(self, element: sa.ColumnElement[Any]) -> sa.ColumnElement[Any] | None:
        if not has_subquery(element):
            return element
        return tied_to_row(element, self._source, map(self._element, self._names.keys()))

    def _given(self, name: str, value: object) -> Column:
        if isinstance(value, str) and (column := self._own(name, value)):
            return column
        element = getattr(value, "expression", None)
        what = f"{quoted(name)} in `columns`"
        if not isinstance(element, sa.ColumnElement):
            raise ConfigurationError(f"{what} is not a column: give an expression, or a correlated scalar subquery")
        if not tables_in(element) <= tables_in(self._source):
            raise ConfigurationError(
                f"{what} belongs to another table, and would leak rows: give a correlated scalar subquery"
            )
        tied = self._tied(element)
        if tied is None:
            raise ConfigurationError(f"{what} is the same for every row: correlate it with the table or alias given")
        return self._described(name, tied)

    def _described(self, name: str, element: sa.ColumnElement[Any]) -> Column:
        return described(name, element, self._may_lack_rows or _may_be_null(element))

    def condition(self, formula: Formula, one_row: bool = False) -> sa.ColumnElement[bool]:
        _check_internals()
        _refuse_inside_lambda()
        if isinstance(formula, bool):
            return sa.true() if formula else sa.false()
        elements: list[sa.ColumnElement[Any]] = []
        return _Allowed(_carrier(_layout(statement_for(formula, one_row), elements, outermost=True)), *elements)


@lru_cache(maxsize=1024)
def _joined(mapper: Mapper[object], name: str, depth: int) -> tuple[Join, Columns]:
    """Each depth has aliases of its own. They are kept, so that statements with them can share their compiled text."""
    join = Join(mapper, name)
    return join, Columns(SQLAlchemyTable(sa.inspect(join.target), {}, depth))


def _is_outer_join(source: object) -> bool:
    if isinstance(source, expression.FromGrouping):
        return _is_outer_join(source.element)
    return isinstance(source, sa.Join) and (
        source.isouter or source.full or _is_outer_join(source.left) or _is_outer_join(source.right)
    )


@cache
def _check_internals() -> None:
    if not sees_joins():
        raise ConfigurationError("`where` cannot check joins in this release of SQLAlchemy: upgrade rbac-middleware")


def _refuse_inside_lambda() -> None:
    """SQLAlchemy calls a statement's lambda once, and would give the first caller's rows to everyone."""
    frame, theirs = inspect.currentframe(), vars(lambdas)
    while frame is not None:
        if frame.f_globals is theirs:
            raise ConfigurationError(
                "`where` is called inside a lambda that SQLAlchemy remembers, so every subject would get this one's "
                "rows: call it before, and use its result"
            )
        frame = frame.f_back


def _may_be_null(element: object) -> bool:
    """A subquery's columns copy `nullable` even through an outer join, so only a table's are believed."""
    if not isinstance(element, sa.Column):
        return True
    table = element.table
    return bool(element.nullable) or not isinstance(table.element if isinstance(table, sa.Alias) else table, sa.Table)


class _Converted(TypeDecorator[Any]):
    """A value that each database wants in its own way."""

    impl: Any = sa.String
    cache_ok = True

    def __init__(self, convert: Callable[[Any, str], object]) -> None:
        super().__init__()
        self.convert = convert

    def process_bind_param(self, value: object, dialect: sa.Dialect) -> object:
        return self.convert(value, _name_of(dialect))

    def process_literal_param(self, value: object, dialect: sa.Dialect) -> Any:
        converted = self.process_bind_param(value, dialect)
        return converted.decode() if isinstance(converted, bytes) else converted


class _ConvertedNumber(_Converted):
    impl = sa.Numeric
    cache_ok = True


_ABOUT_VALUES = frozenset(["literal_binds", "literal_execute", "render_postcompile"])  # of the options of `compile`
_INTEGER = sa.BigInteger()
_TYPES: Mapping[object, TypeEngine[Any]] = {
    None: _INTEGER,
    **{
        convert: _Converted(convert)
        for convert in (dialects.exact_text, dialects.glob, dialects.beneath, dialects.time_bound)
    },
    **{convert: _ConvertedNumber(convert) for convert in (dialects.large_integer, dialects.decimal_bound)},
}


def _bound(value: Parameter) -> sa.BindParameter[Any]:
    declared = _TYPES[value.convert] if value.like is None else value.like.expression.type
    return sa.BindParameter(None, value.data, type_=declared, expanding=value.many, unique=True)


class _Layout(NamedTuple):
    """A statement without its values. A slot that is a number stands for the condition's argument at that place.

    The tables of a subquery are in the slots alone. So SQLAlchemy cannot adapt them to the query, correlate them with
    it, or add loader criteria to them.
    """

    shape: dialects.Shape
    slots: tuple["int | Column | _Nested", ...]


class _Nested(NamedTuple):
    join: Join
    layout: _Layout
    correlation: Correlation


def _layout(statement: Statement, elements: list[sa.ColumnElement[Any]], outermost: bool = False) -> _Layout:
    """Adds the values, and the columns of the outermost row, to `elements`."""
    slots: list[int | Column | _Nested] = []
    for each in statement.arguments:
        if isinstance(each, Column) and not outermost:
            slots.append(each)
        elif isinstance(each, Column | Parameter):
            slots.append(len(elements))
            elements.append(each.expression if isinstance(each, Column) else _bound(each))
        else:
            slots.append(_Nested(each.relation.join, _layout(each.statement, elements), each.correlation))
    return _Layout(statement.shape, tuple(slots))


class _Shaped(TypeDecorator[Any]):
    """Carries a layout into SQLAlchemy's cache key, which takes in the arguments of a type."""

    impl = sa.Boolean
    cache_ok = True

    def __init__(self, layout: _Layout) -> None:
        super().__init__()
        self.layout = layout


@lru_cache(maxsize=256)
def _carrier(layout: _Layout) -> sa.ColumnElement[Any]:
    return sa.literal_column("shape", _Shaped(layout))


class _Allowed(RowFilter):
    """The condition. Its arguments are the carrier of its layout, and then its columns and values."""

    name = "allowed"
    type = sa.Boolean()
    inherit_cache = True

    def self_group(self, against: object = None) -> Self:
        return self  # it has its own parentheses, and SQLAlchemy would add `= 1`, which hides it from every index


def _name_of(dialect: sa.Dialect) -> str:
    return dialects.POSTGRESQL if dialect.statement_compiler is StrSQLCompiler else dialects.dialect_of(dialect.name)


@compiles(_Allowed)
def _compile(element: _Allowed, compiler: SQLCompiler, **options: object) -> str:
    refuse_unless_joined(element, compiler)
    carrier, *arguments = element.clauses
    return _written(carrier.type.layout, arguments, compiler, options)


def _written(
    layout: _Layout, arguments: list[sa.ColumnElement[Any]], compiler: SQLCompiler, options: Mapping[str, object]
) -> str:
    dialect = _name_of(compiler.dialect)

    def argument(place: int, options: Mapping[str, object] = options) -> str:
        slot = layout.slots[place]
        if isinstance(slot, _Nested):
            return subquery(slot)
        element = arguments[slot] if isinstance(slot, int) else slot.expression
        sql = compiler.process(element, **options)
        return sql if isinstance(element, sa.ColumnClause | sa.BindParameter) else f"({sql})"

    def subquery(nested: _Nested) -> str:
        join, inner, correlation = nested
        # The other options are about the enclosing statement. One of them would leave the tables' names out.
        kept = {name: value for name, value in options.items() if name in _ABOUT_VALUES}
        keys = [argument(place, kept) for place in correlation.keys]
        with selecting_from(compiler, join.source):
            tests = [_written(inner, arguments, compiler, kept)]
            if correlation.may_be_confused(dialect):
                tests.append(dialects.NEVER_REMEMBERED)
            select = join.select(None if correlation.is_list(dialect) else keys, tests, compiler, kept)
        return correlation.write(dialect, keys, select)

    return dialects.write(layout.shape, dialect, argument)
