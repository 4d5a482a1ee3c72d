"""Refuses a statement in which a condition would test other rows than the statement selects or changes.

When a condition names a table that the statement lacks, SQLAlchemy adds it to the FROM and pairs every row with every
row. One allowed row then lets all the others through. Only the finished statement shows that, so these checks run
while it compiles. SQLAlchemy caches the result, and they do not run again for a statement of the same form.
"""

from collections.abc import Iterable, Iterator, Set
from itertools import permutations
from typing import Any

import sqlalchemy as sa
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql import expression, operators, visitors
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement
from sqlalchemy.sql.visitors import ExternallyTraversible

from ...errors import ConfigurationError
from ...policy.targets import quoted
from ..lists.dialects import NEVER_REMEMBERED
from .internals import NOTHING, Reach, as_subquery, enclosing_statements, original, with_parts, with_test
from .text import tables_named

Tables = set[sa.FromClause]
_Statement = sa.Select[Any] | sa.Update | sa.Delete


class Wrapper(FunctionElement[Any]):
    """An element of this package's, whose arguments SQLAlchemy caches and adapts as it does a function's."""

    inherit_cache = True

    @property
    def clauses(self) -> Any:
        """SQLAlchemy remembers these, and so a copy that it adapts to an alias would still name the table."""
        return self.clause_expr.element


class RowFilter(Wrapper):
    """A condition from `where`. It may read several tables, and joins none of them."""

    inherit_cache = True


class _Correlated(Wrapper):
    """An expression with a subquery, followed by the columns of the outer row that the subquery reads.

    Those columns are not written into the SQL. They bring their table into the FROM, as a plain column does.
    """

    name = "correlated"
    inherit_cache = True
    named: Tables  # all that the expression named, before SQLAlchemy adapted it to any statement


def tables_in(*sources: sa.ClauseElement) -> Tables:
    """Each table, alias and subquery, with any joins taken apart."""
    return {original(part) for part in with_parts(sources) if not isinstance(part, sa.Join)}


def has_subquery(element: sa.ColumnElement[Any]) -> bool:
    return any(isinstance(part, sa.SelectBase) for part in visitors.iterate(element))


def tied_to_row(
    element: sa.ColumnElement[Any], source: sa.FromClause, attributes: Iterable[sa.ColumnElement[Any]]
) -> sa.ColumnElement[Any] | None:
    """An expression with a subquery, in a form that cannot lose its row. None if it reads no row of `source`.

    `attributes` are the source's columns as the ORM gives them, which it adapts wherever it adapts their class.
    """
    own = with_parts([source])
    read = _tables_read(element, Reach(own, own)) & tables_in(source)
    if not read:
        return None
    mapped = {each: each for each in attributes}
    columns = {original(column.table): mapped.get(column, column) for column in _columns_named(element)}
    tied = _Correlated(element, *[column for table, column in columns.items() if table in read])
    tied.type, tied.named = element.type, set(columns)
    return tied


@compiles(_Correlated)
def _compile(tied: _Correlated, compiler: SQLCompiler, **options: object) -> str:
    element, *columns = tied.clauses
    for _, reach in list(enclosing_statements(compiler))[-1:]:
        rows = _tables_read_by(columns, reach)
        if lost := rows - _tables_read(element, reach):
            raise ConfigurationError(
                f"a subquery in this condition is not correlated with {_names(lost)} here, so it would leak rows: give "
                "`where` the class or alias that the query selects from, and end the subquery with `.correlate(...)`"
            )
        if swapped := _swapped_in(element, reach) - tied.named - rows:
            raise ConfigurationError(
                f"SQLAlchemy has put {_names(swapped)} from the query into a subquery of this condition, so it would "
                "leak rows: give the subquery's own tables an alias"
            )
        keys = [column for column in _columns_named(element) if original(column.table) in rows]
        if compiler.dialect.name in ("mysql", "mariadb") and not all(isinstance(key.type, sa.Integer) for key in keys):
            element = with_test(element, NEVER_REMEMBERED)
    return compiler.process(element, **options)


