"""The start-up check of an app's routes against a policy."""

import difflib
import logging
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from ...errors import ConfigurationError, Problem
from ...policy.model import Model
from ...policy.needs_object import conditional_rule_on
from ...policy.requirements import CALLER_NAMES, Mark, Open, Requirement, Template, action_on_parent, admits_preflight
from ...policy.routes import Entry, Parameter, path_segments
from ...policy.targets import RESERVED, quoted
from ..marks import placements_read
from .models import models_in, wrong_names

log = logging.getLogger("rbac_middleware")

_COMMON_METHODS = ("GET", "POST", "PUT", "PATCH", "DELETE")
_ENDS_IN_PARAMETER = re.compile(r"(^|/)\{\w+\}/?$")
_FRAMEWORKS = ("fastapi", "flask", "starlette")  # their own endpoints, such as `/docs`, cannot be marked
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_VERBS = {
    **dict.fromkeys(("add", "create", "new"), "create"),
    **dict.fromkeys(("edit", "modify", "rename", "update"), "update"),
    **dict.fromkeys(("delete", "destroy", "erase", "purge", "remove"), "delete"),
}


class Route(NamedTuple):
    """One method of something that a router dispatches to."""

    method: str | None  # None: any
    path: str  # with `{name}`, and `{name:path}` for a parameter that spans segments
    marks: tuple[Mark, ...]
    names: frozenset[str]  # of its parameters
    endpoint: object = None  # None for a mount, static files or a frontend
    handler: object = None  # the function or class that answers, where `endpoint` does not tell
    is_admin: bool = False  # it is one of the Django admin's

    def __str__(self) -> str:
        return f"{self.method or '*'} {self.path}"


class RouteDemand(NamedTuple):
    """One thing that a route asks of callers."""

    mark: Mark
    entry: Entry | None  # the table's entry, if that is what asks
    action: str | None
    target: str | None  # in terms of the route's own parameters; None if there is none, or a callable gives it


def demands(model: Model, route: Route, method: str) -> list[RouteDemand]:
    own = {name: f"{{{name}:path}}" if f"{{{name}:path}}" in route.path else f"{{{name}}}" for name in route.names}
    own = {name: f"{{{name}}}" for name in CALLER_NAMES} | own
    found = [_demand(model, method, mark, None, own) for mark in route.marks]
    segments = path_segments(route.path)
    if entry := model.routes.find(method, segments):
        names = {
            part.name: "/".join(segments[place:]) if part.kind == "path" else segments[place]
            for place, part in enumerate(entry.segments)
            if isinstance(part, Parameter)
        }
        found.append(_demand(model, method, entry.mark, entry, names))
    return found


def _demand(model: Model, method: str, mark: Mark, entry: Entry | None, names: dict[str, str]) -> RouteDemand:
    if not isinstance(mark, Requirement):
        return RouteDemand(mark, entry, None, None)
    target = None
    if isinstance(mark.target, Template):
        target = mark.target.fill(names).strip("/")
    return RouteDemand(mark, entry, mark.action_for(method, model.routes.methods), target)


def methods_of(route: Route) -> Sequence[str]:
    return (route.method,) if route.method else _COMMON_METHODS


def faults(model: Model, requirement: Requirement) -> Iterator[str]:
    """Why a mark cannot be used with this policy."""
    for action in dict.fromkeys((requirement.action, *requirement.actions.values())):
        if action is not None and action not in model.actions.bits:
            yield f"unknown action `{action}`: use one of {', '.join(model.actions.bits)}, or declare it"
    if requirement.model is not None:
        try:
            requirement.model.check(model.has_tenants, in_view=requirement.in_view)
        except ConfigurationError as error:
            yield str(error)
    elif model.has_tenants and not requirement.states_tenant:
        yield 'the policy has tenants: add tenant="{parameter}", or tenant="own" if it keeps to the subject\'s'


