"""A glob of the role file, in the spelling of each database."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ...policy.rules.patterns import GLOB_CLASS

_TOKEN = re.compile(f"{GLOB_CLASS.pattern}|.", re.DOTALL)
_MEMBER = re.compile(r"(.)(?:-(.))?", re.DOTALL)


class _Class(NamedTuple):
    negated: bool
    ranges: list[tuple[str, str]]


def _tokens(glob: str) -> list[str | _Class]:
    return [
        _Class(bool(found[1]), [(low, high or low) for low, high in _MEMBER.findall(found[2])])
        if found[2]
        else found[0]
        for found in _TOKEN.finditer(glob)
    ]


def for_sqlite(glob: str) -> str:
    return "".join(token if isinstance(token, str) else _sqlite_class(token) for token in _tokens(glob))


def _sqlite_class(token: _Class) -> str:
    """SQLite has no escapes: `]` must come first, `-` last, and `^` anywhere but first."""
    first, caret, last = ("".join({each for low, high in token.ranges if low <= each <= high}) for each in "]^-")
    middle = ""
    for low, high in token.ranges:
        while low in "]^-":
            low = chr(ord(low) + 1)
        while high in "]^-":
            high = chr(ord(high) - 1)
        if low <= high:
            middle += f"{low}-{high}"
    # No segment has a slash, so one can keep a caret from coming first.
    return f"[{'^' * token.negated}{first + middle or '/'}{caret}{last}]"


def for_postgresql(glob: str) -> str:
    whole = "^" + ".*".join(_between_stars(glob, lambda each: f"\\U{ord(each):08x}")) + "$"
    return whole.removeprefix("^.*").removesuffix(".*$")  # which is faster


def for_mysql(glob: str) -> str:
    """Its groups are atomic because MariaDB answers "no match", with a mere warning, when it backtracks too long."""
    first, *rest = _between_stars(glob, lambda each: f"\\x{{{ord(each):x}}}")
    middle = "".join(f"(?>.*?{part})" for part in rest[:-1])
    return f"(?s)\\A{first}{middle}{'.*' + rest[-1] if rest else ''}\\z"


def _between_stars(glob: str, escape: Callable[[str], str]) -> list[str]:
    """A regular expression for each stretch of the glob that has no star."""
    parts = [""]
    for token in _tokens(glob):
        if isinstance(token, _Class):
            members = "".join(f"{escape(low)}-{escape(high)}" for low, high in token.ranges)
            parts[-1] += f"[{'^' * token.negated}{members}]"
        elif token == "*":
            parts.append("")
        else:
            parts[-1] += "." if token == "?" else escape(token)
    return parts
