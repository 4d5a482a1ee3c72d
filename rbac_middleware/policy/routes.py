"""The `routes` table: from a method and a path to the most specific entry."""

import functools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from .requirements import Mark, with_head
from .source import Source

DEFAULT_METHODS = {
    "GET": "read",
    "HEAD": "read",
    "OPTIONS": "read",
    "QUERY": "read",
    "POST": "create",
    "PUT": "update",
    "PATCH": "update",
    "DELETE": "delete",
}

CANONICAL = {
    "int": re.compile(r"0|-?[1-9][0-9]*").fullmatch,
    "uuid": re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}").fullmatch,
}


class Parameter(NamedTuple):
    name: str
    kind: str  # "", "int", "uuid" or "path"


class Entry(NamedTuple):
    text: str
    method: str | None
    segments: tuple[str | Parameter, ...]
    mark: Mark
    source: Source

    @property
    def template(self) -> str:
        """Its path, written as a route's is: with `{name}`, and `{name:path}` for a parameter that spans segments."""
        return _template(self.segments)

    def parameters(self, segments: Sequence[str]) -> dict[str, str] | None:
        """The values that a matching path gives, or None if one is not in its canonical spelling."""
        values = {}
        for place, part in enumerate(self.segments):
            if isinstance(part, str):
                continue
            value = "/".join(segments[place:]) if part.kind == "path" else segments[place]
            if part.kind in CANONICAL and not CANONICAL[part.kind](value):
                return None
            values[part.name] = value
        return values


@functools.lru_cache(maxsize=10_000)
def _template(segments: tuple[str | Parameter, ...]) -> str:
    parts = (
        part if isinstance(part, str) else f"{{{part.name}{':path' if part.kind == 'path' else ''}}}"
        for part in segments
    )
    return "/" + "/".join(parts)


class _Branch:
    __slots__ = ("ending", "literal", "parameter", "rest")

    def __init__(self) -> None:
        self.literal: dict[str, _Branch] = {}
        self.parameter: _Branch | None = None
        self.ending: dict[str | None, Entry] = {}  # by method: the entries whose path ends here
        self.rest: dict[str | None, Entry] = {}  # and those that go on with `{name:path}`

    def find(self, method: str, segments: Sequence[str], place: int) -> Entry | None:
        if place == len(segments):
            entry = _for_method(self.ending, method)
        else:
            literal = self.literal.get(segments[place])
            entry = literal.find(method, segments, place + 1) if literal else None
            if entry is None and self.parameter:
                entry = self.parameter.find(method, segments, place + 1)
        return entry or _for_method(self.rest, method)

    def near(self, template: Sequence[str]) -> Iterator[Entry]:
        yield from self.rest.values()
        first = template[0] if template else None
        if first is None or first.endswith(":path}"):
            yield from self.ending.values()
        if first is not None:
            literals = self.literal.values() if "{" in first else [self.literal.get(first)]
            for branch in filter(None, (*literals, self.parameter)):
                yield from branch.near(template if first.endswith(":path}") else template[1:])

    def may_match(self, segments: Sequence[str]) -> bool:
        if self.rest or not segments:
            return bool(self.rest or self.ending or self.literal or self.parameter)
        return any(each.may_match(segments[1:]) for each in (self.literal.get(segments[0]), self.parameter) if each)


def _for_method(entries: Mapping[str | None, Entry], method: str) -> Entry | None:
    return entries.get(method) or (entries.get("GET") if method == "HEAD" else None) or entries.get(None)


class RouteTable:
    def __init__(self, methods: Mapping[str, str]) -> None:
        self.methods = {**DEFAULT_METHODS, **with_head(methods)}
        self.entries: list[Entry] = []
        self._root = _Branch()

    def add(self, entry: Entry) -> Entry:
        """Returns the entry that holds this method and path: `entry`, unless an earlier one does."""
        branch = self._root
        slot = branch.ending
        for part in entry.segments:
            if isinstance(part, str):
                branch = branch.literal.setdefault(part, _Branch())
            elif part.kind == "path":
                slot = branch.rest
                break
            else:
                branch.parameter = branch.parameter or _Branch()
                branch = branch.parameter
            slot = branch.ending
        self.entries.append(entry)
        return slot.setdefault(entry.method, entry)

    def find(self, method: str, segments: Sequence[str]) -> Entry | None:
        return self._root.find(method, segments, 0)

    def near(self, template: Sequence[str]) -> Iterator[Entry]:
        """The entries that may share a path with a route, given the segments of its template."""
        return self._root.near(template)

    def may_match(self, prefix: str) -> bool:
        """False only if no entry matches any path that starts with `prefix`, which is empty or ends in a slash."""
        return self._root.may_match(path_segments(prefix))


def path_segments(path: str) -> list[str]:
    """The segments of a path that starts with `/`. One trailing slash is ignored."""
    return path.removesuffix("/").split("/")[1:]
