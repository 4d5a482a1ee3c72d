"""What a Starlette route leads to: another router, an app of another kind, or a class of handlers."""

from typing import Any

from starlette.endpoints import HTTPEndpoint
from starlette.routing import Route, Router

from rbac_middleware.guard.marks import marks_of

from ..wrapped_apps import apps_within, enforces_marks, is_router, layers_of
from .internals import has_dependencies, included_router

_ENDPOINT_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "QUERY")


def inner_router(route: Any) -> Router | None:
    """The router that a mount leads to. An app that only keeps its parent as `.app` leads to none."""
    last = layers_of(route.app)[-1]
    return last if is_router(last) and not _holds(last, route.app, set()) else None


def _holds(router: Any, app: object, seen: set[int]) -> bool:
    if id(router) in seen or not is_router(router):
        return False
    seen.add(id(router))
    inner = [included_router(route) or getattr(route, "app", None) for route in router.routes]
    return any(each is app or (each is not None and _holds(layers_of(each)[-1], app, seen)) for each in inner)


def guards_own_routes(route: Any) -> bool:
    return any(map(enforces_marks, layers_of(route.app))) and not _holds(layers_of(route.app)[-1], route.app, set())


def mounted_app(route: Any) -> object:
    """What a mount serves: the outermost marked layer, if there is one."""
    return next((link for link in (route.app, *layers_of(route.app)) if marks_of(link)), route.app)


def hidden_routers(route: Any, endpoint: Any) -> list[Router]:
    """Routers inside an app of an unknown kind. The guard checks the app as one endpoint, and their routes too."""
    if isinstance(route, Route) and route.app is not endpoint and not layers_of(route.app).count(endpoint):
        return []  # an ordinary request handler
    if has_dependencies(route) or isinstance(endpoint, type):
        return []
    return [app for app in apps_within(getattr(route, "app", endpoint)) if is_router(app)]


def is_stock_endpoint(endpoint: Any) -> bool:
    """Whether it is an `HTTPEndpoint` that leaves dispatch, and the 405 for a missing method, to Starlette."""
    return (
        isinstance(endpoint, type)
        and issubclass(endpoint, HTTPEndpoint)
        and all(
            getattr(endpoint, name) is getattr(HTTPEndpoint, name)
            for name in ("__init__", "__await__", "dispatch", "method_not_allowed")
        )
    )


def class_methods(endpoint: object) -> list[str]:
    return [
        method
        for method in _ENDPOINT_METHODS
        if getattr(endpoint, method.lower(), None) or (method == "HEAD" and getattr(endpoint, "get", None))
    ]
