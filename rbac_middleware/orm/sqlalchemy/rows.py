"""Reads the rows of SQLAlchemy, on their session's connection but apart from its events and its identity map."""

import contextlib
import sys
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.exc import MissingGreenlet
from sqlalchemy.sql import operators

from ...policy.conditions import MISSING, Unknown
from ..columns import Column
from ..rows import IN_DATABASE, NO_SUCH_ROW, UNSAVED_LINK, UNSAVED_OWNER, Rows, Runner, Unreadable
from .internals import can_read_rows, can_wait, use_listeners_of
from .models import SQLAlchemyModel
from .relations import holds_key, key_of_link

_NO_SESSION = (
    "the row is in no session, so it cannot reach its database. Keep its session open, "
    "and give a new row its link and not just the key, as in `Doc(project=project)`"
)
_NEEDS_RUN_SYNC = (
    "the row is in an AsyncSession, and the condition needs its database: "
    "ask as in `await session.run_sync(lambda _: access.enforce(...))`"
)
_OTHER_RELEASE = "rows cannot be read in this release of SQLAlchemy: upgrade rbac-middleware"
_MOVED = Unknown("a column that the collection is joined by has a change that is not flushed")


class Aside(orm.Session):
    """Holds a row that was loaded only for a decision, so that the app never gets it in place of its own query's."""

    def __init__(self, home: orm.Session) -> None:
        super().__init__(autoflush=False, info=home.info, join_transaction_mode="rollback_only")  # it never commits
        self.home, self.within = home, home.get_transaction()

    def get_bind(self, mapper: object = None, **_: object) -> sa.Connection:
        return self.home.connection({"mapper": mapper})


class SQLAlchemyRows(Rows):
    guarded_model = SQLAlchemyModel

    def is_collection(self, row: object, name: str) -> bool:
        relation = _relationship(row, name)
        return relation is not None and bool(relation.uselist)

    def attribute(self, row: object, name: str) -> object:
        relation = _relationship(row, name)
        if relation is None and name in row.__dict__:
            return getattr(row, name)
        state = sa.inspect(row)
        with _no_autoflush(state):  # a property, or an expired column, may query
            return _value(state, name) if relation is None else _link(state, relation)

    def fetch(self, row: object, name: str) -> object:
        state, relation = sa.inspect(row), _relationship(row, name)
        with _no_autoflush(state):
            has_null = any(_value(state, each) is None for each in _local_names(relation))
            if has_null and (linked := self.fetch_all([row], name)[0]) is not IN_DATABASE:
                return linked  # `with_parent` would warn of the None
            found = _linked(state, relation, orm.with_parent(row, getattr(row.__class__, name)), limit=1)
        return next(iter(found.values()), _no_row(relation))

    def key_for(self, row: object, collection: str) -> Hashable | Unknown:
        state = sa.inspect(row)
        if not _is_saved(state):
            return UNSAVED_OWNER
        joined_by = _local_names(_relationship(row, collection))
        if state.modified and any(state.attrs[name].history.has_changes() for name in joined_by):
            return _MOVED
        key: Hashable = state.identity
        return key

    def ask(
        self, row: object, keys: Sequence[Any], is_true: Any, is_false: Any
    ) -> Mapping[Hashable, tuple[object, object]]:
        return _select(row, keys, is_true, is_false)

    def as_unreadable(self, row: object, error: Exception) -> Unreadable | None:
        is_from_async = isinstance(getattr(error, "orig", error), MissingGreenlet)
        return _from_async_code(_apps_session(sa.inspect(row))) if is_from_async else None

    def runner(self, row: object) -> Runner | None:
        unreadable = _from_async_code(_apps_session(sa.inspect(row)))
        return unreadable.runner if unreadable else None

    def key_of(self, row: object) -> Hashable | None:
        state = sa.inspect(row)
        return state.identity if _is_saved(state) else None

    def values(self, row: object, keys: Sequence[Any], column: Column) -> Mapping[Hashable, object]:
        return {key: value for key, (value,) in _select(row, keys, column.expression).items()}

    def source(self, row: object) -> Hashable:
        return _apps_session(sa.inspect(row))

    def is_link(self, row: object, name: str) -> bool:
        return _relationship(row, name) is not None and not self.is_collection(row, name)

    def load(self, rows: Sequence[object], name: str) -> None:
        """A query in a row's own session fills in what it lacks, with the events that a lazy load would fire."""
        model, relation = rows[0].__class__, _relationship(rows[0], name)
        mapper = _mapper_of(model)
        names = {name} if relation is None else set(_local_names(relation))
        names.intersection_update(mapper.column_attrs.keys())
        lacking: dict[orm.Session, list[orm.InstanceState[object]]] = {}
        for state in map(sa.inspect, rows):
            if state.persistent and (state.expired or names & state.unloaded):
                lacking.setdefault(state.session, []).append(state)
        for session, states in lacking.items():
            chosen = _among(_key_columns(mapper, model), [state.identity for state in states])
            statement = sa.select(model).where(chosen).options(*(orm.undefer(getattr(model, each)) for each in names))
            with _home(states[0]).no_autoflush:
                session.scalars(statement).unique().all()

    def fetch_all(self, rows: Sequence[object], name: str) -> list[object]:
        relation, states = _relationship(rows[0], name), [sa.inspect(row) for row in rows]
        target = relation.mapper
        if is_by_primary_key(relation):
            names = dict(key_of_link(relation))
            keys: list[Any] = [tuple(getattr(row, names[each]) for each in target.primary_key) for row in rows]
        else:  # the database knows the join, but only for a row that is as it was stored
            stored = [state.identity if _is_saved(state) and not state.modified else None for state in states]
            alias = orm.aliased(relation.entity.entity, flat=True)
            join = getattr(rows[0].__class__, name).of_type(alias)
            joined = _select(rows[0], [each for each in stored if each], *_key_columns(target, alias), join=join)
            keys = [each and joined.get(each, ()) for each in stored]
        chosen = [each for each in keys if each]
        found = (
            _linked(states[0], relation, _among(_key_columns(target, relation.entity.entity), chosen)) if chosen else {}
        )
        return [_no_row(relation) if key == () else found.get(key, IN_DATABASE) for key in keys]


