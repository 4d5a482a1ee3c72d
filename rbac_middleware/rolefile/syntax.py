"""YAML text to nodes.

This reads the parser's events rather than PyYAML's values, which turn `no` into a boolean, keep
the last of two equal keys and have no positions. Limits apply as it goes, before memory is spent.
"""

import json
import re
from bisect import bisect
from typing import Any

import yaml

from ..errors import PolicyError, Problem
from ..policy.targets import printable, quoted
from .nodes import MAX_DEPTH, MAX_NODES, NULLS, TOO_DEEP, Node, Pairs

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_HARMLESS_TAGS = frozenset(f"tag:yaml.org,2002:{name}" for name in ("str", "seq", "map", "bool", "int"))
_BOOL_TAG = "tag:yaml.org,2002:bool"
_JSON_ESCAPE = re.compile(r"\\\\|(\\ud[89ab][0-9a-f]{2}\\ud[c-f][0-9a-f]{2})", re.IGNORECASE)
_FALSE_SPACE = re.compile(r"[\xa0\u2000-\u200b\u202f\u3000]")
_MISPLACED_SPACE = re.compile(
    rf"""(?: \ *+ -?                                                                   # as indentation
           | [ -]*+ (?: "[^"]*+" | '[^']*+' | [^\#"'\[{{] (?:(?!:\ |\ \#).)*? ) :      # after the line's key
           | [ -]*+ (?:[^\s\#"'\[{{]++\ ++)? (?=[\[{{]) [^\#"']*? [\[{{,] \ *+ [^\s\#"',:\[{{]++ :  # in brackets
         ) {_FALSE_SPACE.pattern}""",
    re.VERBOSE,
)


def parse(text: str, file: str, problems: list[Problem]) -> Node:
    """The one document in `text`. Lesser problems go to `problems`; one that ends reading is raised."""
    if text.lstrip().startswith("{"):  # JSON writes rare characters as surrogate pairs, which YAML lacks
        text = _JSON_ESCAPE.sub(lambda found: json.loads(f'"{found[1]}"') if found[1] else found[0], text)
    composer = _Composer(text, file, problems)
    try:
        document = composer.document()
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        problem = _advise(error, text, file)
        raise PolicyError([composer.false_space(problem.line) or problem]) from None
    if false_space := composer.false_space():
        raise PolicyError([false_space])
    return document


