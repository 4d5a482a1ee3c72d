"""The private names of SQLAlchemy that lists and rows need. No public one says what a FROM ends up holding."""

from collections.abc import Iterable, Iterator, Set
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy.engine.default import StrCompileDialect
from sqlalchemy.exc import UnboundExecutionError
from sqlalchemy.orm import ColumnProperty, Session, mapperlib
from sqlalchemy.orm.util import AliasedInsp
from sqlalchemy.sql import visitors
from sqlalchemy.sql.compiler import SQLCompiler, StrSQLCompiler
from sqlalchemy.util import concurrency


class Reach(NamedTuple):
    """The tables that a subquery can be correlated with, at some place in a statement."""

    nearest: Set[sa.FromClause]  # those of the query just around it, which need no `correlate`
    every: Set[sa.FromClause]


NOTHING = Reach(frozenset(), frozenset())


def enclosing_statements(compiler: SQLCompiler) -> Iterator[tuple[sa.ClauseElement, Reach]]:
    """The statements that are being compiled, from the outermost in. The ORM has finished rewriting them."""
    for entry in compiler.stack:
        yield entry["selectable"], Reach(entry["asfrom_froms"], entry["correlate_froms"])


def as_subquery(select: Any, around: Reach) -> tuple[sa.Select[Any], Reach]:
    """A SELECT as it would be compiled at that place. `nearest` is what correlation leaves in its FROM."""
    compiler: Any = StrSQLCompiler(StrCompileDialect(), None)
    compiler.stack.append({"selectable": select, "asfrom_froms": around.nearest, "correlate_froms": around.every})
    state = select._compile_state_factory(select, compiler)
    froms = state._get_display_froms(explicit_correlate_froms=around.every, implicit_correlate_froms=around.nearest)
    own = with_parts(froms)
    return state.statement, Reach(own, own | set(around.every))


@contextmanager
def selecting_from(compiler: SQLCompiler, source: sa.FromClause) -> Iterator[None]:
    """Tells the compiler of a subquery that is written by hand, so that those within it are correlated with it."""
    own = with_parts([source])
    around = compiler.stack[-1]["correlate_froms"] if compiler.stack else set()
    compiler.stack.append({"selectable": source, "asfrom_froms": own, "correlate_froms": own | around})
    try:
        yield
    finally:
        compiler.stack.pop()


def with_test(element: sa.ColumnElement[Any], sql: str) -> sa.ColumnElement[Any]:
    """A copy of an expression, with this SQL added to the WHERE of each of its subqueries."""

    def add(select: Any) -> None:
        select._where_criteria += (sa.literal_column(sql),)

    return visitors.cloned_traverse(element, {}, {"select": add})


def with_parts(froms: Iterable[sa.ClauseElement]) -> set[sa.FromClause]:
    """These, and all that the joins among them are made of."""
    return {part for each in froms for part in each._from_objects}


def original(table: Any) -> sa.FromClause:
    """SQLAlchemy copies an alias as it rewrites a statement, and each copy has the same name in the SQL."""
    while table._is_clone_of is not None:
        table = table._is_clone_of
    return table  # type: ignore[no-any-return]


def is_set_by_query(declared: object) -> bool:
    """A `query_expression` has the value that each query gives it, which is not in its own SQL."""
    return isinstance(declared, ColumnProperty) and ("query_expression", True) in declared.strategy_key


def can_wait() -> bool:
    """Whether this code runs under `run_sync`, where the rows of an AsyncSession can query."""
    return concurrency.in_greenlet()


def use_listeners_of(other: Any, session: Any) -> None:
    """Give a session the `do_orm_execute` listeners of another, or with None not even those of its class."""
    session.dispatch.do_orm_execute = () if other is None else other.dispatch.do_orm_execute


@cache
def can_read_rows() -> bool:
    """Whether the names that the two functions above use are still there, and a listener can be taken away."""
    session = Session()
    sa.event.listen(session, "do_orm_execute", lambda _: 1 / 0)
    try:
        use_listeners_of(None, session)
        session.execute(sa.select(1))
    except UnboundExecutionError:  # it got past the listeners, and has no database
        return hasattr(concurrency, "in_greenlet")
    except (ArithmeticError, AttributeError, TypeError):
        pass
    return False


def mapped_classes() -> list[type]:
    """Those of every registry. A release that lacks the name gives none, and `check_writes` then refuses to start."""
    registries: Iterable[Any] = getattr(mapperlib, "_all_registries", set)()
    managers = [each for registry in registries for each in list(getattr(registry, "_managers", ()))]
    return [each.class_ for each in managers if each.is_mapped]  # `registry.mappers` raises for one that is not yet


def for_alias(alias: AliasedInsp[object], given: object) -> object:
    """An expression on a class, as the same expression on an alias of it. Anything else is left as it is."""
    element = getattr(given, "expression", None)
    return alias._adapt_element(element) if isinstance(element, sa.ColumnElement) else given
