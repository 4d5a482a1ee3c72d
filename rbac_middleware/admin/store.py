"""The store: keeps a guard's policy in step with the database, and commits changes to it."""

import atexit
import contextlib
import logging
import threading
import weakref
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from ..errors import ConfigurationError
from ..guard.background import PerProcess, Ticker
from ..identity.passwords import Passwords
from ..policy.policy import Policy
from ..policy.subject import Subject
from . import database
from .database import Author, Database, Update
from .journal import Journal
from .layering import File
from .overlay import Overlay

if TYPE_CHECKING:
    from ..guard.guard import Guard
    from .site import Site

log = logging.getLogger("rbac_middleware")

POLL = 0.25  # seconds


class Store(PerProcess):
    """Roles and users in SQLite or PostgreSQL, laid over the role file. Give it to one `Guard`."""

    def __init__(self, url: str = "sqlite:///rbac.db", *, keep_events_days: float = 90) -> None:
        if isinstance(keep_events_days, bool) or not 0 < keep_events_days <= 36_500:
            raise ConfigurationError("keep_events_days is a number of days above 0, and at most 36,500")
        self._database = Database(url)
        self._journal = Journal(self._database, keep_events_days)
        self._publish: Callable[[Policy], None] | None = None
        self._failing: set[str] = set()
        super().__init__()

    def _begin(self) -> None:
        self._lock = threading.RLock()  # held to replace `_current`, and never while waiting for the database

    def _open(self, policy: Policy, publish: Callable[[Policy], None]) -> None:
        """Read every entry. Starting without them could shed a deny, so a database that is down is an error."""
        if self._publish is not None:
            raise ConfigurationError("a Store serves one guard: make another with the same URL")
        try:
            with self._database.engine.connect() as connection:
                update = database.read_since(connection, None)
        except SQLAlchemyError as error:
            raise ConfigurationError(f"the store cannot be read: {database.cause(error)}") from None
        assert update is not None
        self._publish = publish
        self._adopt(
            Overlay(File(policy), update.position, {key: each for key, each in update.entries.items() if each}), None
        )

    def _serve(self, guard: "Guard", policy: Policy) -> None:
        self._open(policy, guard._enforce)
        guard._checkpoint.audit.sinks.append(self._journal.add_event)
        self._passwords = [each for each in guard._checkpoint.sign_in.sources if isinstance(each, Passwords)]
        guard._checkpoint.audit.witness = self._witness
        self._tickers = Ticker(self._follow, POLL), Ticker(self._flush, POLL)
        atexit.register(_flush_at_exit, weakref.ref(self))

    def _site(self, guard: "Guard", prefix: str) -> "Site":
        from .site import Site

        return Site(guard._checkpoint, self, prefix)

    def _witness(self, subject: Subject) -> None:
        model = self._current.model
        home = model.tenant_of(subject.tenant) if self._passwords else None
        user = home and home.users.get(subject.id)
        # Or else whoever set a shut-out user's password could make it seem that its token brings nothing.
        if (
            user
            and (user.filter or not user.enabled)
            and any(each._may_have_given(subject) for each in self._passwords)
        ):
            return
        self._journal.add_sign_in((subject.tenant or "") if model.has_tenants else "", subject)

    def _adopt(self, overlay: Overlay, previous: Overlay | None) -> None:
        for key, messages in overlay.conflicts.items():
            if previous is None or previous.conflicts.get(key) != messages:
                log.error("The stored entry %r has a conflict, and is not in force: %s", str(key), "; ".join(messages))
        assert self._publish is not None
        self._current = overlay
        self._publish(overlay.policy)

    def _reloaded(self, policy: Policy) -> None:
        file = File(policy)
        with self._lock:
            self._adopt(Overlay(file, self._current.position, self._current.entries), self._current)

    def _catch_up(self, connection: Connection) -> Overlay:
        while True:
            position = self._current.position
            update = database.read_since(connection, position)
            with self._lock:
                if self._current.position == position:  # or else another thread has been quicker, and may be further
                    if update is not None:
                        self._adopt(self._current.updated(update), self._current)
                    return self._current

    def _commit(self, author: Author, plan: Callable[[Connection, Overlay], tuple[Update, Overlay] | None]) -> Overlay:
        """`plan` sees the latest policy while no other writer can change it, and gives what to write, if anything."""
        with self._database.writing() as connection:
            before = self._catch_up(connection)
            planned = plan(connection, before)
            if planned is None:
                return before
            update, after = planned
            database.write(connection, before.entries, update, author)
        with self._lock:
            if self._current.position == before.position:
                self._adopt(after if self._current is before else self._current.updated(update), self._current)
        return after

    def _follow(self) -> None:
        with self._logging_once("follow", "the last policy stays"), self._database.engine.connect() as connection:
            self._catch_up(connection)

    def _flush(self) -> None:
        with self._logging_once("flush", "audit events wait in memory"):
            self._journal.flush()

    @contextlib.contextmanager
    def _logging_once(self, task: str, outcome: str) -> Iterator[None]:
        try:
            yield
        except (SQLAlchemyError, ConfigurationError) as error:
            if task not in self._failing:
                why = database.cause(error) if isinstance(error, SQLAlchemyError) else error
                log.error("The store cannot be used (%s), so %s", why, outcome)
            self._failing.add(task)
        else:
            self._failing.discard(task)


def _flush_at_exit(reference: "weakref.ref[Store]") -> None:
    if (store := reference()) is not None:
        with contextlib.suppress(SQLAlchemyError):
            store._journal.flush()
