"""Keeps a guard's policy in step with the database, and commits changes to it."""

import atexit
import contextlib
import logging
import threading
import time
import weakref
from collections.abc import Callable, Iterator

from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from ...errors import ConfigurationError
from ...facade import Policy
from ...guard.background import PerProcess, Ticker
from ...guard.checkpoint.checkpoint import Checkpoint
from ...identity.passwords import Passwords, may_have_given
from ...policy.subject import Subject
from . import database
from .database import Author, Database, Update
from .events import EventLog
from .layering import File
from .overlay import Overlay
from .sign_ins import SignIns

log = logging.getLogger("rbac_middleware")

POLL = 0.25  # seconds
EVENTS_PER_MINUTE = 6000


class StoredPolicy(PerProcess):
    """The role file with the stored entries laid over it."""

    def __init__(self, url: str, keep_events_days: float = 90, events_per_minute: int = EVENTS_PER_MINUTE) -> None:
        if isinstance(keep_events_days, bool) or not 0 < keep_events_days <= 36_500:
            raise ConfigurationError("keep_events_days is a number of days above 0, and at most 36,500")
        self.database = Database(url)
        self.events = EventLog(self.database, keep_events_days, events_per_minute)
        self.sign_ins = SignIns(self.database)
        self._publish: Callable[[Policy], None] | None = None
        self.failing: set[str] = set()  # the background tasks whose last try failed
        self.read_at: float | None = None  # when the store last answered, by the monotonic clock
        self.is_read = False  # until then there is no `current`, and nothing is published
        super().__init__()
        with self._starting():
            self.database.create()

    def _begin(self) -> None:
        self._lock = threading.RLock()  # held to replace `current`, and never while waiting for the database

    @property
    def revision(self) -> int | None:
        """The latest one that is wholly in force here."""
        return self.current.position.revision if self.is_read else None

    @property
    def backlog(self) -> int:
        """The audit events that wait to be written."""
        return self.events.backlog

    @contextlib.contextmanager
    def _starting(self) -> Iterator[None]:
        """The worker starts despite an outage, which will pass. A wrong setting stops it."""
        try:
            yield
        except SQLAlchemyError as error:
            if not database.is_outage(error):
                raise ConfigurationError(f"the store cannot be opened: {database.cause(error)}") from None

    def open(self, file: Policy, publish: Callable[[Policy], None]) -> None:
        if self._publish is not None:
            raise ConfigurationError("a Store serves one guard: make another with the same URL")
        self._file, self._publish = File(file), publish

    def serve(self, file: Policy, checkpoint: Checkpoint) -> None:
        self.open(file, checkpoint.source.publish)
        self._source = checkpoint.source
        with self._starting():
            self.read()
        checkpoint.audit.sinks.append(self.events.add)
        self.passwords = [each for each in checkpoint.sign_in.sources if isinstance(each, Passwords)]
        checkpoint.audit.witness = self._note_sign_in
        self._tickers = Ticker(self.follow, POLL), Ticker(self._flush, POLL), Ticker(self._flush_sign_ins, POLL)
        atexit.register(_flush_at_exit, weakref.ref(self))

    def _note_sign_in(self, subject: Subject) -> None:
        model = self.current.model
        home = model.tenant_of(subject.tenant) if self.passwords else None
        user = home and home.users.get(subject.id)
        # A restricted user's sign-in by password is not recorded. Whoever set that password could otherwise fake a
        # record of a sign-in with no roles, and then lift the restriction on a user whose token brings many.
        if user and (user.filter or not user.enabled) and any(may_have_given(each, subject) for each in self.passwords):
            return
        self.sign_ins.add((subject.tenant or "") if model.has_tenants else "", subject)

    def _adopt(self, overlay: Overlay, previous: Overlay | None) -> None:
        for key, messages in overlay.conflicts.items():
            if previous is None or previous.conflicts.get(key) != messages:
                log.error("The stored entry %r has a conflict, and is not in force: %s", str(key), "; ".join(messages))
        assert self._publish is not None
        self.current = overlay
        self._publish(overlay.policy)

    def reloaded(self, file: Policy) -> None:
        base = File(file)
        with self._lock:
            self._file = base
            if self.is_read:
                self._adopt(Overlay(base, self.current.position, self.current.entries), self.current)
            else:  # it may close a route that was public
                self._source.withhold(file)

    def read(self) -> None:
        """Read every entry the first time, and after that what has changed. Raises SQLAlchemyError."""
        self.database.create()
        with self.database.engine.connect() as connection:
            if not self.is_read:
                update = database.read_since(connection, None)
                assert update is not None
                entries = {key: each for key, each in update.entries.items() if each}
                with self._lock:
                    if not self.is_read:
                        self._adopt(Overlay(self._file, update.position, entries), None)
                        self.is_read = True
            self._catch_up(connection)

    def _catch_up(self, connection: Connection) -> Overlay:
        while True:
            position = self.current.position
            update = database.read_since(connection, position)
            self.read_at = time.monotonic()
            with self._lock:
                if self.current.position == position:  # or else another thread has been quicker, and may be further
                    if update is not None:
                        self._adopt(self.current.updated(update), self.current)
                    if (old := self.current).is_outdated:
                        self._adopt(Overlay(old.file, old.position, old.entries, old), old)
                    return self.current

    def commit(
        self, author: Author, propose: Callable[[Connection, Overlay], tuple[Update, Overlay] | None]
    ) -> Overlay:
        """`propose` sees the latest policy, and gives what to write over it, if anything.

        It runs before the write lock is taken, so that it holds up no other writer. If the policy has changed
        meanwhile, it runs again under the lock.
        """
        with self.database.engine.connect() as connection:
            seen = self._catch_up(connection)
            proposed = propose(connection, seen)
        if proposed is None:
            return seen
        with self.database.writing() as connection:
            before = self._catch_up(connection)
            if before is not seen:
                proposed = propose(connection, before)
            if proposed is None:
                return before
            update, after = proposed
            database.write(connection, before.entries, update, author)
        with self._lock:
            if self.current.position == before.position:
                self._adopt(after if self.current is before else self.current.updated(update), self.current)
        return after

    def follow(self) -> None:
        outcome = "the last policy stays" if self.is_read else "all but public routes answer 503 until it is back"
        with self._logging_once("follow", outcome):
            self.read()

    def _flush(self) -> None:
        if self.is_read:
            with self._logging_once("flush", "audit events wait in memory"):
                self.events.flush()

    def _flush_sign_ins(self) -> None:
        with self._logging_once("sign_ins", "sign-ins wait in memory"):
            self.sign_ins.flush()

    @contextlib.contextmanager
    def _logging_once(self, task: str, outcome: str) -> Iterator[None]:
        try:
            yield
        except (SQLAlchemyError, ConfigurationError) as error:
            if task not in self.failing:
                why = database.cause(error) if isinstance(error, SQLAlchemyError) else error
                log.error("The store cannot be used (%s), so %s", why, outcome)
            self.failing.add(task)
        else:
            if task in self.failing and task == "follow":
                log.warning("The store is back")
            self.failing.discard(task)


def _flush_at_exit(reference: "weakref.ref[StoredPolicy]") -> None:
    if (store := reference()) is not None and store.is_read:
        for flush in (store.sign_ins.flush, store.events.flush):
            with contextlib.suppress(SQLAlchemyError):
                flush()
