"""Turns the arguments of `who-can` (an action and a target, or a method and a URL) into the requests to try."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from ...guard.request.request import is_odd
from ...guard.startup.routes import Route
from ...policy.model import Model
from ...policy.requirements import METHOD, PUBLIC, Mark, Part, Requirement, Template
from ...policy.routes import path_segments
from ...policy.rules.patterns import Wild, parse_pattern
from ...policy.targets import quoted, split
from .ability import RequestSet
from .reach import Targets

_PARAMETER = re.compile(r"\{(\w+)(:path)?\}")


class WhoCanQuery(NamedTuple):
    request_sets: Sequence[RequestSet]  # all must pass. A public route has none
    needs: Sequence[str]  # `request_sets` in words
    route: str | None = None

    @property
    def tenant(self) -> str | None:
        return next((request_set.tenant for request_set in self.request_sets if request_set.tenant), None)


def is_url(action: str, target: str) -> bool:
    """Whether the two are a method and a URL."""
    return bool(METHOD.fullmatch(action)) and target.startswith(("/", "http://", "https://"))


def parse_query(
    model: Model, routes: Sequence[Route], action: str, target: str, tenant: str | None = None
) -> WhoCanQuery:
    """`routes` are the app's, if they are known, and `tenant` is the target's. Raises ValueError, with advice."""
    if is_url(action, target):
        return _of_url(model, routes, action, unquote(urlsplit(target).path) or "/")
    action = action.lower()
    if action not in model.actions.bits:
        raise ValueError(f"{quoted(action)} is not an action: use one of {', '.join(model.actions.bits)}")
    try:
        pattern = parse_pattern(target)
    except ValueError as error:
        raise ValueError(f"{quoted(target)} is no target: {error}") from None
    wilds = [each for each in pattern.segments if isinstance(each, Wild)]
    if isinstance(pattern.field, Wild) or not all(each.test for each in wilds):
        raise ValueError("write `*` in place of a placeholder, and after `#` one field's name")
    request_set = RequestSet(action, Targets(pattern.segments, open_ended=bool(wilds) and not pattern.exact), tenant)
    if pattern.field is not None:
        request_set = request_set._replace(fields=(pattern.field,), any_fields=False)
    return WhoCanQuery([request_set], [f"{action} {pattern}"])


def _of_url(model: Model, routes: Sequence[Route], method: str, path: str) -> WhoCanQuery:
    if is_odd(path):
        raise ValueError(f"{quoted(path)} has an empty or dot segment, or a control character: the guard refuses it")
    route, texts = _route_for(routes, method, path) if routes else (None, {})
    marks = [(mark, texts) for mark in route.marks] if route else []
    if entry := model.routes.find(method, path_segments(path)):
        if (values := entry.parameters(path_segments(path))) is None:
            raise ValueError(
                f"a parameter of `{entry.text}` is not in its usual spelling, as with `007` for 7: the guard refuses it"
            )
        marks.append((entry.mark, values))
    if not marks:
        advice = "so it is refused to everyone" if routes else "and the app's marks are not known here"
        raise ValueError(f"nothing maps {quoted(f'{method} {path}')}, {advice}")
    request_sets = [_request_set(model, method, mark, values) for mark, values in marks if mark is not PUBLIC]
    needs = [
        f"{request_set.action} {'/'.join(map(str, request_set.targets.segments))}"
        if request_set.action
        else "authenticated"
        for request_set in request_sets
    ]
    return WhoCanQuery(request_sets, needs or ["public"], str(route) if route else entry and entry.text)


def _route_for(routes: Sequence[Route], method: str, path: str) -> tuple[Route, Mapping[str, str]]:
    """The most specific one that matches."""
    found = []
    for route in routes:
        takes_method = route.method in (None, method) or (route.method, method) == ("GET", "HEAD")
        if takes_method and (texts := _match(route.path, path)) is not None:
            rank = [2 if ":path}" in part else int("{" in part) for part in path_segments(route.path)]
            found.append(((rank, route.method != method), route, texts))
    if not found:
        raise ValueError(f"the app has no route for {quoted(f'{method} {path}')}")
    best, route, texts = min(found, key=lambda each: each[0])
    if any(rank == best and other.marks != route.marks for rank, other, _ in found):
        raise ValueError(f"several routes match {quoted(path)}: ask about an action and a target")
    return route, texts


def _match(template: str, path: str) -> dict[str, str] | None:
    text, *rest = _PARAMETER.split(template.removesuffix("/"))
    expression = re.escape(text)
    for spans, text in zip(rest[1::3], rest[2::3], strict=True):
        expression += ("(.*)" if spans else "([^/]+)") + re.escape(text)
    found = re.fullmatch(expression, path.removesuffix("/")) or re.fullmatch(expression, path)
    return found and dict(zip(rest[::3], found.groups(), strict=True))


def _request_set(model: Model, method: str, mark: Mark, texts: Mapping[str, str]) -> RequestSet:
    if not isinstance(mark, Requirement):
        return RequestSet(None)

    def filled(part: Part) -> str:
        if not isinstance(part, Template) or not part.names <= texts.keys():
            raise ValueError("the app's code gives this route's target or tenant: ask about an action and a target")
        return part.fill(texts)

    action, path = mark.action_for(method, model.routes.methods), split(filled(mark.target))
    if action is None or action not in model.actions.bits or path is None:
        raise ValueError("this request has no action or no valid target, so it is refused to everyone")
    tenant = filled(mark.tenant) if mark.tenant else None
    request_set = RequestSet(
        action, Targets(tuple(path), open_ended=mark.deferred), tenant, bars_visitors=mark.states_tenant
    )
    if mark.deferred:  # the endpoint may ask about anything at or beneath the target, in any scope
        return request_set
    return request_set._replace(
        scope=filled(mark.scope) if isinstance(mark.scope, Template) else None,
        any_scope=callable(mark.scope),
        fields=() if mark.fields else None,
        any_fields=mark.fields and action in ("create", "update"),
        with_object=mark.obj is not None,
    )
