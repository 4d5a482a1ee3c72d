"""Target patterns: what each kind of segment matches, and how patterns compare."""

import fnmatch
import math
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from ..subject import Subject
from ..targets import CONTROL, MAX_LENGTH, MAX_SEGMENTS, RESERVED, quoted


@dataclass(frozen=True, slots=True)
class Wild:
    """A segment that is not a literal: `*`, a glob, a regular expression or a placeholder."""

    text: str
    rank: int = field(compare=False)
    test: Callable[[str], object] | None = field(default=None, compare=False)  # None for a placeholder
    prefix: str = field(default="", compare=False)  # every match starts with this
    key: str = field(init=False, compare=False)  # a slash and its text, so it never equals a segment

    def __post_init__(self) -> None:
        object.__setattr__(self, "key", f"/{self.text}")

    def matches(self, segment: str, subject: Subject) -> object:
        if self.test is not None:
            return self.test(segment)
        return segment == (subject.id if self is SUBJECT else subject.tenant)

    def __reduce__(self) -> str | tuple[type["Wild"], tuple[object, ...]]:
        """These three are told apart by identity, so a copy of a policy must have the very same ones."""
        name = {ANY: "ANY", SUBJECT: "SUBJECT", TENANT: "TENANT"}.get(self)
        return name or (Wild, (self.text, self.rank, self.test, self.prefix))

    def __str__(self) -> str:
        return self.text


Segment = str | Wild

_ANY_RANK, _GLOB_RANK, _LITERAL_RANK = 1, 2, 3
ANY = Wild("*", _ANY_RANK, lambda segment: True)
SUBJECT = Wild("{subject}", _LITERAL_RANK)
TENANT = Wild("{tenant}", _LITERAL_RANK)

_NAMED = {wild.text: wild for wild in (ANY, SUBJECT, TENANT)}
_PLAIN = re.compile(r"[\w-]+(?:/[\w-]+)*", re.ASCII)
GLOB_SYNTAX = re.compile(r"[*?\[]")
GLOB_CLASS = re.compile(r"\[(!?+)(.[^\]]*)\]")
_FUTURE_SYNTAX = re.compile(r"^\[\[|--|&&|~~|\|\|")
_ESCAPE_OR_CLASS = re.compile(r"\\.|\[\^?+\]?+(?:\\.|[^\]\\])*+\]")
_LEAST_COUNT = re.compile(r"(?:\)|\\\d+)\s*\{(\d+)")  # of a group or a reference to one, either of which may be empty
_REPEATED_REPEATS = re.compile(
    r"""[(|] (?:\?:)? (?: [^()|*+?{] (?:[*+?]|\{\d*,\d*\}) \?? )++  # a branch with nothing fixed in it
        (?:\|[^()]*+)? \) (?:[*+]|\{\d*,\})                         # of a group that repeats without end""",
    re.VERBOSE,
)


class Pattern(NamedTuple):
    segments: tuple[Segment, ...]
    exact: bool = False  # it ends in `.`, and so covers nothing beneath it
    field: Segment | None = None

    @property
    def rank(self) -> tuple[int, ...]:
        """Of two overrides that match, the one with the greater rank is the more specific."""
        ranks = tuple(_LITERAL_RANK if isinstance(each, str) else each.rank for each in self.segments)
        return (*ranks, _LITERAL_RANK) if self.exact else ranks

    def covers(self, other: "Pattern") -> bool:
        """Whether this matches everything that `other` does. It says no when it cannot tell."""
        if len(self.segments) > len(other.segments):
            return False
        if other.segments[0] == RESERVED and self.segments[0] != RESERVED:
            return False
        if self.exact and not (other.exact and len(self.segments) == len(other.segments)):
            return False
        if self.field is not None and (other.field is None or not segment_covers(self.field, other.field)):
            return False
        return all(map(segment_covers, self.segments, other.segments))

    def __str__(self) -> str:
        path = "/".join(map(str, self.segments)) + ("/." if self.exact else "")
        return path if self.field is None else f"{path}#{self.field}"


def segment_covers(wide: Segment, narrow: Segment) -> bool:
    if wide is ANY or wide == narrow:
        return True
    return isinstance(wide, Wild) and isinstance(narrow, str) and bool(wide.test and wide.test(narrow))


def may_overlap(one: Segment, other: Segment) -> bool:
    """False only if no text can match both segments."""
    if isinstance(one, str):
        one, other = other, one
    if isinstance(one, str):
        return one == other
    if isinstance(other, str):
        return one.test is None or bool(one.test(other))
    ends = suffix_of(one), suffix_of(other)
    return (one.prefix.startswith(other.prefix) or other.prefix.startswith(one.prefix)) and (
        ends[0].endswith(ends[1]) or ends[1].endswith(ends[0])
    )