def refuse_unless_joined(condition: RowFilter, compiler: SQLCompiler) -> None:
    """Raises ConfigurationError if the statement has a table that nothing joins to one that the condition tests."""
    statements = [
        (statement, reach)
        for statement, reach in enclosing_statements(compiler)
        if isinstance(statement, sa.Select | sa.Update | sa.Delete)
    ]
    tested = _tables_read_by(condition.clauses, NOTHING) if statements else set()
    while statements and tested:
        statement, reach = statements[-1]
        own = tables_in(*reach.nearest)
        for table in tested:
            # A table of an outer query has one row at a time here. Only a second copy of it could be meant instead.
            others = own - {table} if table in own else {each for each in own if _origins(each) & _origins(table)}
            joined = _joined_to(table, statements) if others else set()
            loose = others - joined
            if loose and _subjects(statement, reach) & joined:
                loose = set(filter(_origins, loose))  # a total or a series of numbers may stand beside each row
            if loose:
                raise ConfigurationError(_not_joined(table, loose))
        tested -= own
        statements.pop()


class _Trial(RowFilter):
    """A condition that is only checked."""

    inherit_cache = True


@compiles(_Trial)
def _compile_trial(trial: _Trial, compiler: SQLCompiler, **options: object) -> str:
    refuse_unless_joined(trial, compiler)
    return "trial"


def sees_joins() -> bool:
    """Whether the compiler's private names still mean what they did: a right join passes, and a wrong one does not."""
    table = sa.table("rows", sa.column("id"))
    alias = table.alias()
    wrong = sa.select(alias).where(_Trial(table.c.id))
    try:
        str(wrong.where(sa.exists().where(alias.c.id == table.c.id, sa.table("more", sa.column("id")).c.id > 0)))
    except (ConfigurationError, AttributeError, LookupError, TypeError):
        return False
    try:
        str(wrong)
    except ConfigurationError:
        return True
    return False


def _joined_to(table: sa.FromClause, statements: Iterable[tuple[_Statement, Reach]]) -> Tables:
    """The table, and all that the innermost of these statements joins to it, in any number of steps."""
    links: list[Tables] = []
    for statement, reach in statements:
        own = tables_in(*reach.nearest)
        links = [link - own for link in links]  # a table that is named again stands for other rows
        links += [tables_in(each) | _tables_read(each, reach) for each in _sources(reach)]
        if statement.whereclause is not None:
            links += _links_in(statement.whereclause, reach)
    joined = {table}
    while more := [link for link in links if link & joined and link - joined]:
        joined = joined.union(*more)
    return joined


def _sources(reach: Reach) -> Iterator[sa.FromClause]:
    """All that is in the FROM. A join whose ON is only a condition from `where` is left out, since it joins nothing."""
    for each in with_parts(reach.nearest):
        if not (isinstance(each, sa.Join) and isinstance(each.onclause, RowFilter)):
            yield each


def _links_in(clause: ExternallyTraversible, reach: Reach) -> Iterator[Tables]:
    """For each test in a WHERE, the tables that it ties together."""
    negated = isinstance(clause, sa.UnaryExpression) and clause.operator is operators.inv
    if negated or isinstance(clause, sa.BooleanClauseList | sa.Grouping):
        for child in clause.get_children():
            yield from _links_in(child, reach)
        return
    if isinstance(clause, sa.TextClause):
        yield from tables_named(clause.text, tables_in(*reach.every))
        return
    tables = _tables_read(clause, reach)
    for sql in _written_by_hand(clause):
        tables = tables.union(*tables_named(sql, tables_in(*reach.every)))
    # To compare two attributes of a subclass joins nothing, though they may be in two tables.
    if _equates_a_key(clause) or not any(_extends(*pair) for pair in permutations(tables, 2)):
        yield tables


def _written_by_hand(element: object) -> Iterator[str]:
    """Each `text`, `column` and `literal_column` in an expression, outside its subqueries."""
    if isinstance(element, sa.TextClause):
        yield element.text
    elif isinstance(element, sa.ColumnClause):
        if element.table is None:
            yield element.name
    elif isinstance(element, sa.ColumnElement | sa.ClauseList) and not isinstance(element, Wrapper | sa.ScalarSelect):
        for child in element.get_children():
            yield from _written_by_hand(child)


def _equates_a_key(clause: object) -> bool:
    if not isinstance(clause, sa.BinaryExpression) or clause.operator is not operators.eq:
        return False
    return clause.left.primary_key or clause.right.primary_key


