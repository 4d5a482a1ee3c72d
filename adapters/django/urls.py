"""Django's URL patterns, as the paths that the `routes` table and `rbac routes` speak of."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from django.urls import LocalePrefixPattern

from .internals import with_placeholders

Chain = Sequence[Any]  # each `include` on the way to a view, and then the view's own pattern


def chains(patterns: Iterable[Any], above: Chain = ()) -> Iterator[Chain]:
    for each in patterns:
        yield from chains(each.url_patterns, (*above, each)) if hasattr(each, "url_patterns") else [(*above, each)]


def names_of(chain: Chain) -> frozenset[str]:
    """The names of the keyword arguments that the view may get."""
    extra = (getattr(link, "default_kwargs", None) or getattr(link, "default_args", ()) for link in chain)
    return frozenset().union(*extra, *(link.pattern.regex.groupindex for link in chain))


def path_of(chain: Chain, format_name: str | None) -> str:
    """With `{name}`, and `{name:path}` for a parameter that spans segments. No language prefix, and no suffix."""
    path = "/"
    for pattern in (link.pattern for link in chain if not isinstance(link.pattern, LocalePrefixPattern)):
        text = pattern.regex.pattern
        part = with_placeholders(text)
        for name in re.findall(r"\(\?P<(\w+)>\.[*+]", text):
            part = part.replace(f"{{{name}}}", f"{{{name}:path}}")
        path += part
    if format_name and re.search(
        rf"\\\.\(\?P<{format_name}>|\(\?P<{format_name}>\\\.", chain[-1].pattern.regex.pattern
    ):
        return re.sub(rf"\.?\{{{format_name}\}}/?$", "", path)
    return path


def matches(chain: Chain, path: str) -> Iterator[tuple[Any, re.Match[str], int]]:
    """Each pattern, what it matched, and the place in `path` from which that match counts."""
    start = 1
    for link in chain:
        regex = link.pattern.regex
        is_whole = link is chain[-1] and regex.pattern.endswith("$")
        found = (regex.fullmatch if is_whole else regex.search)(path[start:])
        if found is None:
            return
        yield link.pattern, found, start
        start += found.end()


def rewritten(chain: Chain, path: str, texts: Mapping[str, str], format_name: str | None, keep_language: bool) -> str:
    """`path` with no format suffix, and with `texts` in place of what was written for those parameters."""
    edits: list[tuple[int, int, str]] = []
    for pattern, found, start in matches(chain, path):
        if isinstance(pattern, LocalePrefixPattern) and not keep_language:
            edits.append((start, start + found.end(), ""))
        for name, written in found.groupdict().items():
            begin, end = start + found.start(name), start + found.end(name)
            if written is None:
                continue
            if name == format_name and path[end:] in ("", "/") and "." in path[begin - 1 : begin + 1]:
                edits.append((path.rindex(".", 0, begin + 1), len(path), ""))
            elif texts.get(name, written) != written:
                edits.append((begin, end, texts[name]))
    for begin, end, text in sorted(edits, reverse=True):
        path = path[:begin] + text + path[end:]
    return path