def suffix_of(wild: Wild) -> str:
    """The text that every match ends with."""
    is_glob = wild.rank == _GLOB_RANK and not wild.text.startswith("~")
    return re.split(r"[*?\]]", wild.text)[-1] if is_glob else ""


def parse_pattern(text: str) -> Pattern:
    """Raises ValueError, with advice, for text that is not a pattern."""
    if len(text) > MAX_LENGTH or text.count("/") >= MAX_SEGMENTS + 2:
        raise ValueError(f"a target has at most {MAX_SEGMENTS} segments and {MAX_LENGTH:,} characters")
    if _PLAIN.fullmatch(text) and text.count("/") < MAX_SEGMENTS:
        return Pattern(tuple(map(sys.intern, text.split("/"))))
    if CONTROL.search(text):
        raise ValueError("remove the control character")
    path, has_field, name = text.partition("#")
    parts = [part.strip() for part in path.strip().strip("/").split("/")]
    exact = len(parts) > 1 and parts[-1] == "."
    if parts == [""]:
        raise ValueError("name a target, or write `*` for every product")
    if len(parts) - exact > MAX_SEGMENTS:
        raise ValueError(f"a target has at most {MAX_SEGMENTS} segments")
    segments = tuple(map(_segment, parts[:-1] if exact else parts))
    return Pattern(segments, exact, _field(name.strip()) if has_field else None)


def _field(text: str) -> Segment:
    if "#" in text:
        raise ValueError("a pattern has at most one `#`")
    if not text or text.startswith("~") or "{" in text or "/" in text:
        raise ValueError("end it with a field's name or a glob after `#`")
    return _segment(text)


@lru_cache(maxsize=1024)  # so that rules with the same glob share one object
def _segment(text: str) -> Segment:
    if text in _NAMED:
        return _NAMED[text]
    if not text:
        raise ValueError("remove the empty segment (`//`)")
    if text in (".", ".."):
        raise ValueError("`.` can only end a pattern, after a segment, and `..` has no meaning")
    if text.startswith("~"):
        return _regular_expression(text)
    if "**" in text:
        raise ValueError("remove `**`: a pattern already covers what is beneath it")
    if "{" in text or "}" in text:
        raise ValueError(
            "the placeholders are `{subject}` and `{tenant}`, each a whole segment; for any value write `*`"
        )
    if "," in text and "," in GLOB_CLASS.sub("", text):
        raise ValueError("write a rule for each target or field, or `[,]` for a literal comma")
    special = GLOB_SYNTAX.search(text)
    return _glob(text, text[: special.start()]) if special else text


def _regular_expression(text: str) -> Wild:
    if text == "~":
        raise ValueError("write a regular expression after `~`")
    if _REPEATED_REPEATS.search(_ESCAPE_OR_CLASS.sub("x", text)):
        raise ValueError("a repeat of repeats can run for hours: write `a+` for `(a+)+`, or add a fixed separator")
    if any(_FUTURE_SYNTAX.search(re.sub(r"\\.", "x", found[0])) for found in _ESCAPE_OR_CLASS.finditer(text)):
        raise ValueError(
            "in a class, `[` first and `--`, `&&`, `~~` or `||` may change meaning with Python: escape them"
        )
    # Each repeat that is demanded takes memory even if it matches nothing, so `(a?){400000000}` takes gigabytes.
    if math.prod(int(count) or 1 for count in _LEAST_COUNT.findall(text)) > MAX_LENGTH:
        raise ValueError(f"the counts of its groups multiply to over {MAX_LENGTH:,}: lower them, or write `+`")
    try:
        return Wild(text, _GLOB_RANK, re.compile(text[1:]).fullmatch)
    except (re.error, OverflowError, RecursionError, Warning) as error:
        raise ValueError(f"correct the regular expression {quoted(text[1:])}: {error}") from None


def _glob(text: str, prefix: str) -> Wild:
    # fnmatch would take each of these mistakes literally, and a deny would then match nothing.
    if "[" in GLOB_CLASS.sub("", text):
        raise ValueError("close the `[`, or write `[[]` for a literal one")
    for negated, members in GLOB_CLASS.findall(text):
        if members.startswith("^") and not negated:
            raise ValueError("a glob negates with `[!...]`, not `[^...]`")
        if members.startswith("[:"):
            raise ValueError("a glob has no named classes: write a range, such as `[0-9]`")
        if any(low > high for low, high in re.findall(r"(.)-(.)", members)):
            raise ValueError("write the range from low to high")
    return Wild(text, _GLOB_RANK, re.compile(fnmatch.translate(text)).match, prefix)
