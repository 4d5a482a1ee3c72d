"""Reads the rows of Django."""

import contextlib
import sys
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from typing import Any

from asgiref.sync import sync_to_async
from django.core.exceptions import SynchronousOnlyOperation
from django.db import connections, models, router, transaction
from django.db.models.fields import related_descriptors as descriptors

from ...policy.conditions import MISSING, Unknown
from ..columns import Column
from ..rows import IN_DATABASE, NO_SUCH_ROW, UNSAVED_LINK, UNSAVED_OWNER, Rows, Runner, Unreadable
from .models import DjangoModel
from .recall import Recall, recall_on

_NEEDS_THREAD = (
    "the condition needs the database, which Django does not query from async code (SynchronousOnlyOperation): "
    "ask as in `await sync_to_async(access.enforce)(...)`"
)
_READS_PRIMARY = ContextVar("rbac_middleware.reads_primary", default=False)


class DjangoRows(Rows):
    guarded_model = DjangoModel

    def is_collection(self, row: Any, name: str) -> bool:
        return isinstance(_descriptor(row, name), descriptors.ReverseManyToOneDescriptor)

    def attribute(self, row: Any, name: str) -> object:
        descriptor = _descriptor(row, name)
        if isinstance(descriptor, descriptors.ForwardManyToOneDescriptor):
            return _forward(row, descriptor.field)
        if isinstance(descriptor, descriptors.ReverseOneToOneDescriptor):
            return _reverse(row, descriptor.related)
        if generic := _generic_key(descriptor):
            return _generic(row, generic)
        return getattr(row, name, MISSING)

    def fetch(self, row: Any, name: str) -> object:
        if _recall(_source(row)) and (linked := self.fetch_all([row], name)[0]) is not IN_DATABASE:
            return linked  # by the query that the other checks of the write will send
        descriptor = _descriptor(row, name)
        if isinstance(descriptor, descriptors.ReverseOneToOneDescriptor):
            return _first(_linked_rows(descriptor, row), descriptor.related.field.get_forward_related_filter(row))
        if generic := _generic_key(descriptor):
            kind, key = _generic_parts(row, generic)
            model = generic.get_content_type(id=kind, using=row._state.db).model_class()
            found = _first(model._base_manager.using(row._state.db), {"pk": key})
        else:
            found = _first(_linked_rows(descriptor, row), descriptor.field.get_reverse_related_filter(row))
        return NO_SUCH_ROW if found is None else found

    def key_for(self, row: Any, collection: str) -> Hashable | Unknown:
        key = self.key_of(row)
        return UNSAVED_OWNER if key is None else key

    def ask(
        self, row: Any, keys: Sequence[Hashable], is_true: Any, is_false: Any
    ) -> Mapping[Hashable, tuple[object, object]]:
        answers = [models.Case(models.When(each, then=1), default=0) for each in (is_true, is_false)]
        return _select(row, keys, *answers)

    def as_unreadable(self, row: Any, error: Exception) -> Unreadable | None:
        if not isinstance(error, SynchronousOnlyOperation):
            return None
        return Unreadable(_NEEDS_THREAD, self.runner(row))

    def runner(self, row: Any) -> Runner:
        return lambda work: sync_to_async(work)()

    def key_of(self, row: Any) -> Hashable | None:
        return row._meta.pk.to_python(row.pk) if _is_saved(row) else None

    def values(self, row: Any, keys: Sequence[Hashable], column: Column) -> Mapping[Hashable, object]:
        return {key: value for key, (value,) in _select(row, keys, column.expression[0]).items()}

    def source(self, row: Any) -> Hashable:
        return _source(row)

    def is_link(self, row: Any, name: str) -> bool:
        descriptor = _descriptor(row, name)
        links = descriptors.ForwardManyToOneDescriptor, descriptors.ReverseOneToOneDescriptor
        return isinstance(descriptor, links) or bool(_generic_key(descriptor))

    def load(self, rows: Sequence[Any], name: str) -> None:
        generic = _generic_key(_descriptor(rows[0], name))
        names = {generic.ct_field, generic.fk_field} if generic else {name}
        for field in rows[0]._meta.concrete_fields:
            if not names.isdisjoint((field.name, field.attname)):
                lacking = [row for row in rows if field.attname not in vars(row) and _is_saved(row)]
                found = _select(lacking[0], [*map(self.key_of, lacking)], field.attname) if lacking else {}
                for row in lacking:
                    if (key := self.key_of(row)) in found:
                        setattr(row, field.attname, *found[key])

    def fetch_all(self, rows: Sequence[Any], name: str) -> list[object]:
        descriptor = _descriptor(rows[0], name)
        if generic := _generic_key(descriptor):
            return _generic_targets(rows, generic)
        is_reverse = isinstance(descriptor, descriptors.ReverseOneToOneDescriptor)
        field = descriptor.related.field if is_reverse else descriptor.field
        if not isinstance(field, models.ForeignKey) or field.get_extra_descriptor_filter(rows[0]):
            return [IN_DATABASE] * len(rows)
        ours, theirs = (field.target_field, field) if is_reverse else (field, field.target_field)
        keys = [ours.to_python(getattr(row, ours.attname)) for row in rows]
        found = _by(theirs.attname, _linked_rows(descriptor, rows[0]), keys)
        is_exact = is_reverse and found.keys() <= set(keys)  # the database may find two texts equal that differ
        return [found.get(key, None if is_exact else IN_DATABASE) for key in keys]


