"""Which writes a deletion is, with all that it cascades to."""

from collections.abc import Iterator, Sequence
from typing import Any

from django.db.models import QuerySet

from ..write import Key, Kind, Write
from . import internals
from .reports import end_of, is_judged, judged_links, of_links, of_update
from .shapes import ends_of, tables_with_keys
from .stored import in_batches, judged_as, rows_in
from .transactions import Transaction


class Deletion:
    """A deletion is "accounted for" if it is judged or exempt. The keys and links that lead to its row then go too.

    Otherwise, each row that loses such a key or link counts as changed.
    """

    def __init__(self, current: Transaction, collector: Any) -> None:
        self._current, self._request, self._collector = current, current.request, collector
        self._rows = rows = list(internals.collected_rows(collector))
        is_queryset = isinstance(collector.origin, QuerySet)
        origin = collector.origin.model if is_queryset else type(collector.origin)
        self._request.exemptions.find_keys(current)
        keys = {self._key(row) for row in rows if self._request.accounts_for_deletion(*self._described(row))}
        first = [row for row in rows if (type(row) is origin if is_queryset else row is collector.origin)]
        self._is_accounted_for = bool(first) and keys.issuperset(map(self._key, first))
        self._accounted = rows if self._is_accounted_for else [row for row in rows if self._key(row) in keys]
        self._links = {
            model: judged_links(self._request, model)
            for model in internals.deleted_models(collector)
            if model is origin or not (model._meta.auto_created and self._is_accounted_for)
        }

    def writes(self) -> list[Write]:
        """One write for each judged row that is deleted or changed."""
        internals.replace_unread_deletions(self._collector, self._read)
        writes: dict[Key | None, Write] = {}
        judged = {model for model in set(map(type, self._rows)) if is_judged(self._request, model)}
        for row in self._rows:
            key = self._key(row) if type(row) in judged else None
            if key is not None and (key not in writes or isinstance(row, writes[key].model)):
                writes[key] = Write(Kind.DELETE, judged_as(self._request, row.__class__), row, key)
        for change in (*self._cleared_keys(), *self._removed_links()):
            if (write := writes.setdefault(change.key, change)).kind is Kind.CHANGE:
                write.values |= change.values
                write.named |= change.named
        return list(writes.values())

    def _key(self, row: Any) -> Key | None:
        return self._current.key_in(row, tables_with_keys(row.__class__)[0])

    def _described(self, row: Any) -> tuple[type, object, Key | None]:
        return judged_as(self._request, row.__class__), row, self._key(row)

    def _read(self, unread: Any) -> list[Any]:
        """Only the rows that are judged get deleted, whichever others have come to match by then."""
        if not (is_judged(self._request, unread.model) or self._links.get(unread.model)):
            return [unread]
        every = rows_in(unread.model, self._current.alias)
        found = list(every.filter(pk__in=unread.values("pk")))
        self._rows.extend(found)
        return [every.filter(pk__in=[row.pk for row in batch]) for batch in in_batches(found)]

    def _cleared_keys(self) -> Iterator[Write]:
        if self._is_accounted_for:
            return
        current = self._current
        for field, value, rows in internals.cleared_keys(
            self._collector, lambda model: is_judged(self._request, model)
        ):
            if accounted := self._named_by(field, self._accounted):
                stored = current.read([key for row in rows if (key := current.key_of(row))], lock=current.locks)
                spared = {key for key, row in stored.items() if _leads_to(current, row, field, accounted)}
                rows = [row for row in rows if current.key_of(row) not in spared]
            yield from of_update(current, rows, {field.name: value})

    def _removed_links(self) -> Iterator[Write]:
        current = self._current
        for model, fields in self._links.items():
            own = [current.key(model, [model._meta.pk], [row.pk]) for row in self._rows if type(row) is model]
            stored = current.read(own, lock=current.locks).values() if fields else ()
            for field in fields:
                ours, theirs = ends_of(field)
                gone = {ours: self._named_by(ours, self._rows), theirs: self._named_by(theirs, self._accounted)}
                removed = [link for link in stored if not any(_leads_to(current, link, *end) for end in gone.items())]
                yield from of_links(current, [field], [], removed)

    def _named_by(self, key: Any, rows: Sequence[Any]) -> set[Key]:
        """Those of the rows that a foreign key can lead to, as it names them."""
        model, field = key.related_model, key.target_field
        named = (row for row in rows if isinstance(row, model._meta.concrete_model))
        return {self._current.key(model, [field], [getattr(row, field.attname)]) for row in named}


def _leads_to(current: Transaction, row: Any, key: Any, rows: set[Key]) -> bool:
    return hasattr(row, key.attname) and end_of(current, row, key) in rows
