"""Hooks at the places where Starlette and FastAPI routers dispatch.

Matching the path a second time can be fooled, by middleware that rewrites it and by files that
are in no route list. So each route object's own `handle` is wrapped, and no class is patched.
A hook holds no guard: it reports to the `Visit` that the middleware left on the request, so one
router can serve several apps.
"""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextvars import ContextVar
from typing import Any, NamedTuple

from starlette._utils import get_route_path
from starlette.endpoints import HTTPEndpoint
from starlette.routing import Host, Mount, Route, Router

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.guard.marks import Marks, marks_of
from rbac_middleware.guard.request import Dispatch

from ._asgi import App, Receive, Scope, Send
from ._nesting import apps_within, chain, enforces_marks, is_router
from ._starlette_params import Shape

VISIT = "rbac_middleware.visit"
MOUNTS = "rbac_middleware.mounts"
_SHAPE = "_rbac_shape"
_STOCK_MODULES = ("starlette.routing", "fastapi.routing")
_ENDPOINT_METHODS = ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "QUERY")


class Visit:
    """One request inside one middleware."""

    __slots__ = ("depth",)

    depth: int  # the number of mounts that were outside the middleware

    def arrive(self, arrival: "Arrival", app: App, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        raise NotImplementedError


# Finds the visit even if middleware further in builds a new scope without the key.
ACTIVE: ContextVar[Visit | None] = ContextVar(VISIT, default=None)


class Step(NamedTuple):
    """A mount that a request has passed."""

    prefix: str  # the part of the path that it took
    shape: Shape
    params: Mapping[str, Any]


class Arrival(NamedTuple):
    """A request at a leaf of the routing tree."""

    marks: Marks | None
    shape: Shape
    steps: tuple[Step, ...]

    def locate(self, scope: Scope, depth: int, marks: Any) -> tuple[str, Dispatch]:
        """The path and the dispatch, as seen from a middleware that is `depth` mounts in."""
        path = get_route_path(scope)
        params = scope.get("path_params", {})
        values, texts = self.shape.read(params)
        if len(self.steps) <= depth:
            return path, Dispatch(marks, values, texts, None if texts is params else self.shape.spell)
        prefix = canonical = ""
        for step in self.steps[depth:]:
            own = step.shape.read(step.params)[1]
            if own is None or texts is None or step.shape.spell is None:
                return path, Dispatch(marks, values, None, None)
            # The endpoint's types apply to a mount's parameter too, unless a later one has taken its name.
            kept = {name: texts.get(name, own[name]) for name in own if params.get(name) is step.params[name]}
            texts = {**texts, **kept}
            prefix += step.prefix
            canonical += step.shape.spell({**own, **kept})
        spell = self.shape.spell
        return prefix + path, Dispatch(
            marks, values, texts, lambda texts: canonical + (spell(texts) if spell else path)
        )


class Leaf:
    """Stands in for the `handle` of whatever answers a request itself."""

    def __init__(self, route: Any, handle: App, endpoint: object, *, whole_path: bool = True) -> None:
        self.route = route
        self.handle = handle
        self.endpoint = endpoint
        self.shape = Shape(route if whole_path else None)
        self.marks: Marks | None = None  # read at first use, since a decorator may come after the route's
        self.table_only = False  # for an app of another kind that has its own adapter
        self.is_stock = isinstance(route, Route) and getattr(handle, "__module__", None) in _STOCK_MODULES
        self.is_class = is_stock_endpoint(endpoint)
        self.routers = hidden_routers(route, endpoint)

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        visit = scope.get(VISIT) or ACTIVE.get()
        if visit is None:  # the route also serves an app that has no guard
            return self.handle(scope, receive, send)
        route, shape = self.route, self.shape
        inclusion = scope["fastapi"].get("effective_route_context") if "fastapi" in scope else None
        if inclusion is not None and inclusion.original_route is route and inclusion.endpoint is not None:
            route = inclusion
            shape = vars(inclusion).get(_SHAPE) or vars(inclusion).setdefault(_SHAPE, Shape(inclusion))
        if self.is_stock and route.methods and scope["method"] not in route.methods:
            return self.handle(scope, receive, send)  # it only answers 405
        if self.is_class and scope["method"] not in class_methods(self.endpoint):
            return self.handle(scope, receive, send)
        if self.marks is None:
            self.marks = marks_of(self.endpoint)
        for router in self.routers:
            watch(router)
        return visit.arrive(
            Arrival(None if self.table_only else self.marks, shape, scope.get(MOUNTS, ())),
            self.handle,
            scope,
            receive,
            send,
        )


class Doorway:
    """Stands in for the `handle` of a mount or host that leads to another router."""

    def __init__(self, route: Any, handle: App, router: Router | None) -> None:
        self.route = route
        self.handle = handle
        self.router = router  # None if it has a middleware of its own, which hooks it

    def __call__(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        if self.router is not None:
            watch(self.router)
        return self.handle(scope, receive, send)


class _Routes(list[Any]):
    """A router's routes, each hooked before it joins, so that a late one is never served unchecked."""

    def append(self, route: Any) -> None:
        super().append(hook(route))

    def insert(self, index: Any, route: Any) -> None:
        super().insert(index, hook(route))

    def extend(self, routes: Iterable[Any]) -> None:
        super().extend([hook(route) for route in routes])

    def __iadd__(self, routes: Iterable[Any]) -> "_Routes":  # type: ignore[misc]
        self.extend(routes)
        return self

    def __setitem__(self, index: Any, value: Any) -> None:
        super().__setitem__(index, [hook(route) for route in value] if isinstance(index, slice) else hook(value))


def watch(router: Any) -> None:
    """Make sure that all that `router` can dispatch to is hooked. It is cheap enough for each request."""
    if type(router.routes) is not _Routes:
        router.routes = _Routes(hook(route) for route in router.routes)
        if hasattr(router, "_match_low_priority"):
            _hook_frontends(router)
    _watch_default(router)


def has_own_default(router: Any) -> bool:
    return getattr(router.default, "__func__", None) is not Router.not_found


def _watch_default(router: Any) -> None:
    if has_own_default(router) and not isinstance(router.default, Leaf):
        router.default = Leaf(None, router.default, router.default)


def hook(route: Any) -> Any:
    existing = vars(route).get("handle")
    if isinstance(existing, Leaf | Doorway):
        if existing.route is route:
            return route
        del route.handle  # FastAPI copies a mount to include it, hooks and all
        vars(route).pop("matches", None)
    if hasattr(route, "effective_candidates"):
        _hook_inclusion(route)
    elif isinstance(route, Mount | Host):
        _hook_mount(route)
    elif not hasattr(route, "guards_itself"):
        route.handle = Leaf(route, route.handle, getattr(route, "endpoint", None))
    return route


def inner_router(route: Any) -> Router | None:
    """The router that a mount leads to. An app that only keeps its parent as `.app` leads to none."""
    last = chain(route.app)[-1]
    return last if is_router(last) and not _holds(last, route.app, set()) else None


def _holds(router: Any, app: object, seen: set[int]) -> bool:
    if id(router) in seen or not is_router(router):
        return False
    seen.add(id(router))
    inner = [getattr(route, "original_router", None) or getattr(route, "app", None) for route in router.routes]
    return any(each is app or (each is not None and _holds(chain(each)[-1], app, seen)) for each in inner)


def guards_own_routes(route: Any) -> bool:
    return any(map(enforces_marks, chain(route.app))) and not _holds(chain(route.app)[-1], route.app, set())


def mounted_app(route: Any) -> object:
    """What a mount serves: the outermost marked layer, if there is one."""
    return next((link for link in (route.app, *chain(route.app)) if marks_of(link)), route.app)


def _hook_mount(route: Any) -> None:
    if guards_own_routes(route) and inner_router(route):
        route.handle = Doorway(route, route.handle, None)
    elif router := inner_router(route):
        route.handle = Doorway(route, route.handle, router)
    else:
        route.handle = Leaf(route, route.handle, mounted_app(route), whole_path=False)
        route.handle.table_only = guards_own_routes(route)
    if isinstance(route, Host):
        return
    matches, shape = route.matches, Shape(route)

    def noting_prefix(scope: Scope) -> Any:
        match, child = matches(scope)
        if child:
            prefix = child["root_path"][len(scope.get("root_path", "")) :]
            child[MOUNTS] = (*scope.get(MOUNTS, ()), Step(prefix, shape, child["path_params"]))
        return match, child

    vars(route)["matches"] = noting_prefix


def _hook_inclusion(inclusion: Any) -> None:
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
        _watch_default(inclusion.original_router)
        return current

    inclusion.effective_candidates = candidates


def _hook_frontends(router: Any) -> None:
    """`app.frontend()` is in no route list, so it is hooked when the router picks it."""
    match = type(router)._match_low_priority

    def matching(scope: Scope) -> Any:
        result = _, _, route, inclusion = match(router, scope)
        if route is not None:
            hook(route)
        if inclusion is not None and not isinstance(inclusion.app, Leaf) and inclusion.endpoint is None:
            inclusion.app = Leaf(None, inclusion.app, None)
        return result

    router._match_low_priority = matching


def hidden_routers(route: Any, endpoint: Any) -> list[Router]:
    """Routers somewhere inside an app that is not known to dispatch only to them. Their marks count as well."""
    if isinstance(route, Route) and route.app is not endpoint and not chain(route.app).count(endpoint):
        return []  # an ordinary request handler
    if hasattr(route, "dependant") or isinstance(endpoint, type):
        return []
    return [app for app in apps_within(getattr(route, "app", endpoint)) if is_router(app)]


def is_stock_endpoint(endpoint: Any) -> bool:
    """Whether it is an `HTTPEndpoint` that answers 405, and nothing else, to a method that it lacks."""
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


def refuse_marked_router(app: object) -> None:
    if any(marks_of(link) for link in chain(app)):
        raise ConfigurationError(
            f"{app!r} has routes, so a mark on it does nothing: mark them, or use the `routes` table"
        )
