"""Reads values of an expected shape from nodes, and collects what is wrong instead of stopping."""

import difflib
import re
from collections.abc import Collection, Iterable, Iterator
from datetime import datetime
from itertools import islice

from ..errors import Problem
from ..policy.clock import EXAMPLE, parse_instant
from ..policy.conditions import BOOLEANS as BOOLEANS
from ..policy.targets import printable, quoted
from .invisible import invisible_in, other_space_in
from .nodes import Node

_CURLY_QUOTES = "\u2018\u2019\u201c\u201d\u201e\xab"


def brief(name: str) -> str:
    """A name as `quoted` shows it, without the backticks. Many messages may repeat it, so it must be short."""
    return quoted(name)[1:-1]


class Reader:
    def __init__(self, errors: Iterable[Problem] = ()) -> None:
        self.errors = list(errors)
        self.warnings: list[Problem] = []
        self._comparisons = 200_000  # spelling advice is rationed, so that many mistakes still load quickly

    def error(self, node: Node, message: str) -> None:
        self.errors.append(node.problem(printable(message)))

    def warn(self, node: Node, message: str) -> None:
        self.warnings.append(node.problem(printable(message)))

    def unknown(self, node: Node, what: str, name: str, known: Collection[str], advice: str = "") -> None:
        close = []
        if self._comparisons > 0 and len(name) < 100:
            choices = {each.lower(): each for each in islice(known, 20_000)}
            self._comparisons -= len(choices)
            close = [choices[each] for each in difflib.get_close_matches(name.lower(), choices, n=1)]
        if close and not (advice and re.search("[, ]", name)):  # several names run together
            advice = f"did you mean {quoted(close[0])}?"
        elif not advice:
            advice = f"use one of {', '.join(map(brief, known))}" if 0 < len(known) <= 16 else "define it, or remove it"
        self.error(node, f"unknown {what} {quoted(name)}: {advice}")

    def wrong_shape(self, node: Node, what: str, expected: str) -> None:
        value = node.value
        if value is None or value == "":
            self.error(node, f"{what} has no value: write {expected}")
        elif isinstance(value, str):
            self.error(node, f"{what} is {quoted(value)}: write {expected}")
        elif isinstance(value, dict) and len(value) == 1 and (key := next(iter(value))).endswith(":"):
            self.error(node, f"YAML reads {quoted(key + ':')} as a mapping: put quotes around it")
        else:
            self.error(node, f"{what} is a {'list' if isinstance(value, list) else 'mapping'}: write {expected}")

    def text(self, node: Node, what: str, expected: str = "text") -> str | None:
        if isinstance(node.value, str) and (text := node.value.strip()):
            return text
        self.wrong_shape(node, what, expected)
        return None

    def name(self, node: Node, what: str, expected: str = "a name") -> str | None:
        """Text that will be compared with other text, and so must hold no character that cannot be seen."""
        text = self.text(node, what, expected)
        if text is None or (text.isascii() and text.isprintable()):
            return text
        if unseen := invisible_in(text):
            self.error(node, f"{quoted(text)} has an invisible character, `U+{ord(unseen):04X}`: remove it")
        elif text[0] in _CURLY_QUOTES:
            self.error(node, f'{quoted(text)} has typographic quotes: use straight ones (")')
        else:
            if space := other_space_in(text):
                advice = "which an ordinary space does not match: use an ordinary one, unless this is meant"
                self.warn(node, f"{quoted(text)} has the look-alike space `U+{ord(space):04X}`, {advice}")
            return text
        return None

    def label(self, node: Node, what: str) -> None:
        """Text for people, which may be empty."""
        if not isinstance(node.value, str):
            self.wrong_shape(node, what, "text")

    def boolean(self, node: Node | None, what: str, default: bool = False) -> bool:
        if node is None:
            return default
        value = BOOLEANS.get(node.value.strip().lower()) if isinstance(node.value, str) else None
        if value is None:
            self.wrong_shape(node, what, "true or false")
        return bool(value)

    def instant(self, node: Node, what: str) -> datetime | None:
        text = self.text(node, what, f"a time with its zone, as in {EXAMPLE}")
        try:
            return None if text is None else parse_instant(text)
        except ValueError as error:
            self.error(node, f"{quoted(text or '')} {error}")
            return None

    def items(self, node: Node | None, what: str) -> list[Node]:
        """A list, or a single item in its place."""
        if node is None:
            return []
        if isinstance(node.value, list):
            return node.value
        if node.value is None:
            self.wrong_shape(node, what, "a list, or remove it")
            return []
        return [node]

    def lines(self, node: Node | None, what: str) -> Iterator[Node]:
        """A list, in which a block of text stands for its lines."""
        for item in self.items(node, what):
            if not isinstance(item.value, str) or "\n" not in item.value:
                yield item
                continue
            for offset, line in enumerate(item.value.split("\n"), 1):
                if line.strip() and not line.lstrip().startswith("#"):
                    text = re.split(r"\s#\s", line + " ")[0].strip()
                    yield Node(text, item.file, item.line + offset, 1) if item.block else item.holding(text)

    def pairs(self, node: Node | None, what: str) -> Iterator[tuple[str, Node, Node]]:
        """A mapping from names: each name, its node and its value."""
        if node is None:
            return
        if not isinstance(node.value, dict):
            self.wrong_shape(node, what, "a mapping, or {} for an empty one")
            return
        for key, value in node.value.values():
            if (name := self.name(key, f"a key of {what}")) is not None:
                yield name, key, value

    def keys(self, node: Node, what: str, known: Collection[str]) -> dict[str, Node]:
        """A mapping with a fixed choice of keys."""
        if not isinstance(node.value, dict):
            self.wrong_shape(node, what, f"a mapping with any of {', '.join(known)}")
            return {}
        found = {}
        for name, (key, value) in node.value.items():
            if name in known:
                found[name] = value
            else:
                self.unknown(key, "key", name, known, f"{what} takes {', '.join(known)}")
        return found

    def unique(self, pairs: Iterable[tuple[str, Node, Node]], what: str) -> dict[str, tuple[Node, Node]]:
        """Named entries, gathered from one file or several."""
        found: dict[str, tuple[Node, Node]] = {}
        for name, key, value in pairs:
            if name in found:
                self.error(key, f"{what} {quoted(name)} is also defined at {found[name][0].source}: keep one")
            else:
                found[name] = key, value
        return found
