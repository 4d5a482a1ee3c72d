"""What a plan leaves open until the subject is known: its placeholders, and the answers of conditions.

A condition has three answers, and so two formulas: the rows for which it is true, and those for which it is false.
"""

from collections.abc import Callable
from typing import TypeVar, assert_never

from ...policy import conditions
from ...policy.conditions import AttributeTest, Condition, Equals, Inputs, as_integer, as_uuid, texts_of
from ...policy.rules.patterns import SUBJECT
from ...policy.subject import Subject
from ...policy.targets import quoted
from ..columns import Column, Kind, Row, plain
from .formula import (
    Answered,
    Compares,
    First,
    Formula,
    Holds,
    Inexact,
    Is,
    Join,
    Not,
    Own,
    all_of,
    any_of,
    first_of,
    is_null,
    negate,
    one_of,
)
from .paths import spells

T = TypeVar("T", bound=AttributeTest)

# The operator for which an order is true, and the one for which it is false.
_OPERATORS = {"above": (">", "<="), "below": ("<", ">="), "at_least": (">=", "<"), "at_most": ("<=", ">")}


class Answers:
    """Of one subject, about the rows of one table."""

    def __init__(self, row: Row, subject: Subject, creating: bool) -> None:
        self._row, self._subject, self._inputs = row, subject, Inputs(subject, None, creating)
        self._known: dict[Answered, Formula] = {}

    def fill(self, formula: Formula) -> Formula:
        """The formula, with nothing left open."""
        match formula:
            case Answered(condition, wanted):
                if formula not in self._known:
                    tests = [self._test(condition, test, wanted) for test in condition.tests]
                    self._known[formula] = all_of(tests) if wanted else any_of(tests)
                return self._known[formula]
            case Own(part, placeholder):
                text = self._subject.id if placeholder is SUBJECT else self._subject.tenant
                return part == text if isinstance(part, str) else text is not None and spells(part, [text])
            case Join(is_and, parts):
                return (all_of if is_and else any_of)(map(self.fill, parts))
            case Not(test):
                return negate(self.fill(test))
            case First(choices, otherwise):
                return first_of([(self.fill(test), answer) for test, answer in choices], self.fill(otherwise))
            case _:
                return formula

    def _test(self, condition: Condition, test: conditions.Test, wanted: bool) -> Formula:
        """The rows for which a test has the wanted answer. Each kind of test has its case here."""
        match test:
            case Equals():
                has_operand = any(texts_of(value, self._subject) for value in test.values if value is not None)
                return self._on_column(condition, test, wanted, self._equals, has_operand)
            case conditions.Compares():
                return self._on_column(condition, test, wanted, self._compares, test.bound(self._subject) is not None)
            case _:
                assert_never(test)

    def _on_column(
        self, condition: Condition, test: T, wanted: bool, rows: Callable[[Column, T, bool], Formula], has_operand: bool
    ) -> Formula:
        """What all tests of one attribute share. `has_operand` is whether the test compares with more than `null`."""
        column = self._row[test.attribute]
        if column is None:
            return _inexact(condition, test, "which is no column: add it with `columns`")
        if column.hides_null and None in test.operands:
            return _inexact(condition, test, "whose type does not keep NULL as None: test another attribute for `null`")
        if column.members is not None:
            chosen = [stored for stored, each in column.members.items() if self._answer(test, plain(each)) is wanted]
            return any_of([one_of(column, chosen), self._answer(test, None) is wanted and is_null(column)])
        if column.kind in (Kind.JSON, Kind.OTHER) and has_operand:
            advice = "give `columns` an expression of text, integers, decimals, booleans, UUIDs or an enum"
            return _inexact(condition, test, f"whose type SQL can test exactly only for `null`: {advice}")
        return rows(column, test, wanted)

    def _answer(self, test: AttributeTest, found: object) -> bool | None:
        return test.answer_for(found, self._inputs)

    def _equals(self, column: Column, test: Equals, wanted: bool) -> Formula:
        given = [texts_of(value, self._subject) for value in test.values if value is not None]
        texts = [text for each in given for text in each or ()]
        equal = bool(texts) and column.kind is not Kind.DECIMAL and spells(column, texts)
        null_counts = None in test.values if wanted else self._answer(test, None) is False
        if wanted:
            return any_of([equal, is_null(column)]) if null_counts else equal
        if None in given or not all(_can_equal(column, text) for text in texts):
            return null_counts and is_null(column)  # for any other value it is true or unknown
        return all_of([negate(equal), null_counts or negate(is_null(column))])

    def _compares(self, column: Column, test: conditions.Compares, wanted: bool) -> Formula:
        bound = test.bound(self._subject)
        if bound is None or column.kind not in (Kind.INTEGER, Kind.DECIMAL):
            return False
        compares = Compares(column, _OPERATORS[test.order][not wanted], bound)
        return all_of([compares, column.kind is Kind.INTEGER or Holds(column, Is.NUMBER)])


def _can_equal(column: Column, text: str) -> bool:
    """Whether equality with the text has an answer, for a value of this column."""
    if column.kind is Kind.TEXT or column.read_as_text:
        return True
    if column.kind is Kind.INTEGER:
        return as_integer(text) is not None
    return column.kind is Kind.UUID and as_uuid(text) is not None


def _inexact(condition: Condition, test: AttributeTest, why: str) -> Inexact:
    return Inexact(f"the condition {quoted(condition.name)} ({condition.source}) tests {quoted(test.attribute)}, {why}")
