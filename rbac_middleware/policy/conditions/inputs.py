"""What a test may look at. This is the only place where the app's object is read."""

from collections.abc import Hashable
from datetime import datetime
from enum import Enum
from typing import TYPE_CHECKING, Any

from ..attributes import NO_ATTRIBUTES, Attributes
from ..subject import Subject
from .objects import COLLECTIONS, PLAIN_READER, TO_MANY, ObjectReader, Unknown, raised

if TYPE_CHECKING:
    from .related import AnyItem

_NO_LINK_YET = Unknown("a link on the way is null, and an object that is being created may yet get one")


class _NoObject(ObjectReader):
    """Reads what lies behind a link that is None: every attribute is None."""

    def attribute(self, obj: object, name: str) -> object:
        return None


class Inputs:
    """One request, and one object of it. Each part of the object is read when a test first needs it, and only once."""

    __slots__ = ("_read", "answers", "asks_all", "at", "context", "creating", "obj", "reader", "subject", "way")

    def __init__(
        self,
        subject: Subject,
        obj: object,
        creating: bool,
        context: Attributes = NO_ATTRIBUTES,
        at: datetime | None = None,
        reader: ObjectReader = PLAIN_READER,
        way: tuple[str, ...] = (),
    ) -> None:
        self.subject, self.obj, self.creating, self.context, self.reader = subject, obj, creating, context, reader
        self.at = at  # what `{now}` stands for. Without it, such a bound is unknown
        self.way = way  # the links and collections that lead from the request's own object to this one
        self.answers: dict[Any, bool | None] = {}  # of the conditions that have been asked about this object
        self.asks_all = False  # whether a decision also asks the conditions that its answer does not need
        self._read: dict[Hashable, Any] = {}

    def attribute(self, name: str) -> object:
        if name not in self._read:
            try:
                found = self.reader.attribute(self.obj, name)
                self._read[name] = found.value if isinstance(found, Enum) else found
            except Exception as error:
                self._read[name] = raised(error)
        return self._read[name]

    def follow(self, link: str) -> "Inputs | Unknown":
        """The same request, about the object that a link leads to."""
        key = (link,)
        if key not in self._read:
            try:
                self._read[key] = self._linked(link, self.reader.link(self, link))
            except Exception as error:
                self._read[key] = raised(error)
        linked: Inputs | Unknown = self._read[key]
        return linked

    def _linked(self, link: str, found: object) -> "Inputs | Unknown":
        if isinstance(found, Unknown):
            return found
        if isinstance(found, COLLECTIONS):
            return TO_MANY
        if found is None and self.creating:
            return _NO_LINK_YET
        reader = _NoObject() if found is None else self.reader
        return Inputs(self.subject, found, self.creating, self.context, self.at, reader, (*self.way, link))

    def any_item(self, test: "AnyItem") -> bool | Unknown:
        if test not in self._read:
            try:
                self._read[test] = self.reader.any_item(self, test)
            except Exception as error:
                self._read[test] = raised(error)
        answer: bool | Unknown = self._read[test]
        return answer

    def item(self, collection: str, item: object) -> "Inputs":
        """The same request, about an item of a collection. An item exists already, so it is not being created."""
        key = collection, id(item)  # what is kept under the key holds the item, so its id is not used again
        if key not in self._read:
            way = (*self.way, collection)
            self._read[key] = Inputs(self.subject, item, False, self.context, self.at, self.reader, way)
        inputs: Inputs = self._read[key]
        return inputs
