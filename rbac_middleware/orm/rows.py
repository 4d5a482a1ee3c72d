"""What conditions need to read the rows of one library. No method flushes, or changes what a row has cached."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Hashable, Mapping, Sequence
from typing import Any

from ..policy.conditions import Unknown

IN_DATABASE = object()  # in place of a link that has to be fetched

UNSAVED_LINK = Unknown("it links to a row that is not saved")
NO_SUCH_ROW = Unknown("its key names no row")
UNSAVED_OWNER = Unknown("the collection belongs to a row that is not saved")

# Runs synchronous code, from async code, in a place where it may query.
Runner = Callable[[Callable[[], Any]], Awaitable[Any]]


class Unreadable(Exception):
    """A row cannot reach its database. The text says why, and quotes no value."""

    def __init__(self, why: str, runner: Runner | None = None) -> None:
        super().__init__(why)
        self.runner = runner  # under which it could


class Rows(ABC):
    """The rows of one library. Where a method takes several, they are of one class and from one database."""

    @abstractmethod
    def is_collection(self, row: Any, name: str) -> bool:
        """Whether the name is that of a to-many relation."""

    @abstractmethod
    def attribute(self, row: Any, name: str) -> object:
        """An attribute's value. A link is the row that will be stored, or None, an `Unknown` or IN_DATABASE."""

    @abstractmethod
    def key_for(self, row: Any, collection: str) -> Hashable | Unknown:
        """The key of the stored row that has this row's collection."""

    @abstractmethod
    def fetch(self, row: Any, name: str) -> object:
        """The value of a link that is IN_DATABASE."""

    @abstractmethod
    def ask(
        self, row: Any, keys: Sequence[Hashable], is_true: object, is_false: object
    ) -> Mapping[Hashable, tuple[object, object]]:
        """Whether each of two conditions holds, for those of the keys that name a row. `row` has one of the keys."""

    @abstractmethod
    def as_unreadable(self, row: Any, error: Exception) -> Unreadable | None:
        """The advice for an error that says a query was tried from async code. None for any other error."""
