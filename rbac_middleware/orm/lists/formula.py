"""Formulas about a row: tests of its columns, joined by and and or. Each is true or false, never unknown.

The functions that build them also simplify them. They drop any test that cannot matter, and merge the tests of one
column into one.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from enum import Enum
from typing import NamedTuple

from ...policy.conditions import Condition
from ...policy.rules.patterns import Wild
from ..columns import Column, Relation

_MOST_NESTED = 4  # a longer series of choices stays flat, since SQLite's parser has a small stack


class IsNull(NamedTuple):
    column: Column


class OneOf(NamedTuple):
    """The column holds one of the values."""

    column: Column
    values: frozenset[object]
    or_beneath: bool = False  # the values are paths, and a longer path that starts with one counts too


class NumberIs(NamedTuple):
    """The column holds a number for which `number OPERATOR bound` is true."""

    column: Column
    operator: str
    bound: Decimal


class TimeIs(NamedTuple):
    """The column holds a time or a date for which `it OPERATOR bound` is true."""

    column: Column
    operator: str
    bound: datetime  # with a zone
    clock: datetime | str  # its reading in the zone of times that have none, or the error if there is no such zone


class Related(NamedTuple):
    """Some related row meets the formula, which is about `relation.columns`."""

    relation: Relation
    formula: Formula


class Form(Enum):
    SEGMENT = "one valid segment, of whatever length"
    PATH = "valid segments, with no outer slash"
    NUMBER = "not NaN"


class HasForm(NamedTuple):
    """The column's value is well formed."""

    column: Column
    what: Form


class Matches(NamedTuple):
    """The column's text matches the glob."""

    column: Column
    glob: str


class Fits(NamedTuple):
    """Between them, the columns have at most so many characters, or so many slashes."""

    columns: tuple[Column, ...]
    most: int
    slashes: bool


class Inexact(NamedTuple):
    """Stands for a test that SQL cannot make. It is an error if it is still there once the formula is whole."""

    message: str


class Answered(NamedTuple):
    """The condition has this answer. Like `EqualsPlaceholder`, it is replaced once the subject is known."""

    condition: Condition
    answer: bool


class EqualsPlaceholder(NamedTuple):
    """A column or a plain segment is the subject's id, or its tenant."""

    part: Column | str
    placeholder: Wild


ColumnTest = (
    IsNull | OneOf | NumberIs | TimeIs | HasForm | Matches | Fits | Related | Inexact | Answered | EqualsPlaceholder
)


class Not(NamedTuple):
    test: ColumnTest | First


class Join(NamedTuple):
    is_and: bool
    parts: tuple[Formula, ...]


class First(NamedTuple):
    """The answer of the first choice whose formula holds."""

    choices: tuple[tuple[Formula, bool], ...]
    otherwise: Formula


Formula = bool | ColumnTest | Not | Join | First


def is_null(column: Column) -> Formula:
    return column.nullable and IsNull(column)


def one_of(column: Column, values: Iterable[object], or_beneath: bool = False) -> Formula:
    found = frozenset(values)
    return bool(found) and OneOf(column, found, or_beneath)


def related(relation: Relation, formula: Formula) -> Formula:
    """The rows whose link, or some item of whose collection, meets the formula."""
    return formula is not False and Related(relation, formula)


def lacks_link(link: Relation) -> Formula:
    """The rows whose link is None. A key that names no row is not None."""
    return any_of(map(is_null, link.foreign_key)) if link.foreign_key else negate(Related(link, True))


def negate(formula: Formula) -> Formula:
    if isinstance(formula, bool):
        return not formula
    if isinstance(formula, Join):
        return Join(not formula.is_and, tuple(map(negate, formula.parts)))
    return formula.test if isinstance(formula, Not) else Not(formula)


def all_of(parts: Iterable[Formula]) -> Formula:
    return _join(True, parts)


def any_of(parts: Iterable[Formula]) -> Formula:
    """Joins by or. It shortens `(id = 1 and own) or (id = 2 and own)` to `id in (1, 2) and own`."""
    whole = _join(False, parts)
    if not isinstance(whole, Join) or whole.is_and or sum(isinstance(part, Join) for part in whole.parts) < 2:
        return whole
    terms = [part.parts if isinstance(part, Join) else (part,) for part in whole.parts]
    for key in {(test.column, test.or_beneath): None for term in terms for test in term if isinstance(test, OneOf)}:
        terms = _factored(terms, *key)
    return _join(False, map(all_of, terms))


