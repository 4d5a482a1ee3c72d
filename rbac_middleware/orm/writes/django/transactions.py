"""A request's writes in one of Django's transactions, which are judged before it commits."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from asgiref.sync import sync_to_async
from django.db import connections, transaction

from ...django.rows import reading_from_primary
from ..ledger import Ledger
from ..request import RequestWrites
from ..write import NOT_YET_KNOWN, Kind, Write
from . import internals
from .shapes import saved_values, settable_columns, tables_with_keys
from .stored import StoredRows, judged_as

_HOOKED = ("commit", "rollback", "savepoint", "savepoint_commit", "savepoint_rollback")


class Transaction(StoredRows):
    """While it is open, the methods in `_HOOKED` take the place of those of the one connection."""

    def __init__(self, request: RequestWrites, alias: str) -> None:
        super().__init__(request, alias)
        self.connection = connection = connections[alias]
        self.ledger = Ledger(request, self)
        self.saving: dict[int, list[Write]] = {}  # by the `id` of a row of which only some tables are saved so far
        self.has_lock = False  # SQLite's, on the whole database
        self._error: BaseException | None = None
        self._is_forgotten = False
        self._savepoints: dict[str, int] = {}
        self._outermost = internals.outermost_savepoint(connection)  # in a TestCase, it stands for the transaction
        self._theirs = {name: getattr(connection, name) for name in _HOOKED}
        self._replaced = {name: vars(connection)[name] for name in _HOOKED if name in vars(connection)}
        vars(connection).update({name: getattr(self, f"_{name}") for name in _HOOKED})
        request.unfinished[self] = None

    def before(self, writes: Sequence[Write]) -> None:
        for write in writes:
            if write.key is not None and (write.row is not None or write.key not in self.written_as):
                self.written_as[write.key] = write.model
        with reading_from_primary():
            self.ledger.before(writes)

    def after(self, writes: Sequence[Write]) -> None:
        self.written_as.update({write.new_key: write.model for write in writes if write.new_key is not None})
        self.ledger.after(writes)

    def watch(self, row: Any) -> None:
        """A table that Django does not manage may be a view, which cannot be locked."""
        if key := self.key_of(row):
            self.written_as[key] = row.__class__
            with reading_from_primary():
                self.ledger.watch(key, settable_columns(row.__class__), lock=row._meta.managed)

    def stored(self, row: Any) -> Any:
        """What the database has under a row's key, or None."""
        key = self.key_in(row, tables_with_keys(row.__class__)[0])
        if key is None:
            return None
        self.written_as[key] = row.__class__
        return self.read([key], lock=False).get(key)

    def judge_as_new(self, row: Any) -> None:
        """For a row whose insert has not been reported. One that the app has not stored is judged as it is."""
        found = self.stored(row) or (None if self.key_of(row) else row)
        values = dict.fromkeys(saved_values(row, None, is_insert=True, is_raw=False), NOT_YET_KNOWN)
        write = Write(Kind.INSERT, judged_as(self.request, row.__class__), row, None, {**values})
        with reading_from_primary():
            self.ledger.unseen(write, found)

    def take_lock(self, model: Any) -> None:
        """SQLite waits for the lock if a transaction begins by writing, and fails at once if it has read first."""
        if self.connection.vendor == "sqlite" and not self.has_lock:
            self.has_lock = True
            with self.connection.cursor() as cursor:
                cursor.execute(f"DELETE FROM {self.connection.ops.quote_name(model._meta.db_table)} WHERE 0")

    def roll_back(self, error: BaseException) -> None:
        self._error = self._error or error
        if not self.connection.in_atomic_block:  # the app manages the transaction by hand
            self._theirs["rollback"]()

    # What the request asks of it.

    def has_work(self) -> bool:
        is_lost = internals.is_broken(self.connection) or self.connection.closed_in_transaction
        return not is_lost and (self._error is not None or self.ledger.has_pending)

    def finish(self) -> None:
        if self._error is not None:
            raise self._error
        with reading_from_primary():
            self.ledger.settle()

    async def finish_from_loop(self) -> None:
        await sync_to_async(self.finish)()

    def forget(self) -> None:
        self._is_forgotten = True
        if self._error is None:  # or else it stays, to keep the transaction from being committed
            self._close()

    # The connection's methods.

    def _commit(self) -> None:
        self._end(self._theirs["commit"], self._theirs["rollback"])

    def _rollback(self) -> None:
        self._close()
        self.ledger.roll_back_to()
        self._theirs["rollback"]()

    def _savepoint(self) -> str | None:
        name: str | None = self._theirs["savepoint"]()
        if name is not None:
            self._savepoints[name] = self.ledger.savepoint()
        return name

    def _savepoint_commit(self, name: str) -> None:
        commit, roll_back = self._theirs["savepoint_commit"], self._theirs["savepoint_rollback"]
        self._end(lambda: commit(name), lambda: roll_back(name)) if name == self._outermost else commit(name)

    def _savepoint_rollback(self, name: str) -> None:
        if name == self._outermost:
            self._close()
        self._theirs["savepoint_rollback"](name)
        self.ledger.roll_back_to(self._savepoints.get(name, 0))  # an unknown one is older than the first write

    def _end(self, commit: Callable[[], None], roll_back: Callable[[], None]) -> None:
        if self._is_forgotten:  # middleware has opened it, and the caller has had the refusal
            self._close()
            roll_back()
            return
        try:
            self.finish()
            commit()
        except BaseException:
            self.ledger.roll_back_to()
            roll_back()
            raise
        finally:
            self._close()
        self.ledger.committed()

    def _close(self) -> None:
        self.request.unfinished.pop(self, None)
        if vars(self.connection).get("commit") == self._commit:
            for name in _HOOKED:
                del vars(self.connection)[name]
            vars(self.connection).update(self._replaced)


def open_transactions(request: RequestWrites) -> list[Transaction]:
    """Those of this thread."""
    found = [each for each in request.unfinished if isinstance(each, Transaction)]
    return [each for each in found if each.connection is connections[each.alias]]


def joined(request: RequestWrites, alias: str) -> Transaction:
    """The transaction that is open on a database."""
    found = next((each for each in open_transactions(request) if each.alias == alias), None)
    return found or Transaction(request, alias)


@contextlib.contextmanager
def writing(request: RequestWrites, alias: str, model: Any) -> Iterator[Transaction]:
    """The transaction of a write: the one that is open, or else its own."""
    with contextlib.ExitStack() as stack:
        if not internals.is_in_transaction(connections[alias]):
            begin(request, alias, stack)
        current = joined(request, alias)
        current.take_lock(model)
        yield current


def begin(request: RequestWrites, alias: str, stack: contextlib.ExitStack) -> None:
    """Open an `atomic` block that lasts as long as the stack. On SQLite it takes the lock at once."""
    connection = connections[alias]
    is_outermost = connection.get_autocommit()
    with connection.execute_wrapper(_immediately) if connection.vendor == "sqlite" else contextlib.nullcontext():
        stack.enter_context(transaction.atomic(alias))
    joined(request, alias).has_lock |= is_outermost


def _immediately(execute: Callable[..., Any], sql: str, *rest: Any) -> Any:
    return execute("BEGIN IMMEDIATE" if sql in ("BEGIN", "BEGIN DEFERRED") else sql, *rest)
