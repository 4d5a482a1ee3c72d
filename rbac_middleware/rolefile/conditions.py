"""The `conditions` section, and the keys by which rules name its entries."""

import re
from collections.abc import Mapping, Sequence
from datetime import UTC, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from ..policy.conditions import Condition, Term, When
from ..policy.targets import quoted
from .entries import EntryReader
from .nodes import Node
from .reader import Reader

_KEYWORDS = ("always", "if", "not", "and", "or")
_NAME = re.compile(r"\w[\w.:-]*")


class ConditionReader:
    def __init__(self, reader: Reader, entries: Mapping[str, tuple[Node, Node]], zone: tzinfo | None) -> None:
        self.reader = reader
        self._entries = EntryReader(reader, zone)
        self.defined = {name: self._condition(name, key, value) for name, (key, value) in entries.items()}
        self.used: set[str] = set()

    def when(self, key: Node) -> When | None:
        """The terms of `always`, or of `if [not] NAME [and [not] NAME]...`."""
        reader = self.reader
        text = reader.name(key, "a rule's condition", "`always` or `if NAME`")
        if text is None:
            return None
        if text.lower() == "always":
            return ()
        first, *words = text.split()
        parts = [part.split() for part in re.split(r"(?i) and ", " ".join(words))]
        if first.lower() != "if" or not all(map(_is_term, parts)):
            reader.error(key, f"{quoted(text)} is not a condition of a rule: {self._advice(text)}")
            return None
        terms: dict[str, Term] = {}
        for *negation, name in parts:
            if name not in self.defined:
                reader.unknown(key, "condition", name, self.defined, "define it under `conditions`")
            elif name in terms:
                reader.error(key, f"{quoted(text)} names {quoted(name)} twice: keep one")
            else:
                terms[name] = Term(self.defined[name], bool(negation))
        self.used.update(terms)
        return tuple(terms.values()) if len(terms) == len(parts) else None

    def _advice(self, text: str) -> str:
        words = text.lower().split()
        if "or" in words:
            return "for `or`, write a second entry"
        if text in self.defined:
            return f"write {quoted('if ' + text)}"
        if words[0] in ("else", "otherwise"):
            return "write `always`, or `if not NAME`"
        if len(words) == 1 and words != ["if"]:
            return "write `always` or `if NAME`. Put several actions in brackets, and a longer path in the pattern"
        return "write `always`, or `if NAME`, as in `if own and not locked`"

    def _condition(self, name: str, key: Node, node: Node) -> Condition:
        reader, what = self.reader, f"the condition {quoted(name)}"
        if name.lower() in _KEYWORDS or not _NAME.fullmatch(name):
            reader.error(
                key, f"{quoted(name)} cannot name a condition: use one word, other than {', '.join(_KEYWORDS)}"
            )
        return Condition(name, key.source, self._entries.tests(node, what))


def read_time_zone(reader: Reader, sections: Sequence[Node]) -> tzinfo | None:
    """`stored_time_zone`, which one of the files may set."""
    setting = reader.unique((("stored_time_zone", node, node) for node in sections), "the setting")
    for _, node in setting.values():
        name = reader.name(node, "`stored_time_zone`", "the name of a time zone, such as UTC or Europe/Paris")
        if name == "UTC":  # which needs no database of zones
            return UTC
        if name is not None:
            known = _zone_names()
            if name in known:
                return ZoneInfo(name)
            advice = "write an IANA name, such as UTC or Europe/Paris" if known else "install the package tzdata"
            reader.unknown(node, "time zone", name, sorted(known), advice)
    return None


@cache  # listing them opens every zone's file
def _zone_names() -> frozenset[str]:
    return frozenset(available_timezones() - {"localtime"})  # that one differs from machine to machine


def _is_term(words: list[str]) -> bool:
    return bool(words) and words[-1].lower() not in _KEYWORDS and [each.lower() for each in words[:-1]] in ([], ["not"])
