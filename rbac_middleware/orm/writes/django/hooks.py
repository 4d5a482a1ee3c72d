"""Runs each of Django's statements between the two halves of its check."""

import threading
from collections.abc import Callable
from typing import Any

from django.db import DEFAULT_DB_ALIAS, connections
from django.db.models import Model, signals

from ..lookout import Lookout
from ..request import Current, RequestWrites
from ..write import Kind
from . import internals, reports
from .deletions import Deletion
from .held import HELD
from .shapes import tables_with_keys
from .stored import in_batches, rows_in
from .transactions import writing

Method = Callable[..., Any]

_lock = threading.Lock()
_hooks: list["_Hooks"] = []


def lookout(current: Current) -> Lookout:
    """Wait for a guarded model, and then start to watch writes. Call it only once."""
    internals.check_internals()
    made = Lookout((type(Model),), lambda: start(current))
    signals.class_prepared.connect(lambda sender, **_: made.add([sender]), weak=False)
    made.add(_subclasses(Model))
    return made


def _subclasses(model: Any) -> set[type]:
    """Whichever registry they are in, and even before Django has its settings."""
    return {each for child in model.__subclasses__() for each in (child, *_subclasses(child))}


def start(current: Current) -> None:
    """There is a guarded model, or a mixin that judges one. It may be called any number of times."""
    with _lock:
        if not _hooks:
            hooks = _Hooks(current)
            statements = {name: getattr(hooks, name) for name in ("save_table", "delete", "update", "bulk_create")}
            internals.wrap(**statements, atomic=_atomic)
            _hooks.append(hooks)


def _atomic(enter: Method, block: Any) -> Any:
    if held := HELD.get():
        return held.enter_block(block.using or DEFAULT_DB_ALIAS, block.durable, lambda: enter(block))
    return enter(block)


class _Hooks:
    """The first argument of each is Django's own method."""

    def __init__(self, current: Current) -> None:
        self._current = current

    def _request(self, alias: Callable[[], str]) -> RequestWrites | None:
        """None unless the statement may need a check."""
        request = self._current()
        if request is not None and (held := HELD.get()):
            held.notice(alias())
        return request if request is not None and (request.is_checked or request.judges_views) else None

    def save_table(
        self,
        save: Method,
        row: Any,
        raw: bool = False,
        cls: Any = None,
        force_insert: Any = False,
        force_update: bool = False,
        using: Any = None,
        update_fields: Any = None,
    ) -> Any:
        """A child is saved table by table, parents first, in a transaction. That is one write."""
        model, arguments = row.__class__, (row, raw, cls, force_insert, force_update, using, update_fields)
        request = self._request(lambda: using)
        links = reports.judged_links(request, model) if request else []
        if request is None or not (links or reports.is_judged(request, model)):
            return save(*arguments)
        with writing(request, using, cls) as current:
            if is_first := raw or cls is tables_with_keys(model)[0]:
                writes = reports.of_save(current, row, bool(force_insert), update_fields, raw)
                writes += reports.of_saved_link(current, links, row) if links else []
                current.before(writes)
            else:
                writes = current.saving.pop(id(row))
            was_there = save(*arguments)
            if is_first and was_there:  # another request has inserted that key since it was looked for
                key = current.key_in(row, cls)
                current.after([write for write in writes if write.kind is Kind.INSERT and write.key == key])
            if cls is model._meta.concrete_model:
                reports.saved(current, writes, raw)
                current.after(writes)
                if not was_there and any(write.kind is Kind.CHANGE and write.row is row for write in writes):
                    current.judge_as_new(row)  # a parent's row has become a child's
            else:
                current.saving[id(row)] = writes
        return was_there

    def delete(self, delete: Method, collector: Any) -> Any:
        request, models = self._request(lambda: collector.using), internals.deleted_models(collector)
        if request is None or not any(_is_seen(request, model) for model in models):
            return delete(collector)
        with writing(request, collector.using, next(iter(models))) as current:
            writes = Deletion(current, collector).writes()
            current.before(writes)
            for field, _, rows in internals.cleared_keys(collector, lambda model: _is_seen(request, model)):
                for key in filter(None, map(current.key_of, rows)):
                    current.ledger.stop_watching(key, field.attname)
            try:
                result = delete(collector)
            except BaseException:
                current.ledger.deletion_failed()
                raise
            current.after(writes)
        return result

    def update(self, update: Method, rows: Any, /, **values: Any) -> Any:
        request = self._request(lambda: internals.written_database(rows))
        if request is None or not _is_seen(request, rows.model):
            return update(rows, **values)
        if not (internals.is_called_by_manager() and reports.is_judged(request, rows.model)):
            reports.check_bulk(request, "QuerySet.update", rows.model, values)
            return update(rows, **values)
        with writing(request, alias := internals.written_database(rows), rows.model) as current:
            every = rows_in(rows.model, alias)
            found = list(every.filter(pk__in=rows.values("pk")))
            current.before(writes := reports.of_update(current, found, values))
            batches = (every.filter(pk__in=[row.pk for row in batch]) for batch in in_batches(found))
            count = sum(update(batch, **values) for batch in batches)
            current.after(writes)
        return count

    def bulk_create(self, create: Method, rows: Any, objs: Any, *args: Any, **kwargs: Any) -> Any:
        request, model = self._request(lambda: internals.written_database(rows)), rows.model
        if request is None or not _is_seen(request, model):
            return create(rows, objs, *args, **kwargs)
        objs, alias = list(objs), internals.written_database(rows)
        if not internals.is_called_by_manager():
            reports.check_bulk(request, "QuerySet.bulk_create", model)
            if not _is_serializers(alias, *args, **kwargs):
                return create(rows, objs, *args, **kwargs)
        with writing(request, alias, model) as current:
            writes = [write for row in objs for write in reports.of_save(current, row, True, None, False)]
            if objs and (links := reports.judged_links(request, model)):
                writes += reports.of_links(current, links, reports.new_links(current, links, objs), [])
            current.before(writes)
            result = create(rows, objs, *args, **kwargs)
            reports.saved(current, writes)
            current.after(writes)
        return result


def _is_seen(request: RequestWrites, model: Any) -> bool:
    return reports.is_judged(request, model) or bool(reports.judged_links(request, model))


def _is_serializers(
    alias: str, batch_size: Any = None, ignore_conflicts: Any = False, update_conflicts: Any = False, *_: Any, **__: Any
) -> bool:
    """Whether these are plain inserts that a mixin would judge afterwards. Now their neighbours can still be read."""
    is_plain = (
        not (ignore_conflicts or update_conflicts) and connections[alias].features.can_return_rows_from_bulk_insert
    )
    return bool(is_plain and (held := HELD.get()) and held.judges_bulk_inserts)
