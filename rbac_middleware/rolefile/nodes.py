"""A document as a tree of text that remembers where each part was written."""

from collections.abc import Mapping
from datetime import date

from ..errors import PolicyError, Problem
from ..policy.conditions import ORDERS
from ..policy.source import Source
from ..policy.targets import printable, quoted

MAX_DEPTH = 32
MAX_NODES = 2_000_000
TOO_DEEP = f"this is nested more than {MAX_DEPTH} levels deep: flatten it"
NULLS = frozenset(("", "~", "null", "Null", "NULL"))

Pairs = dict[str, tuple["Node", "Node"]]  # by key: the key's node and the value's


class Node:
    """Text, a list, a mapping, or None for a missing value. Numbers and booleans stay text."""

    __slots__ = ("block", "column", "file", "line", "unquoted", "value")

    def __init__(self, value: "str | list[Node] | Pairs | None", file: str, line: int = 0, column: int = 0) -> None:
        self.value = value
        self.file = file
        self.line = line
        self.column = column
        self.block = False  # text written after `|`, so that its lines are the file's lines
        self.unquoted: str | None = None  # the text, if the file has it with no quotes or tag

    @property
    def is_null(self) -> bool:
        """Whether it is an explicit `null` or `~`. A blank is not, and nor is a quoted "null"."""
        return self.value is None if self.unquoted is None else self.unquoted != "" and self.unquoted in NULLS

    @property
    def boolean(self) -> bool | None:
        """Its value, if it is `true` or `false` with no quotes."""
        return {"true": True, "false": False}.get((self.unquoted or "").lower())

    @property
    def source(self) -> Source:
        return Source(self.file, self.line, self.column)

    def problem(self, message: str) -> Problem:
        return Problem(self.file, self.line, self.column, message)

    def holding(self, value: "str | list[Node] | Pairs | None") -> "Node":
        """A node at the same place with another value."""
        return Node(value, self.file, self.line, self.column)

    def to_data(self) -> object:
        """Plain dicts, lists and text. An unquoted `null` in a list stays text, except under `conditions`.

        There, too, a boolean stays one under a key in braces, where it differs from its text.
        """
        if isinstance(self.value, dict):
            return {key: _to_data(value, nulls=key == "conditions") for key, (_, value) in self.value.items()}
        return _to_data(self, nulls=False)


def _to_data(node: Node, nulls: bool, booleans: bool = False) -> object:
    if isinstance(node.value, list):
        return [_to_data(item, nulls, booleans) for item in node.value]
    if isinstance(node.value, dict):
        return {key: _to_data(value, nulls, nulls and key.startswith("{")) for key, (_, value) in node.value.items()}
    if booleans and node.boolean is not None:
        return node.boolean
    return None if nulls and node.is_null else node.value


def from_data(data: object, name: str) -> Node:
    """The nodes of Python data. With no lines to point to, each is placed by the keys that lead to it."""
    seen: set[int] = set()
    repeats = 0

    def convert(value: object, place: str, depth: int, repeated: bool) -> Node:
        nonlocal repeats
        repeats += repeated
        if repeats > MAX_NODES:
            raise PolicyError([Problem(name, 0, 0, "shared parts expand past 2 million nodes: write fewer")])
        if value is None or isinstance(value, str):
            return Node(value, place)
        if isinstance(value, int | float):
            node = Node(text := _number(value, place), place)
            node.unquoted = text if isinstance(value, bool) else None
            return node
        if depth >= MAX_DEPTH:
            raise PolicyError([Problem(place, 0, 0, TOO_DEEP)])
        repeated = repeated or id(value) in seen
        seen.add(id(value))
        if isinstance(value, list | tuple):
            return Node([convert(item, place, depth + 1, repeated) for item in value], place)
        if not isinstance(value, Mapping):
            message = f"a {type(value).__name__} has no meaning here: use text, a list or a dict"
            raise PolicyError([Problem(place, 0, 0, message)])
        pairs: Pairs = {}
        for key, item in value.items():
            if isinstance(key, bool) or not isinstance(key, str | int):
                raise PolicyError([Problem(place, 0, 0, f"a key is a {type(key).__name__}: write it as text")])
            text = key.strip() if isinstance(key, str) else _number(key, place)
            if text in pairs:
                raise PolicyError([Problem(place, 0, 0, f"{quoted(text)} is a duplicate key: keep one")])
            inner = f"{place}.{printable(text[:80])}" if depth < 5 else place
            takes_instant = text == "until" or (text in ORDERS and depth % 2)  # at an even depth, it is an attribute
            written = item.isoformat() if takes_instant and isinstance(item, date) else item
            pairs[text] = Node(text, inner), convert(written, inner, depth + 1, repeated)
        return Node(pairs, place)

    return convert(data, name, 0, False)


def _number(value: float, place: str) -> str:
    if isinstance(value, int) and value.bit_length() > 1000:
        raise PolicyError([Problem(place, 0, 0, "this number is too long: write it as text")])
    return str(value).lower()
