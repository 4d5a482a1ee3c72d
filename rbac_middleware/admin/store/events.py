"""Audit events, written to the store off the request's path. No caller can make them fill it."""

import json
import threading
import time
from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import UTC, datetime, timedelta
from operator import attrgetter
from typing import Any

import sqlalchemy as sql

from ...guard.audit import Event
from ...guard.background import PerProcess
from ...policy.targets import printable
from . import batches
from .database import EVENT_TEXTS, Database, events, timestamp

PERIOD = 60  # seconds within which repeats share a row, and over which rows are rationed
LEFT_OUT = "left_out"

_ADMINISTRATIVE = ("policy_", "change_")  # the beginnings of the kinds that are never left out
_PURGE_SECONDS = 3600
_MOST_TENANTS_TOLD = 100  # in a period. What further tenants lose is counted with no tenant
_FURTHER = [each.name for each in fields(Event) if each.name not in events.c]  # kept as JSON, in the column `more`
_texts_of = attrgetter(*EVENT_TEXTS)

FIELDS = (*(name for name in events.c.keys() if name != "more"), *_FURTHER)  # noqa: SIM118


@dataclass(slots=True, eq=False)
class _Row:
    event: Event  # the first of its repeats
    more: str | None = None
    count: int = 1
    written: int = 0  # the count that was last sent to the database


class EventLog(PerProcess):
    def __init__(self, database: Database, keep_days: float, per_minute: int) -> None:
        self._database = database
        self._keep = timedelta(days=keep_days)
        self._most = per_minute
        self._purge_at = 0.0
        super().__init__()

    def _begin(self) -> None:
        self._writing = threading.Lock()
        self._lock = threading.Lock()  # for what follows, and never held while waiting
        self._waiting: deque[_Row] = deque()
        self._repeated: set[_Row] = set()
        self._begin_period()

    def _begin_period(self) -> None:
        self._period_ends = time.monotonic() + PERIOD
        self._recent: dict[object, _Row] = {}
        self._spent: Counter[object] = Counter()
        self._left_out: dict[str | None, _Row] = {}

    @property
    def backlog(self) -> int:
        return len(self._waiting)

    def add(self, event: Event) -> None:
        further = {name: value for name in _FURTHER if (value := getattr(event, name)) is not None}
        row = _Row(event, json.dumps(further, default=str) if further else None)
        if event.kind.startswith(_ADMINISTRATIVE):
            self._waiting.append(row)
            return
        key = _texts_of(event), row.more
        with self._lock:
            if time.monotonic() >= self._period_ends:
                self._begin_period()
            if first := self._recent.get(key):
                self._repeat(first)
            elif len(self._waiting) < batches.BACKLOG and self._has_room(event):
                self._recent[key] = row
                self._waiting.append(row)
            else:
                self._leave_out(event)

    def _repeat(self, row: _Row) -> None:
        row.count += 1
        self._repeated.add(row)

    def _has_room(self, event: Event) -> bool:
        """Each caller and tenant has only a share of the rows, so that a flood does not hide what others do."""
        most = self._most
        shares: dict[object, float]
        if _is_anonymous(event):
            shares = {"anonymous": most / 10, ("address", event.ip): most / 50}
        else:
            shares = {"signed in": most, ("subject", event.tenant, event.subject): most / 10}
            if event.tenant is not None:
                shares["tenant", event.tenant] = most / 2
        if any(self._spent[share] >= limit for share, limit in shares.items()):
            return False
        for share in shares:
            self._spent[share] += 1
        return True

    def _leave_out(self, event: Event) -> None:
        is_full = len(self._waiting) >= batches.BACKLOG
        tenant = None if _is_anonymous(event) else event.tenant
        if tenant not in self._left_out and (is_full or len(self._left_out) >= _MOST_TENANTS_TOLD):
            tenant = None
        if tenant in self._left_out:
            self._repeat(self._left_out[tenant])
            return
        detail = "events that came too fast to be stored"
        self._left_out[tenant] = row = _Row(Event(time=event.time, kind=LEFT_OUT, tenant=tenant, detail=detail))
        self._waiting.append(row)

    def flush(self) -> None:
        """What cannot be written stays for next time. Raises SQLAlchemyError."""
        with batches.only_writer(self._writing):
            self._database.add_event_columns()
            batches.drain(self._database, self._waiting, events.insert(), _sent, "audit event")
            self._write_counts()
            if time.monotonic() >= self._purge_at:
                self._purge()

    def _write_counts(self) -> None:
        with self._lock:
            due = [(row, row.count) for row in self._repeated if row.written]
        is_same = (events.c[name].is_not_distinct_from(sql.bindparam(f"its_{name}")) for name in (*EVENT_TEXTS, "more"))
        update = events.update().where(events.c.time == sql.bindparam("its_time"), *is_same)
        for start in range(0, len(due), batches.BATCH):
            batch = due[start : start + batches.BATCH]
            values = [
                {"count": count, **{f"its_{name}": value for name, value in _values(row).items()}}
                for row, count in batch
                if count != row.written
            ]
            if values:
                with self._database.engine.begin() as connection:
                    connection.execute(update, values)
            with self._lock:
                self._repeated.difference_update(row for row, count in batch if row.count == count)

    def _purge(self) -> None:
        """A batch at each flush, until no old event is left."""
        old = sql.select(events.c.id).where(events.c.time < timestamp(datetime.now(UTC) - self._keep))
        with self._database.engine.begin() as connection:
            purged = connection.execute(events.delete().where(events.c.id.in_(old.limit(batches.BATCH)))).rowcount
        if purged < batches.BATCH:
            self._purge_at = time.monotonic() + _PURGE_SECONDS


def _is_anonymous(event: Event) -> bool:
    """A failed sign-in has the name that the caller gave, which proves nothing."""
    return event.subject is None or event.kind == "fail_authentication"


def _values(row: _Row) -> dict[str, object]:
    # Escaped, because PostgreSQL refuses a NUL.
    texts = {name: text and printable(text) for name, text in zip(EVENT_TEXTS, _texts_of(row.event), strict=True)}
    return {"time": timestamp(row.event.time), **texts, "more": row.more}


def _sent(row: _Row) -> batches.Rows:
    row.written = row.count
    return [{**_values(row), "count": row.written}]


def as_data(row: Mapping[str, Any]) -> dict[str, Any]:
    """A stored event, with each of FIELDS. One that an earlier release wrote has no count."""
    found = {**json.loads(row["more"] or "{}"), **row, "count": row["count"] or 1}
    return {name: found.get(name) for name in FIELDS}
