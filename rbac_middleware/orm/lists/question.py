"""What `check` asks the database about one row's collection. It is the SQL that `where` would use."""

from ...errors import ConfigurationError
from ...policy.conditions import AnyItem, Inputs
from ...policy.targets import quoted
from ..columns import Columns, NotInSQL
from .answers import Answers
from .listing import Table


def any_question(table: Table, test: AnyItem, inputs: Inputs) -> tuple[object, object]:
    """Two conditions on a row of the table: that the test is true, and that it is false. Neither is ever NULL.

    It raises ConfigurationError where `where` would, now or when the statement compiles.
    """
    answers = Answers(Columns(table), inputs)
    try:
        is_true, is_false = answers.tested(test, True), answers.tested(test, False)
    except NotInSQL as why:
        raise ConfigurationError(f"the database cannot test {quoted(test.key)}, {why}") from None
    return table.condition(is_true, one_row=True), table.condition(is_false, one_row=True)
