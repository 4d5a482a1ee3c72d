"""Sorts all the text that a segment could be into the few kinds that some patterns can tell apart.

The patterns `prod-*` and `*-db` make four kinds: text that matches both, only the first, only the second, or neither.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from importlib import import_module
from itertools import product
from typing import Any, NamedTuple

from ...policy.rules.patterns import ANY, GLOB_CLASS, Wild, may_overlap, suffix_of
from ...policy.targets import split
from .steps import spend

_MOST_WILDS = 1000
_MOST_OVERLAPS = 500
_FILLERS = ("x", "1", "other", "", "zz9", "A")
_CHARACTERS = "x1aA0z9Z_- "


class TooIntricate(Exception):
    """There are too many kinds to try them all."""


class SegmentKind(NamedTuple):
    """One literal segment. If `literal` is None: all other text that matches exactly the patterns in `matching`."""

    literal: str | None
    matching: tuple[Wild, ...] = ()
    # All the patterns and literals that the text was sorted by.
    wilds: Collection[Wild] = ()
    literals: Collection[str] = ()

    def __str__(self) -> str:
        return self.literal or "&".join(wild.text for wild in self.matching if wild is not ANY) or "*"

    def sample(self) -> str | None:
        """Some text of this kind. None does not prove that there is none."""
        if self.literal is not None:
            return self.literal
        for text in _drafts([wild for wild in self.matching if wild.test and wild is not ANY]):
            spend(5 + len(self.wilds))
            if text in self.literals or split(text) != [text]:
                continue
            if all(bool(wild.test(text)) == (wild in self.matching) for wild in self.wilds if wild.test):
                return text
        return None


def kinds(
    literals: Collection[str], wilds: Collection[Wild], needed: Collection[Wild] | None = None
) -> Iterator[SegmentKind]:
    """The kinds of text other than `literals`. With `needed`, only the kinds that match one of those patterns.

    It is not always known whether two patterns overlap, so a kind may turn out to be empty. No kind is ever missed.
    """
    always = (ANY,) if ANY in wilds else ()
    patterns = [wild for wild in wilds if wild is not ANY]
    if needed is not None and ANY not in needed:
        spend(len(patterns) * len(needed))
        patterns = [wild for wild in patterns if any(may_overlap(wild, each) for each in needed)]
    else:
        needed = None
    if len(patterns) > _MOST_WILDS:
        raise TooIntricate
    sets: list[tuple[Wild, ...]] = [()]
    for wild in patterns:
        spend(len(sets))
        sets += [(*each, wild) for each in sets if all(may_overlap(wild, other) for other in each)]
        if len(sets) > len(patterns) + _MOST_OVERLAPS:
            raise TooIntricate
    for each in sets:
        spend(1 + len(each) * len(patterns) // 2)
        if needed is not None and not any(wild in needed for wild in each):
            continue
        if not any(_implies(matching, off) for matching in each for off in patterns if off not in each):
            yield SegmentKind(None, always + each, wilds, literals)


def _implies(narrow: Wild, wide: Wild) -> bool:
    """Whether `wide` clearly matches all that `narrow` does, as `prod-*` matches all of `prod-web-*`."""
    if wide.prefix and wide.text == wide.prefix + "*":
        return narrow.prefix.startswith(wide.prefix)
    return wide.text[0] == "*" and wide.text[1:] == (end := suffix_of(wide)) and suffix_of(narrow).endswith(end)


def _drafts(wilds: Sequence[Wild]) -> Iterator[str]:
    """Guesses at text that matches all these patterns."""
    if not wilds:
        yield from _FILLERS
    for filler, pick in product(_FILLERS, range(3)):
        texts = [_instance(wild, filler, pick) for wild in wilds]
        yield from texts
        if len(texts) > 1:
            yield from ("".join(texts), "".join(reversed(texts)))
            yield max((wild.prefix for wild in wilds), key=len) + filler + max(map(suffix_of, wilds), key=len)


def _instance(wild: Wild, filler: str, pick: int) -> str:
    """Text that probably matches. It is always tested afterwards."""
    if not wild.text.startswith("~"):
        return re.sub(
            rf"{GLOB_CLASS.pattern}|[*?]",
            lambda found: filler if found[0] == "*" else found[2][-(pick % 2)] if found[1] == "" else _CHARACTERS[pick],
            wild.text,
        )
    try:
        return _of_expression(import_module("re._parser").parse(wild.text[1:]), filler, pick)[:200]
    except Exception:  # the parser is private to `re`. If it changes, a report merely lacks an example
        return filler


def _of_expression(items: Any, filler: str, pick: int) -> str:
    """Text that probably matches a regular expression. `items` is its tree, as `re` parses it."""
    text = ""
    for operation, value in items:
        name = str(operation)
        if name == "LITERAL":
            text += chr(value)
        elif name == "RANGE":
            text += chr(value[pick % 2])
        elif name == "CATEGORY":
            text += "1" if "NOT" not in str(value) else "-" if "WORD" in str(value) else "x"
        elif name == "IN" and str(value[0][0]) != "NEGATE":
            text += _of_expression([value[pick % len(value)]], filler, pick)
        elif name in ("ANY", "NOT_LITERAL", "IN"):
            text += (filler or "_")[0]
        elif name == "BRANCH":
            text += _of_expression(value[1][pick % len(value[1])], filler, pick)
        elif name == "SUBPATTERN":
            text += _of_expression(value[-1], filler, pick)
        elif name.endswith("REPEAT"):
            text += _of_expression(value[2], filler, pick)[:200] * min(value[0] + pick, value[1], 200)
    return text
