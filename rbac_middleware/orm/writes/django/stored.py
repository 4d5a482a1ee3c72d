"""Reads Django's rows as one transaction sees them."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from django.db import connections, models, router
from django.db.models.base import ModelState

from ...django.rows import home_of, rows_in_query
from ..request import RequestWrites
from ..write import NO_SHAPE, Key, Reference, Shape
from .shapes import as_stored, children_of, shape_of, tables_with_keys

_MOST_IN_A_QUERY = 900  # SQLite may allow a statement only 999 parameters


class StoredRows:
    """All of the rules' `Database` but `roll_back`."""

    def __init__(self, request: RequestWrites, alias: str) -> None:
        self.request, self.alias = request, alias
        self.written_as: dict[Key, Any] = {}  # no table says which proxy a row is
        self._shapes: dict[type, Shape] = {}

    @property
    def locks(self) -> bool:
        """Shadow mode must not make requests wait for each other."""
        return not self.request.caller.is_shadow or self.request.judges_views

    def shape(self, model: type) -> Shape:
        if model not in self._shapes:
            is_ours = issubclass(model, models.Model)
            self._shapes[model] = shape_of(model, self._is_guarded) if is_ours else NO_SHAPE
        return self._shapes[model]

    def _is_guarded(self, model: type) -> bool:
        return self.request.guarded(judged_as(self.request, model)) is not None

    def key_of(self, row: Any) -> Key | None:
        if not isinstance(row, models.Model) or row._state.adding or row.pk is None:
            return None
        is_here = row._state.db == self.alias
        key = self.key_in(row, tables_with_keys(row.__class__)[0])
        return (
            key if is_here or key is None else key._replace(database=router.db_for_write(row.__class__, instance=row))
        )

    def key_in(self, row: Any, table: Any) -> Key | None:
        """What a row would be saved under in one of its tables."""
        value = getattr(row, table._meta.pk.attname)
        if value is None and (link := row._meta.concrete_model._meta.get_ancestor_link(table)):
            value = getattr(row, link.attname)
        is_lacking = value is None or hasattr(value, "resolve_expression")
        return None if is_lacking else self.key(table, [table._meta.pk], [value])

    def key(self, model: Any, fields: Sequence[Any], values: Sequence[object]) -> Key:
        names = tuple(field.attname for field in fields)
        return Key(self.alias, model._meta.concrete_model, names, tuple(map(as_stored, fields, values)))

    def key_named(self, reference: Reference, values: tuple[Any, ...]) -> Key | None:
        field = reference.declared
        if isinstance(field, models.ForeignObject):
            model, fields = field.related_model, field.foreign_related_fields
        else:
            model = field.get_content_type(id=values[0], using=self.alias).model_class()
            if model is None or not any(map(self._is_guarded, (model, *children_of(model)))):
                return None
            fields, values = [model._meta.pk], values[1:]
        key = self.key(model, fields, values)
        self.written_as.setdefault(key, model)
        return key._replace(database=home_of(model, field.model, self.alias))

    def read(self, keys: Sequence[Key], *, lock: bool) -> Mapping[Key, object]:
        groups: dict[tuple[Any, ...], list[Key]] = {}
        for key in dict.fromkeys(keys):
            groups.setdefault(key[:3], []).append(key)
        found: dict[Key, object] = {}
        for batch in itertools.chain.from_iterable(map(in_batches, groups.values())):
            found.update(self._as_they_are(self._read(batch, lock)))
        return found

    def _read(self, keys: Sequence[Key], lock: bool) -> dict[Key, Any]:
        alias, model, names, _ = keys[0]
        rows = rows_in(model, str(alias), lock)
        if len(keys) == 1 or len(names) > 1:
            return {
                key: row
                for key in keys
                for row in rows_in_query(rows.filter(**dict(zip(names, key.values, strict=True))))
            }
        chosen = rows.filter(**{f"{names[0]}__in": [key.values[0] for key in keys]})
        by_key = {keys[0]._replace(values=(getattr(row, names[0]),)): row for row in rows_in_query(chosen)}
        found = {key: by_key[key] for key in keys if key in by_key}
        for key in keys if by_key else ():
            if key not in found and not isinstance(key.values[0], int):  # the database may find two texts equal
                found.update(self._read([key], lock))
        return found

    def _as_they_are(self, found: dict[Key, Any]) -> dict[Key, Any]:
        """Each row as the child or the proxy that it is."""
        if not found:
            return found
        alias, model, _, _ = next(iter(found))
        name, rows = model._meta.pk.attname, dict(found)  # type: ignore[attr-defined]
        for child in filter(self._is_guarded, children_of(model)):
            chosen = rows_in(child, str(alias)).filter(**{f"{name}__in": [row.pk for row in found.values()]})
            by_key = {getattr(row, name): row for row in rows_in_query(chosen)}
            for key, row in found.items():
                if row.pk in by_key and (isinstance(by_key[row.pk], type(rows[key])) or self._is_written(key, child)):
                    rows[key] = by_key[row.pk]
        for key, row in rows.items():
            wanted = self.written_as.get(key, row.__class__)
            is_same_table = wanted._meta.concrete_model is row._meta.concrete_model
            row.__class__ = judged_as(self.request, wanted if is_same_table else row.__class__)
        return rows

    def _is_written(self, key: Key, child: type) -> bool:
        return issubclass(self.written_as.get(key, object), child)

    def draft(self, model: Any, values: Mapping[str, object]) -> object:
        row = model.__new__(model)  # its `__init__` would call defaults, and send signals
        state = ModelState()
        state.db = self.alias
        vars(row).update(dict.fromkeys(self.shape(model).columns), **values, _state=state)
        return row


def judged_as(request: RequestWrites, model: Any) -> Any:
    """A view of a proxy judges its table's rows as that proxy, through whichever class they are written."""
    for view in request.views:
        if view.model._meta.concrete_model is model._meta.concrete_model:
            return model if issubclass(model, view.model) else view.model
    return model


def rows_in(model: Any, alias: str, lock: bool = False) -> Any:
    """All of them, whatever the model's managers leave out."""
    rows, features = models.QuerySet(model, using=alias).order_by(), connections[alias].features
    return rows.select_for_update(no_key=features.has_select_for_no_key_update) if lock else rows


def in_batches(items: Sequence[Any], parameters_each: int = 1) -> Iterator[Sequence[Any]]:
    size = _MOST_IN_A_QUERY // parameters_each
    return (items[start : start + size] for start in range(0, len(items), size))
