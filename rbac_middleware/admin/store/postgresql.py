"""Makes any PostgreSQL behave alike, whatever its pooler, isolation level and encoding.

Nothing is set for a session, since behind a pooler the next transaction may run in another.
"""

import codecs
import contextlib
import re
import weakref
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import sqlalchemy as sql
from sqlalchemy import URL, Connection, Dialect, Engine, Text, TypeDecorator
from sqlalchemy.exc import DBAPIError

from ...errors import ConfigurationError

SILENCE = 5  # seconds for which the server may say nothing, before its connection is given up
ABANDONED = 60  # seconds after which the server ends a silent client's transaction, and so frees the writers' lock

# Errors that mean a wrong setting. They are matched by text, since a failed connection has no code. Others are outages.
_MISTAKES = re.compile(
    r"authentication failed|no password supplied|pg_hba\.conf|not permitted to log in|permission denied"
    r"|does not exist|no such (user|database)|invalid (\S+ value|port|integer)|certificate|does not support SSL"
)

_ESCAPE = "\x1a"  # a control character, so no name or event has it
_ESCAPED = re.compile(f"{_ESCAPE}([0-9a-f]{{6}})")
_narrow: weakref.WeakKeyDictionary[Dialect, str] = weakref.WeakKeyDictionary()  # encodings that lack characters


def engine(url: URL) -> Engine:
    """Whichever driver the URL names, psycopg is used if it is installed, since its waits can be given a deadline."""
    driver = next(filter(find_spec, ("psycopg", "psycopg2")), None)
    if driver is None:
        raise ConfigurationError('a PostgreSQL store needs a driver: pip install "psycopg[binary]"')
    made = sql.create_engine(
        url.set(drivername=f"postgresql+{driver}"),
        hide_parameters=True,
        isolation_level="READ COMMITTED",  # a writer that has waited for its turn must see what the last one wrote
        pool_pre_ping=True,
        pool_timeout=SILENCE,
        pool_recycle=60,  # after a long freeze, a firewall may have dropped a connection without a word
        connect_args={"connect_timeout": SILENCE, "tcp_user_timeout": SILENCE * 1000, "client_encoding": "utf8"},
    )
    if driver == "psycopg":
        from .deadline import TimedConnection

        @sql.event.listens_for(made, "do_connect")
        def connect(dialect: Dialect, record: object, arguments: Any, keywords: Any) -> TimedConnection:
            # No prepared statements, because they belong to a session.
            connection = TimedConnection.connect(*arguments, **keywords | {"prepare_threshold": None})
            connection.silence = SILENCE
            _note_encoding(dialect, connection.info.parameter_status("server_encoding") or "UTF8")
            return connection

    return made


def is_mistake(message: str) -> bool:
    return _MISTAKES.search(message) is not None


def state_of(error: DBAPIError) -> str:
    """Its SQLSTATE, if it has one."""
    return getattr(error.orig, "sqlstate", None) or getattr(error.orig, "pgcode", None) or ""


@contextlib.contextmanager
def waiting(connection: Connection, seconds: float) -> Iterator[None]:
    """Lets a statement run this long, after which the server cancels it. SQLite has its own timeout."""
    if connection.dialect.name != "postgresql":
        yield
        return
    limits = {"lock_timeout": seconds, "statement_timeout": seconds, "idle_in_transaction_session_timeout": ABANDONED}
    settings = (sql.func.set_config(name, str(int(limit * 1000)), True) for name, limit in limits.items())
    connection.execute(sql.select(*settings))
    driver: Any = connection.connection.driver_connection
    with driver.allowing(seconds + 1) if connection.dialect.driver == "psycopg" else contextlib.nullcontext():
        yield


def _note_encoding(dialect: Dialect, name: str) -> None:
    if name not in ("UTF8", "SQL_ASCII"):  # SQL_ASCII keeps any bytes
        try:
            _narrow[dialect] = codecs.lookup(name.replace("WIN", "cp").replace("KOI8", "koi8_")).name
        except LookupError:
            _narrow[dialect] = "ascii"


class AnyText(TypeDecorator[str]):
    """Text that comes back as it was. A character that the database's encoding lacks is stored as its number."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or (value.isascii() and _ESCAPE not in value) or (encoding := _narrow.get(dialect)) is None:
            return value
        return "".join(each if _fits(each, encoding) else f"{_ESCAPE}{ord(each):06x}" for each in value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None or _ESCAPE not in value or dialect not in _narrow:
            return value
        return _ESCAPED.sub(lambda found: chr(int(found[1], 16)), value)


def _fits(character: str, encoding: str) -> bool:
    return character != _ESCAPE and character.encode(encoding, "ignore").decode(encoding) == character
