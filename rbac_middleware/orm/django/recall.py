"""Spares the checks of one save from sending the same query twice, while nothing can have changed its answer."""

import re
from collections.abc import Callable
from typing import Any

from django.core.exceptions import EmptyResultSet
from django.db import connections

_SAVEPOINT = re.compile(r"\s*(RELEASE |ROLLBACK TO )?SAVEPOINT ", re.IGNORECASE)
_HARMLESS = re.compile(r"(?!.*(;| FOR ))(SELECT|SAVEPOINT|RELEASE) ", re.IGNORECASE | re.DOTALL)


class Recall:
    """Remembers the answers to queries, and watches the statements of one connection.

    It forgets them all at any statement that may write, undo a write or wait for a lock. It cannot see what a stored
    procedure writes, or what is sent straight to the driver, so call `forget` after the app's own code has run.
    """

    def __init__(self) -> None:
        self._answers: dict[object, list[Any]] = {}

    def __call__(self, execute: Callable[..., Any], sql: Any, params: Any, many: bool, context: Any) -> Any:
        is_harmless = isinstance(sql, str) and _HARMLESS.match(sql) is not None
        try:
            result = execute(sql, params, many, context)
            is_harmless = is_harmless or is_idle_write(sql, context["cursor"])
        finally:
            if not is_harmless:
                self.forget()
        return result

    def forget(self) -> None:
        self._answers.clear()

    def rows(self, query: Any, read: Callable[[], list[Any]]) -> list[Any]:
        """What `read` gives for a queryset, or gave the last time."""
        try:
            sql, params = query.query.chain().get_compiler(query.db).as_sql()
            hash(key := (query.model, sql, *((type(each), each) for each in params)))
        except (EmptyResultSet, TypeError):
            return read()
        if key not in self._answers:
            self._answers[key] = read()
        return self._answers[key]


def recall_on(alias: str) -> Recall | None:
    return next((each for each in connections[alias].execute_wrappers if isinstance(each, Recall)), None)


def is_about_savepoint(sql: object) -> bool:
    return isinstance(sql, str) and _SAVEPOINT.match(sql) is not None


def is_idle_write(sql: object, cursor: Any) -> bool:
    """Whether an UPDATE or a DELETE that has just run found no row. With RETURNING, SQLite does not know yet."""
    text = sql.upper() if isinstance(sql, str) else ""
    return text.startswith(("UPDATE ", "DELETE ")) and not re.search(";|RETURNING", text) and cursor.rowcount == 0
