"""What conditions need to read the rows of one library. No method flushes, or changes what a row has cached."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Hashable, Mapping, Sequence
from typing import Any

from ..policy.conditions import Unknown
from .columns import Column
from .models import GuardedModel

IN_DATABASE = object()  # in place of a link that has to be fetched

UNSAVED_LINK = Unknown("it links to a row that is not saved")
NO_SUCH_ROW = Unknown("its key names no row")
UNSAVED_OWNER = Unknown("the collection belongs to a row that is not saved")

# Runs synchronous code, from async code, in a place where it may query.
Runner = Callable[[Callable[[], object]], Awaitable[Any]]


class Unreadable(Exception):
    """A row cannot reach its database. The text says why, and quotes no value."""

    def __init__(self, why: str, runner: Runner | None = None) -> None:
        super().__init__(why)
        self.runner = runner  # under which it could


class Rows(ABC):
    """The rows of one library. Where a method takes several, they are of one class and from one database."""

    guarded_model: type[GuardedModel]

    @abstractmethod
    def is_collection(self, row: object, name: str) -> bool:
        """Whether the name is that of a to-many relation."""

    @abstractmethod
    def attribute(self, row: object, name: str) -> object:
        """An attribute's value. A link is the row that will be stored, or None, an `Unknown` or IN_DATABASE."""

    @abstractmethod
    def key_for(self, row: object, collection: str) -> Hashable | Unknown:
        """The key of the stored row that has this row's collection."""

    @abstractmethod
    def fetch(self, row: object, name: str) -> object:
        """The value of a link that is IN_DATABASE."""

    @abstractmethod
    def ask(
        self, row: object, keys: Sequence[Hashable], is_true: object, is_false: object
    ) -> Mapping[Hashable, tuple[object, object]]:
        """Whether each of two conditions holds, for those of the keys that name a row. `row` has one of the keys."""

    @abstractmethod
    def as_unreadable(self, row: object, error: Exception) -> Unreadable | None:
        """The advice for an error that says a query was tried from async code. None for any other error."""

    @abstractmethod
    def runner(self, row: object) -> Runner | None:
        """Under which async code can query for this row. None if any thread will do."""

    @abstractmethod
    def key_of(self, row: object) -> Hashable | None:
        """None if the row is not saved."""

    @abstractmethod
    def values(self, row: object, keys: Sequence[Hashable], column: Column) -> Mapping[Hashable, object]:
        """A column's value, for those of the keys that name a row. `row` has one of the keys."""

    # For many rows at once.

    @abstractmethod
    def source(self, row: object) -> Hashable:
        """Equal for two rows that are read through the same connection."""

    @abstractmethod
    def is_link(self, row: object, name: str) -> bool:
        """Whether the name is that of a relation to one row."""

    @abstractmethod
    def load(self, rows: Sequence[object], name: str) -> None:
        """Load the columns that reading this attribute would load for each row: expired or deferred ones."""

    @abstractmethod
    def fetch_all(self, rows: Sequence[object], name: str) -> list[object]:
        """What `fetch` would give for each row, or IN_DATABASE where only `fetch` can tell."""