def _extends(child: sa.FromClause, parent: sa.FromClause) -> bool:
    """Whether the child's primary key refers to the parent's, at any remove, as in joined-table inheritance."""
    if not isinstance(child, sa.Table):
        return False
    keys = [key for column in child.primary_key for key in column.foreign_keys]
    bases = {key.column.table for key in keys if key.column.primary_key} - {child}
    return parent in bases or any(_extends(base, parent) for base in bases)


def _tables_read(element: ExternallyTraversible, reach: Reach) -> Tables:
    """The tables outside the element whose current row it reads. To name a table in a subquery's own FROM is not to."""
    if isinstance(element, RowFilter | sa.TextualSelect):  # the columns of a `text` only describe its result
        return set()
    if isinstance(element, sa.ColumnClause):
        return {original(element.table)} if element.table is not None else set()
    if isinstance(element, sa.Select):
        select, inside = as_subquery(element, reach)
        parts = [part for part in select.get_children() if isinstance(part, sa.ColumnElement)]
        return _tables_read_by([*parts, *inside.nearest], inside) - tables_in(*inside.nearest)
    if isinstance(element, sa.Join):
        return _tables_read(element.onclause, reach) if element.onclause is not None else set()
    if isinstance(element, sa.Lateral | sa.TableValuedAlias):
        inner = element.element
        return _tables_read(inner.element if isinstance(inner, sa.Subquery) else inner, reach)
    if isinstance(element, sa.Subquery):  # it cannot see the tables beside it, but can see those further out
        return _tables_read(element.element, Reach(frozenset(), reach.every - reach.nearest))
    if isinstance(element, sa.FromClause) and not isinstance(element, FunctionElement):
        return set()
    return _tables_read_by(element.get_children(), reach)


def _swapped_in(element: ExternallyTraversible, reach: Reach) -> Tables:
    """The tables of the outer statements that the element uses. An alias that only renames a table does not count."""
    inside = _tables_inside(element, reach)
    renamed = {each for each in inside if isinstance(each, sa.Alias) and each.element not in inside}
    return (inside - renamed | _tables_read(element, reach)) & tables_in(*reach.every)


def _tables_inside(element: ExternallyTraversible, reach: Reach) -> Tables:
    """The tables that the element's subqueries have in their own FROM."""
    if isinstance(element, sa.Select):
        select, reach = as_subquery(element, reach)
        parts = [part for part in select.get_children() if isinstance(part, sa.ColumnElement)]
        return tables_in(*reach.nearest).union(*[_tables_inside(part, reach) for part in [*parts, *reach.nearest]])
    return {table for part in element.get_children() for table in _tables_inside(part, reach)}


def _tables_read_by(elements: Iterable[ExternallyTraversible], reach: Reach) -> Tables:
    return {table for element in elements for table in _tables_read(element, reach)}


def _columns_named(*elements: sa.ClauseElement) -> list[Any]:
    """Every column of a table that they name, at any depth."""
    parts = [part for element in elements for part in visitors.iterate(element)]
    return [part for part in parts if isinstance(part, sa.ColumnClause) and part.table is not None]


def _subjects(statement: _Statement, reach: Reach) -> Tables:
    """The tables that a statement selects from or changes."""
    if isinstance(statement, sa.Select):
        return _tables_read_by(statement.selected_columns, reach)
    return tables_in(statement.table)


def _origins(source: sa.FromClause) -> Tables:
    """The stored tables whose columns an alias, a subquery or a CTE passes on."""
    tables = [getattr(base, "table", None) for column in source.c for base in column.base_columns]
    return {table for table in tables if isinstance(table, expression.TableClause)}


def _not_joined(table: sa.FromClause, loose: Set[sa.FromClause]) -> str:
    advice = "give `where` the class or alias that the query selects from, or join the two with `.join(...)`"
    if any(_extends(table, each) or _extends(each, table) for each in loose):
        advice = (
            "a subclass has two tables, so select its keys first, as in "
            "`update(Video).where(Video.id.in_(select(Video.id).where(allowed).correlate(None)))`"
        )
    return (
        f"this condition tests {_names({table})}, which the statement does not join to {_names(loose)}, "
        f"so it would leak rows: {advice}"
    )


def _names(tables: Iterable[sa.FromClause]) -> str:
    def name(table: sa.FromClause) -> str:
        if isinstance(table, expression.TableClause):
            return quoted(table.name)
        origins = _origins(table)
        return f"an alias or subquery of {_names(origins)}" if origins else "a subquery"

    return " and ".join(sorted(map(name, tables)))