def first_of(choices: Iterable[tuple[Formula, bool]], otherwise: Formula) -> Formula:
    """The answer of the first choice whose formula holds."""
    kept: list[tuple[Formula, bool]] = []
    for formula, answer in choices:
        if formula is True:
            otherwise = answer
            break
        if formula is not False:
            kept.append((formula, answer))
    while kept and kept[-1][1] is otherwise:
        kept.pop()
    if len(kept) > _MOST_NESTED:
        return First(tuple(kept), otherwise)
    for formula, answer in reversed(kept):
        otherwise = any_of([formula, otherwise]) if answer else all_of([negate(formula), otherwise])
    return otherwise


def _join(is_and: bool, parts: Iterable[Formula]) -> Formula:
    flat: dict[Formula, None] = {}
    for part in parts:
        if isinstance(part, bool):
            if part is not is_and:
                return part
        elif isinstance(part, Join) and part.is_and is is_and:
            flat.update(dict.fromkeys(part.parts))
        else:
            flat[part] = None
    if len(flat) < 2:
        return next(iter(flat), is_and)

    kept: list[Formula] = []
    lists: dict[tuple[Column, bool], list[Formula]] = {}
    for part in _sharing_subqueries(is_and, flat):
        test = part.test if isinstance(part, Not) else part
        # Paths merge only as a union, since one may lie beneath another.
        if isinstance(test, OneOf) and (not test.or_beneath or (test is not part) is is_and):
            lists.setdefault((test.column, test.or_beneath), []).append(part)
        else:
            kept.append(part)
    merged = [each[0] if len(each) == 1 else _merged(is_and, each, *key) for key, each in lists.items()]
    if (not is_and) in merged:
        return not is_and
    kept[:0] = [part for part in merged if part is not is_and]
    return Join(is_and, tuple(kept)) if len(kept) > 1 else next(iter(kept), is_and)


def _sharing_subqueries(is_and: bool, parts: Iterable[Formula]) -> list[Formula]:
    """The same parts, with those about one relation in one subquery.

    No test is dropped from it, even if it cannot matter: where SQL refuses one, `check` finds its `any` unknown.
    """
    kept: list[Formula] = []
    shared: dict[tuple[Relation, bool], list[Formula]] = {}
    for part in parts:
        test = part.test if isinstance(part, Not) else part
        # A collection's tests merge only as a union, since each may be met by another item.
        if isinstance(test, Related) and (not test.relation.to_many or (test is not part) is is_and):
            shared.setdefault((test.relation, test is not part), []).append(test.formula)
        else:
            kept.append(part)
    for (relation, negated), formulas in shared.items():
        inner = _sharing_subqueries(is_and is not negated, formulas)
        one = Related(relation, Join(is_and is not negated, tuple(inner)) if len(inner) > 1 else inner[0])
        kept.append(Not(one) if negated else one)
    return kept


def _merged(is_and: bool, parts: Sequence[Formula], column: Column, or_beneath: bool) -> Formula:
    """One test in place of several, each of which says that the column is, or is not, one of some values."""
    if is_and:
        return negate(_merged(False, [negate(part) for part in parts], column, or_beneath))
    wanted = frozenset().union(*[part.values for part in parts if isinstance(part, OneOf)])
    unwanted = [part.test.values for part in parts if isinstance(part, Not) and isinstance(part.test, OneOf)]
    if unwanted:
        return negate(one_of(column, frozenset.intersection(*unwanted) - wanted))
    return OneOf(column, wanted, or_beneath)


def _factored(terms: Iterable[tuple[Formula, ...]], column: Column, or_beneath: bool) -> list[tuple[Formula, ...]]:
    """The same alternatives, with those merged that differ only in the values that they want of this column."""
    kept: list[tuple[Formula, ...]] = []
    values: dict[tuple[Formula, ...], set[object]] = {}
    for term in terms:
        for place, test in enumerate(term):
            if isinstance(test, OneOf) and test.column is column and test.or_beneath is or_beneath:
                values.setdefault(term[:place] + term[place + 1 :], set()).update(test.values)
                break
        else:
            kept.append(term)
    return [(one_of(column, each, or_beneath), *rest) for rest, each in values.items()] + kept
