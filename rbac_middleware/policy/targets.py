"""Targets and scopes: paths of plain segments."""

import re

MAX_SEGMENTS = 64
MAX_LENGTH = 2048
RESERVED = "rbac"

CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def split(path: str) -> list[str] | None:
    """The segments of a target or scope, or None if it is not a valid one."""
    try:
        path = str.strip(path, "/")  # plain text from here on, whatever a subclass overrides
    except TypeError:  # it is not text
        return None
    segments = path.split("/")
    if not path or "//" in path or ("." in path and ("." in segments or ".." in segments)):
        return None
    if not path.isprintable() and CONTROL.search(path):
        return None
    if len(segments) > MAX_SEGMENTS or len(path) > MAX_LENGTH:
        return None
    return segments


def printable(text: str) -> str:
    """`text` with all that could move a cursor or start a line written as an escape."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def quoted(text: str) -> str:
    """A user's value as messages show it: in backticks, on one line, and short."""
    return f"`{printable(text if len(text) <= 80 else text[:77] + '...')}`"
