"""What a SQLAlchemy type says of its column's values, on each database."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy.dialects import mysql, sqlite
from sqlalchemy.engine.default import DefaultDialect
from sqlalchemy.types import TypeDecorator, TypeEngine

from ..columns import BOOLEANS, Column, Kind, adds_any, replaces_none

# A type of the app's that has one of these may give its objects other values than the database holds.
_PROCESSORS = frozenset(["bind_processor", "result_processor", "bind_expression", "column_expression"])
_CONVERSIONS = _PROCESSORS | {"process_bind_param", "process_result_value"}
_SOME_TIMES = [datetime(year, month, 2, 3, 4, 5, 678_901, UTC) for year in (1960, 2040) for month in (1, 7)]


def _named(name: str) -> DefaultDialect:
    """A dialect that picks a type's variant, and adapts it no further."""
    dialect = DefaultDialect()
    dialect.name = name
    return dialect


_DIALECTS = [_named(name) for name in ("sqlite", "postgresql", "mysql", "mariadb")]


def described(name: str, element: sa.ColumnElement[Any], nullable: bool) -> Column:
    column = _of_type(element.type)
    return replace(column, name=name, expression=element, nullable=nullable or column.nullable)


@lru_cache(maxsize=256)
def _of_type(declared: TypeEngine[Any]) -> Column:
    """The database is not known yet, so a type whose variants differ in kind counts as another type."""
    first, *others = variants = [_variant(declared.dialect_impl(dialect), dialect) for dialect in _DIALECTS]
    column = replace(
        first,  # SQLite's, the only one whose digits matter
        collation=tuple(each.collation for each in variants),
        nullable=any(each.nullable for each in variants),
        padded=any(each.padded for each in variants),
        hides_null=any(each.hides_null or (each.kind is Kind.JSON) != (first.kind is Kind.JSON) for each in variants),
    )
    if any(_values_of(each) != _values_of(first) for each in others):
        column.kind, column.members = Kind.OTHER, None
    elif any(each.kind is Kind.INSTANT for each in others):
        column.kind = Kind.INSTANT_IN_POSTGRESQL
    return column


def _values_of(column: Column) -> object:
    kind = Kind.DATETIME if column.kind is Kind.INSTANT else column.kind
    return kind, column.members, column.read_as_text, column.read_as_utc


def _variant(variant: TypeEngine[Any], dialect: DefaultDialect) -> Column:
    column = Column("", None, Kind.OTHER, nullable=False)
    *decorators, declared = layers = list(_layers(variant))
    converts = any(adds_any(type(each), "sqlalchemy", _CONVERSIONS) for each in layers)
    column.hides_null = converts and any(
        replaces_none(each.process_bind_param, dialect) or replaces_none(each.process_result_value, dialect)
        for each in decorators
    )
    if isinstance(declared, sa.JSON):
        column.kind, column.nullable = Kind.JSON, True  # JSON has a null of its own
    elif converts and not _reads_as_utc(layers, dialect):
        column.nullable = True
    elif isinstance(declared, sa.Enum):
        read = declared.result_processor(dialect, None)  # type: ignore[no-untyped-call]
        column.kind, column.members = Kind.ENUM, {text: read(text) for text in declared.enums}
    elif isinstance(declared, sa.String) and not isinstance(declared, mysql.SET):
        column.kind, column.padded = Kind.TEXT, isinstance(declared, sa.CHAR | sa.NCHAR)
        column.collation = declared.collation
    elif isinstance(declared, sqlite.DATETIME | sqlite.DATE):
        pass  # it may store its parts in any order
    elif isinstance(declared, sa.DateTime):
        column.kind = Kind.INSTANT if _keeps_zone(declared, dialect) else Kind.DATETIME
        column.read_as_utc = column.nullable = converts
    elif isinstance(declared, sa.Date):
        column.kind = Kind.DATE
    elif isinstance(declared, sa.Integer):
        column.kind = Kind.INTEGER
    elif isinstance(declared, sa.Boolean):
        column.kind, column.members = Kind.BOOLEAN, BOOLEANS
    elif isinstance(declared, sa.Uuid):
        column.kind, column.read_as_text = Kind.UUID, not declared.as_uuid
    elif isinstance(declared, sa.Numeric) and declared.asdecimal and not isinstance(declared, sa.Float):
        column.kind, column.digits = Kind.DECIMAL, declared.precision
        # SQLAlchemy rounds SQLite's floats to the first of these that is set.
        column.places = next(each for each in (declared.decimal_return_scale, declared.scale, 10) if each is not None)
    return column


def _keeps_zone(declared: sa.DateTime, dialect: DefaultDialect) -> bool:
    return declared.timezone and dialect.name == "postgresql"


def _reads_as_utc(layers: list[Any], dialect: DefaultDialect) -> bool:
    """Whether it is a decorator that only gives times a zone, as SQLModel's does. Some times are put through it."""
    decorator, declared = layers[0], layers[-1]
    if len(layers) != 2 or not isinstance(declared, sa.DateTime):
        return False
    if adds_any(type(declared), "sqlalchemy", _CONVERSIONS) or adds_any(type(decorator), "sqlalchemy", _PROCESSORS):
        return False
    zone = UTC if _keeps_zone(declared, dialect) else None
    try:
        return all(decorator.process_result_value(each.replace(tzinfo=zone), dialect) == each for each in _SOME_TIMES)
    except Exception:
        return False


def _layers(declared: TypeEngine[Any]) -> Iterator[Any]:
    """Any decorators, and last the type inside them."""
    yield declared
    if isinstance(declared, TypeDecorator):
        yield from _layers(declared.impl_instance)