def _select(row: object, keys: Sequence[Any], *expressions: Any, join: Any = None) -> dict[Hashable, Any]:
    """The values of some expressions, by key. `row` gives the class and the session."""
    state = sa.inspect(row)
    columns = _key_columns(state.mapper, state.mapper.class_)
    labelled = [each.label(f"value_{place}") for place, each in enumerate(expressions)]
    statement = sa.select(*columns, *labelled).where(_among(columns, keys))
    with _connection(_home(state), state.mapper) as connection:
        found = connection.execute(statement if join is None else statement.join_from(state.mapper.class_, join))
        return {tuple(each[: len(columns)]): tuple(each[len(columns) :]) for each in found}


def _key_columns(mapper: orm.Mapper[object], entity: object) -> list[orm.QueryableAttribute[object]]:
    return [getattr(entity, mapper.get_property_by_column(each).key) for each in mapper.primary_key]


def _among(columns: Sequence[orm.QueryableAttribute[object]], keys: Sequence[Any]) -> sa.ColumnElement[bool]:
    """It may select more than these keys, if they have several parts."""
    return sa.and_(*(column.in_({key[place] for key in keys}) for place, column in enumerate(columns)))


def _linked(
    state: orm.InstanceState[object],
    relation: orm.RelationshipProperty[object],
    condition: sa.ColumnElement[bool],
    limit: int | None = None,
) -> dict[Hashable, object]:
    """The rows of a link's class that meet a condition, by key. One that the app has loaded is the app's own."""
    home = _home(state)
    statement = sa.select(relation.entity.entity).where(condition).limit(limit).options(orm.lazyload("*"))
    with _connection(home, relation.mapper):
        aside = Aside(home)
        use_listeners_of(None, aside)  # they may add loader criteria, which would hide the row
        loaded = [(row, sa.inspect(row)) for row in aside.scalars(statement)]
    use_listeners_of(home, aside)  # the row's properties query as they would in the app's session
    for _, each in loaded:
        each.info[Aside] = aside  # a row holds its session only weakly
    return {each.identity: home.identity_map.get(each.key, row) for row, each in loaded}


def _no_row(relation: orm.RelationshipProperty[object]) -> object:
    return NO_SUCH_ROW if holds_key(relation) else None


def _value(state: orm.InstanceState[object], name: str) -> object:
    if name not in state.dict and state.persistent and name in state.mapper.column_attrs:
        _home(state)  # from async code, loading the column would leave a query half begun
    return getattr(state.object, name, MISSING)


