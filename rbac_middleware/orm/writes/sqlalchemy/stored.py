"""Reads rows as they are stored: on the write's own connection, and apart from the app's session."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm

from ...sqlalchemy.internals import use_listeners_of
from ...sqlalchemy.rows import Aside
from ..write import Key, Reference, Shape
from .internals import is_autocommit
from .shapes import may_be_guarded, primary_key, shape_of

_MOST_VALUES = 500  # in one query. SQLite limits both the parameters of a statement and the depth of its condition


class Apart(orm.Session):
    """Holds the rows of one reading. It never flushes, and never ends the transaction."""

    def __init__(self, stored: "StoredRows") -> None:
        super().__init__(autoflush=False, info=stored.session.info, join_transaction_mode="rollback_only")
        self._stored = stored

    def get_bind(self, mapper: Any = None, **_: Any) -> sa.Connection:
        return self._stored.connection_for(mapper and sa.inspect(mapper))


class StoredRows:
    """The `Database` of one session's transaction on one connection."""

    def __init__(self, session: orm.Session, connection: sa.Connection, lose: Callable[[BaseException], None]) -> None:
        self.session, self.connection, self._lose = session, connection, lose
        self._connections: dict[Any, sa.Connection] = {}  # by base mapper. A session gives none once it is committing
        self._mappers: dict[Key, Any] = {}  # the class that a row is likely to be
        self._drafts: Apart | None = None

    def writes(self, mapper: Any) -> None:
        """Note that this mapper's rows are on this connection, wherever the session sends its reads."""
        self._connections[mapper.base_mapper] = self.connection

    def connection_for(self, mapper: Any) -> sa.Connection:
        if mapper is None or self.session.connection_callable is not None:  # a shard has a row's neighbours too
            return self.connection
        if mapper.base_mapper not in self._connections:
            bind = self.session.get_bind(mapper)
            is_own = bind is self.connection or bind is self.connection.engine
            self._connections[mapper.base_mapper] = (
                self.connection if is_own else self.session.connection({"bind": bind})
            )
        return self._connections[mapper.base_mapper]

    def shape(self, model: type) -> Shape:
        return shape_of(model)

    def key_of(self, row: object) -> Key | None:
        state = sa.inspect(row, raiseerr=False)
        if not isinstance(state, orm.InstanceState) or state.identity is None:
            return None
        home = state.session
        if not (home is None or home is self.session or isinstance(home, Apart | Aside) or home.connection_callable):
            return self.key(state.mapper, state.identity)._replace(database=home.get_bind(state.mapper).engine)
        return self.key(state.mapper, state.identity)

    def key(self, mapper: Any, identity: Sequence[object]) -> Key:
        root = next(each for each in mapper.iterate_to_root() if each.concrete or each.inherits is None)
        key = Key(self._engine(mapper), root.class_, primary_key(root), tuple(identity))
        self._mappers[key] = mapper
        return key

    def key_named(self, reference: Reference, values: tuple[Any, ...]) -> Key:
        mapper, attributes = reference.declared
        return Key(self._engine(mapper), mapper.class_, attributes, values)

    def _engine(self, mapper: Any) -> sa.Engine:
        is_known = mapper.base_mapper in self._connections or self.session.connection_callable is not None
        return (self.connection_for(mapper) if is_known else self.session.get_bind(mapper)).engine

    def read(self, keys: Sequence[Key], *, lock: bool) -> Mapping[Key, object]:
        if lock:
            begin_on_sqlite(self.connection)
        apart = Apart(self)
        found: dict[Key, Any] = {}
        use_listeners_of(None, apart)  # they may add loader criteria, which would hide a row
        groups = defaultdict(list)
        for key in keys:
            groups[self._mappers.get(key) or sa.inspect(key.model), key.attributes].append(key)
        for (mapper, attributes), group in groups.items():
            for kind in _kinds(mapper):
                rows = _select(apart, kind, attributes, [key.values for key in group if key not in found], lock)
                by_values = {tuple([getattr(row, name) for name in attributes]): row for row in rows}
                found |= {key: by_values[key.values] for key in group if key.values in by_values}
        for key in (key for key in keys if key not in found):  # it is spelled otherwise, or is of another class now
            for kind in _kinds(sa.inspect(key.model)):
                for row in _select(apart, kind, key.attributes, [key.values], lock):
                    found.setdefault(key, row)
        for row in found.values():
            state = sa.inspect(row)
            state.info[Apart] = apart  # a row holds its session only weakly
            for name in state.unloaded.intersection(shape_of(row.__class__).columns):
                getattr(row, name)  # it is a subclass's, and must be read before the statement
        use_listeners_of(self.session, apart)  # the rows' properties query as they would in the app's session
        return found

    def draft(self, model: type, values: Mapping[str, object]) -> object:
        row: Any = orm.class_mapper(model).class_manager.new_instance()
        sa.inspect(row).dict.update(dict.fromkeys(shape_of(model).columns), **values)
        self._drafts = self._drafts or Apart(self)
        self._drafts.enable_relationship_loading(row)
        return row

    def roll_back(self, error: BaseException) -> None:
        self._lose(error)