def check_marks(model: Model, routes: Iterable[Route]) -> None:
    errors: list[str] = []
    for route in routes:
        for mark in route.marks:
            if isinstance(mark, Requirement):
                errors += (f"{route}: {fault}" for fault in faults(model, mark))
                has = ", ".join(sorted(route.names)) or "none"
                for name in sorted(mark.route_names - route.names):
                    errors.append(f"{route}: the mark names `{{{name}}}`, but the route's parameters are: {has}")
    if errors:
        raise ConfigurationError("\n".join(dict.fromkeys(errors)))


def warn_of_gaps(model: Model, routes: Sequence[Route]) -> None:
    unmapped = [
        str(route) for route in routes if not any(demands(model, route, method) for method in methods_of(route))
    ]
    if unmapped:
        log.warning(
            "These routes have neither a mark nor an entry in `routes`, so they are refused. Add @require, "
            "@authenticated or @public, or an entry:\n  %s",
            "\n  ".join(dict.fromkeys(unmapped)),
        )
    for doubt in doubts(model, routes):
        log.warning("%s", doubt.message)


def doubts(model: Model, routes: Sequence[Route]) -> list[Problem]:
    """Find what works, but may let in callers whom the app's author did not mean to, or keep out the wrong ones."""
    posts = (doubt for route in routes if "POST" in methods_of(route) for doubt in _doubts_of_post(model, route))
    opened, closed = _opened_by_catch_alls(model, routes), _closed_preflights(model, routes)
    wrong = wrong_names(model, models_in(mark for route in routes for mark in route.marks)) if model.conditions else ()
    unknown, without = _unknown_products(model, routes), _without_objects(model, routes)
    return list(dict.fromkeys([*unknown, *opened, *posts, *without, *closed, *wrong]))


def _closed_preflights(model: Model, routes: Sequence[Route]) -> Iterator[Problem]:
    """Entries such as `OPTIONS /api/lamps: public` that open nothing, since the endpoint's mark must pass too."""
    for route in routes:
        if route.method in (None, "OPTIONS") and not all(map(admits_preflight, route.marks)):
            entry = model.routes.find("OPTIONS", path_segments(route.path))
            if entry and entry.method == "OPTIONS" and entry.mark is Open.PUBLIC:
                yield Problem(
                    *entry.source,
                    f"`{entry.text}: public` does not open {route.path}, whose mark must pass too. "
                    "If the endpoint answers CORS preflights itself, give its @require preflight=True",
                )


def idle_entries(model: Model, routes: Sequence[Route]) -> Iterator[Problem]:
    """Entries of the table that would restrict a path, if the guard ever saw a request for it."""
    paths = [path_segments(path) for path in {route.path for route in routes}]
    for entry in model.routes.entries:
        if entry.mark is not Open.PUBLIC and not any(_may_match(entry, path) for path in paths):
            yield Problem(
                *entry.source,
                f"`{entry.text}` matches none of these routes. Correct its path, or remove it. An entry cannot guard "
                "what middleware answers, such as static files or Socket.IO",
            )


def _may_match(entry: Entry, path: Sequence[str]) -> bool:
    for part, segment in zip_longest(entry.segments, path):
        if (isinstance(part, Parameter) and part.kind == "path") or ":path}" in (segment or ""):
            return True
        if part is None or segment is None or (isinstance(part, str) and "{" not in segment and part != segment):
            return False
    return True


def _unknown_products(model: Model, routes: Sequence[Route]) -> Iterator[Problem]:
    """No rule can name such a product, so even the administrator of the one that was meant is refused."""
    for route in routes if model.products is not None else ():
        for mark in route.marks:
            if not isinstance(mark, Requirement) or not isinstance(mark.target, Template):
                continue
            product, known = mark.target.text.strip("/").partition("/")[0], model.products or ()
            if "{" not in product and product not in (*known, RESERVED):
                close = difflib.get_close_matches(product.lower(), known, n=1)
                advice = f"did you mean {quoted(close[0])}?" if close else "add it to `products`"
                message = f"{route}: the mark names the unknown product {quoted(product)}: {advice}"
                yield Problem(*_place(route, mark, None), message)


