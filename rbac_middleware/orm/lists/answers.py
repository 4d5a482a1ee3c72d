"""Fills in the parts of a plan that depend on the subject: its id, its tenant, and the answers of conditions.

A condition has three answers, and so two formulas: the rows for which it is true, and those for which it is false.
"""

from typing import assert_never

from ...policy.conditions import (
    AnyItem,
    AttributeTest,
    Compares,
    ComparesTime,
    Condition,
    Equals,
    Inputs,
    Linked,
    RequestHas,
    Test,
    as_integer,
    as_uuid,
    texts_of,
)
from ...policy.rules.patterns import SUBJECT
from ...policy.targets import quoted
from ..columns import OPAQUE, TIMES, Column, Columns, Kind, NotInSQL, Relation, plain
from .formula import (
    Answered,
    EqualsPlaceholder,
    First,
    Form,
    Formula,
    HasForm,
    Inexact,
    Join,
    Not,
    NumberIs,
    TimeIs,
    all_of,
    any_of,
    first_of,
    is_null,
    lacks_link,
    negate,
    one_of,
    related,
)
from .paths import has_text

# The operator for which an order is true, and the one for which it is false.
_OPERATORS = {"above": (">", "<="), "below": ("<", ">="), "at_least": (">=", "<"), "at_most": ("<=", ">")}


