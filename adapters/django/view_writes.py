"""The writes of a view or an admin page that has a mixin. They are judged by the checks that `check_writes` uses."""

import contextlib
import copy
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from django.db import router, transaction

from rbac_middleware.guard.writes import current_writes, writes_of
from rbac_middleware.orm.django.models import DjangoModel
from rbac_middleware.orm.django.recall import recall_on
from rbac_middleware.orm.django.rows import reading_from_primary
from rbac_middleware.orm.writes.django import hooks
from rbac_middleware.orm.writes.django.held import HELD, Held
from rbac_middleware.orm.writes.django.stored import judged_as
from rbac_middleware.orm.writes.django.transactions import Transaction, joined, open_transactions
from rbac_middleware.orm.writes.write import Kind, Write

from .objects import access_to, current_state


class ViewWrites:
    """Within it, `models` count as guarded, with their views' settings. The first that fits a row applies.

    With `judges`, their writes are judged even if the guard has no `check_writes`. With a `database`, it is a
    transaction there and wherever else it writes.
    """

    def __init__(self, models: Iterable[DjangoModel], *, judges: bool, database: str | None) -> None:
        self.judges, self._database = judges, database
        self._request = writes_of(current_state())
        self._models = [each for each in models if each.model is not None]
        self._held = Held(self._request)
        self.is_left_to_framework = False  # the view has saved, and has no code of its own that runs after that
        self._saved: list[tuple[DjangoModel, Any]] = []
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> "ViewWrites":
        request = self._request
        self._outer = request.views, request.judges_views
        with contextlib.ExitStack() as stack:
            stack.callback(setattr, request, "views", request.views)
            if self._database is not None or request.is_checked:
                hooks.start(current_writes)
            if self._database is not None:
                stack.enter_context(self._held).hold(self._database)
            stack.callback(setattr, request, "judges_views", request.judges_views)  # so not for `on_commit` callbacks
            request.views, request.judges_views = [*self._models, *request.views], self.judges
            self._stack = stack.pop_all()
        return self

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        with self._stack:
            if self._request.refused is not None and isinstance(error, Exception | None):
                raise self._request.refused  # the app has swallowed it, and may have failed for that reason
            if error is not None:
                raise error
            self.settle(is_last=not self._outer[1])

    def include(self, guarded: DjangoModel, model: Any) -> None:
        """One more model, such as an inline's. A view with only a target learns its model from its rows."""
        if guarded.model is not model:
            guarded = copy.copy(guarded)
            guarded.model = model
        if not any(each.model is model and each.owner == guarded.owner for each in self._request.views):
            self._request.views.insert(min(len(self._models), 1), guarded)

    def watch(self, guarded: DjangoModel, row: Any) -> None:
        """The view has loaded this row. It is read back at the end, so that a change by any road is judged."""
        if self.judges:
            self._of(guarded, row).watch(row)

    def reading(self) -> contextlib.AbstractContextManager[None]:
        """Within it, a question about a watched row reuses the answers to the queries of the other checks."""
        return reading_from_primary() if self.judges else contextlib.nullcontext()

    def stored(self, guarded: DjangoModel, row: Any) -> Any:
        """What the database has under the row's key, or None."""
        return self._of(guarded, row).stored(row)

    def count_as_changed(self, guarded: DjangoModel, row: Any, fields: Collection[str]) -> None:
        """For fields of a stored row that are written in some other table, or that may not be read."""
        current = self._of(guarded, row)
        if fields and (key := current.key_of(row)):
            write = Write(Kind.CHANGE, judged_as(self._request, row.__class__), row, key, named={*fields})
            current.before([write])
            current.after([write])

    def deletion_is_checked(self, rows: Iterable[Any]) -> None:
        """The app may then mark these rows as deleted instead. Under `check_writes` it says so with `access.exempt`."""
        if not self._request.is_checked or self._request.caller.is_shadow:
            for row in rows:
                self._request.exemptions.add(row, ())

    @contextlib.contextmanager
    def saving(self) -> Iterator[None]:
        """Round the app's code that stores a serializer or a form."""
        held = HELD.get() or self._held
        before, held.judges_bulk_inserts = held.judges_bulk_inserts, True
        try:
            yield
        finally:
            held.judges_bulk_inserts = before

    def saved_as_new(self, guarded: DjangoModel, row: Any) -> None:
        """`settle` will ask for `create` on it, however it was stored."""
        self._saved.append((guarded, row))

    def settle(self, *, is_last: bool = False) -> None:
        """Judge all that is stored so far. Raises AccessDenied."""
        saved, self._saved = self._saved, []
        (HELD.get() or self._held).recover()
        for current in open_transactions(self._request):
            if not self.is_left_to_framework and (recall := recall_on(current.alias)):
                recall.forget()
        unseen = [(guarded, row) for guarded, row in saved if not self._is_seen(guarded, row)]
        for guarded, row in unseen:
            self._of(guarded, row).judge_as_new(row)
        for current in open_transactions(self._request):
            if is_last:
                current.ledger.stop_watching()
            if current.has_work():
                current.finish()
        for guarded, row in saved:
            current = self._of(guarded, row)
            if self._request.exemptions or current.key_of(row) not in self._request.created:
                access_to(guarded).enforce("create", current.stored(row) or row, ())
            if not is_last:
                current.watch(row)

    def before_success(self) -> None:
        """An answer below 400 must not stand for writes that the database has undone."""
        if self._request.refused is None and self._held.has_lost_writes():
            raise transaction.TransactionManagementError(
                "The view caught a database error inside RBACMixin's transaction, which undid its earlier writes. "
                "Put the statement that may fail in a `transaction.atomic()` block of its own, inside the `try`."
            )

    def roll_back(self) -> None:
        self._held.roll_back()

    def _is_seen(self, guarded: DjangoModel, row: Any) -> bool:
        current = self._of(guarded, row)
        return current.ledger.has_seen(current.key_of(row))

    def _of(self, guarded: DjangoModel, row: Any) -> Transaction:
        if guarded.model is None or not guarded.covers(row):
            self.include(guarded, row.__class__)
        alias = router.db_for_write(row.__class__, instance=row)
        if held := HELD.get():
            held.notice(alias)
        return joined(self._request, alias)


def database_of(guarded: DjangoModel) -> str:
    alias: str = router.db_for_write(guarded.model) if guarded.model else "default"
    return alias


def fields_beside_columns(model: Any, names: Iterable[str]) -> Sequence[str]:
    """Those of a serializer's or a form's fields whose change does not show in the stored row or in its links."""
    stored = {name for field in model._meta.concrete_fields for name in (field.name, field.attname)}
    stored.update(("pk", *(field.name for field in model._meta.many_to_many)))
    return [name for name in names if name not in stored]
