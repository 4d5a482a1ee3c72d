"""Two wrappers of a connection's statements, for the transactions that a mixin keeps open."""

from collections.abc import Callable
from typing import Any

from django.db import DatabaseError, transaction

from ...django.recall import is_about_savepoint, is_idle_write
from . import internals


class Losses:
    """Tells whether an error that the app has caught has undone writes that were complete before it."""

    def __init__(self, connection: Any) -> None:
        """Make it just before the mixin's block begins."""
        self._connection, self._depth = connection, len(connection.atomic_blocks) + 1
        self._writers: set[Any] = set()  # the outermost block of each write, or None if it was in none
        self._last_failed = False

    def __call__(self, execute: Callable[..., Any], sql: Any, params: Any, many: bool, context: Any) -> Any:
        block = next(iter(self._connection.atomic_blocks[self._depth :]), None)
        try:
            result = execute(sql, params, many, context)
        except DatabaseError:
            self._last_failed = True
            if block is not None and not block.savepoint:  # such as a deletion, which fails as a whole in any case
                self._writers.discard(block)
            raise
        self._last_failed = False
        is_write = isinstance(sql, str) and sql.lstrip()[:6].upper() in ("INSERT", "UPDATE", "DELETE")
        if is_write and not is_idle_write(sql, context["cursor"]):
            self._writers.add(block)
        return result

    def are_any(self) -> bool:
        return bool(self._writers) and self._last_failed and internals.is_broken(self._connection)


class AsIfAutocommit:
    """For a database on which the app expects no transaction. There, a statement that fails undoes only itself."""

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        self._is_lost = False  # the database itself has ended the transaction

    @property
    def is_outside_blocks(self) -> bool:
        """Whether the only block that is open is the mixin's."""
        return internals.own_blocks(self._connection) == 1

    def __call__(self, execute: Callable[..., Any], sql: Any, *rest: Any) -> Any:
        connection, is_savepoint = self._connection, is_about_savepoint(sql)
        is_sqlite = connection.vendor == "sqlite"  # it undoes a failed statement by itself
        self.recover()
        try:
            if is_sqlite or is_savepoint or not self.is_outside_blocks:
                return execute(sql, *rest)
            with transaction.atomic(connection.alias):
                return execute(sql, *rest)
        except DatabaseError:
            self._is_lost |= is_savepoint or (is_sqlite and not connection.connection.in_transaction)
            raise

    def recover(self) -> None:
        """After a failed statement Django marks the transaction as broken, though it is whole."""
        if self.is_outside_blocks and not self._is_lost:
            internals.forget_failure(self._connection)
