"""The private names of SQLAlchemy that checked writes need, and the methods that they wrap."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.orm import mapperlib

from ....errors import ConfigurationError

# No event comes at these four places.
FLUSH = orm.Session, "flush"  # once a failed flush has unwound
COMMIT = orm.SessionTransaction, "commit"  # after a commit's last flush
PLAN = orm.UOWTransaction, "_generate_actions"  # when a flush knows its orphans, and has run no statement
BULK_SAVE = orm.Session, "_bulk_save_mappings"  # in the `bulk_*` methods


def check_internals() -> None:
    unit, update = orm.UOWTransaction(orm.Session()), sa.update(sa.table("t", sa.column("c"))).values(c=1)
    needed = [FLUSH, COMMIT, PLAN, BULK_SAVE, (unit, "states"), (update, "_values")]
    needed += (orm.SessionTransaction, "_prepare_impl"), (sa.Connection, "_is_autocommit_isolation")
    needed += (mapperlib, "_all_registries"), (orm.registry(), "_managers"), (unit, "get_attribute_history")
    if lacking := [name for owner, name in needed if not hasattr(owner, name)]:
        raise ConfigurationError(
            f"`check_writes` does not work with SQLAlchemy {sa.__version__}, which has no `{lacking[0]}`: "
            "upgrade rbac-middleware"
        )


def wrap(place: tuple[type, str], wrapper: Callable[..., Any]) -> None:
    """`wrapper` is given the original method, and then that method's arguments."""
    owner, name = place
    original = getattr(owner, name)
    setattr(owner, name, functools.wraps(original)(lambda *args, **kwargs: wrapper(original, *args, **kwargs)))


def planned(unit: Any) -> Iterator[tuple[Any, bool]]:
    """The state of each row that a flush will save or delete, and whether it deletes it."""
    return ((state, is_deleted) for state, (is_deleted, is_idle) in unit.states.items() if not is_idle)


def stored_links(unit: Any, state: Any, name: str) -> Iterator[Any]:
    """The states in a deleted row's collection, as far as the flush has read it. It removes the links to those."""
    history = unit.get_attribute_history(state, name)
    return filter(None, history.non_added() if history else ())


def run_last_flush(transaction: Any) -> None:
    """Do all that a commit does before it tells the databases. The commit then goes on from there."""
    if transaction.is_active:
        transaction._prepare_impl()


def is_autocommit(connection: Any) -> bool:
    return bool(connection._is_autocommit_isolation())


def assigned_by(update: Any) -> list[Any]:
    """The columns, or their names, that an UPDATE's own values set."""
    return [*(update._values or ()), *(key for key, _ in getattr(update, "_ordered_values", None) or ())]


def mapper_of(column: Any) -> Any:
    """The mapper whose attribute a column in a statement came from, or None."""
    return getattr(column, "_annotations", {}).get("parentmapper")
