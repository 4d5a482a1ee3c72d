"""Which fields `rbac_hide_fields` keeps from the subject, of one row or of some row of a list."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from django.db import models

from rbac_middleware.guard.rows import RowAccess
from rbac_middleware.orm.django.models import DjangoModel, spellings_of
from rbac_middleware.orm.pages import PageReader
from rbac_middleware.policy.conditions import Facts, NoFacts
from rbac_middleware.policy.field_rules import grants_by_name
from rbac_middleware.policy.subject import VISITOR

from .objects import current_state


class Hidden:
    """Ask it about what is shown under a `name`, and is made from a `source`. That may be any text, or None."""

    def __init__(self, guarded: DjangoModel, model: Any) -> None:
        self._guarded, self._model, self._state = guarded, model, current_state()

    @functools.cached_property
    def hides_any(self) -> bool:
        return not self._may_read(None)

    def hides(self, name: str, source: object) -> bool:
        """What has no one field of the model as its source may tell of any, so it needs a rule of its own."""
        if not self.hides_any:
            return False
        spellings = spellings_of(self._model, source)
        return not ((spellings or self._is_granted_by_name(name)) and self._may_read([name, *spellings]))

    def hides_path(self, path: object) -> bool:
        """For an ordering or a lookup, such as `-manager__salary`. It may lead back to the same model."""
        first, *rest = path.lstrip("-^=@$").split("__") if isinstance(path, str) else [""]
        names = [first, *(name for name in rest if spellings_of(self._model, name))]
        return any(self.hides(name, name) for name in names)

    def without_hidden_order(self, rows: Any) -> Any:
        """A queryset that is not ordered by a hidden field, whether its model or the app's code asks for that."""
        query = rows.query
        is_grouped = isinstance(query.group_by, tuple)  # it is True where each row only has an aggregate beside it
        if not rows.ordered or query.is_sliced or query.distinct_fields or is_grouped:
            return rows  # to order it otherwise would change which rows it has
        given = query.order_by or rows.model._meta.ordering
        kept = [self.by_key_if_hidden(each) for each in given if not self._hides_order(rows.model, each)]
        return rows if kept == list(given) else rows.order_by(*kept or ["pk"])

    def by_key_if_hidden(self, entry: Any) -> Any:
        """Django orders a link, such as `manager`, by the `Meta.ordering` of its model, hidden or not."""
        model: Any = self._model if isinstance(entry, str) else None
        for name in entry.lstrip("-").split("__") if model else ():
            model = model and next((each.related_model for each in model._meta.get_fields() if each.name == name), None)
        is_own = model is not None and issubclass(model, self._model._meta.concrete_model)
        is_hidden = is_own and any(self._hides_order(model, each) for each in model._meta.ordering)
        return f"{entry}__pk" if is_hidden else entry

    def _hides_order(self, model: Any, entry: Any) -> bool:
        return any(map(self.hides_path, _fields_in(model, entry)))

    def _may_read(self, fields: Sequence[str] | None) -> bool:
        raise NotImplementedError

    def _place(self) -> tuple[str, str | None, Facts]:
        return self._guarded.collection, None, NoFacts()

    def _is_granted_by_name(self, name: str) -> bool:
        state, (target, scope, facts) = self._state, self._place()
        subject, client = state.subject or VISITOR, state.request.client
        return grants_by_name(state.policy.engine, subject, client, state.at, target, scope, name, facts)


def _fields_in(model: Any, entry: Any) -> Iterator[str]:
    """The paths in a part of an ordering that begin at a field of the model. An annotation is the app's own value."""
    if isinstance(entry, str):
        yield from [entry] if spellings_of(model, entry.lstrip("-").partition("__")[0]) else []
    elif isinstance(entry, models.F):
        yield from _fields_in(model, entry.name)
    else:
        parts = entry.children if isinstance(entry, models.Q) else entry if isinstance(entry, tuple) else []
        for part in parts or getattr(entry, "get_source_expressions", list)():
            yield from _fields_in(model, part)


class HiddenInRow(Hidden):
    """The rows of a page may share a `reader`, so that their conditions are read together."""

    def __init__(self, guarded: DjangoModel, row: Any, reader: PageReader | None = None) -> None:
        super().__init__(guarded, row.__class__)
        self._row, self._access = row, RowAccess(self._state, guarded, reader=reader or PageReader([row]))

    def _may_read(self, fields: Sequence[str] | None) -> bool:
        return self._access.can("read", self._row, fields)

    def among(self, names: Iterable[str]) -> list[str]:
        """Those of the model's fields that may not be read."""
        return [
            name for name in names if self.hides_any and not self._may_read(spellings_of(self._model, name) or [name])
        ]

    def _place(self) -> tuple[str, str | None, Facts]:
        check = self._access.judge("read", self._row, ()).check
        return check.target, check.scope, check.facts or NoFacts()


class HiddenInList(Hidden):
    """A field is hidden if it is in any row of the model that may be read. Each question is one query."""

    def __init__(self, guarded: DjangoModel, model: Any) -> None:
        super().__init__(guarded, model)
        self._access, self._rows = RowAccess(self._state, guarded), models.QuerySet(model)
        self._answers: dict[tuple[str, ...] | None, bool] = {}

    def _may_read(self, fields: Sequence[str] | None) -> bool:
        key = None if fields is None else tuple(sorted({*fields}))
        if key not in self._answers:
            shown, readable = (self._access.where("read", self._model, each, settles=False) for each in ((), key))
            self._answers[key] = not self._rows.filter(shown).filter(~readable).exists()
        return self._answers[key]
