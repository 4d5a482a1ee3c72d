"""The transactions that a mixin keeps open round a view."""

import contextlib
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from django.db import DatabaseError, connections, transaction

from ..request import RequestWrites
from . import internals
from .transactions import begin


class Held:
    """Keeps a transaction open on each database that is written to within it, until it ends."""

    def __init__(self, request: RequestWrites) -> None:
        self._request = request
        self._stack = contextlib.ExitStack()
        self._statements: dict[str, _Statements] = {}  # by database
        self._noticed: dict[str, contextlib.ExitStack] = {}  # each ends a transaction that `notice` has begun
        self._thread = connections["default"]
        self.has_lost_earlier = False  # in a block that has ended
        self.judges_bulk_inserts = False

    def __enter__(self) -> "Held":
        if HELD.get() is None:  # one within another gives savepoints, and leaves new databases to the outer one
            self._stack.callback(HELD.reset, HELD.set(self))
        return self

    def __exit__(self, *error: Any) -> None:
        self._thread = None
        if error[0] is None and (outer := HELD.get()) and self.has_lost_writes():
            outer.has_lost_earlier = True
        self._stack.__exit__(*error)

    def hold(self, alias: str) -> contextlib.ExitStack:
        """For the database on which the view is known to write, even if a transaction is open there."""
        block = self._stack.enter_context(contextlib.ExitStack())
        self._statements[alias] = statements = _Statements(connections[alias])
        begin(self._request, alias, block)
        block.enter_context(internals.under_other_wrappers(connections[alias], statements))
        return block

    def notice(self, alias: str) -> None:
        """A write or an `atomic` block is about to begin."""
        is_new = alias not in self._statements and not internals.is_in_transaction(connections[alias])
        if is_new and connections["default"] is self._thread:
            self._noticed[alias] = self.hold(alias)

    def give_way(self, alias: str) -> None:
        """A durable block is about to begin. It must be the outermost, so what `notice` holds is committed first."""
        is_ours = alias in self._noticed and connections["default"] is self._thread
        if is_ours and internals.own_blocks(connections[alias]) == 1:
            self.has_lost_earlier |= self._statements.pop(alias).are_lost()
            self._noticed.pop(alias).close()

    def has_lost_writes(self) -> bool:
        """Whether the app has caught a database's error, which undoes what was written before it."""
        return self.has_lost_earlier or any(each.are_lost() for each in self._statements.values())

    def roll_back(self) -> None:
        for alias in self._statements:
            transaction.set_rollback(True, alias)


class _Statements:
    """Follows those of one transaction, as a wrapper of its connection's."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._has_written = self._last_failed = False

    def __call__(self, execute: Callable[..., Any], sql: Any, *rest: Any) -> Any:
        try:
            result = execute(sql, *rest)
        except DatabaseError:
            self._last_failed = True
            raise
        self._last_failed = False
        self._has_written |= isinstance(sql, str) and sql.lstrip()[:6].upper() in ("INSERT", "UPDATE", "DELETE")
        return result

    def are_lost(self) -> bool:
        return self._has_written and self._last_failed and internals.is_broken(self._connection)


HELD: ContextVar[Held | None] = ContextVar("rbac_middleware.held", default=None)