class _Composer:
    def __init__(self, text: str, file: str, problems: list[Problem]) -> None:
        self.text = text
        self.file = file
        self.problems = problems
        self.next_event = _Parser(text).get_event
        self.anchors: dict[str, tuple[Node, int, int]] = {}  # the node, its expanded size and its height
        self.size = self.expanded = self.deepest = self.open_anchors = 0
        self.text_bounds: list[int] = []  # the lines at which runs of block or quoted text start and stop, in turn

    def document(self) -> Node:
        found = []
        while (event := self.next_event()) is not None:
            if isinstance(event, yaml.DocumentStartEvent):
                node = self.compose(self.next_event(), 0)
                if node.value != "":
                    found.append(node)
            if len(found) > 1:
                raise PolicyError([found[1].problem("a second document starts here: remove the `---` above")])
        if not found:
            raise PolicyError([Problem(self.file, 1, 1, "the file is empty: write at least one section")])
        return found[0]

    def compose(self, event: Any, depth: int) -> Node:
        mark, kind = event.start_mark, type(event)
        node = Node(None, self.file, mark.line + 1, mark.column + 1)
        if kind is yaml.AliasEvent:
            return self.alias(event.anchor, node, depth)
        if event.tag is not None and event.tag not in _HARMLESS_TAGS:
            self.problems.append(node.problem(f"{quoted(event.tag)} is a YAML tag: remove it, or quote the text"))
        if event.anchor is not None:
            size, deepest, self.deepest = self.size, self.deepest, depth
            self.open_anchors += 1
        if kind is yaml.ScalarEvent:
            node.value = event.value
            if (not event.style and event.tag is None) or (event.tag == _BOOL_TAG and event.value not in NULLS):
                node.unquoted = event.value
            if self.open_anchors:  # lines, actions and segments each become objects wherever an alias puts them
                self.size += 1 + len(event.value) // 32 + sum(map(event.value.count, "\n,/"))
            if event.style and (end := event.end_mark).line > mark.line:
                node.block = event.style == "|"
                self.text_bounds += node.line + 1, end.line + 1 + bool(end.column)
        elif depth >= MAX_DEPTH:
            raise PolicyError([node.problem(TOO_DEEP)])
        else:
            self.size += 1
            if depth >= self.deepest:
                self.deepest = depth + 1
            node.value = self.mapping(depth + 1) if kind is yaml.MappingStartEvent else self.sequence(depth + 1)
        if event.anchor is not None:
            if event.anchor in self.anchors:
                self.problems.append(node.problem(f"the anchor {quoted(event.anchor)} is taken: rename it"))
            self.anchors[event.anchor] = node, self.size - size, self.deepest - depth
            self.deepest = max(deepest, self.deepest)
            self.open_anchors -= 1
        return node

    def false_space(self, last_line: int | None = None) -> Problem | None:
        """The first look-alike that stands where YAML needs a space. In a value or a comment, one is just text."""
        if self.text.isascii() or not _FALSE_SPACE.search(self.text):
            return None
        for number, line in enumerate(self.text.split("\n")[:last_line], 1):
            if (found := _MISPLACED_SPACE.match(line)) and bisect(self.text_bounds, number) % 2 == 0:
                message = (
                    f"`U+{ord(found[0][-1]):04X}` looks like a space, but YAML does not read it as one: "
                    "use an ordinary space"
                )
                return Problem(self.file, number, found.end(), message)
        return None

    def alias(self, name: str, place: Node, depth: int) -> Node:
        if name not in self.anchors:
            message = (
                f"{quoted('*' + name)} is read as a YAML alias, but no anchor of that name ends above it: "
                "if it is a pattern, quote it"
            )
            raise PolicyError([place.problem(message)])
        node, size, height = self.anchors[name]
        self.size += size
        self.expanded += size
        self.deepest = max(self.deepest, depth + height)
        if self.expanded > MAX_NODES:
            raise PolicyError([place.problem("aliases expand past 2 million nodes: use `inherits` or capabilities")])
        if depth + height > MAX_DEPTH:
            raise PolicyError([place.problem(TOO_DEEP)])
        return node

    def sequence(self, depth: int) -> list[Node]:
        items = []
        while type(event := self.next_event()) is not yaml.SequenceEndEvent:
            items.append(self.compose(event, depth))
        return items

    def mapping(self, depth: int) -> Pairs:
        pairs: Pairs = {}
        merged: set[str] = set()
        while type(key_event := self.next_event()) is not yaml.MappingEndEvent:
            key = self.compose(key_event, depth)
            event = self.next_event()
            value = self.compose(event, depth)
            if (
                type(event) is yaml.ScalarEvent
                and event.value in NULLS
                and not event.style
                and (value.unquoted or not event.value)
            ):
                value = key.holding(None)
                value.unquoted = event.value
            if not isinstance(key.value, str):
                self.problems.append(key.problem("a key that starts with `{` or `[` needs quotes around it"))
                continue
            name = key.value.strip()
            if name == "<<" and not getattr(key_event, "style", None):
                self.merge(value, pairs, merged)
                continue
            if name in merged:  # a written key replaces a merged one, in the written one's place
                merged.remove(name)
                del pairs[name]
            if name in pairs:
                message = f"{quoted(name)} is a duplicate key, first used at {pairs[name][0].source}: keep one"
                self.problems.append(key.problem(message + ", or write rules as a list"))
            else:
                pairs[name] = key, value
        return pairs

    def merge(self, value: Node, pairs: Pairs, merged: set[str]) -> None:
        if merged:
            self.problems.append(value.problem("`<<` is a duplicate key: write `<<: [*one, *other]`"))
        for other in value.value if isinstance(value.value, list) else [value]:
            if not isinstance(other.value, dict):
                self.problems.append(other.problem("`<<` merges mappings: give it an alias of one"))
                continue
            new = {name: pair for name, pair in other.value.items() if name not in pairs}
            pairs.update(new)
            merged.update(new)


def _advise(error: Exception, text: str, file: str) -> Problem:
    """YAML's own complaint, with what to change."""
    mark = getattr(error, "problem_mark", None)
    if mark is None:
        return Problem(file, 1, 1, f"this is not YAML: {printable(str(error))}")
    if "nesting depth" in str(error):  # libyaml's own limit, which its look-ahead can reach before ours
        return Problem(file, mark.line + 1, mark.column + 1, TOO_DEEP)
    lines = text.split("\n")
    line = lines[mark.line] if mark.line < len(lines) else ""
    context = getattr(error, "context", None) or ""
    if "\t" in line[: mark.column + 1] and "flow" not in context:
        advice = "replace the tab with spaces"
    elif line.startswith("```"):
        advice = "remove the Markdown fence"
    elif "alias" in context:
        advice = 'put quotes around text that starts with `*`, as in "*": read, or - "*, read"'
    elif re.search(r"[\[,{]\s*(?:(?:allow|deny)\s+)?[\w:]*::", line):
        advice = 'inside brackets, put quotes around an IPv6 address, as in ["::1"]'
    elif re.search(r"\{\w+(:\w+)?\}", line):
        advice = 'put quotes around text that has `{name}` at its start or inside brackets, as in "{id}"'
    elif "flow" in context:
        advice = "close the bracket, and put quotes around text in it that has any of , [ ] { } ? :"
    elif "quoted scalar" in context:
        advice = "close the quotes; text with a backslash goes in single quotes"
    elif line[mark.column : mark.column + 1] in ("@", "`", "%"):
        advice = "put quotes around text that starts with this character"
    elif re.search(r"\w #\S+:", "\n".join(lines[max(mark.line - 1, 0) : mark.line + 1])):
        advice = "a space before `#` starts a comment, so write a field rule as users#role"
    else:
        advice = "check the indentation, and put quotes around text that has `: ` in it"
    near = f" at {quoted(line.strip())}" if line.strip() else ""
    problem = printable(getattr(error, "problem", None) or "bad syntax")
    return Problem(file, mark.line + 1, mark.column + 1, f"this is not valid YAML{near} ({problem}): {advice}")
