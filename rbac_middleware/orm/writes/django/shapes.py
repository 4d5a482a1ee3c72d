"""What the rules need to know of a Django model: its columns, its tables, and the links that its rows are."""

from collections.abc import Callable, Collection, Iterator
from typing import Any

from django.db import models

from ...columns import adds_any
from ..write import NOT_YET_KNOWN, Column, Default, Reference, Shape


def shape_of(model: Any, is_judged: Callable[[type], bool]) -> Shape:
    columns = {field.attname: _column(field) for field in model._meta.concrete_fields}
    links: dict[str, tuple[str, ...]] = {}
    references = []
    for field in model._meta.fields:
        if isinstance(field, models.ForeignObject) and not field.remote_field.parent_link:
            links[field.name] = keys = tuple(each.attname for each in field.local_related_fields)
            kinds = field.related_model, *children_of(field.related_model)
            if any(map(is_judged, kinds)):  # a link would give the base class of a child's row
                references.append(Reference(keys, field.name if len(kinds) == 1 else None, field))
    for field in model._meta.private_fields:
        if hasattr(field, "fk_field"):  # a GenericForeignKey
            links[field.name] = keys = tuple(model._meta.get_field(n).attname for n in (field.ct_field, field.fk_field))
            columns.update({key: columns[key]._replace(names=(*columns[key].names, field.name)) for key in keys})
            references.append(Reference(keys, None, field))
    return Shape(columns, links, references)


def _column(field: Any) -> Column:
    names = tuple(dict.fromkeys((field.attname, field.name)))
    is_databases = field.db_returning or getattr(field, "db_default", models.NOT_PROVIDED) is not models.NOT_PROVIDED
    if _is_automatic(field, is_insert=True) or (is_databases and not field.has_default()):
        return Column(names, Default.AUTOMATIC, _is_automatic(field, is_insert=False))
    return Column(names, Default.CALLED if field.has_default() and callable(field.default) else field.get_default())


def _is_automatic(field: Any, is_insert: bool) -> bool:
    """Whether Django or the database sets it, whatever the app has assigned."""
    if getattr(field, "generated", False) or getattr(field, "auto_now", False):
        return True
    is_stamp = getattr(field, "auto_now_add", False) or isinstance(field, models.OrderWrt)
    return bool(is_insert and is_stamp) or _is_parent_link(field)


def _is_parent_link(field: Any) -> bool:
    return bool(field.remote_field and field.remote_field.parent_link)


def settable_columns(model: Any) -> list[str]:
    return [field.attname for field in model._meta.concrete_fields if not _is_automatic(field, is_insert=False)]


def saved_values(row: Any, only: Collection[str] | None, is_insert: bool, is_raw: bool) -> dict[str, object]:
    """The columns that a save sets for its caller. `only` is its `update_fields`."""
    values = {}
    for field in row._meta.concrete_fields:
        is_given = not only or field.name in only or field.attname in only
        is_unstamped = is_raw and hasattr(field, "auto_now")
        if is_given and (is_unstamped or not _is_automatic(field, is_insert)):
            value = getattr(row, field.attname)
            if not (is_insert and _is_left_to_database(field, value)):
                values[field.attname] = as_stored(field, value)
    return values


def defaulted_columns(row: Any) -> set[str]:
    """Those that an insert would leave to the database. Ask first: Django then puts the results in the row."""
    return {
        field.attname
        for field in row._meta.concrete_fields
        if _is_left_to_database(field, vars(row).get(field.attname))
        and not (field.has_default() or adds_any(type(field), "django", frozenset(["pre_save"])))
    }


def _is_left_to_database(field: Any, value: object) -> bool:
    return type(value).__name__ == "DatabaseDefault" or (value is None and field.primary_key)


def as_stored(field: Any, value: object) -> object:
    """What is likely to be read back, such as 5 for "5"."""
    if hasattr(value, "resolve_expression"):
        return NOT_YET_KNOWN
    if isinstance(value, models.Model) and isinstance(field, models.ForeignKey):
        value = getattr(value, field.target_field.attname)
    try:
        return value if value is None else field.to_python(value)
    except Exception:  # the statement will fail in its own way
        return value


# Inheritance.


def tables_with_keys(model: Any) -> list[Any]:
    """The models whose tables hold a row and do not take their key from a parent's. The first names the row."""
    concrete = model._meta.concrete_model
    tables = [table for parent in concrete._meta.parents for table in tables_with_keys(parent)]
    return list(dict.fromkeys(tables if _is_parent_link(concrete._meta.pk) else [*tables, concrete]))


def children_of(model: Any) -> Iterator[Any]:
    """The models with a table of their own that a row of this one may be, each before its own children."""
    for relation in model._meta.concrete_model._meta.get_fields(include_parents=False, include_hidden=True):
        if isinstance(relation, models.OneToOneRel) and relation.parent_link:
            yield relation.related_model
            yield from children_of(relation.related_model)


def link_fields(through: Any) -> list[Any]:
    """The many-to-many fields whose links are the rows of this model."""
    concrete = through._meta.concrete_model
    ends = dict.fromkeys(field.related_model for field in concrete._meta.concrete_fields if field.is_relation)
    fields = (field for end in ends for kind in (end, *children_of(end)) for field in kind._meta.many_to_many)
    return [field for field in dict.fromkeys(fields) if field.remote_field.through._meta.concrete_model is concrete]


def ends_of(field: Any) -> tuple[Any, Any]:
    """The two foreign keys of a many-to-many field's table: to the model that has the field, and to the other."""
    options = field.remote_field.through._meta
    return options.get_field(field.m2m_field_name()), options.get_field(field.m2m_reverse_field_name())