class Answers:
    """Turns conditions into formulas, for one subject and one table."""

    def __init__(self, columns: Columns, inputs: Inputs, is_related: bool = False) -> None:
        self._advice = "test a property of the listed row instead" if is_related else "add it with `columns`"
        self._columns, self._subject, self._inputs = columns, inputs.subject, inputs
        self._known: dict[Answered, Formula] = {}

    def fill(self, formula: Formula) -> Formula:
        """The formula, with nothing left open."""
        match formula:
            case Answered(condition, wanted):
                if formula not in self._known:
                    tests = [self._entry(condition, test, wanted) for test in condition.tests]
                    self._known[formula] = all_of(tests) if wanted else any_of(tests)
                return self._known[formula]
            case EqualsPlaceholder(part, placeholder):
                text = self._subject.id if placeholder is SUBJECT else self._subject.tenant
                return part == text if isinstance(part, str) else text is not None and has_text(part, [text])
            case Join(is_and, parts):
                return (all_of if is_and else any_of)(map(self.fill, parts))
            case Not(test):
                return negate(self.fill(test))
            case First(choices, otherwise):
                return first_of([(self.fill(test), answer) for test, answer in choices], self.fill(otherwise))
            case _:
                return formula

    def _entry(self, condition: Condition, test: Test, wanted: bool) -> Formula:
        try:
            return self.tested(test, wanted)
        except NotInSQL as why:
            return Inexact(
                f"the condition {quoted(condition.name)} ({condition.source}) tests {quoted(test.key)}, {why}"
            )

    def tested(self, test: Test, wanted: bool) -> Formula:
        """The rows for which the test has the wanted answer. Each kind of test has one case here. Raises NotInSQL."""
        match test:
            case Equals():
                return self._equals(test, wanted)
            case Compares():
                return self._compares(test, wanted)
            case ComparesTime():
                return self._compares_time(test, wanted)
            case Linked():
                return self._linked(test, wanted)
            case AnyItem():
                return self._any_item(test, wanted)
            case RequestHas():
                return test.answer(self._inputs) is wanted
            case _:
                assert_never(test)

    def _linked(self, test: Linked, wanted: bool) -> Formula:
        link = self._relation(test.link)
        if link.to_many:
            raise NotInSQL(f"but {quoted(test.link)} is a collection: write `any` to test its items")
        behind = Answers(link.columns, self._inputs, is_related=True).tested(test.test, wanted)
        without = test.answer(self._about({test.link: None}, self._inputs.creating))
        return any_of([related(link, behind), without is wanted and lacks_link(link)])

    def _any_item(self, test: AnyItem, wanted: bool) -> Formula:
        """It is true if all the entries are true of one item, and false if some entry is false of each."""
        items = self._relation(test.attribute)
        if not items.to_many:
            raise NotInSQL(f"but {quoted(test.attribute)} is one row: write a path, like `{test.attribute}.id`")
        about_item, entries = Answers(items.columns, self._about(None, creating=False), is_related=True), []
        for each in test.tests:
            try:
                entries.append(about_item.tested(each, wanted))
            except NotInSQL as why:
                raise NotInSQL(f"and within it {quoted(each.key)}, {why}") from None
        return related(items, all_of(entries)) if wanted else negate(related(items, negate(any_of(entries))))

    def _relation(self, name: str) -> Relation:
        relation = self._columns.relation(name)
        if relation is None:
            raise NotInSQL(
                f"but {quoted(name)} is no relation between tables: test a property instead, and add it with `columns`"
            )
        return relation

    def _about(self, obj: object, creating: bool) -> Inputs:
        return Inputs(self._subject, obj, creating, self._inputs.context, self._inputs.at)

    def _equals(self, test: Equals, wanted: bool) -> Formula:
        given = [texts_of(value, self._inputs) for value in test.values if value is not None]
        texts = [text for each in given for text in each or ()]
        if not texts and (link := self._columns.relation(test.attribute)) and not link.to_many:
            with_row, without = (test.answer_for(each, self._inputs) is wanted for each in (object(), None))
            return any_of([related(link, with_row), without and lacks_link(link)])
        column = self._column(test, tests_null=None in test.values, tests_value=bool(texts))
        if column.members is not None:
            return self._by_members(column, test, wanted)
        equal = bool(texts) and column.kind is not Kind.DECIMAL and has_text(column, texts)
        if wanted:
            return any_of([equal, is_null(column)]) if None in test.values else equal
        null_is_false = test.answer_for(None, self._inputs) is False
        if None in given or not all(_can_equal(column, text) for text in texts):
            return null_is_false and is_null(column)  # for any other value, the answer is true or unknown
        return all_of([negate(equal), null_is_false or negate(is_null(column))])

    def _compares(self, test: Compares, wanted: bool) -> Formula:
        bound = test.bound(self._inputs)
        column = self._column(test, tests_null=False, tests_value=bound is not None)
        if column.members is not None:
            return self._by_members(column, test, wanted)
        numbers: Formula = False
        if bound is not None and column.kind in (Kind.INTEGER, Kind.DECIMAL):
            in_order = NumberIs(column, _OPERATORS[test.order][not wanted], bound)
            numbers = all_of([in_order, column.kind is Kind.INTEGER or HasForm(column, Form.NUMBER)])
        return any_of([numbers, self._nulls(column, test, wanted)])

    def _compares_time(self, test: ComparesTime, wanted: bool) -> Formula:
        column, instant = self._column(test, tests_null=False, tests_value=False), test.instant(self._inputs)
        if column.members is not None:
            return self._by_members(column, test, wanted)
        if column.kind in OPAQUE - TIMES:
            raise NotInSQL("whose type SQL cannot compare with a time exactly: give `columns` a plain date or datetime")
        if column.kind not in TIMES or instant is None:
            return False
        no_clock = f"{quoted(column.name)} has no time zone in this database: set `stored_time_zone` in the role file"
        clock = test.clock_reading(self._inputs) or ("a bound is beyond the calendar" if test.zone else no_clock)
        return TimeIs(column, _OPERATORS[test.order][not wanted], instant, clock)

    def _column(self, test: AttributeTest, *, tests_null: bool, tests_value: bool) -> Column:
        column = self._columns[test.attribute]
        if column is None:
            raise NotInSQL(f"which is no column: {self._advice}")
        if tests_null and column.hides_null:
            raise NotInSQL("whose type does not keep NULL as None: test another attribute for `null`")
        if tests_value and column.kind in OPAQUE:
            raise NotInSQL(
                "whose type SQL can test exactly only for `null`: "
                "give `columns` an expression of text, integers, decimals, booleans, UUIDs or an enum"
            )
        return column

    def _by_members(self, column: Column, test: AttributeTest, wanted: bool) -> Formula:
        """A boolean or an enum has few values, so the test itself is asked about each."""
        members = (column.members or {}).items()
        chosen = [stored for stored, each in members if test.answer_for(plain(each), self._inputs) is wanted]
        return any_of([one_of(column, chosen), self._nulls(column, test, wanted)])

    def _nulls(self, column: Column, test: AttributeTest, wanted: bool) -> Formula:
        return test.answer_for(None, self._inputs) is wanted and is_null(column)


def _can_equal(column: Column, text: str) -> bool:
    """Whether equality with the text has an answer, for a value of this column."""
    if column.kind is Kind.TEXT or column.read_as_text:
        return True
    if column.kind is Kind.INTEGER:
        return as_integer(text) is not None
    return column.kind is Kind.UUID and as_uuid(text) is not None
