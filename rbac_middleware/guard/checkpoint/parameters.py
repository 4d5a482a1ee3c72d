"""From a request's parameters to its entry in the `routes` table, and to its target, tenant and scope."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from ...errors import AccessDenied, ConfigurationError
from ...policy.canonical import canonical_text
from ...policy.requirements import Mark, Requirement, Template
from ...policy.routes import path_segments
from ..refusal import Refusals, Refused
from ..request.active_policy import ActivePolicy
from ..request.request import Destination, Request, is_odd
from ..request.state import RequestState, reset_current, set_current
from ..waiting import settle

log = logging.getLogger("rbac_middleware")

T = TypeVar("T")

_NO_TEXT = (
    "is an object that cannot be written as text in just one way. "
    "Give its converter a `to_url`, or mark the endpoint with a callable"
)


def look_up(policy: ActivePolicy, request: Request, destination: Destination) -> tuple[Mark | None, Mapping[str, str]]:
    """What the `routes` table asks of a request, if anything, and the parameters of that entry."""
    route = destination.path
    if not policy.table_may_match(route.prefix if request.path.startswith(route.prefix) else "") or route.is_admin:
        return None, {}
    table, segments = policy.model.routes, path_segments(request.path)
    entry = table.find(request.method, segments)
    found = entry.parameters(segments) if entry else {}
    try:
        canonical = destination.written(request.path)
    except KeyError as error:
        if entry and isinstance(entry.mark, Requirement) and entry.mark.names:
            raise ConfigurationError(f"`{entry.text}` in `routes` cannot be used: {error} {_NO_TEXT}") from None
        canonical = request.path
    if found is not None and canonical != request.path:
        # The endpoint gets 7 for `007`, so the table is read with 7, and must choose the same entry for both.
        segments = path_segments(canonical)
        if is_odd(canonical) or table.find(request.method, segments) is not entry:
            found = None
        elif entry:
            found = entry.parameters(segments)
    if found is None:
        raise Refused(400, "invalid_path")
    return entry.mark if entry else None, found


def unfilled(mark: Requirement, missing: KeyError) -> ConfigurationError:
    parts = mark.tenant, mark.scope, mark.target
    part = next(each for each in parts if isinstance(each, Template) and missing.args[0] in each.names)
    return ConfigurationError(f"`{part}` cannot be filled in: {missing} is not in its route, or {_NO_TEXT}")


def as_text(value: object) -> str:
    text = None if isinstance(value, bool) else canonical_text(value)
    if text is None:
        raise TypeError(f"it returned a {type(value).__name__}, not text or None")
    return text


async def call(
    function: Callable[[Any, Any], object],
    state: RequestState,
    refusals: Refusals,
    values: Mapping[str, object],
    convert: Callable[[object], T],
    conceals: bool,
) -> T:
    """What a mark's callable gives. It may use `current_access()`. A visitor never learns what does not exist."""
    request = state.request
    token = set_current(state)
    refused: Exception | None = None
    try:
        value = await settle(function(request, values), request)
        if value is not None:
            return convert(value)
    except request.framework_errors as error:
        refused = None if conceals and request.is_not_found(error) else error
    except AccessDenied as denied:
        refused = None if state.subject is None else refusals.denied(state, denied, conceals)
    except Exception:
        log.exception("The callable %r of a mark failed, so the request is refused", function)
        raise Refused(503, "unavailable") from None
    finally:
        reset_current(token)
    raise refusals.missing(state) if refused is None or state.subject is None else refused
