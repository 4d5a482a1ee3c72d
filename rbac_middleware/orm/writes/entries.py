"""The record of one write, and which of a row's fields it names."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ...policy.conditions import MISSING
from .past import Moment
from .write import NOT_YET_KNOWN, Column, Default, Key, Kind, Names, Shape, Write, is_equal, is_same


@dataclass(eq=False, slots=True)
class Entry:
    write: Write
    key: Key | None  # as the database spells it, where that is known
    stored: object  # the row just before the statement. None for an insert
    earlier: "Entry | None"  # the row's last write, if the result of that is not judged yet
    order: int  # of the call that reported it
    made_at: int  # these two count savepoints, so that a rollback can tell what it has undone
    settled_at: int | None = None
    has_run: bool = False
    is_watch: bool = False  # it stands for whatever the request does to the row by a road that nobody reports
    moments: list[Moment] = field(default_factory=list)
    judged: set[Names] = field(default_factory=set)  # the fields that have passed on the row as it was

    @property
    def story(self) -> list["Entry"]:
        """The row's writes since it was last judged, oldest first."""
        story = [self]
        while story[-1].earlier is not None:
            story.append(story[-1].earlier)
        return story[::-1]


def expected_columns(write: Write, stored: object, shape: Shape) -> list[str]:
    """The columns that a change seems about to alter."""
    return [
        name
        for name in _given(write, stored)
        if name in shape.columns and not is_equal(write.values[name], getattr(stored, name, MISSING))
    ]


def _given(write: Write, stored: object) -> Iterator[str]:
    for name, value in write.values.items():
        if not (value is None and name in write.clears and getattr(stored, name, None) in write.clears[name]):
            yield name


def written_columns(story: Sequence[Entry], result: object, shape: Shape) -> list[str]:
    """The columns that the caller has really altered, or that an insert names."""
    given, first = {name for entry in story for name in _given(entry.write, entry.stored)}, story[0]
    if first.write.kind is Kind.INSERT:
        return [name for name, column in shape.columns.items() if _is_named(column, name in given, result, name)]
    return [
        name
        for name in shape.columns
        if name in given and not is_same(getattr(first.stored, name, MISSING), getattr(result, name))
    ]


def _is_named(column: Column, is_given: bool, result: object, name: str) -> bool:
    return column.default is Default.CALLED or (is_given and not is_same(getattr(result, name), column.default))


def fields_of(columns: Sequence[str], story: Sequence[Entry], shape: Shape) -> list[Names]:
    fields = [shape.columns[name].names for name in columns]
    for name in sorted({name for entry in story for name in entry.write.named}):
        fields += [column.names for column in shape.columns.values() if name in column.names] or [(name,)]
    return list(dict.fromkeys(fields))


def expected_values(write: Write, stored: object, shape: Shape) -> Iterator[tuple[str, object]]:
    """What is known, before the statement, of the columns that it will leave."""
    for name, column in shape.columns.items():
        if name in write.values:
            value = write.values[name]
        elif stored is not None:
            value = NOT_YET_KNOWN if column.is_generated else getattr(stored, name, NOT_YET_KNOWN)
        else:
            value = NOT_YET_KNOWN if isinstance(column.default, Default) else column.default
        if value is not NOT_YET_KNOWN:
            yield name, value
