"""What the guard sees, written to the store off the request's path: audit events, and the names that sign-in brings."""

import contextlib
import hashlib
import json
import logging
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from itertools import islice

import sqlalchemy as sql
from sqlalchemy.exc import DBAPIError, IntegrityError

from ...guard.audit import Event
from ...guard.background import PerProcess, acquire
from ...policy.memo import Memo
from ...policy.subject import Subject
from ...policy.targets import printable
from .database import LONGEST_WAIT, Database, cause, events, is_about_values, sign_ins, timestamp

log = logging.getLogger("rbac_middleware")

BACKLOG = 10_000
_BATCH = 1000  # rows in a statement, so that each ends well within its deadline
_PURGE_SECONDS = 3600

Names = tuple[tuple[str, ...], tuple[str, ...]]  # roles and groups


class Journal(PerProcess):
    def __init__(self, database: Database, keep_days: float) -> None:
        self._database = database
        self._keep = timedelta(days=keep_days)
        self._purge_at = 0.0
        super().__init__()

    def _begin(self) -> None:
        self._lock = threading.Lock()
        self._events: deque[Event] = deque()
        self._subjects: deque[tuple[str, Subject]] = deque()
        self._noted: Memo[bool] = Memo(capacity=50_000)
        self._dropped = 0

    def add_event(self, event: Event) -> None:
        if len(self._events) < BACKLOG:
            self._events.append(event)
        else:
            self._dropped += 1

    def add_sign_in(self, tenant: str, subject: Subject) -> None:
        key = hash((tenant, subject.id, subject.roles, subject.groups))
        if key not in self._noted and len(self._subjects) < BACKLOG:
            self._noted.keep(key, True)
            self._subjects.append((tenant, subject))

    def flush(self) -> None:
        """What cannot be written stays for next time. Raises SQLAlchemyError."""
        lock = self._lock
        if not acquire(lock, LONGEST_WAIT / 2):
            raise sql.exc.TimeoutError("an earlier write of audit events has not ended")
        try:
            for _ in range(0, len(self._events), _BATCH):
                self._flush_events([_row(event) for event in islice(self._events.copy(), _BATCH)])
            if self._dropped:
                log.error(
                    "%d audit events came faster than the store could take them, and are not in it", self._dropped
                )
                self._dropped = 0
            if self._subjects:
                self._flush_sign_ins()
            if time.monotonic() >= self._purge_at:
                self._purge()
        finally:
            lock.release()

    def _flush_events(self, rows: list[dict[str, str | None]]) -> None:
        """Write the oldest events. One that the database refuses is found by halving, and goes to the log."""
        try:
            with self._database.engine.begin() as connection:
                connection.execute(events.insert(), rows)
        except DBAPIError as error:
            if not is_about_values(error):
                raise
            if half := len(rows) // 2:
                self._flush_events(rows[:half])
                self._flush_events(rows[half:])
                return
            log.error("The store refuses this audit event (%s): %s", printable(cause(error)), json.dumps(rows[0]))
        for _ in rows:
            self._events.popleft()

    def _purge(self) -> None:
        """A batch at each flush, until no old event is left."""
        old = sql.select(events.c.id).where(events.c.time < timestamp(datetime.now(UTC) - self._keep))
        with self._database.engine.begin() as connection:
            purged = connection.execute(events.delete().where(events.c.id.in_(old.limit(_BATCH)))).rowcount
        if purged < _BATCH:
            self._purge_at = time.monotonic() + _PURGE_SECONDS

    def _flush_sign_ins(self) -> None:
        waiting = list(self._subjects.copy())
        rows = {}
        for tenant, subject in waiting:
            brought = [sorted(set(subject.roles)), sorted(set(subject.groups))]
            filed: list[tuple[list[str], object]] = [([tenant, subject.id], brought)]
            if any(brought):
                filed.append(([tenant], [subject.id, *brought]))
            for under, names in filed:
                key = _digest(json.dumps(under)), _digest(json.dumps(names))
                rows[key] = {"who": key[0], "digest": key[1], "names": json.dumps(names)}
        # If another worker writes the same row meanwhile, these are tried again at the next flush.
        with contextlib.suppress(IntegrityError):
            with self._database.engine.begin() as connection:
                known = sql.select(sign_ins.c.who, sign_ins.c.digest).where(
                    sql.tuple_(sign_ins.c.who, sign_ins.c.digest).in_(rows)
                )
                for who, digest in connection.execute(known).all():
                    rows.pop((who, digest), None)
                if rows:
                    connection.execute(sign_ins.insert(), list(rows.values()))
            for _ in waiting:
                self._subjects.popleft()


def every_role_brought(connection: sql.Connection) -> set[str]:
    """Each role that anyone has signed in with."""
    found = connection.scalars(sql.select(sign_ins.c.names).distinct()).all()
    return {role for *_, roles, _ in map(json.loads, found) for role in roles}


def brought_by(connection: sql.Connection, tenant: str, id: str) -> list[Names]:
    """Each set of roles and groups that a user has signed in with."""
    query = sql.select(sign_ins.c.names).where(sign_ins.c.who == _digest(json.dumps([tenant, id])))
    return [(tuple(roles), tuple(groups)) for roles, groups in map(json.loads, connection.scalars(query))]


class BroughtIn(Mapping[str, list[Names]]):
    """The roles and groups that a tenant's users have signed in with, by id. Each is parsed only when it is read."""

    def __init__(self, connection: sql.Connection, tenant: str) -> None:
        query = sql.select(sign_ins.c.names).where(sign_ins.c.who == _digest(json.dumps([tenant])))
        self._rows: dict[str, str] = {}
        first_item = json.JSONDecoder().raw_decode
        for rows in connection.scalars(query).partitions(_BATCH // 10):
            for row in rows:
                id = first_item(row, 1)[0]
                self._rows[id] = f"{self._rows[id]}, {row}" if id in self._rows else row

    def __getitem__(self, id: str) -> list[Names]:
        return [(tuple(roles), tuple(groups)) for _, roles, groups in json.loads(f"[{self._rows[id]}]")]

    def __contains__(self, id: object) -> bool:
        return id in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _row(event: Event) -> dict[str, str | None]:
    # Escaped, because PostgreSQL refuses a NUL.
    texts = {name: printable(value) if isinstance(value, str) else None for name, value in asdict(event).items()}
    return {**texts, "time": timestamp(event.time)}
