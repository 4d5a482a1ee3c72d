"""Ties a session, and its transaction on each connection, to the request that is using it."""

import asyncio
import contextlib
import itertools
import sys
import threading
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm

from ....errors import AccessDenied, ConfigurationError
from ..ledger import Ledger
from ..request import RequestWrites
from ..write import Write
from .shapes import can_write_guarded
from .stored import StoredRows, commits_each_statement, is_one_connection

_AUTOCOMMIT = (
    "{model} is written on a connection in autocommit mode, where `check_writes` could not take a refused write back: "
    "use a transaction, or first call `access.exempt({model})`"
)
_WOULD_WAIT = (
    "{model} is written in a second session, which would wait for ever for the request's first: `check_writes` flushed "
    "that one before the answer, and it has not committed. Commit it before the answer, in the endpoint or with "
    '`Depends(..., scope="function")`'
)

_SESSIONS: weakref.WeakKeyDictionary[orm.Session, "Watched"] = weakref.WeakKeyDictionary()
_TRANSACTIONS: weakref.WeakKeyDictionary[sa.Connection, weakref.WeakSet["Transaction"]] = weakref.WeakKeyDictionary()


class Transaction:
    """What one session has written on one connection, since that last committed."""

    def __init__(self, watched: "Watched", session: orm.Session, connection: sa.Connection) -> None:
        self.watched = watched
        self.stored = StoredRows(session, connection, watched.lose)
        self.ledger = Ledger(watched.request, self.stored)
        self.savepoints: list[int] = []  # one that began before the first write is not here
        _TRANSACTIONS.setdefault(connection, weakref.WeakSet()).add(self)

    def blocks(self, connection: sa.Connection, write: Write) -> bool:
        own = self.stored.connection
        if own.engine is not connection.engine or is_one_connection(own, connection):
            return False
        return own.dialect.name == "sqlite" or self.ledger.has_locked(write.key)  # SQLite has one lock for all rows

    def close(self) -> None:
        self.watched.transactions.pop(self.stored.connection, None)
        _TRANSACTIONS[self.stored.connection].discard(self)


def transactions_on(connection: sa.Connection) -> list[Transaction]:
    return list(_TRANSACTIONS.get(connection, ()))


def watched_of(session: orm.Session, request: RequestWrites | None) -> "Watched | None":
    """Where no request is being served, as on a thread of the app's, a session stays with the one that has it."""
    watched = _SESSIONS.get(session)
    if request is not None and (watched is None or watched.request is not request):
        earlier, watched = watched, Watched(session, request)
        if earlier is not None:
            earlier.settle()
            earlier.release()
        _SESSIONS[session] = watched
        request.unfinished[watched] = None
    return watched


class Watched:
    """One request's use of one session."""

    def __init__(self, session: orm.Session, request: RequestWrites) -> None:
        self.request = request
        self._session = weakref.ref(session, lambda _: request.unfinished.pop(self, None))
        self.transactions: dict[sa.Connection, Transaction] = {}
        self.flush: Any = None  # the `Flush` that is under way
        self.refusal: BaseException | None = None  # until the session has been rolled back for it
        self._thread = threading.get_ident()  # on which the request began to use it
        self._depth = 0  # of flushes and commits
        self._is_over = False
        self.was_flushed_early = False  # by `finish`, so its transaction holds locks that the app does not expect

    def transaction(self, session: orm.Session, connection: sa.Connection, mapper: Any) -> Transaction:
        if commits_each_statement(connection) and not self.request.exemptions.of([mapper.class_]).is_whole:
            self.request.cannot_judge(_AUTOCOMMIT.format(model=mapper.class_.__name__))
        if connection not in self.transactions:
            self.transactions[connection] = Transaction(self, session, connection)
        self.transactions[connection].stored.writes(mapper)
        return self.transactions[connection]

    def check_locks(self, transaction: Transaction, writes: Sequence[Write]) -> None:
        """Raises ConfigurationError if these would wait for a session that the request commits only after them."""
        others = [each for each in list(self.request.unfinished) if isinstance(each, Watched) and each is not self]
        held = [each for other in others if other.was_flushed_early for each in list(other.transactions.values())]
        for each, write in itertools.product(held, writes):
            if each.blocks(transaction.stored.connection, write):
                raise ConfigurationError(_WOULD_WAIT.format(model=write.model.__name__))

    def lose(self, error: BaseException) -> None:
        """Any other error ends a flush as one of the database's would."""
        if isinstance(error, AccessDenied):
            self.refusal = error

    @contextlib.contextmanager
    def working(self) -> Iterator[None]:
        """Around a flush or a commit. After a refusal the session is rolled back, so an error page can still use it."""
        self._depth += 1
        try:
            yield
        finally:
            self._depth -= 1
            if self.refusal is not None and not self._depth:
                with contextlib.suppress(sa.exc.IllegalStateChangeError):  # within `begin_nested`: it is done later
                    self._roll_back()

    def settle(self) -> None:
        if self.refusal is not None:
            raise self.refusal
        for each in list(self.transactions.values()):
            each.ledger.settle()

    def settle_or_roll_back(self) -> None:
        try:
            self.settle()
        except Exception:
            self._roll_back()
            raise

    def transaction_ended(self) -> None:
        """One on a connection of the app's may outlast the session's."""
        for each in list(self.transactions.values()):
            if each.stored.connection.closed or not each.ledger.has_pending:
                each.close()
        if not self.transactions:
            self.refusal, self.was_flushed_early = None, False
            if self._is_over:
                self.release()

    def release(self) -> None:
        for each in list(self.transactions.values()):
            each.close()
        self.request.unfinished.pop(self, None)
        if (session := self._session()) is not None and _SESSIONS.get(session) is self:
            del _SESSIONS[session]

    # What the request asks.

    def has_work(self) -> bool:
        return not self._depth and self._is_unfinished()

    def finish(self) -> None:
        with self.working():
            if self.refusal is None and self._needs_flush() and (session := self._session()) is not None:
                session.flush()
                self.was_flushed_early = True
            self.settle_or_roll_back()

    async def finish_from_loop(self) -> None:
        extension, session = sys.modules.get("sqlalchemy.ext.asyncio"), self._session()
        if extension and session is not None and (outer := extension.async_session(session)) is not None:
            await outer.run_sync(lambda _: self.finish())
        elif self._thread == threading.get_ident():  # the app itself uses it on the event loop
            self.finish()
        elif anyio := sys.modules.get("anyio.to_thread"):
            await anyio.run_sync(self.finish)
        else:
            await asyncio.to_thread(self.finish)

    def forget(self) -> None:
        self._is_over = True
        if not (self._depth or self._is_unfinished()):
            self.release()

    def _is_unfinished(self) -> bool:
        is_pending = any(each.ledger.has_pending for each in self.transactions.values())
        return self.refusal is not None or is_pending or self._needs_flush()

    def _needs_flush(self) -> bool:
        session = self._session()
        if session is None or not (session.is_active and self.request.is_checked) or self.request.caller.is_shadow:
            return False
        return any(
            can_write_guarded(orm.object_mapper(row)) for row in (*session.new, *session.dirty, *session.deleted)
        )

    def _roll_back(self) -> None:
        if (session := self._session()) is not None:
            session.rollback()
        for connection in list(self.transactions):  # the app's own, which the session has let go of
            if self.transactions[connection].ledger.has_pending:
                connection.rollback()
        self.refusal = None
