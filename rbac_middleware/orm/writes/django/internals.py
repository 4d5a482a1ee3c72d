"""The undocumented names of Django's that checked writes need, and a check that they still mean what they did.

No signal tells of a bulk statement, of a deletion as a whole, or of a row as the `pre_save` receivers have left it.
"""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from django.db import DEFAULT_DB_ALIAS, connections, models, transaction
from django.db.backends.base.base import BaseDatabaseWrapper
from django.db.models.deletion import Collector
from django.db.models.fields import related_descriptors

from ....errors import AccessDenied, ConfigurationError

# Each method that is wrapped, with the first of its parameters.
_WRAPPED: dict[str, tuple[type, str, str]] = {
    "save_table": (models.Model, "_save_table", "self raw cls force_insert force_update using update_fields"),
    "delete": (Collector, "delete", "self"),
    "update": (models.QuerySet, "update", "self kwargs"),
    "bulk_create": (models.QuerySet, "bulk_create", "self objs batch_size ignore_conflicts update_conflicts"),
    "atomic": (transaction.Atomic, "__enter__", "self"),
}
_MANAGERS = (related_descriptors.__name__, "django.contrib.contenttypes.fields")
_STATEMENTS = ("update", "bulk_create", "delete", "manager_method")
_IN_ERROR = 3  # libpq's PQTRANS_INERROR


def wrap(**wrappers: Callable[..., Any]) -> None:
    """Each wrapper is given Django's own method, and then its arguments."""
    check_internals()
    for name, wrapper in wrappers.items():
        owner, attribute, _ = _WRAPPED[name]
        setattr(owner, attribute, _wrapped(getattr(owner, attribute), wrapper))


def _wrapped(method: Callable[..., Any], wrapper: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(method)
    def call(*args: Any, **kwargs: Any) -> Any:
        return wrapper(method, *args, **kwargs)

    return call


def check_internals() -> None:
    """It may run before Django has its settings."""
    collector = Collector(DEFAULT_DB_ALIAS)
    of_connection = {*BaseDatabaseWrapper.__init__.__code__.co_names}
    is_known = [
        *(_parameters(owner, name)[: len(first.split())] == first.split() for owner, name, first in _WRAPPED.values()),
        (collector.data, collector.fast_deletes, collector.field_updates) == ({}, [], {}),
        "_result_cache" in inspect.unwrap(Collector.delete).__code__.co_names,
        {"atomic_blocks", "savepoint_ids", "rollback_exc", "execute_wrappers"} <= of_connection,
        transaction.atomic()._from_testcase is False and models.QuerySet()._for_write is False,
    ]
    if not all(is_known):
        raise ConfigurationError("the writes of this release of Django cannot be checked: upgrade rbac-middleware")


def _parameters(owner: type, name: str) -> list[str]:
    return list(inspect.signature(getattr(owner, name, lambda: None)).parameters)


def written_database(rows: Any) -> str:
    rows = rows.all()
    rows._for_write = True
    alias: str = rows.db
    return alias


def is_called_by_manager() -> bool:
    """Whether the statement under way is that of a relation's `add`, `remove`, `clear` or `set`."""
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module in _MANAGERS:
            return frame.f_code.co_name in ("add", "clear", "_clear", "_add_items", "_remove_items")
        if not module.startswith(__package__) and frame.f_code.co_name not in _STATEMENTS:
            return False
        frame = frame.f_back
    return False


# A deletion.


def collected_rows(collector: Any) -> Iterator[Any]:
    return (row for rows in collector.data.values() for row in rows)


def replace_unread_deletions(collector: Any, replace: Callable[[Any], list[Any]]) -> None:
    """Django deletes some querysets without reading them. `replace` gives those to delete in the place of each."""
    collector.fast_deletes = [each for rows in collector.fast_deletes for each in replace(rows)]


def deleted_models(collector: Any) -> set[Any]:
    changed = {field.model for field, _ in collector.field_updates}
    return {*collector.data, *(rows.model for rows in collector.fast_deletes), *changed}


def cleared_keys(collector: Any, is_wanted: Callable[[type], bool]) -> Iterator[tuple[Any, Any, list[Any]]]:
    """Each foreign key that the deletion resets, with its new value and its rows.

    Once they are read, Django makes no `update` of them.
    """
    for (field, value), groups in collector.field_updates.items():
        if is_wanted(field.model):
            yield field, value, [row for rows in groups for row in rows]


# Transactions. The blocks that a TestCase opens are never committed, so they do not count.


def own_blocks(connection: Any) -> int:
    return sum(not block._from_testcase for block in connection.atomic_blocks)


def is_in_transaction(connection: Any) -> bool:
    return own_blocks(connection) > 0 if connection.in_atomic_block else not connection.get_autocommit()


def is_broken(connection: Any) -> bool:
    """Whether its transaction can only be rolled back. After an error in raw SQL, only PostgreSQL's driver knows."""
    status = getattr(getattr(connection.connection, "info", None), "transaction_status", None)
    return bool(connection.needs_rollback or status == _IN_ERROR)


@contextlib.contextmanager
def under_other_wrappers(connection: Any, wrapper: Callable[..., Any]) -> Iterator[None]:
    """As `execute_wrapper`, which takes off the latest wrapper when it ends, whoever's that is."""
    connection.execute_wrappers.insert(0, wrapper)
    try:
        yield
    finally:
        connection.execute_wrappers.remove(wrapper)


def outermost_savepoint(connection: Any) -> str | None:
    """Within a TestCase, the savepoint of the app's outermost block. It is given one if it has none."""
    own = own_blocks(connection)
    if own in (0, len(connection.atomic_blocks)):
        return None
    return give_savepoint(connection, own)


def give_savepoint(connection: Any, depth: int = 1) -> str | None:
    """The savepoint of an open block, counting from the innermost. It is given one if it has none."""
    name: str | None = connection.savepoint_ids[-depth] or connection.savepoint()
    connection.savepoint_ids[-depth] = name
    return name


def forget_failure(connection: Any) -> None:
    """Take off the mark that a failed `save` or `update` has left. That of a refusal or of `set_rollback` stays."""
    if connection.rollback_exc is not None and not isinstance(connection.rollback_exc, AccessDenied):
        connection.needs_rollback, connection.rollback_exc = False, None


def mend_test_transactions(refusal: Exception) -> None:
    """`save` marks a TestCase's transaction as broken on any error. A refused write has been undone already."""
    for connection in connections.all(initialized_only=True):
        if connection.rollback_exc is refusal and connection.in_atomic_block and not own_blocks(connection):
            connection.set_rollback(False)
