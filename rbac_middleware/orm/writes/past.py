"""A write never vouches for itself, so what lies behind a row's links is read before the statement and kept.

The row's result is then judged twice: among its neighbours as they are, and among them as they were.
"""

from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from ...policy.conditions import AnyItem, Inputs, ObjectReader, Unknown
from .write import NOT_YET_KNOWN, Database, Key

_NOT_READ = Unknown("it is reached through a link, and was not read before the write that is being checked")


class Draft(NamedTuple):
    """A row as a statement is expected to leave it. It is never judged: it shows which neighbours to read."""

    row: object
    known: Mapping[str, object]  # conditions find any other attribute unknown, and so go on to their other tests
    stored: object  # the row as it is now, or None


class Moment(ObjectReader):
    """Reads the database at one moment, through `live`, and keeps each answer."""

    def __init__(
        self, database: Database, live: ObjectReader, rows: Mapping[Key, object], drafts: Sequence[Draft] = ()
    ) -> None:
        self.database, self._live = database, live
        self.rows = rows  # the linked rows that only a key leads to
        self.answers: dict[Hashable, Any] = {}
        self._drafts = {id(draft.row): draft for draft in drafts}

    def row(self, key: Key) -> object:
        return self.rows.get(key)

    def attribute(self, obj: object, name: str) -> object:
        if draft := self._drafts.get(id(obj)):
            return draft.known.get(name, NOT_YET_KNOWN)
        return self._kept((id(obj), name), lambda: self._live.attribute(obj, name))

    def link(self, owner: Inputs, name: str) -> object:
        row, shape = owner.obj, self.database.shape(owner.obj.__class__)
        if (draft := self._drafts.get(id(row))) and name not in shape.links:
            if draft.stored is None or name in shape.columns:
                return self.attribute(row, name)
            row = draft.stored
        return self._kept(self.way(row, name), lambda: self._live.attribute(row, name))

    def any_item(self, owner: Inputs, test: AnyItem) -> bool | Unknown:
        if id(owner.obj) in self._drafts:
            return NOT_YET_KNOWN
        answer: bool | Unknown = self._kept((id(owner.obj), test), lambda: self._live.any_item(owner, test))
        return answer

    def way(self, row: object, link: str) -> Hashable:
        """Equal for a row's draft and its result, if the link leads to the same row from both."""
        shape = self.database.shape(row.__class__)
        if link in shape.links:
            way: tuple[Any, ...] = row.__class__, link, *(getattr(row, name, None) for name in shape.links[link])
            return way
        key = None if link in shape.columns else self.database.key_of(row)
        return key or id(row), link

    def _kept(self, question: Hashable, read: Callable[[], object]) -> Any:
        if question not in self.answers:
            self.answers[question] = read()
        return self.answers[question]


class Past(ObjectReader):
    """Reads the neighbours of one row, `own`, as they were at the earliest of some moments that knows of them.

    What none of those has read comes from `now`, unless a write could have altered it.
    """

    def __init__(
        self, own: object, moments: Sequence[Moment], now: Moment, changed: Container[Key], created: Container[Key]
    ) -> None:
        self._own, self._moments, self._now = own, moments, now
        self._changed, self._created = changed, created

    def row(self, key: Key) -> object:
        earlier = next((moment for moment in self._moments if key in moment.rows), None)
        return self._unaltered(self._now.row(key), is_next=True) if earlier is None else earlier.row(key)

    def attribute(self, obj: object, name: str) -> object:
        return (self._keeper((id(obj), name)) or self._now).attribute(obj, name)

    def link(self, owner: Inputs, name: str) -> object:
        if moment := self._keeper(way := self._now.way(owner.obj, name)):
            return moment.answers[way]
        return self._unaltered(self._now.link(owner, name), is_next=owner.obj is self._own)

    def any_item(self, owner: Inputs, test: AnyItem) -> bool | Unknown:
        if moment := self._keeper((id(owner.obj), test)):
            return moment.any_item(owner, test)
        is_own = owner.obj is self._own or self._now.database.key_of(owner.obj) is None  # or a part of its JSON
        return self._now.any_item(owner, test) if is_own else _NOT_READ

    def _keeper(self, question: Hashable) -> Moment | None:
        return next((moment for moment in self._moments if question in moment.answers), None)

    def _unaltered(self, found: object, is_next: bool) -> object:
        """A new row may be one link away, since two that name each other are stored together."""
        key = self._now.database.key_of(found)
        is_altered = not is_next if key in self._created else key in self._changed
        return _NOT_READ if is_altered else found
