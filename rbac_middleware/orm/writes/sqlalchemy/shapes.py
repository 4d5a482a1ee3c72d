"""What checked writes need to know of a mapped class. Each answer is kept until more mappers are configured."""

import contextlib
import re
from collections.abc import Iterator
from enum import Enum
from functools import cache
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy import orm

from ...models import is_guarded
from ...sqlalchemy.internals import mapped_classes
from ...sqlalchemy.rows import is_by_primary_key
from ..write import NO_SHAPE, Column, Default, Reference, Shape

_LITERAL = re.compile(r"(?P<bare>0|-?[1-9][0-9]*|true|false)|'(?P<quoted>[^'\\]*)'")
_BOOLEANS = {"1": True, "true": True, "0": False, "false": False}


class Target(NamedTuple):
    """What a foreign key names."""

    mapper: Any
    attributes: tuple[str, ...]


class LinkField(NamedTuple):
    """A many-to-many field, with the two foreign keys of its table."""

    name: str
    owner: Reference
    other: Reference


def forget_shapes() -> None:
    for each in (shape_of, may_be_guarded, can_write_guarded, guarded_on, far_ends, link_keys, link_fields):
        each.cache_clear()


@cache
def may_be_guarded(mapper: Any) -> bool:
    """Whether a row of this mapper is guarded, or may be of a subclass that is."""
    return any(is_guarded(each.class_) for each in mapper.self_and_descendants)


@cache
def can_write_guarded(mapper: Any) -> bool:
    """Whether saving a row of this mapper can write a guarded one."""
    return is_judged(mapper) or any(
        is_judged(each.mapper) or guarded_on(each.secondary) for each in mapper.relationships if not each.viewonly
    )


def is_judged(mapper: Any) -> bool:
    """Whether a write of one of its rows may need a check."""
    return may_be_guarded(mapper) or bool(link_fields(mapper))


@cache
def link_fields(mapper: Any) -> list[LinkField]:
    """The fields of guarded models whose links are its rows. A guarded class has rules of its own instead.

    If all the relationships on a table are `viewonly`, they only query it, and it is not taken for a table of links.
    """
    every = {relation for each in mapper.registry.mappers for relation in each.relationships}
    relations = [each for each in every if any(each.secondary is table for table in mapper.tables)]
    if may_be_guarded(mapper) or all(each.viewonly for each in relations):
        return []

    def end(target: Any, pairs: Any) -> Reference:
        remote = tuple([attribute(target, column) for column, _ in pairs])
        return Reference(tuple([attribute(mapper, column) for _, column in pairs]), None, Target(target, remote))

    return [
        LinkField(
            each.key, end(each.parent, each.synchronize_pairs), end(each.mapper, each.secondary_synchronize_pairs)
        )
        for each in sorted(relations, key=str)
        if may_be_guarded(each.parent) and each.synchronize_pairs
    ]


@cache
def guarded_on(table: Any) -> Any:
    """The mapper of a table, if its rows may be guarded."""
    mappers: Iterator[Any] = (orm.class_mapper(each, configure=False) for each in mapped_classes())
    return next(
        (each for each in mappers if each.local_table is table and not each.single and may_be_guarded(each)), None
    )


@cache
def far_ends(relation: Any, mapper: Any) -> list[str]:
    """The names that a row of this mapper has for a many-to-many relationship that leads to it."""
    theirs = {column for _, column in relation.secondary_synchronize_pairs}
    return [
        each.key
        for each in mapper.relationships
        if each.key == relation.back_populates
        or (each.secondary is relation.secondary and {column for _, column in each.synchronize_pairs} == theirs)
    ]


@cache
def link_keys(relation: Any) -> list[tuple[str, str]]:
    """For each column of a relationship's key: the attribute that it is copied from, and the one it is copied to."""
    source, holder = relation.parent, relation.mapper
    if relation.direction is orm.MANYTOONE:
        source, holder = holder, source
    return [(attribute(source, one), attribute(holder, other)) for one, other in relation.synchronize_pairs]


def attribute(mapper: Any, column: Any) -> str:
    name: str = mapper.get_property_by_column(column).key
    return name