@contextlib.contextmanager
def reading_from_primary() -> Iterator[None]:
    """Within it, a row's neighbours are read where they are written. A replica lacks what a transaction has stored."""
    token = _READS_PRIMARY.set(True)
    try:
        yield
    finally:
        _READS_PRIMARY.reset(token)


def rows_in_query(query: Any, *, is_spared: bool = False) -> list[Any]:
    """With `is_spared`, a failure leaves the transaction usable."""

    def read() -> list[Any]:
        with _sparing(query.db) if is_spared else contextlib.nullcontext():
            return list(query)

    recall = _recall(query.db)
    return read() if recall is None else recall.rows(query, read)


def _recall(alias: str) -> Recall | None:
    """Only the checks of a write use it. The app's own questions always go to the database."""
    return recall_on(alias) if _READS_PRIMARY.get() else None


def home_of(model: Any, beside: Any, alias: str) -> str:
    """Where the rows of a model are written, given that those of `beside` are on `alias`."""
    home: str = router.db_for_write(model)
    return alias if home == router.db_for_write(beside) else home


def _source(row: Any) -> str:
    alias: str = (_READS_PRIMARY.get() and row._state.db) or router.db_for_read(row.__class__, instance=row)
    return alias


def _linked_rows(descriptor: Any, row: Any) -> Any:
    rows = descriptor.get_queryset(instance=row)
    return rows.using(home_of(rows.model, row.__class__, _source(row))) if _READS_PRIMARY.get() else rows


def _select(row: Any, keys: Sequence[Hashable], *expressions: Any) -> dict[Hashable, Any]:
    """The values of some expressions, by key. `row` gives the model and the database."""
    rows = models.QuerySet(row.__class__, using=_source(row))
    chosen = rows.filter(pk__in=keys).order_by().values_list(*expressions, "pk")
    return {each[-1]: each[:-1] for each in rows_in_query(chosen, is_spared=True)}


def _by(name: str, rows: Any, keys: Sequence[object]) -> dict[object, Any]:
    chosen = rows.filter(**{f"{name}__in": set(keys)}).order_by()
    return {getattr(row, name): row for row in rows_in_query(chosen, is_spared=True)}


def _generic_targets(rows: Sequence[Any], field: Any) -> list[object]:
    parts, alias = [_generic_parts(row, field) for row in rows], rows[0]._state.db
    found = {}
    for kind in {kind for kind, _ in parts}:
        model = field.get_content_type(id=kind, using=alias).model_class()
        keys = {key: model._meta.pk.to_python(key) for each, key in parts if each == kind}
        stored = _by("pk", model._base_manager.using(alias), list(keys.values()))
        found.update({(kind, key): stored[pk] for key, pk in keys.items() if pk in stored})
    return [found.get(part, IN_DATABASE) for part in parts]


def _descriptor(row: Any, name: str) -> Any:
    return getattr(row.__class__, name, None)


def _is_saved(row: Any) -> bool:
    return not row._state.adding and row.pk is not None


def _forward(row: Any, field: Any) -> object:
    key, cached = field.get_local_related_value(row), field.get_cached_value(row, None)
    awaits_key = key == (None,) and field.concrete  # `save` takes it from a row that had none when it was assigned
    if cached is not None and (awaits_key or key == field.get_foreign_related_value(cached)):
        return cached if _is_saved(cached) else UNSAVED_LINK
    return None if any(each is None for each in key) else IN_DATABASE


def _reverse(row: Any, relation: Any) -> object:
    field, cached = relation.field, relation.get_cached_value(row, None)
    key = field.get_foreign_related_value(row)
    if cached is not None and field.get_local_related_value(cached) == key:
        if cached._state.adding:
            return UNSAVED_LINK
        if cached.pk is not None:  # or else it has been deleted
            return cached
    return None if any(each is None for each in key) else IN_DATABASE


def _generic_key(descriptor: Any) -> Any:
    """The GenericForeignKey behind a descriptor, if there is one. Its module needs an app that may not be installed."""
    fields = sys.modules.get("django.contrib.contenttypes.fields")
    field = getattr(descriptor, "field", descriptor)
    return field if fields and isinstance(field, fields.GenericForeignKey) else None


def _generic_parts(row: Any, field: Any) -> tuple[Any, Any]:
    return getattr(row, row._meta.get_field(field.ct_field).attname), getattr(row, field.fk_field)


def _generic(row: Any, field: Any) -> object:
    (kind, key), cached = _generic_parts(row, field), field.get_cached_value(row, None)
    is_of_kind = cached is not None and kind == field.get_content_type(obj=cached).pk
    if is_of_kind and cached._meta.pk.to_python(key) == cached.pk:
        return cached if _is_saved(cached) else UNSAVED_LINK
    return None if kind is None or key is None else IN_DATABASE


def _first(rows: Any, wanted: Any) -> Any:
    chosen = rows.filter(**wanted) if isinstance(wanted, dict) else rows.filter(wanted)
    with _sparing(chosen.db):
        return next(iter(chosen.order_by()[:1]), None)


def _sparing(alias: str) -> contextlib.AbstractContextManager[object]:
    """On PostgreSQL a query that fails would abort the app's transaction, so there it gets a savepoint."""
    connection = connections[alias]
    is_fragile = connection.vendor == "postgresql" and not connection.get_autocommit()
    return transaction.atomic(alias) if is_fragile else contextlib.nullcontext()