def _link(state: orm.InstanceState[object], relation: orm.RelationshipProperty[object]) -> object:
    history = state.attrs[relation.key].history
    if history.has_changes() and not relation.viewonly:  # a flush would store it, whatever the key is now
        assigned = history.added[0] if history.added else None
        return assigned if assigned is None or _is_saved(sa.inspect(assigned)) else UNSAVED_LINK
    key = {remote: _value(state, name) for remote, name in key_of_link(relation)}
    if any(value is None for value in key.values()):
        return None
    session, target = _apps_session(state), relation.mapper
    if session is not None and is_by_primary_key(relation):
        identity = target.identity_key_from_primary_key(tuple(key[each] for each in target.primary_key))
        if isinstance(loaded := session.identity_map.get(identity), target.class_):
            return loaded
    elif is_by_primary_key(relation) and (cached := state.dict.get(relation.key)) is not None:
        linked = sa.inspect(cached)
        if _is_saved(linked) and linked.identity == tuple(key[each] for each in target.primary_key):
            return cached
    return IN_DATABASE


def _is_saved(state: orm.InstanceState[object]) -> bool:
    return bool(state.has_identity and not state.was_deleted)


def _relationship(row: object, name: str) -> Any:
    """None for any other attribute. It is not remembered, since a class that is mapped later may add a backref."""
    relationships = _mapper_of(row.__class__).relationships
    return relationships[name] if name in relationships else None  # noqa: SIM401 - its `get` is slower


_mapper_of: Callable[[type], orm.Mapper[object]] = lru_cache(maxsize=1024)(sa.inspect)


@lru_cache(maxsize=1024)
def _local_names(relation: orm.RelationshipProperty[object]) -> list[str]:
    """The attributes of the row that a relationship's join reads."""
    return [each.key for each in relation.parent.column_attrs if not relation.local_columns.isdisjoint(each.columns)]


@lru_cache(maxsize=1024)
def is_by_primary_key(relation: orm.RelationshipProperty[object]) -> bool:
    """Whether the join says only that this row's key is the other's primary key."""
    join, remote = relation.primaryjoin, {column for column, _ in key_of_link(relation)}
    parts = list(join.clauses) if getattr(join, "operator", None) is operators.and_ else [join]
    return (
        relation.direction is orm.MANYTOONE
        and relation.entity is relation.mapper
        and remote == set(relation.mapper.primary_key)
        and len(parts) == len(remote)
        and all(map(_equates_columns, parts))
    )


def _equates_columns(part: object) -> bool:
    if not isinstance(part, sa.BinaryExpression) or part.operator is not operators.eq:
        return False
    return isinstance(part.left, sa.Column) and isinstance(part.right, sa.Column)


def _apps_session(state: orm.InstanceState[object]) -> orm.Session | None:
    session: orm.Session | None = state.session
    if isinstance(session, Aside):  # a query must not open the app's session again once that is closed
        return session.home if session.home.get_transaction() is session.within else None
    return session


def _no_autoflush(state: orm.InstanceState[object]) -> contextlib.AbstractContextManager[object]:
    session = _apps_session(state)
    return contextlib.nullcontext() if session is None else session.no_autoflush


def _home(state: orm.InstanceState[object]) -> orm.Session:
    """The app's session, ready to query. Raises Unreadable if it is not."""
    session = _apps_session(state)
    if session is None:
        raise Unreadable(_NO_SESSION)
    if not can_read_rows():
        raise Unreadable(_OTHER_RELEASE)
    if (unreadable := _from_async_code(session)) and not can_wait():
        raise unreadable
    return session


def _from_async_code(session: orm.Session | None) -> Unreadable | None:
    extension = sys.modules.get("sqlalchemy.ext.asyncio")
    outer = extension.async_session(session) if extension and session is not None else None
    return None if outer is None else Unreadable(_NEEDS_RUN_SYNC, lambda work: outer.run_sync(lambda _: work()))


@contextlib.contextmanager
def _connection(session: orm.Session, mapper: orm.Mapper[object]) -> Iterator[sa.Connection]:
    """On PostgreSQL a query that fails would abort the app's transaction, so there it gets a savepoint."""
    connection = session.connection({"mapper": mapper})
    driver = connection.connection.dbapi_connection
    is_fragile = connection.dialect.name == "postgresql" and not getattr(driver, "autocommit", False)
    with connection.begin_nested() if is_fragile else contextlib.nullcontext():
        yield connection
