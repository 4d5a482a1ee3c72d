"""The private names of Django's ORM that this package needs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from django.db.models.expressions import RawSQL
from django.db.models.lookups import Exact
from django.db.models.sql import Query
from django.db.models.sql.where import AND, ExtraWhere


@contextmanager
def fields_only(query: Any) -> Iterator[None]:
    """After `values()`, an annotation may have the name of a field. A condition must still read the field."""
    hidden = query.annotations, query._filtered_relations
    query.annotations, query._filtered_relations = {}, {}
    try:
        yield
    finally:
        query.annotations, query._filtered_relations = hidden


def can_be_narrowed(rows: Any) -> bool:
    """Whether a filter on the queryset only leaves rows out, and changes nothing about the others."""
    query = rows.query
    return not (query.is_sliced or query.combinator or query.distinct_fields or query.where.contains_over_clause)


def correlated(subquery: Any, keys: Sequence[tuple[str, Any]]) -> Any:
    """A copy of a resolved subquery, kept to the rows whose selected columns equal these pieces of compiled SQL."""
    query = getattr(subquery, "query", subquery).clone()
    for column, (sql, parameters) in zip(query.select, keys, strict=True):
        query.where.add(Exact(column, RawSQL(sql, parameters, column.output_field)), AND)
    return query


def with_test(expression: Any, sql: str) -> Any:
    """A copy of a resolved expression, with this SQL added to the WHERE of each of its subqueries."""
    if isinstance(expression, Query):
        query = expression.clone()
        query.annotations = {name: with_test(each, sql) for name, each in query.annotations.items()}
        query.where = with_test(query.where, sql)
        query.where.add(ExtraWhere([sql], ()), AND)
        return query
    parts: list[Any] = getattr(expression, "get_source_expressions", list)()
    if parts:
        expression = expression.copy()
        expression.set_source_expressions([with_test(part, sql) for part in parts])
    return expression
