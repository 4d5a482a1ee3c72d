"""Reads the app's objects for conditions, and asks the database where one is a row of SQLAlchemy or Django."""

import logging
from collections.abc import Sequence

from ..errors import ConfigurationError
from ..policy.conditions import MISSING, AnyItem, Inputs, ObjectReader, Unknown
from ..policy.conditions.base import what_is_lacking
from ..policy.conditions.objects import raised
from .libraries import rows_of, table_of
from .lists.question import any_question
from .rows import IN_DATABASE, NO_SUCH_ROW, Rows, Runner, Unreadable

log = logging.getLogger("rbac_middleware")

_NOT_COMPARED = "one has a value that cannot be compared, such as a null time or a value of another type"
_NOT_STORED = Unknown("it is in `rbac_columns`, and the row is not in the database")


class RowReader(ObjectReader):
    """It remembers no row and no answer. Each query that it makes goes through `fetch`, `ask` or `column`."""

    __slots__ = ("logged",)

    def __init__(self, beside: ObjectReader | None = None) -> None:
        """What `beside` has logged is not logged again, and the reverse."""
        self.logged: set[str] = beside.logged if isinstance(beside, RowReader) else set()

    def attribute(self, obj: object, name: str) -> object:
        library = rows_of(obj.__class__)  # `type` would give the class of a lazy proxy, such as `request.user`
        if library is None:
            return super().attribute(obj, name)
        if library.is_collection(obj, name):
            return ()  # only `any` looks at the items, so none is loaded
        try:
            found = library.attribute(obj, name)
            return self.fetch(library, obj, name) if found is IN_DATABASE else found
        except Exception as error:
            return self._failed(library, obj, error)

    def any_item(self, owner: Inputs, test: AnyItem) -> bool | Unknown:
        library = rows_of(owner.obj.__class__)
        if library is None or not library.is_collection(owner.obj, test.attribute):
            return super().any_item(owner, test)
        try:
            return self.ask(library, [owner.obj], test, owner)[0]
        except Exception as error:
            return self._failed(library, owner.obj, error)

    def computed(self, row: object, name: str, given: object) -> object:
        """The value of a name in `rbac_columns`, whose SQL is `given`."""
        library = rows_of(row.__class__)
        if library is None:
            return MISSING
        try:
            return self.column(library, [row], name, given)[0]
        except Exception as error:
            return self._failed(library, row, error)

    def column(self, library: Rows, rows: Sequence[object], name: str, given: object) -> list[object]:
        """That value for each of some rows of one class, in one query."""
        keys = [library.key_of(row) for row in rows]
        saved = {key: row for key, row in zip(keys, rows, strict=True) if key is not None}
        column = table_of(rows[0].__class__, {name: given}).column(name)
        assert column is not None
        found = library.values(next(iter(saved.values())), list(saved), column) if saved else {}
        return [found.get(key, _NOT_STORED) for key in keys]

    def fetch(self, library: Rows, row: object, name: str) -> object:
        """A link that is not in memory."""
        return library.fetch(row, name)

    def ask(self, library: Rows, rows: Sequence[object], test: AnyItem, inputs: Inputs) -> list[bool | Unknown]:
        """The answer of an `any` for each of some rows of one class, in one query. `inputs` gives the request."""
        keys = [library.key_for(row, test.attribute) for row in rows]
        saved = {key: row for key, row in zip(keys, rows, strict=True) if not isinstance(key, Unknown)}
        answers: dict[object, bool | Unknown] = {}
        if saved:
            row = next(iter(saved.values()))
            question = any_question(table_of(row.__class__, {}), test, inputs)
            for key, (is_true, is_false) in library.ask(row, list(saved), *question).items():
                answers[key] = bool(is_true) if is_true or is_false else _no_item_passes(test, inputs)
        return [key if isinstance(key, Unknown) else answers.get(key, NO_SUCH_ROW) for key in keys]

    def cannot_reach(self, error: Unreadable) -> None:
        """Say how to ask from async code. Nothing else would, if the question was `can` or `check`."""
        if error.runner is not None and str(error) not in self.logged:
            self.logged.add(str(error))
            log.warning("A condition is unknown, as %s. This is logged once.", error)

    def _failed(self, library: Rows, row: object, error: Exception) -> Unknown:
        if unreadable := error if isinstance(error, Unreadable) else library.as_unreadable(row, error):
            self.cannot_reach(unreadable)
            return Unknown(str(unreadable))
        return Unknown(str(error)) if isinstance(error, ConfigurationError) else raised(error)


def _no_item_passes(test: AnyItem, inputs: Inputs) -> Unknown:
    """The database does not say which entry is unknown. A placeholder that stands for nothing is the usual cause."""
    return Unknown(f"no item passes, and {what_is_lacking(test.placeholders, inputs) or _NOT_COMPARED}")


class AsyncReader(RowReader):
    """For one decision in async code. It notes the runner under which a row could have reached its database."""

    __slots__ = ("runner",)

    def __init__(self) -> None:
        super().__init__()
        self.runner: Runner | None = None

    def cannot_reach(self, error: Unreadable) -> None:
        self.runner = self.runner or error.runner