def _opened_by_catch_alls(model: Model, routes: Sequence[Route]) -> Iterator[Problem]:
    opened: dict[Entry, dict[str, None]] = {}
    for route in routes:
        module = getattr(route.endpoint, "__module__", None) or ""
        if route.endpoint is None or route.marks or module.partition(".")[0] in _FRAMEWORKS:
            continue
        for method in methods_of(route):
            entry = model.routes.find(method, path_segments(route.path))
            if entry and any(isinstance(part, Parameter) and part.kind == "path" for part in entry.segments):
                opened.setdefault(entry, {})[str(route)] = None
    for entry, names in opened.items():
        if isinstance(entry.mark, Open):
            yield Problem(
                *entry.source,
                f"`{entry.text}: {entry.mark.value}` opens endpoints that have no mark: {', '.join(names)}. "
                "Give each a mark or an entry of its own",
            )


def _doubts_of_post(model: Model, route: Route) -> Iterator[Problem]:
    asked = demands(model, route, "POST")
    guessed = [each for each in asked if isinstance(each.mark, Requirement) and not each.mark.action_for("POST", {})]
    settled = {each.action for each in asked if each.action and each not in guessed}
    named = _named_action(model, route)
    for mark, entry, action, target in guessed:
        on = f" on `{target}`" if target else ""
        is_for_post = route.method or (entry and entry.method)
        if is_for_post and action == "create" and _ENDS_IN_PARAMETER.search(target or ""):
            doubt = "which names one object"
        elif named and not settled and not _already_asks(mark, action, named):
            doubt = f"but is named for `{named}`"
        else:
            continue
        advice = "state its action with " + ("`action: NAME`" if entry else 'action="NAME"')
        yield Problem(*_place(route, mark, entry), f"POST {route.path} counts as `{action}`{on}, {doubt}: {advice}")


def _already_asks(mark: Mark, action: str | None, named: str) -> bool:
    """Whether stating the action would change nothing. Creating or deleting a child is an update of its parent."""
    is_child = isinstance(mark, Requirement) and mark.model is not None and mark.model.is_field
    return action == (action_on_parent(named) if is_child else named)


def _without_objects(model: Model, routes: Sequence[Route]) -> Iterator[Problem]:
    for route in routes if model.conditions else ():
        for mark, entry, action, _ in (each for one in methods_of(route) for each in demands(model, route, one)):
            if not isinstance(mark, Requirement) or mark.obj or mark.deferred or not action:
                continue
            if isinstance(mark.target, Template) and (rule := conditional_rule_on(model, mark.target, action)):
                yield Problem(
                    *_place(route, mark, entry),
                    f"{route} has no object for the condition at {rule.source.file}:{rule.source.line}, so that "
                    "rule can deny here, but never grant: "
                    f"add {'`deferred: true`' if entry else 'obj= or deferred=True'}",
                )


def _place(route: Route, mark: Mark, entry: Entry | None) -> tuple[str, int, int]:
    marked = ((each.file, each.line, 1) for each in placements_read(route.endpoint) if each.mark is mark)
    return entry.source if entry else next(marked, (route.path, 0, 0))


def _named_action(model: Model, route: Route) -> str | None:
    """The action that begins or ends the path's last literal segment, or else the endpoint's name."""
    literals = [segment for segment in path_segments(route.path) if not segment.startswith("{")]
    for name in (*literals[-1:], str(getattr(route.endpoint, "__name__", ""))):
        words = [word.lower() for word in _WORD.findall(name)]
        for word in (name, *words[:1], *words[-1:]):
            if action := word if word in model.actions.bits else _VERBS.get(word):
                return action
    return None


def table_routes(model: Model) -> list[Route]:
    """The table's own entries, for an adapter that cannot see the app's routes."""
    return [Route(entry.method, entry.template, (), frozenset()) for entry in model.routes.entries]
