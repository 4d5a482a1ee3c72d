"""The store's tables, and all the SQL."""

import contextlib
import json
import sqlite3
import time
import weakref
from collections.abc import Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sql
from sqlalchemy import BigInteger, Column, Connection, Engine, Integer, Table
from sqlalchemy.dialects.postgresql import insert as postgresql_insert
from sqlalchemy.dialects.sqlite import insert as sqlite_insert
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError, OperationalError, SQLAlchemyError

from ...errors import ConfigurationError
from ...guard.background import PerProcess
from . import postgresql
from .entries import Changes, Key, Stored, without_secret
from .postgresql import AnyText

VERSION = 1  # it rises only when an earlier release could no longer use the tables
LONGEST_WAIT = 10  # seconds for which a writer waits for its turn, and a search for its answer
EVENT_TEXTS = ("tenant", "kind", "subject", "ip", "method", "path", "action", "target", "reason", "detail")

_MOST_PER_STATEMENT = 500  # names

_schema = sql.MetaData()
_Serial = BigInteger().with_variant(Integer, "sqlite")


def _key(primary: bool) -> list[Column[str]]:
    return [Column(name, AnyText, primary_key=primary, nullable=False) for name in Key._fields]


def _texts(*names: str) -> list[Column[str]]:
    return [Column(name, AnyText) for name in names]


# One row. A writer updates it first, which makes writers take turns on either database.
meta = Table(
    "rbac_meta",
    _schema,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("version", Integer, nullable=False),
    Column("revision", BigInteger, nullable=False),
)
entries = Table(
    "rbac_entries",
    _schema,
    *_key(True),
    Column("body", AnyText, nullable=False),
    Column("revision", BigInteger, nullable=False),
)
revisions = Table(
    "rbac_revisions",
    _schema,
    Column("id", BigInteger, primary_key=True, autoincrement=False),
    *_key(False),
    *_texts("time", "subject", "subject_tenant", "note", "before", "after"),  # the bodies have no password hash
)
events = Table(
    "rbac_events",
    _schema,
    Column("id", _Serial, primary_key=True),
    Column("time", AnyText, nullable=False, index=True),
    Column("tenant", AnyText, index=True),
    *_texts(*EVENT_TEXTS[1:]),
    # Release 0.2 neither makes nor fills these two.
    Column("count", BigInteger),
    Column("more", AnyText),  # any further fields of the event, as JSON
)
# Each sign-in is filed under its user. One that brings roles or groups is also filed under its tenant, with the id.
# An owner's is filed under "owners" too.
sign_ins = Table(
    "rbac_sign_ins",
    _schema,
    Column("who", AnyText, primary_key=True),  # both are digests
    Column("digest", AnyText, primary_key=True),
    Column("names", AnyText, nullable=False),
)


class Position(NamedTuple):
    """A point in the store's history. After a backup is restored a number can recur, so the time is kept too."""

    revision: int = 0
    time: str | None = None


class Update(NamedTuple):
    position: Position
    entries: Mapping[Key, Stored | None]
    is_whole: bool


class Author(NamedTuple):
    subject: str
    tenant: str | None = None
    note: str | None = None


def timestamp(moment: datetime | None = None) -> str:
    """Of fixed width, so that it sorts as text."""
    return (moment or datetime.now(UTC)).isoformat(timespec="microseconds")


def cause(error: SQLAlchemyError) -> str:
    """The driver's first line, which has neither the URL nor a statement's values."""
    return (str(getattr(error, "orig", None) or error).splitlines() or [type(error).__name__])[0]


def is_outage(error: SQLAlchemyError) -> bool:
    """Whether the error may go away by itself, unlike a wrong password or path."""
    if not isinstance(error, OperationalError):
        return False
    if isinstance(error.orig, sqlite3.Error):
        return "locked" in cause(error)
    return not postgresql.is_mistake(str(error.orig))


def is_about_values(error: DBAPIError) -> bool:
    """Whether the database refused what a row holds, and may well take another."""
    return isinstance(error, DataError | IntegrityError) or postgresql.state_of(error).startswith(("54", "P0"))


