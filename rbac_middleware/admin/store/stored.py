"""Keeps a guard's policy in step with the database, and commits changes to it."""

import atexit
import contextlib
import gc
import itertools
import logging
import math
import random
import threading
import time
import weakref
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import Future
from copy import copy
from typing import NamedTuple

import sqlalchemy as sql
from sqlalchemy import Connection
from sqlalchemy.exc import SQLAlchemyError

from ...errors import ConfigurationError
from ...facade import Policy
from ...guard.background import PerProcess, Ticker, acquire, run_apart
from ...guard.checkpoint.checkpoint import Checkpoint
from ...guard.waiting import wait_for
from ...identity.passwords import Passwords, may_have_given
from ...policy.model import OWNER
from ...policy.subject import Subject
from ...rolefile.collector import collector_paused
from . import database, postgresql
from .database import Author, Database
from .entries import Changes, Key
from .events import EventLog
from .layering import File
from .lookups import Lookups, NotCompiled, OutOfTime
from .overlay import Overlay
from .quotas import Quotas
from .sign_ins import SignIns
from .snapshot import NOTHING, Snapshot

log = logging.getLogger("rbac_middleware")

POLL = 0.25  # seconds
EVENTS_PER_MINUTE = 6000
QUOTAS = Quotas()

_MANY_TENANTS = 1000
_LEAST_TRIES = 3  # of a change, however long each takes
_MOST_NEWS = 200_000  # characters of other changed users that are looked through, rather than trying again
_PATIENCE = 60  # seconds for which the answer to a stored change of users waits for it to be in force


class Proposed(NamedTuple):
    changes: Changes
    after: Overlay
    # Whether it still holds once an entry is as in a later snapshot. None if it never does.
    ignores: Callable[[Key, Snapshot], bool] | None
    # Proposes it again during the writers' turn. It gives None unless that is quick.
    again: "Propose | None" = None


Propose = Callable[[Connection, Overlay], Proposed | None]


