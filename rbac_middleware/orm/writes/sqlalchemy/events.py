"""Listens to SQLAlchemy, from when there is both a guard with `check_writes` and a guarded model."""

import threading
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm

from ...sqlalchemy.internals import mapped_classes
from ...sqlalchemy.rows import Aside
from ..lookout import Lookout
from ..request import Current
from . import internals
from .flushes import Flush
from .sessions import Watched, transactions_on, watched_of
from .shapes import forget_shapes, is_judged
from .statements import check_bulk_save, check_statement
from .stored import Apart, begin_on_sqlite

_LOCK = threading.Lock()


def lookout(current: Current) -> Lookout:
    """Wait for a guarded model, and then start to watch writes. Call it only once."""
    internals.check_internals()
    made = _Listener(current).lookout

    @sa.event.listens_for(orm.Mapper, "after_mapper_constructed")
    def mapped(mapper: Any, model: type) -> None:
        forget_shapes()
        made.add([model])

    made.add(mapped_classes())
    return made


class _Listener:
    def __init__(self, current: Current) -> None:
        self._current = current
        self._has_started = False
        self.lookout = Lookout((orm.DeclarativeMeta, type(orm.DeclarativeBase)), self.start)

    def start(self) -> None:
        """A model has become guarded."""
        forget_shapes()
        with _LOCK:
            if self._has_started:
                return
            listeners: dict[type, dict[str, Callable[..., Any]]] = {
                orm.Session: {
                    "after_attach": self._use,
                    "after_transaction_create": self._use,
                    "after_transaction_end": self._transaction_ended,
                    "do_orm_execute": self._execute,
                    "after_flush": self._flushed,
                },
                orm.Mapper: {
                    "after_configured": forget_shapes,
                    "before_insert": self._on_row(Flush.before_save),
                    "before_update": self._on_row(Flush.before_save),
                    "before_delete": self._on_row(Flush.before_delete),
                    "after_insert": self._on_row(Flush.after_save),
                    "after_update": self._on_row(Flush.after_save),
                },
                sa.Engine: {
                    "before_cursor_execute": self._run,
                    "savepoint": self._savepoint,
                    "release_savepoint": _release_savepoint,
                    "rollback_savepoint": _roll_back_savepoint,
                    "prepare_twophase": _commit,
                    "commit": _commit,
                    "rollback": _roll_back,
                    "rollback_twophase": _roll_back,
                },
            }
            for target, events in listeners.items():
                for name, listener in events.items():
                    sa.event.listen(target, name, listener)
            internals.wrap(internals.FLUSH, self._flush)
            internals.wrap(internals.PLAN, self._plan)
            internals.wrap(internals.COMMIT, self._commit)
            internals.wrap(internals.BULK_SAVE, self._bulk_save)
            self._has_started = True

    # Sessions.

    def _watched(self, session: orm.Session) -> Watched | None:
        return None if isinstance(session, Apart | Aside) else watched_of(session, self._current())

    def _use(self, session: orm.Session, _: object) -> None:
        self._watched(session)

    def _transaction_ended(self, session: orm.Session, transaction: orm.SessionTransaction) -> None:
        if transaction.parent is None and (watched := watched_of(session, None)):
            watched.transaction_ended()

    def _commit(self, commit: Any, transaction: orm.SessionTransaction, *args: Any, **kwargs: Any) -> Any:
        watched = self._watched(transaction.session)
        if watched is None:
            return commit(transaction, *args, **kwargs)
        with watched.working():
            if transaction.parent is None:
                internals.run_last_flush(transaction)
                watched.settle_or_roll_back()
            return commit(transaction, *args, **kwargs)

    # Flushes.

    def _flush(self, flush: Any, session: orm.Session, *args: Any, **kwargs: Any) -> Any:
        watched = self._watched(session)
        if watched is None:
            return flush(session, *args, **kwargs)
        outer = watched.flush
        with watched.working():
            try:
                return flush(session, *args, **kwargs)
            finally:
                watched.flush = outer

    def _plan(self, plan: Any, unit: Any) -> Any:
        actions = plan(unit)
        self.lookout.glance()
        if (watched := self._watched(unit.session)) and watched.request.is_checked:
            watched.flush = Flush(watched, unit)
            watched.flush.begin()
        return actions

    def _on_row(self, step: Callable[[Flush, Any], None]) -> Callable[[Any, Any, object], None]:
        def listener(mapper: Any, connection: Any, row: object) -> None:
            state: Any = sa.inspect(row)
            if (watched := watched_of(state.session, None)) and watched.flush and is_judged(mapper):
                step(watched.flush, state)

        return listener

    def _flushed(self, session: orm.Session, _: object) -> None:
        if (watched := watched_of(session, None)) and watched.flush:
            watched.flush.end()

    # Bulk statements.

    def _execute(self, execution: orm.ORMExecuteState) -> None:
        watched = self._watched(execution.session)
        if watched and (execution.is_insert or execution.is_update or execution.is_delete):
            check_statement(watched.request, execution.statement, execution.parameters)

    def _run(self, connection: Any, cursor: Any, sql: str, parameters: Any, context: Any, many: bool) -> None:
        """A write may be within a `WITH`, and only compiling the statement finds that."""
        for named in getattr(getattr(context, "compiled", None), "ctes", None) or ():
            if named.element.is_dml and (request := self._current()):
                check_statement(request, named.element, None)

    def _bulk_save(self, save: Any, session: orm.Session, model: Any, rows: Any, **options: Any) -> Any:
        if watched := self._watched(session):
            check_bulk_save(watched.request, model, rows := list(rows), options["isupdate"])
        return save(session, model, rows, **options)

    # Connections.

    def _savepoint(self, connection: sa.Connection, *_: object) -> None:
        if (request := self._current()) and request.is_checked and not request.caller.is_shadow:
            begin_on_sqlite(connection)  # or else releasing the savepoint would commit
        for each in transactions_on(connection):
            each.savepoints.append(each.ledger.savepoint())


def _release_savepoint(connection: sa.Connection, *_: object) -> None:
    for each in transactions_on(connection):
        del each.savepoints[-1:]


def _roll_back_savepoint(connection: sa.Connection, *_: object) -> None:
    for each in transactions_on(connection):
        each.ledger.roll_back_to(each.savepoints.pop() if each.savepoints else 0)


def _commit(connection: sa.Connection, *_: object) -> None:
    """A session's commit has judged all by now. This is for one that the app makes on the connection itself."""
    for each in transactions_on(connection):
        try:
            each.watched.settle()
        except BaseException:
            connection.dialect.do_rollback(connection.connection)  # SQLAlchemy takes the transaction as ended
            _roll_back(connection)
            raise
        each.ledger.committed()
        each.close()


def _roll_back(connection: sa.Connection, *_: object) -> None:
    for each in transactions_on(connection):
        each.ledger.roll_back_to()
        each.close()