def _engine(url: str) -> Engine:
    try:
        parsed = sql.make_url(url)
    except (SQLAlchemyError, ValueError):
        raise ConfigurationError("a store's URL must be sqlite:///FILE or postgresql://HOST/NAME") from None
    if parsed.get_backend_name() in ("postgresql", "postgres"):
        return postgresql.engine(parsed)
    if parsed.get_backend_name() != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise ConfigurationError("a store must be a SQLite file, such as sqlite:///rbac.db, or a PostgreSQL database")
    if "uri" not in parsed.query:
        with contextlib.suppress(OSError):  # it will hold password hashes
            Path(str(parsed.database)).touch(0o600, exist_ok=False)
    # No pool, because an open SQLite connection must not cross a fork.
    return sql.create_engine(
        parsed, hide_parameters=True, poolclass=sql.NullPool, connect_args={"timeout": LONGEST_WAIT}
    )


class Database(PerProcess):
    def __init__(self, url: str) -> None:
        try:
            self.engine = _engine(url)
            self.for_entries = _engine(url)  # a pool of its own, so that no slow report can hold up a change
        except (ImportError, SQLAlchemyError) as error:
            raise ConfigurationError(f"the store's URL cannot be used: {error}") from None
        self._is_created = self._has_event_columns = False
        for each in (self.engine, self.for_entries):
            weakref.finalize(self, each.dispose).atexit = False
        super().__init__()

    def _begin(self) -> None:
        for each in (self.engine, self.for_entries):
            each.dispose(close=False)  # after a fork, the pooled connections are the parent's

    def create(self) -> None:
        """Make the tables, unless they are there. Raises SQLAlchemyError."""
        attempts_left = 5  # workers that start together race to create them
        while not self._is_created:
            try:
                with self.for_entries.begin() as connection:
                    if not sql.inspect(connection).has_table(meta.name) or not connection.scalar(sql.select(meta.c.id)):
                        _schema.create_all(connection)
                        connection.execute(meta.insert().values(id=1, version=VERSION, revision=0))
                    _revision(connection)
                self._is_created = True
            except SQLAlchemyError as error:
                attempts_left -= 1
                if not attempts_left or is_outage(error):
                    raise
                time.sleep(0.1)

    def add_event_columns(self) -> None:
        """Add those that an earlier release did not make. It is done apart from `create`, since it needs a lock."""
        if self._has_event_columns:
            return
        try:
            with self.engine.begin() as connection, postgresql.waiting(connection, 1):
                for column in _missing(connection, events):
                    kind = column.type.compile(connection.dialect)
                    connection.exec_driver_sql(f"ALTER TABLE {events.name} ADD COLUMN {column.name} {kind}")
        except DBAPIError:
            with self.engine.connect() as connection:
                if _missing(connection, events):  # or else another worker was quicker
                    raise
        self._has_event_columns = True

    def insert_if_new(self, table: Table) -> sql.Insert:
        if self.engine.dialect.name == "sqlite":
            return sqlite_insert(table).on_conflict_do_nothing()
        return postgresql_insert(table).on_conflict_do_nothing()

    @contextlib.contextmanager
    def writing(self) -> Iterator[Connection]:
        """A transaction during which nobody else changes an entry."""
        with self.for_entries.begin() as connection:
            with postgresql.waiting(connection, LONGEST_WAIT):
                connection.execute(meta.update().values(revision=meta.c.revision))
            yield connection


def _missing(connection: Connection, table: Table) -> list[Column[Any]]:
    found = {column["name"] for column in sql.inspect(connection).get_columns(table.name)}
    return [column for column in table.c if column.name not in found]


def _revision(connection: Connection) -> int:
    version, revision = connection.execute(sql.select(meta.c.version, meta.c.revision)).one()
    if version != VERSION:
        raise ConfigurationError(
            f"the store has version {version}, and this release reads {VERSION}: upgrade rbac-middleware"
        )
    return int(revision)


def _position(connection: Connection, revision: int) -> Position:
    return Position(revision, connection.scalar(sql.select(revisions.c.time).where(revisions.c.id == revision)))