class StoredPolicy(PerProcess):
    """The role file with the stored entries laid over it."""

    def __init__(
        self,
        url: str,
        keep_events_days: float = 90,
        events_per_minute: int = EVENTS_PER_MINUTE,
        quotas: Quotas = QUOTAS,
    ) -> None:
        if isinstance(keep_events_days, bool) or not 0 < keep_events_days <= 36_500:
            raise ConfigurationError("keep_events_days must be a number of days above 0, and at most 36,500")
        limits = {"role_quota": quotas.roles, "user_quota": quotas.users, "change_quota": quotas.change}
        limits["events_per_minute"] = events_per_minute
        for name, limit in limits.items():
            if isinstance(limit, bool) or not isinstance(limit, int) or limit < 1:
                raise ConfigurationError(f"{name} must be a whole number above 0, not {limit!r}")
        self.quotas = quotas
        self.database = Database(url)
        self.events = EventLog(self.database, keep_events_days, events_per_minute)
        self.sign_ins = SignIns(self.database)
        self._publish: Callable[[Policy, int], None] | None = None
        self.failing: set[str] = set()  # the background tasks whose last try failed
        self.read_at: float | None = None  # when the store last answered, by the monotonic clock
        self._latest = NOTHING  # all that has been read. `current` lags behind it while roles are compiled
        self._advanced_to = NOTHING
        self.is_read = False  # until then there is no `current`, and nothing is published
        super().__init__()
        with self._starting():
            self.database.create()

    def _begin(self) -> None:
        self._lock = threading.RLock()  # held to replace `current`, and never while waiting for the database
        self._compiling = threading.Lock()

    @property
    def revision(self) -> int | None:
        """The latest one that is wholly in force here."""
        return self.current.position.revision if self.is_read else None

    @property
    def as_stored(self) -> Overlay:
        """The policy in force, but with the latest entries, which may not be in force yet."""
        view = copy(self.current)
        view.entries = self._latest
        return view

    @property
    def backlog(self) -> int:
        """The audit events that wait to be written."""
        return self.events.backlog

    @property
    def has_conflicts(self) -> bool:
        return self.is_read and bool(self.current.conflicts)

    @contextlib.contextmanager
    def _starting(self) -> Iterator[None]:
        """The worker starts despite an outage, which will pass. A wrong setting stops it."""
        try:
            yield
        except SQLAlchemyError as error:
            if not database.is_outage(error):
                raise ConfigurationError(f"the store cannot be opened: {database.cause(error)}") from None

    def open(self, file: Policy, publish: Callable[[Policy, int], None]) -> None:
        if self._publish is not None:
            raise ConfigurationError("a Store serves one guard: make another with the same URL")
        self._file, self._publish = File(file), publish

    def serve(self, file: Policy, checkpoint: Checkpoint) -> None:
        self.open(file, checkpoint.source.publish)
        self._source = checkpoint.source
        with self._starting():
            self._look()
        checkpoint.audit.sinks.append(self.events.add)
        self.passwords = [each for each in checkpoint.sign_in.sources if isinstance(each, Passwords)]
        checkpoint.audit.witness = self._note_sign_in
        self._tickers = Ticker(self._tick, POLL), Ticker(self._flush, POLL), Ticker(self._flush_sign_ins, POLL)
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
        self._publish(overlay.policy, overlay.position.revision)

    def reloaded(self, file: Policy) -> None:
        base = File(file)
        with self._lock:
            self._file = base
            if not self.is_read:  # it may close a route that was public
                self._source.withhold(file)
                return
        self._compile()

    def read(self) -> None:
        """Put all that is stored in force. Raises SQLAlchemyError."""
        self._look()
        self._compile()

    def _look(self) -> None:
        """Read what has changed, and put in force as much as needs no compiling."""
        self.database.create()
        with self.database.for_entries.connect() as connection:
            self._fetch(connection)
        if self.is_read:
            self._advance()
            return
        with self._only_compiler(), collector_paused():
            while not self.is_read:
                overlay = Overlay.of(self._file, self._latest)
                if len(overlay.by_name) > _MANY_TENANTS:
                    gc.collect()  # once now, or the collector would go over them all twice more while requests wait
                with self._lock:
                    if overlay.file is self._file:  # or else it has been reloaded meanwhile
                        self._adopt(overlay, None)
                        self.is_read = True

    def _fetch(self, connection: Connection) -> Snapshot:
        """The latest entries."""
        while True:
            known = self._latest
            update = database.read_since(connection, None if known is NOTHING else known.position)
            self.read_at = time.monotonic()
            if update is None:
                return known
            if self._note(known, latest := known.updated(update)):
                return latest

    def _note(self, known: Snapshot, latest: Snapshot) -> bool:
        """False if another thread has been quicker, and may be further."""
        with self._lock:
            if self._latest is known:
                self._latest = latest
            return self._latest is latest

    @property
    def _is_behind(self) -> bool:
        current = self.current
        return current.entries is not self._latest or current.file is not self._file or current.is_outdated

    def _advance(self, *like: Overlay) -> None:
        with self._lock:
            if self._is_behind and (like or self._advanced_to is not self._latest):
                self._advanced_to = self._latest
                self._adopt(self.current.advanced(self._latest, self._file, like), self.current)

    @contextlib.contextmanager
    def _only_compiler(self) -> Iterator[None]:
        lock = self._compiling
        acquire(lock, math.inf)
        try:
            yield
        finally:
            lock.release()

    def _compile(self, *like: Overlay) -> None:
        """Put all that has been read in force. That can take long, so revocations pass it."""
        if self._is_behind:
            with self._only_compiler():
                if self._is_behind:
                    self._advance(self.current.laid(self._latest, self._file, like))

    def commit(
        self, author: Author, propose: Propose, tenants: Collection[str] | None = None, *, only_users: bool = False
    ) -> Overlay:
        """`propose` sees the latest policy of some tenants, or with None of all, and gives what to write, if anything.

        It runs outside the writers' lock, so that it holds up nobody. If another change that matters to it is stored
        meanwhile, it runs again. The result is the policy of those tenants. Raises SQLAlchemyError.

        A change of `only_users` waits for no role, capability or group to compile but those that `propose` looks up.
        So it may not be wholly in force until `until_in_force` has returned.
        """
        like: tuple[Overlay, ...] = ()
        lookups = Lookups() if only_users else None
        deadline = time.monotonic() + database.LONGEST_WAIT
        for attempt in itertools.count(1):
            self._look()
            if tenants is None:
                self._compile()
            seen, file = self.current if tenants is None else self.current.only(tenants), self._file
            if seen.conflicts or seen.file is not file:  # only the whole tenant shows what a conflict sets aside
                lookups = None
            try:
                before = seen.laid(self._latest, file, like, lookups)
                with self.database.for_entries.connect() as connection:
                    proposed = propose(connection, before)
            except NotCompiled:
                lookups = None
                continue
            if proposed is None:
                return before
            if (outcome := self._write(author, before, proposed)) is not None:
                proposed, written = outcome
                after = proposed.after.laid(written)
                self._put_in_force(after, proposed.changes)
                return after
            if attempt >= _LEAST_TRIES and time.monotonic() > deadline:
                break
            like = before, proposed.after
            time.sleep(random.uniform(0, 0.005 * min(attempt, 10)))
        raise sql.exc.TimeoutError("other changes to the same entries or roles kept coming first")

    def _put_in_force(self, after: Overlay, changes: Changes) -> None:
        if after.lookups:  # it is only partly compiled, so the policy in force can reuse none of it
            self._advance()
            return
        self._advance(after)
        if not self._is_in_force(changes):
            self._compile(after)

    def _is_in_force(self, keys: Collection[Key]) -> bool:
        return all(self.current.entries.get(key) == self._latest.get(key) for key in keys)

    async def until_in_force(self, keys: Collection[Key], is_async: bool) -> None:
        """Waits for the roles that these stored entries need. What they take away is in force already."""

        def catch_up() -> None:
            while self._compiling.locked() and not self._is_in_force(keys):
                time.sleep(0.01)
            if not self._is_in_force(keys):
                self._compile()

        if not self._is_in_force(keys):
            done: Future[None] = Future()
            run_apart(catch_up, done)
            with contextlib.suppress(TimeoutError):
                await wait_for(done, is_async, _PATIENCE)

    def _write(self, author: Author, before: Overlay, proposed: Proposed) -> tuple[Proposed, Snapshot] | None:
        """The change and the entries with it, or None if it has to be proposed again."""
        is_spoilt, is_light = False, not before.conflicts

        def can_go_on(known: Snapshot, latest: Snapshot) -> bool:
            nonlocal is_spoilt, is_light
            news = list(latest.only(before.scope).keys_unlike(known.only(before.scope)))
            users = (key for key in news if key.collection == "users")
            texts = [each[key].text for key in users for each in (before.entries, latest) if key in each]
            if before.file is not self._file or sum(map(len, texts)) > _MOST_NEWS:
                return False
            is_spoilt |= not all(proposed.ignores and proposed.ignores(key, latest) for key in news)
            # A network, a tenant's own entry, an owner or a conflict could mean compiling all of the tenant's users.
            is_light &= not any(key.collection in ("networks", "tenants") for key in news)
            is_light &= not any(OWNER in each for each in texts)
            return not is_spoilt or (is_light and proposed.again is not None and before.lookups is not None)

        if not can_go_on(before.entries, seen := self._latest):
            return None
        with self.database.writing() as connection:
            latest = self._fetch(connection)
            if not can_go_on(seen, latest):
                return None
            final: Proposed | None = proposed
            if is_spoilt and proposed.again and before.lookups:
                final = None
                with before.hurried(), contextlib.suppress(NotCompiled, OutOfTime):
                    final = proposed.again(connection, before.laid(latest))
            if final is None:
                return None
            update = database.numbered(latest.position, final.changes)
            with postgresql.waiting(connection, database.LONGEST_WAIT) if is_spoilt else contextlib.nullcontext():
                database.write(connection, latest, update, author)  # the check may have set a shorter wait
        self._note(latest, written := latest.updated(update))
        return final, written

    def follow(self) -> None:
        self._poll()
        if self.is_read:
            self._compile()

    def _poll(self) -> None:
        outcome = "the last policy stays" if self.is_read else "all but public routes answer 503 until it is back"
        with self._logging_once("follow", outcome):
            self._look()

    def _tick(self) -> None:
        self._poll()
        if self.is_read and self._is_behind and not self._compiling.locked():
            run_apart(self._compile, Future())

    def _flush(self) -> None:
        if self.is_read:
            with self._logging_once("flush", "audit events wait in memory"):
                self.events.flush()

    def _flush_sign_ins(self) -> None:
        with self._logging_once("sign_ins", "sign-ins wait in memory"):
            self.sign_ins.flush()
            self.sign_ins.read_owners()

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