def primary_key(mapper: Any) -> tuple[str, ...]:
    return tuple([attribute(mapper, column) for column in mapper.primary_key])


@cache
def shape_of(model: type) -> Shape:
    mapper: Any = sa.inspect(model, raiseerr=False)
    if not isinstance(mapper, orm.Mapper):
        return NO_SHAPE
    stored = [each for each in mapper.column_attrs if isinstance(each.columns[0], sa.Column)]
    forward = [each for each in mapper.relationships if each.direction is orm.MANYTOONE]
    links = {
        link.key: tuple([each.key for each in stored if not link.local_columns.isdisjoint(each.columns)])
        for link in forward
    }
    columns = {
        each.key: Column(tuple(_names(mapper, each.key, links)), _default(mapper, each.columns), _is_generated(each))
        for each in stored
    }
    return Shape(columns, links, list(_references(mapper, forward)))


def _names(mapper: Any, key: str, links: dict[str, tuple[str, ...]]) -> Iterator[str]:
    yield key
    yield from (link for link, keys in links.items() if key in keys)
    yield from (each.key for each in mapper.synonyms if each.name == key)
    yield from (each.key for each in mapper.composites if any(part.key == key for part in each.props))
    if key.startswith("_") and hasattr(mapper.class_, key[1:]):  # it is behind a property
        yield key[1:]


def _default(mapper: Any, columns: list[Any]) -> object:
    if any(column is mapper.polymorphic_on for column in columns):
        return mapper.polymorphic_identity
    for column in columns:
        if column is mapper.version_id_col or column is getattr(column.table, "autoincrement_column", None):
            return Default.AUTOMATIC
        if column.default is not None:
            if column.default.is_scalar:
                return column.default.arg
            return Default.CALLED if column.default.is_callable and column.onupdate is None else Default.AUTOMATIC
        if column.server_default is not None:
            with contextlib.suppress(NotImplementedError, ValueError, KeyError):
                return _constant(getattr(column.server_default, "arg", None), column.type)
            return Default.AUTOMATIC
    return None


def _constant(default: object, column_type: Any) -> object:
    """The value of a server default. Raises ValueError or KeyError for a literal that does not fit the type."""
    if isinstance(default, sa.TextClause | sa.True_ | sa.False_) and (literal := _LITERAL.fullmatch(str(default))):
        default = literal["bare"] or literal["quoted"]
    kind = column_type.python_type
    if not isinstance(default, str):
        return Default.AUTOMATIC
    if kind is bool:
        return _BOOLEANS[default.lower()]
    if issubclass(kind, Enum) and getattr(column_type, "enums", None) == list(kind.__members__):
        return kind[default]
    return kind(default) if kind in (str, int) else Default.AUTOMATIC


def _is_generated(mapped: Any) -> bool:
    return any(
        each.onupdate is not None or each.server_onupdate is not None or each is mapped.parent.version_id_col
        for each in mapped.columns
    )


def _references(mapper: Any, links: list[Any]) -> Iterator[Reference]:
    """From its relationships, and from the foreign keys that have none."""
    found: dict[tuple[str, ...], Reference] = {}
    for link in links:
        if may_be_guarded(link.mapper) and (pairs := link_keys(link)):
            remote, own = zip(*pairs, strict=True)
            if is_by_primary_key(link):
                found[own] = Reference(own, link.key)
            else:
                found.setdefault(own, Reference(own, None, Target(link.mapper, remote)))
    for constraint in (each for table in mapper.tables for each in getattr(table, "foreign_key_constraints", ())):
        with contextlib.suppress(sa.exc.NoReferenceError, orm.exc.UnmappedColumnError):
            target = guarded_on(constraint.referred_table)
            is_inheritance = constraint.referred_table in mapper.tables and constraint.referred_table is not (
                constraint.table
            )
            if target is not None and not (is_inheritance and all(each.primary_key for each in constraint.columns)):
                own = tuple([attribute(mapper, each.parent) for each in constraint.elements])
                remote = tuple([attribute(target, each.column) for each in constraint.elements])
                found.setdefault(own, Reference(own, None, Target(target, remote)))
    return iter(found.values())
