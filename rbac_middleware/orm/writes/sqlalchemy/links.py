"""A class that is not guarded may map the table of a many-to-many field. A write of its rows changes that field."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ..request import RequestWrites
from ..write import NOT_YET_KNOWN, Key, Reference, is_equal
from .shapes import link_fields, may_be_guarded
from .stored import StoredRows


class Link(NamedTuple):
    """One that a row gains, loses or has altered."""

    field: str
    owner: Key
    is_added: bool
    other: Key | None  # the guarded row that a new link leads to


def changed_links(
    request: RequestWrites, stored: StoredRows, rows: Mapping[Any, Mapping[str, object] | None]
) -> Iterator[Link]:
    """`rows` has the state of each row with the columns that it sets, or with None if it is deleted."""
    keys = {state: stored.key_of(state.obj()) for state in rows}
    before = stored.read(list(filter(None, keys.values())), lock=not request.caller.is_shadow)
    for state, values in rows.items():
        was = before.get(key) if (key := keys[state]) else None
        if was is not None and values is not None and all(is_equal(getattr(was, n), values[n]) for n in values):
            continue
        for field in link_fields(state.mapper):
            old = [_end(stored, end, was, {}) for end in (field.owner, field.other)]
            owner, other = new = [_end(stored, end, was, values or {}) for end in (field.owner, field.other)]
            if old[0] is not None:
                yield Link(field.name, old[0], False, None)
            if any(value is NOT_YET_KNOWN for end in filter(None, new) for value in end.values):
                request.cannot_judge(
                    f"A key of {state.class_.__name__} is SQL, so the linked row is unknown: give a key"
                )
            elif owner is not None and new != old:
                yield Link(field.name, owner, True, other if may_be_guarded(field.other.declared.mapper) else None)


def _end(stored: StoredRows, end: Reference, was: object, given: Mapping[str, object]) -> Key | None:
    values = tuple([given[name] if name in given else getattr(was, name, None) for name in end.attributes])
    return None if any(value is None for value in values) else stored.key_named(end, values)
