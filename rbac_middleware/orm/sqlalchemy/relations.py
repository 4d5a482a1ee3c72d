"""A relationship as a subquery. Its join comes from SQLAlchemy, with an alias for every table."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.orm.util import AliasedInsp
from sqlalchemy.sql import functions, operators, visitors
from sqlalchemy.sql.compiler import SQLCompiler

from ...policy.targets import quoted
from ..columns import NotInSQL
from .internals import with_parts

_PASS_NULL = frozenset([operators.or_, operators.is_, operators.is_not_distinct_from, operators.is_distinct_from])


class _Key(sa.ColumnElement[Any]):
    """Stands in a join for an attribute of the outer row, whose SQL is known only when the statement compiles."""

    inherit_cache = False

    def __init__(self, attribute: str, column: sa.ColumnElement[Any]) -> None:
        self.attribute, self.type = attribute, column.type


@compiles(_Key)
def _compile(key: _Key, compiler: SQLCompiler, *, rbac_keys: Mapping[str, str], **options: object) -> str:
    return rbac_keys[key.attribute]


class Join:
    """The tables behind one relationship, and the tests that tie them to the outer row."""

    def __init__(self, mapper: orm.Mapper[object], name: str) -> None:
        declared = mapper.relationships[name]
        if declared.entity.is_aliased_class:
            raise NotInSQL(f"but {quoted(name)} leads to an alias: give it a mapped class, and a `primaryjoin`")
        self.to_many = bool(declared.uselist)
        self.target = orm.aliased(declared.mapper, flat=True)
        own = orm.aliased(mapper, flat=True)
        # As an outer join, it has a many-to-many table on its right side, with the target.
        joined: Any = orm.outerjoin(own, self.target, getattr(own, name))
        self.source: sa.FromClause = joined.right
        self._tests = list(_terms(_with_keys(joined.onclause, sa.inspect(own))))

        pairs = [_equality(test) for test in self._tests]
        self.equalities = [pair for pair in pairs if pair]
        self._filters = [test for test, pair in zip(self._tests, pairs, strict=True) if not pair]
        read = list(dict.fromkeys(key for test in self._tests for key in _keys_in(test)))
        self.by_equality = len(self.equalities) == len(read) and not any(map(_keys_in, self._filters))
        self.keys = [key for key, _ in self.equalities] if self.by_equality else read
        held = {name for _, name in key_of_link(declared)} if holds_key(declared) else set()
        self.foreign_key = [key for key in self.keys if key in held]
        if not self.keys:
            raise NotInSQL(f"but the join of {quoted(name)} reads no column of the row")

    def select(
        self, keys: Sequence[str] | None, tests: Sequence[str], compiler: SQLCompiler, options: Mapping[str, object]
    ) -> str:
        """The subquery of the rows that pass the tests: those related to these keys, or with None the keys of all."""

        def sql(element: sa.ClauseElement, **more: object) -> str:
            return compiler.process(element, **options, **more)

        source = self.source.element if isinstance(self.source, sa.sql.expression.FromGrouping) else self.source
        if keys is None:
            selected = [sql(column) for _, column in self.equalities]
            joins = [*(f"{each} IS NOT NULL" for each in selected), *(f"({sql(each)})" for each in self._filters)]
        else:
            selected, given = ["1"], dict(zip(self.keys, keys, strict=True))
            joins = [f"({sql(each, rbac_keys=given)})" for each in self._tests]
        return f"(SELECT {', '.join(selected)} FROM {sql(source, asfrom=True)} WHERE {' AND '.join([*tests, *joins])})"


@lru_cache(maxsize=1024)
def key_of_link(relation: orm.RelationshipProperty[object]) -> list[tuple[sa.ColumnElement[Any], str]]:
    """Each column at the far end of a link's key, with the name of the row's attribute that is compared with it.

    The link is None if one of those attributes is. So one whose NULL the join lets pass is no part of the key.
    """
    strict = [term for term in _terms(relation.primaryjoin) if not any(map(_passes_null, visitors.iterate(term)))]
    needed = {part for term in strict for part in visitors.iterate(term)}
    return [
        (remote, relation.parent.get_property_by_column(local).key)
        for local, remote in relation.local_remote_pairs
        if local in relation.local_columns and {local, remote} <= needed
    ]


def holds_key(relation: orm.RelationshipProperty[object]) -> bool:
    """Whether the row has a key that should name another row. If it names none, the link is unknown and not None."""
    return relation.direction is orm.MANYTOONE and bool(key_of_link(relation))


def _passes_null(part: object) -> bool:
    if isinstance(part, functions.Function):
        return part.name.lower() in ("coalesce", "ifnull")
    return isinstance(part, sa.Case) or getattr(part, "operator", None) in _PASS_NULL


def _with_keys(condition: sa.ClauseElement, own: AliasedInsp[object]) -> Any:
    """The join's condition, with a `_Key` for each column of the outer row."""
    tables = with_parts([own.selectable])
    attributes = {
        own.selectable.corresponding_column(column): attribute.key
        for attribute in own.mapper.column_attrs
        for column in attribute.columns
    }

    def is_own(element: object) -> bool:
        return isinstance(element, sa.ColumnClause) and element.table in tables

    def replace(element: Any, **_: object) -> Any:
        if element in tables:
            return element  # a subquery may name it to correlate, and would take a copy for a table of its own
        return _Key(attributes[element], element) if is_own(element) and element in attributes else None

    replaced = visitors.replacement_traverse(condition, {}, replace)
    if any(is_own(part) or part in tables for part in visitors.iterate(replaced)):
        raise NotInSQL("whose join reads the row in a way that `where` cannot follow: simplify its `primaryjoin`")
    return replaced


def _terms(condition: Any) -> Iterator[sa.ColumnElement[bool]]:
    """The tests that must all hold."""
    if isinstance(condition, sa.Grouping):
        yield from _terms(condition.element)
    elif isinstance(condition, sa.BooleanClauseList) and condition.operator is operators.and_:
        for each in condition.clauses:
            yield from _terms(each)
    else:
        yield condition


def _keys_in(test: sa.ClauseElement) -> list[str]:
    return [part.attribute for part in visitors.iterate(test) if isinstance(part, _Key)]


def _equality(test: object) -> tuple[str, sa.ColumnClause[Any]] | None:
    """The outer row's attribute and the related column, if the test is only that they are equal."""
    if isinstance(test, sa.BinaryExpression) and test.operator is operators.eq:
        for key, column in (test.left, test.right), (test.right, test.left):
            if isinstance(key, _Key) and isinstance(column, sa.ColumnClause):
                return key.attribute, column
    return None
