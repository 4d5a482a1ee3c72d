"""Stops bulk statements on guarded models, which have no rows to judge."""

from collections.abc import Iterable, Mapping
from typing import Any

import sqlalchemy as sa

from ..request import RequestWrites
from ..write import Names
from .internals import assigned_by, mapper_of
from .shapes import link_fields, primary_key, shape_of


def check_statement(request: RequestWrites, statement: Any, parameters: Any) -> None:
    """For an INSERT, an UPDATE or a DELETE. One on a Core table is not seen."""
    statement = getattr(statement, "element", statement)  # it is within `from_statement`
    entity = statement.entity_description.get("entity")
    if entity is None:
        return
    mapper, fields = sa.inspect(entity).mapper, None
    if statement.is_update:
        assigned = assigned_by(statement)
        for other in {mapper_of(each) for each in assigned} - {None, *mapper.iterate_to_root()}:
            request.check_bulk("`update()`", _models(other))  # MySQL can set the columns of a joined table
        names = [getattr(each, "key", each) for each in assigned]
        fields = _fields(
            mapper, [*names, *(parameters if isinstance(parameters, Mapping) else _keys(mapper, parameters))]
        )
    kind = "update" if statement.is_update else "insert" if statement.is_insert else "delete"
    _check(request, f"`{kind}()`", mapper, fields)


def check_bulk_save(request: RequestWrites, model: Any, rows: list[Any], is_update: bool) -> None:
    """For the `bulk_*` methods of a session. Their rows are mappings, or the states of objects."""
    mapper = sa.inspect(model).mapper
    is_known = is_update and all(isinstance(row, Mapping) for row in rows)
    if rows:
        _check(request, "A `bulk_` method", mapper, _fields(mapper, _keys(mapper, rows)) if is_known else None)


def _check(request: RequestWrites, statement: str, mapper: Any, fields: list[Names] | None) -> None:
    request.check_bulk(statement, _models(mapper), fields)
    for field in link_fields(mapper):
        request.check_bulk_of_links(statement, mapper.class_, _models(field.owner.declared.mapper), field.name)


def _models(mapper: Any) -> list[type]:
    return [each.class_ for each in mapper.self_and_descendants]


def _keys(mapper: Any, rows: Iterable[Mapping[str, object]] | None) -> set[str]:
    """What an update by primary key sets."""
    return {name for row in rows or () for name in row}.difference(primary_key(mapper))


def _fields(mapper: Any, names: Iterable[str]) -> list[Names]:
    columns = shape_of(mapper.class_).columns
    return [columns[name].names if name in columns else (name,) for name in names]