def _kinds(mapper: Any) -> list[Any]:
    """The classes to try. With no discriminator, only its tables tell that a row is of a guarded subclass."""
    if mapper.polymorphic_on is not None:
        return [mapper]
    below = [each for each in mapper.self_and_descendants if each is not mapper and not (each.single or each.concrete)]
    return [*reversed(list(filter(may_be_guarded, below))), mapper]


def _select(
    apart: Apart, mapper: Any, attributes: Sequence[str], keys: Sequence[tuple[Any, ...]], lock: bool
) -> Iterator[object]:
    model, size = mapper.class_, _MOST_VALUES // len(attributes)
    columns = [getattr(model, name) for name in attributes]
    deferred = [getattr(model, name) for name in shape_of(model).columns if mapper.attrs[name].deferred]
    statement = sa.select(model).options(orm.lazyload("*"), *map(orm.undefer, deferred))
    if lock:  # in order, so that two flushes cannot wait for each other. A row may still gain children meanwhile
        tables = dict.fromkeys(
            each.local_table for each in mapper.iterate_to_root() if each.local_table in mapper.tables
        )
        of = list(tables) if mapper.with_polymorphic else None
        statement = statement.order_by(*columns).with_for_update(key_share=True, of=of)
    for start in range(0, len(keys), size):
        some = keys[start : start + size]
        if len(columns) == 1:
            chosen = columns[0].in_(sa.bindparam(None, [value for (value,) in some], columns[0].type, expanding=True))
        else:
            chosen = sa.or_(*(sa.and_(*map(_has, columns, key)) for key in some))
        yield from apart.scalars(statement.where(chosen)).all()


def _has(column: Any, value: object) -> Any:
    """The value is sent in the column's type, as an insert sends it, so "5" finds 5."""
    return column.is_(None) if value is None else column == sa.literal(value, column.type)


def commits_each_statement(connection: sa.Connection) -> bool:
    driver = connection.connection.driver_connection
    if connection.dialect.name == "sqlite" and getattr(driver, "in_transaction", False):
        return False
    is_bare_sqlite = connection.dialect.name == "sqlite" and getattr(driver, "isolation_level", "") is None
    return is_bare_sqlite or is_autocommit(connection) or getattr(driver, "autocommit", None) is True


def is_one_connection(one: sa.Connection, other: sa.Connection) -> bool:
    """A pool may give every session the same, as it does for a SQLite database in memory."""
    return one.connection.driver_connection is other.connection.driver_connection


def begin_on_sqlite(connection: sa.Connection) -> None:
    """SQLite locks no rows, and its driver begins a transaction only at the first write. So take its one lock now."""
    driver = connection.connection.driver_connection
    is_idle = connection.dialect.name == "sqlite" and not getattr(driver, "in_transaction", True)
    if is_idle and not commits_each_statement(connection):
        cursor = connection.connection.cursor()  # as the driver's own BEGIN, it is no statement of SQLAlchemy's
        try:
            cursor.execute("BEGIN IMMEDIATE")
        except connection.dialect.loaded_dbapi.Error as error:
            raise sa.exc.DBAPIError.instance("BEGIN", None, error, connection.dialect.loaded_dbapi.Error) from error
        finally:
            cursor.close()
