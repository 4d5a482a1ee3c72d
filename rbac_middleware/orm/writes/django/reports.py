"""Which writes each of Django's statements is."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from ...models import is_guarded
from ..request import RequestWrites
from ..write import NOT_YET_KNOWN, Key, Kind, Write
from . import internals
from .shapes import as_stored, children_of, defaulted_columns, ends_of, link_fields, saved_values, tables_with_keys
from .stored import in_batches, judged_as, rows_in
from .transactions import Transaction


def is_judged(request: RequestWrites, model: Any) -> bool:
    """Whether a row that is written through this class can be one that the request judges."""
    return any(request.guarded(judged_as(request, each)) for each in _sharing_rows(model))


def _sharing_rows(model: Any) -> list[Any]:
    tables = tables_with_keys(model)
    return [model, *tables, *(child for table in tables for child in children_of(table))]


def judged_links(request: RequestWrites, through: Any) -> list[Any]:
    """The many-to-many fields of judged models that a write of this model changes.

    A guarded model of links has rules of its own. The field's come on top when it is written through the field.
    """
    fields = [field for field in link_fields(through) if is_judged(request, field.model)]
    has_own_rules = fields and (is_guarded(through) or is_judged(request, through))
    return [] if has_own_rules and not internals.is_called_by_manager() else fields


def check_bulk(request: RequestWrites, statement: str, model: Any, names: Iterable[str] | None = None) -> None:
    """Raises ConfigurationError under `check_writes`, unless all that the statement may write is exempt."""
    fields = None if names is None else [model._meta.get_field(name) for name in names]
    kinds = [model, *children_of(model)] if fields else [model]
    request.check_bulk(statement, kinds, fields and [(field.attname, field.name) for field in fields])
    for field in judged_links(request, model):
        request.check_bulk_of_links(statement, model, [field.model, *children_of(field.model)], field.name)


def of_save(current: Transaction, row: Any, is_insert: bool, only: Collection[str] | None, is_raw: bool) -> list[Write]:
    """A row has a key in each table that does not share its parent's, and any of those may name another row."""
    first, *others = tables_with_keys(row.__class__)
    writes = []
    for table in (*others, first) if is_judged(current.request, row.__class__) else ():
        key = current.key_in(row, table)
        if key is not None or table is first:
            kind = Kind.INSERT if key is None or (is_insert and table is first) else Kind.SAVE
            values = saved_values(row, only, kind is Kind.INSERT, is_raw)
            model = judged_as(current.request, row.__class__)
            writes.append(Write(kind, model, row, key, values, defaulted=defaulted_columns(row)))
    return writes


def saved(current: Transaction, writes: Sequence[Write], is_raw: bool = False) -> None:
    """Give each insert its key."""
    for write in writes:
        if write.kind is Kind.INSERT:
            values = saved_values(write.row, None, True, is_raw)
            write.values = {name: value for name, value in values.items() if name not in write.defaulted}
            write.new_key = current.key_in(write.row, tables_with_keys(write.model)[0])


def of_links(current: Transaction, fields: Sequence[Any], added: Iterable[Any], removed: Iterable[Any]) -> list[Write]:
    """A change of each row that gains or loses a link. `added` and `removed` are rows of the table of links."""
    writes: dict[Key, Write] = {}
    for link, is_added in (*((each, True) for each in added), *((each, False) for each in removed)):
        for field in fields:
            ours, theirs = (end_of(current, link, key) for key in ends_of(field))
            if ours is not None:
                model = judged_as(current.request, field.model)
                write = writes.setdefault(ours, Write(Kind.CHANGE, model, None, ours))
                write.named.add(field.name)
                if is_added and theirs is not None and is_judged(current.request, field.related_model):
                    write.linked.append(theirs)
    return list(writes.values())


def end_of(current: Transaction, link: Any, key: Any) -> Key | None:
    """The row that one of a link's foreign keys names."""
    value = getattr(link, key.attname)
    if hasattr(value, "resolve_expression"):
        current.request.cannot_judge(f"{key} is given as SQL, so it is not known which row gets the link: give a key")
        return None
    return None if value is None else current.key(key.related_model, [key.target_field], [value])


def new_links(current: Transaction, fields: Sequence[Any], links: Sequence[Any]) -> list[Any]:
    """Those that are not stored already. `add` leaves it to the database to skip the others."""
    keys = ends_of(fields[0])
    pairs = [tuple(as_stored(key, getattr(link, key.attname)) for key in keys) for link in links]
    stored: set[Any] = set()
    for batch in in_batches([pair for pair in pairs if NOT_YET_KNOWN not in pair], 2):
        among = {f"{key.attname}__in": {pair[index] for pair in batch} for index, key in enumerate(keys)}
        rows = rows_in(links[0].__class__, current.alias, current.locks).filter(**among)
        stored.update(rows.values_list(*(key.attname for key in keys)))
    return [link for link, pair in zip(links, pairs, strict=True) if pair not in stored]


def of_saved_link(current: Transaction, fields: Sequence[Any], link: Any) -> list[Write]:
    """A save may put one link in the place of another, or change what a link says, such as a member's role."""
    stored = [] if link.pk is None else list(rows_in(link.__class__, current.alias, current.locks).filter(pk=link.pk))
    keys = [key for field in fields for key in ends_of(field)]
    if stored and all(end_of(current, link, key) == end_of(current, stored[0], key) for key in keys):
        values = saved_values(link, None, is_insert=False, is_raw=False)
        is_changed = any(value != getattr(stored[0], name) for name, value in values.items())
        return of_links(current, fields, [], stored if is_changed else [])
    return of_links(current, fields, [link], stored)


def of_update(current: Transaction, rows: Sequence[Any], given: Mapping[str, object]) -> list[Write]:
    fields = {rows[0]._meta.get_field(name): value for name, value in given.items()} if rows else {}
    values = {field.attname: as_stored(field, value) for field, value in fields.items()}
    kinds = (judged_as(current.request, row.__class__) for row in rows)
    return [
        Write(Kind.CHANGE, kind, row, current.key_of(row), {**values}) for kind, row in zip(kinds, rows, strict=True)
    ]
