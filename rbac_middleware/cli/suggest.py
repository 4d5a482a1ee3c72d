"""A `routes` table for the routes that nothing guards. Each entry has a target, so it opens nothing by itself."""

import re
from collections.abc import Iterator, Sequence
from textwrap import indent
from typing import NamedTuple

from ..analysis.review.operations import Operation, common_part
from ..policy.model import Model
from ..policy.requirements import OWN_TENANT, Open, Template
from ..policy.routes import path_segments
from ..policy.targets import RESERVED, printable
from ..rolefile.routes import parse_route
from ..rolefile.writing import to_yaml

_NAME = re.compile(r"\{(\w+)")
_REST = "{rest:path}"
_HEADING = """\
# Each target follows its path. Rename them to suit your roles.
# A sign-in page or static files need no target: open those by hand.
"""
_TENANTS = "# `tenant: own` is right only where the endpoint keeps to the subject's tenant. Check each one.\n"


class Suggestion(NamedTuple):
    table: dict[str, object]
    notes: list[str]  # about routes for which no entry will do

    def as_yaml(self, model: Model) -> str:
        notes = "".join(f"# {printable(note)}\n" for note in self.notes)
        if not self.table:
            return notes or "# Every route has a mark or an entry.\n"
        entries = indent(to_yaml(self.table), "  ")
        return f"{_HEADING}{_TENANTS * model.has_tenants}{notes}routes:\n{entries}"


def suggest(model: Model, listed: Sequence[Operation]) -> Suggestion:
    """An entry applies to marked routes too, so none is suggested that would reach a route which is guarded already."""
    guarded = [each for each in listed if each.demands]
    unmapped = [each for each in listed if not each.demands]
    paths = {each.path for each in unmapped}
    found = Suggestion({}, [])
    shapes = set()  # the table refuses two entries that differ only in the names of their parameters
    for operation in unmapped:
        segments = _as_entry(operation.path)
        choices: list[tuple[str | None, list[str]]]
        choices = [(None, [*prefix, _REST]) for prefix in _shared_prefixes(segments, paths)]
        choices += [(None, segments), (None if operation.method == "*" else operation.method, segments)]
        free = next((each for each in choices if not _first_reached(*each, guarded)), None)
        route = f"{operation.method} {operation.path}"
        if free is None:
            other = _first_reached(*choices[-1], guarded)
            found.notes.append(f"Give {route} a mark: an entry for it would also apply to {other}.")
            continue
        method, segments = free
        key = f"{method or ''} /{'/'.join(segments)}".lstrip()
        try:
            parse_route(key)
            target = Template(_target(model, segments)).text
        except ValueError:
            found.notes.append(f"Give {route} a mark: the table cannot spell its path.")
            continue
        if (method, _shape(segments)) not in shapes:
            shapes.add((method, _shape(segments)))
            found.table[key] = {"target": target, "tenant": OWN_TENANT} if model.has_tenants else target
    return found


def _as_entry(path: str) -> list[str]:
    """In the table a parameter is a whole segment, so `{id}.json` becomes `{id}`."""
    segments = []
    for segment in path_segments(path):
        name = _NAME.search(segment)
        segments.append(f"{{{name[1]}{':path' * (':path}' in segment)}}}" if name else segment)
    return segments


def _shared_prefixes(segments: list[str], paths: set[str]) -> Iterator[list[str]]:
    """The ways in which a path starts, shortest first, that have no parameter and that another path shares."""
    for length, segment in enumerate(segments, 1):
        prefix = "/" + "/".join(segments[:length]) + "/"
        if "{" in segment or sum(f"{path}/".startswith(prefix) for path in paths) < 2:
            return
        yield segments[:length]


def _first_reached(method: str | None, segments: list[str], guarded: Sequence[Operation]) -> str | None:
    """A guarded route to which this entry would apply as well."""
    for other in guarded:
        theirs = path_segments(other.path)
        is_its_method = method is None or other.method in (method, "*") or (method, other.method) == ("GET", "HEAD")
        if not is_its_method or common_part(segments, theirs) is None:
            continue
        # The table takes the narrower of two entries, and a router sends `/posts/new` there, not to `/posts/{id}`.
        entries = [path_segments(each.entry.template) for each in other.demands if each.entry]
        keeps_its_entry = any(_is_narrower(entry, segments) for entry in entries)
        if not keeps_its_entry and not (method and _is_narrower(segments, theirs)):
            return f"{other.method} {other.path}"
    return None


def _is_narrower(one: list[str], other: list[str]) -> bool:
    return _shape(common_part(one, other) or other) == _shape(one) != _shape(other)


def _shape(segments: list[str]) -> str:
    return _NAME.sub("{", "/".join(segments))


def _target(model: Model, segments: list[str]) -> str:
    """The path, under a product if it does not start with one. A caller must never choose the first segment."""
    parts = [each.replace(":path}", "}") for each in segments] or ["home"]
    can_lead = "{" not in parts[0] and parts[0].lower() not in (RESERVED, *(mark.value for mark in Open))
    products = [each for each in model.products or () if each != RESERVED]
    if not can_lead or (products and parts[0] not in products):
        parts.insert(0, next(iter(products), "app"))
    return "/".join(parts)