def read_since(connection: Connection, known: Position | None) -> Update | None:
    """What has changed since `known`, or everything if that is no point in this store's history."""
    latest = _revision(connection)
    if known is None or _position(connection, known.revision) != known:
        position = _position(connection, latest)
        found = {Key(*row[:3]): Stored(*row[3:]) for row in connection.execute(entries.select())}
        return Update(position, found, is_whole=True)
    if latest == known.revision:
        return None
    same_key = sql.and_(*(revisions.c[name] == entries.c[name] for name in Key._fields))
    columns = revisions.c["id", "time", *Key._fields], entries.c["body", "revision"]
    query = sql.select(*columns[0], *columns[1]).select_from(revisions.outerjoin(entries, same_key))
    rows = connection.execute(query.where(revisions.c.id > known.revision).order_by(revisions.c.id)).all()
    changed = {Key(*row[2:5]): None if row.body is None else Stored(*row[5:]) for row in rows}
    return Update(Position(*rows[-1][:2]), changed, is_whole=False)


def numbered(known: Position, changes: Changes) -> Update:
    """The changes as they will be stored, a revision each."""
    stored = {
        key: None if body is None else Stored(json.dumps(body), number)
        for number, (key, body) in enumerate(changes.items(), known.revision + 1)
    }
    return Update(Position(known.revision + len(stored), timestamp()), stored, is_whole=False)


def write(connection: Connection, before: Mapping[Key, Stored], update: Update, author: Author) -> None:
    def public(key: Key, stored: Stored | None) -> str | None:
        return stored and json.dumps(without_secret(key, stored.body))

    first = update.position.revision - len(update.entries) + 1
    signature = {
        "time": update.position.time,
        "subject": author.subject,
        "subject_tenant": author.tenant,
        "note": author.note,
    }
    history = [
        {
            "id": number,
            **key._asdict(),
            **signature,
            "before": public(key, before.get(key)),
            "after": public(key, after),
        }
        for number, (key, after) in enumerate(update.entries.items(), first)
    ]
    gone = sorted(key for key in update.entries if key in before)
    for (tenant, collection), keys in groupby(gone, lambda key: key[:2]):
        place = entries.delete().where(entries.c.tenant == tenant, entries.c.collection == collection)
        while names := [key.name for key in islice(keys, _MOST_PER_STATEMENT)]:
            connection.execute(place.where(entries.c.name.in_(names)))
    if new := [
        {**key._asdict(), "body": each.text, "revision": each.revision} for key, each in update.entries.items() if each
    ]:
        connection.execute(entries.insert(), new)
    connection.execute(revisions.insert(), history)
    connection.execute(meta.update().values(revision=update.position.revision))


def state_at(connection: Connection, revision: int, tenant: str | None) -> dict[Key, object]:
    """What each entry that has changed since a revision was then: of one tenant, or with None of all."""
    query = sql.select(*revisions.c[(*Key._fields, "before")]).where(revisions.c.id > revision)
    if tenant is not None:
        query = query.where(revisions.c.tenant == tenant)
    rows = connection.execute(query.order_by(revisions.c.id.desc()))
    return {Key(*row[:3]): row.before and json.loads(row.before) for row in rows}


def newest(
    connection: Connection,
    table: Table,
    equal: Mapping[str, object],
    search: Mapping[str, str],
    before: int | None,
    limit: int,
    period: tuple[datetime | None, datetime | None] = (None, None),
) -> Sequence[sql.RowMapping]:
    """A page of events or revisions. The period is in UTC, and has its start but not its end."""
    query = table.select().where(*(table.c[name] == value for name, value in equal.items()))
    if period[0] is not None:
        query = query.where(table.c.time >= timestamp(period[0]))
    if period[1] is not None:
        query = query.where(table.c.time < timestamp(period[1]))
    if search:
        hits = [table.c[name].icontains(text, autoescape=True) for name, text in search.items() if name in table.c]
        query = query.where(sql.or_(sql.false(), *hits))
    if before is not None:
        query = query.where(table.c.id < before)
    with postgresql.waiting(connection, LONGEST_WAIT):
        return connection.execute(query.order_by(table.c.id.desc()).limit(limit)).mappings().all()
