"""All the names of Starlette and FastAPI that are not public. Start-up tries them on decoys.

From 0.137, FastAPI keeps an included router as one opaque route, an inclusion. Each route in it has a context
for that place.
"""

from collections.abc import Callable, Iterator
from contextlib import AsyncExitStack
from typing import Any

from starlette._utils import get_route_path as route_path

from ..asgi.messages import App, Receive, Scope, Send

__all__ = ["route_path"]


def included_router(route: Any) -> Any:
    """None unless the route is an inclusion."""
    return route.original_router if hasattr(route, "effective_candidates") else None


def included_routes(inclusion: Any) -> list[Any]:
    """Each as it is at this place: with its whole path, and the dependencies of the routers above it."""
    return [getattr(each, "starlette_route", None) or each for each in inclusion.effective_candidates()]


def as_included(route: Any, scope: Scope) -> Any:
    """The route as it is at the place where FastAPI has found it for this request."""
    context = scope["fastapi"].get("effective_route_context")
    return route if context is None or context.original_route is not route or context.endpoint is None else context


def hook_inclusion(inclusion: Any, hook: Callable[[Any], object], hook_default: Callable[[Any], object]) -> None:
    """FastAPI rebuilds an included router's routes when any changes, so each new list is hooked on its way out."""
    if "effective_candidates" in vars(inclusion):
        return
    build: Callable[[], list[Any]] = inclusion.effective_candidates
    hooked: list[Any] | None = None

    def candidates() -> list[Any]:
        nonlocal hooked
        current = build()
        if current is not hooked:
            for each in current:
                hook(each if hasattr(each, "effective_candidates") else each.starlette_route or each.original_route)
            hooked = current
        hook_default(inclusion.original_router)
        return current

    inclusion.effective_candidates = candidates


def frontend_paths(router: Any) -> Iterator[str]:
    for group in router._iter_low_priority_routes() if hasattr(router, "_match_low_priority") else ():
        prefixed = getattr(group, "starlette_route", None)  # 0.138 has a copy with whole paths
        for each in (prefixed or getattr(group, "original_route", group)).routes:
            yield getattr(group, "frontend_prefix", "") + each.path.rstrip("/")


def hook_frontends(router: Any, hook: Callable[[Any], object], hooked_app: Callable[[App], App]) -> None:
    """`app.frontend()` is in no route list, so it is hooked when the router picks it."""
    if not hasattr(router, "_match_low_priority"):
        return
    match = type(router)._match_low_priority

    def matching(scope: Scope) -> Any:
        result = _, _, route, context = match(router, scope)
        if route is not None:
            hook(route)
            if not hasattr(route, "endpoint") and getattr(context, "app", None) is not None:
                context.app = hooked_app(context.app)  # later releases call this in place of the route
        return result

    router._match_low_priority = matching


def unhook_frontends(router: Any) -> None:
    vars(router).pop("_match_low_priority", None)


def has_dependencies(route: Any) -> bool:
    return getattr(route, "dependant", None) is not None


def _dependants(route: Any) -> Iterator[Any]:
    pending = [route.dependant] if has_dependencies(route) else []
    while pending:
        yield (dependant := pending.pop())
        pending += dependant.dependencies


def dependencies(route: Any) -> list[object]:
    return [each.call for each in _dependants(route)][1:]


def takes_websocket(route: Any) -> bool:
    return any(each.websocket_param_name for each in _dependants(route))


async def run_bare(route: Any, scope: Scope, receive: Receive, send: Send) -> None:
    """Run a FastAPI route that is in no app. What it raises meets no exception handler."""
    async with AsyncExitStack() as files:
        own = {"starlette.exception_handlers": ({}, {}), "fastapi_middleware_astack": files}
        await route.app({**scope, **own}, receive, send)


def path_validators(route: Any) -> dict[str, list[Callable[..., tuple[object, list[object]]]]]:
    """FastAPI converts `id: int` after routing, once for each function that takes it. Plain text is left out."""
    fields: dict[str, list[Any]] = {}
    for field in (field for dependant in _dependants(route) for field in dependant.path_params):
        alias = getattr(field, "validation_alias", None)
        fields.setdefault(alias if isinstance(alias, str) else field.alias, []).append(field)
    return {
        name: [field.validate for field in each]
        for name, each in fields.items()
        if any(field.field_info.annotation is not str or field.field_info.metadata for field in each)
    }
