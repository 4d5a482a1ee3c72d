"""What a request's marks and table entry demand, with their parameters filled in."""

import logging
from collections.abc import Callable, Mapping
from typing import Any

from ..errors import AccessDenied, ConfigurationError
from ..policy.requirements import Mark, Requirement, Template
from ..policy.routes import Entry, RouteTable, path_segments
from .access import Access, reset_access, set_access
from .refusal import Refused
from .request import Dispatch, Request, Speller, is_odd
from .spelling import spelling
from .waiting import settle

log = logging.getLogger("rbac_middleware")

_NO_TEXT = "is an object with no one spelling. Give its converter a `to_url`, or mark the endpoint with a callable"

Demand = tuple[Mark, Mapping[str, Any], Mapping[str, str]]  # with its parameters' values and texts


def demands_on(request: Request, dispatch: Dispatch, table: RouteTable) -> list[Demand]:
    marks, values, texts, spell = dispatch
    if texts is None or is_odd(request.path):
        raise Refused(400, "invalid_path")
    demands: list[Demand] = []
    for mark in marks or ():
        demands.append((mark, values, texts))
    if not table.entries:
        return demands
    segments = path_segments(request.path)
    entry = table.find(request.method, segments)
    found = entry.parameters(segments) if entry else {}
    if spell is not None and (canonical := _canonical(request.path, spell, texts, entry)) != request.path:
        # The endpoint gets 7 for `007`, so the table is read with 7, and must choose the same entry for both.
        segments = path_segments(canonical)
        if is_odd(canonical) or table.find(request.method, segments) is not entry:
            found = None
        elif entry and found is not None:
            found = entry.parameters(segments)
    if found is None:
        raise Refused(400, "invalid_path")
    if entry:
        demands.append((entry.mark, found, found))
    return demands


def _canonical(path: str, spell: Speller, texts: Mapping[str, str], entry: Entry | None) -> str:
    try:
        return spell(texts)
    except KeyError as error:
        if entry and isinstance(entry.mark, Requirement) and entry.mark.names:
            raise ConfigurationError(f"`{entry.text}` in `routes` cannot be used: {error} {_NO_TEXT}") from None
        return path


def fill(template: Template, texts: Mapping[str, str]) -> str:
    try:
        return template.fill(texts)
    except KeyError as error:
        raise ConfigurationError(
            f"`{template}` cannot be filled in: {error} is not in its route, or {_NO_TEXT}"
        ) from None


async def call(function: Callable[[Any, Any], Any], access: Access, values: Mapping[str, Any]) -> str:
    """The text that a mark's callable gives. It may use `current_access()`."""
    request = access._request
    token = set_access(access)
    try:
        value = await settle(function(request, values), request._is_async)
        text = None if isinstance(value, bool) else spelling(value)
        if text is None and value is not None:
            raise TypeError(f"it returned a {type(value).__name__}, not text or None")
    except request._framework_errors:
        raise
    except AccessDenied as denied:
        raise Refused(403, denied.decision.reason) from None
    except Exception:
        log.exception("The callable %r of a mark failed, so the request is refused", function)
        raise Refused(503, "unavailable") from None
    finally:
        reset_access(token)
    if text is None:
        raise Refused(404, "not_found")
    return text
