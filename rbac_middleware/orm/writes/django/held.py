"""The transactions that a mixin keeps open round a view."""

import contextlib
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from django.db import connections, transaction

from ...django.recall import Recall, recall_on
from ..request import RequestWrites
from . import internals
from .statements import AsIfAutocommit, Losses
from .transactions import begin


class Held:
    """Keeps a transaction open on each database that is written to within it, until it ends."""

    def __init__(self, request: RequestWrites) -> None:
        self._request = request
        self._stack = contextlib.ExitStack()
        self._losses: dict[str, Losses] = {}  # by database
        self._noticed: dict[str, tuple[contextlib.ExitStack, AsIfAutocommit]] = {}  # the stack ends the transaction
        self._thread = connections["default"]
        self.has_lost_earlier = False  # in a block that has ended
        self.judges_bulk_inserts = False

    def __enter__(self) -> "Held":
        if HELD.get() is None:  # one within another gives savepoints, and leaves new databases to the outer one
            self._stack.callback(HELD.reset, HELD.set(self))
        return self

    def __exit__(self, *error: Any) -> None:
        if error[0] is None and (outer := HELD.get()) and self.has_lost_writes():
            outer.has_lost_earlier = True
        self._thread = None
        for alias in self._losses:
            if internals.is_broken(connections[alias]):  # Django does not know of an error in raw SQL
                transaction.set_rollback(True, alias)
        self._stack.__exit__(*error)

    def hold(self, alias: str) -> contextlib.ExitStack:
        """For the database on which the view is known to write, even if a transaction is open there."""
        block, connection = self._stack.enter_context(contextlib.ExitStack()), connections[alias]
        self._losses[alias] = Losses(connection)  # first, or else `notice` would hear of this block too
        begin(self._request, alias, block)
        block.enter_context(internals.under_other_wrappers(connection, self._losses[alias]))
        if recall_on(alias) is None:
            block.enter_context(internals.under_other_wrappers(connection, Recall()))
        return block

    def notice(self, alias: str) -> None:
        """A write or an `atomic` block is about to begin."""
        connection = connections[alias]
        if self._is_here() and alias not in self._losses and not internals.is_in_transaction(connection):
            self._noticed[alias] = block, wrapper = self.hold(alias), AsIfAutocommit(connection)
            block.enter_context(internals.under_other_wrappers(connection, wrapper))
        self.recover()

    def enter_block(self, alias: str, is_durable: bool, enter: Callable[[], object]) -> None:
        """Enter an `atomic` block. If the app takes it for the outermost one, it gets a savepoint, to fail alone.

        A durable one must really be the outermost, so what `notice` holds is committed first.
        """
        if is_durable:
            self.recover()
        else:
            self.notice(alias)
        is_outermost = self._is_here() and alias in self._noticed and self._noticed[alias][1].is_outside_blocks
        if is_outermost and is_durable:
            self.has_lost_earlier |= self._losses.pop(alias).are_any()
            self._noticed.pop(alias)[0].close()
        enter()
        if is_outermost and not (is_durable or connections[alias].needs_rollback):
            internals.give_savepoint(connections[alias])

    def recover(self) -> None:
        """Let the app go on after it has caught an error on a database where it expects no transaction."""
        for _, wrapper in self._noticed.values() if self._is_here() else ():
            wrapper.recover()

    def has_lost_writes(self) -> bool:
        """Whether the app has caught a database's error, which undoes what was written before it."""
        self.recover()
        return self.has_lost_earlier or any(each.are_any() for each in self._losses.values())

    def roll_back(self) -> None:
        self.recover()  # or else that would later take the mark off again
        for alias in self._losses:
            transaction.set_rollback(True, alias)

    def _is_here(self) -> bool:
        """Another thread has connections of its own."""
        return connections["default"] is self._thread


HELD: ContextVar[Held | None] = ContextVar("rbac_middleware.held", default=None)
