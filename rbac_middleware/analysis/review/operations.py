"""An app's routes as reports list them: a line for each method and path that is guarded in its own way."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ...guard.startup.routes import Route, RouteDemand, demands, methods_of
from ...policy.model import Model
from ...policy.requirements import Requirement
from ...policy.routes import path_segments

_PARAMETER = re.compile(r"\{\w+")


class Operation(NamedTuple):
    method: str
    path: str
    demands: Sequence[RouteDemand]
    route: Route


def operations(model: Model, routes: Sequence[Route]) -> Iterator[Operation]:
    """A route for any method gets one line if all methods are guarded alike, or else one for each mapped method."""
    for route in _with_exceptions(model, routes):
        asked = {method: demands(model, route, method) for method in methods_of(route)}
        if route.method is None and all(each == asked["GET"] for each in asked.values()):
            yield Operation("*", route.path, asked["GET"], route)
        else:
            mapped = {method: each for method, each in asked.items() if each or route.method}
            yield from (Operation(method, route.path, each, route) for method, each in mapped.items())


def _with_exceptions(model: Model, routes: Sequence[Route]) -> Iterator[Route]:
    """Each route, followed by the parts of it that the table treats differently: `/files/logo` of `/files/{name}`."""
    places = {id(entry): place for place, entry in enumerate(model.routes.entries)}
    listed = {(each.method, _PARAMETER.sub("{", each.path)) for each in routes}
    for route in routes:
        yield route
        own = path_segments(route.path)
        for entry in sorted(model.routes.near(own), key=lambda each: places[id(each)]):
            method = route.method or entry.method
            if part := common_part(own, path_segments(entry.template)):
                path, find = "/" + "/".join(part), model.routes.find
                shape = _PARAMETER.sub("{", path)
                differs = any(
                    find(each, part) is not find(each, own) for each in methods_of(route._replace(method=method))
                )
                if differs and not listed & {(method, shape), (None, shape)}:
                    listed.add((method, shape))
                    yield route._replace(method=method, path=path)


def common_part(one: list[str], other: list[str]) -> list[str] | None:
    """The template of the paths that match both of these, if any do."""
    part: list[str] = []
    for mine, theirs in zip(one, other, strict=False):
        if mine.endswith(":path}") or theirs.endswith(":path}"):
            return part + (other if mine.endswith(":path}") else one)[len(part) :]
        if mine != theirs and "{" not in mine + theirs:
            return None
        part.append(mine if "{" in theirs else theirs)
    return part if all(each.endswith(":path}") for each in one[len(part) :] + other[len(part) :]) else None


def target_of(demand: RouteDemand) -> str:
    if not isinstance(demand.mark, Requirement):
        return demand.mark.value
    return demand.target or called(demand.mark.target)


def object_of(demand: RouteDemand) -> str | None:
    """How the object reaches the decision, if it does."""
    if not isinstance(mark := demand.mark, Requirement):
        return None
    model = [mark.model.owner] if mark.model and not mark.in_view else []
    return (
        ", ".join(model + [f"obj={called(mark.obj)}"] * (mark.obj is not None) + ["deferred"] * mark.deferred) or None
    )


def called(function: object) -> str:
    name = str(getattr(function, "__name__", ""))
    return f"{name}()" if name.isidentifier() else "(a function's result)"
