"""Hooks at the places where Starlette and FastAPI routers dispatch.

Matching the path a second time can be fooled, by middleware that rewrites it and by files that
are in no route list. So each route object's own `handle` is wrapped, and no class is patched.
A hook holds no guard: it reports to the `GuardedRequest` that the middleware left on the request, so one
router can serve several apps.
"""

from collections.abc import Awaitable, Iterable
from contextvars import ContextVar
from functools import partial
from typing import Any

from starlette.exceptions import HTTPException
from starlette.responses import PlainTextResponse
from starlette.routing import Host, Mount, Route, Router

from rbac_middleware.guard.marks import Marks, marks_of
from rbac_middleware.policy.requirements import Mark
from rbac_middleware.policy.routes import DEFAULT_METHODS

from ..asgi.messages import App, Receive, Scope, Send
from .internals import as_included, hook_frontends, hook_inclusion, included_router
from .parameters import MOUNTS, PassedMount, RouteParameters
from .routes import class_methods, guards_own_routes, hidden_routers, inner_router, is_stock_endpoint, mounted_app

GUARDED = "rbac_middleware.request"  # the scope's key for the innermost `GuardedRequest`
_PARAMETERS = "rbac_parameters"
_STOCK_MODULES = ("starlette.routing", "fastapi.routing")


class GuardedRequest:
    """A request inside one middleware."""

    @property
    def frontend(self) -> Marks:
        """The marks of `app.frontend()`, which has no endpoint to hold them."""
        return Marks((), {})

    def arrive(
        self,
        marks: tuple[Mark, ...] | None,
        parameters: RouteParameters,
        app: App,
        scope: Scope,
        receive: Receive,
        send: Send,
    ) -> Awaitable[None]:
        """The router has chosen `app` to answer."""
        raise NotImplementedError


# Middleware further in may build a new scope without the guard's keys, so these two variables keep a copy.
ACTIVE: ContextVar[GuardedRequest | None] = ContextVar(GUARDED, default=None)
set_active, reset_active = ACTIVE.set, ACTIVE.reset
_AT_MOUNT: ContextVar[Scope | None] = ContextVar(MOUNTS, default=None)  # until an endpoint is reached


def guarded_around(scope: Scope) -> GuardedRequest | None:
    """Puts back the keys that have been lost since the last mount."""
    if GUARDED not in scope and (earlier := _AT_MOUNT.get()) is not None:
        scope[GUARDED], scope[MOUNTS] = earlier[GUARDED], (*earlier[MOUNTS], *scope.get(MOUNTS, ()))
    return scope.get(GUARDED)


async def _noting_mount(noted: Scope | None, app: App, scope: Scope, receive: Receive, send: Send) -> None:
    token = _AT_MOUNT.set(noted)
    try:
        await app(scope, receive, send)
    finally:
        _AT_MOUNT.reset(token)


class EndpointHook:
    """Stands in for the `handle` of whatever answers a request itself."""

    def __init__(self, route: Any, handle: App, endpoint: object, *, whole_path: bool = True) -> None:
        self.route = route
        self.handle = handle
        self.endpoint = endpoint
        self.parameters = RouteParameters(route if whole_path else None)
        self._marks: Marks | None = None  # read at first use, since a decorator may come after the route's
        self._by_method: dict[str, tuple[Mark, ...]] = {}  # the marks for each method that the route has taken
        self.table_only = False  # for an app of another kind that has its own adapter
        self.is_frontend = False
        self.is_stock = isinstance(route, Route) and getattr(handle, "__module__", None) in _STOCK_MODULES
        self.is_class = is_stock_endpoint(endpoint)
        self.routers = hidden_routers(route, endpoint)

    def answer(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        guarded = scope.get(GUARDED) or guarded_around(scope) or ACTIVE.get()
        if guarded is None:  # the route also serves an app that has no guard
            return self.handle(scope, receive, send)
        route, parameters = self.route, self.parameters
        if "fastapi" in scope and (route := as_included(route, scope)) is not self.route:
            parameters = vars(route).get(_PARAMETERS) or vars(route).setdefault(_PARAMETERS, RouteParameters(route))
        method = scope.get("method", "GET")
        marks = self._by_method.get(method)
        if marks is None:
            if (allowed := self._other_methods(route, method)) is not None:
                return _not_allowed(allowed, scope, receive, send)
            marks = self._marks_for(method, guarded)
        for router in self.routers:
            watch(router)
        # A request that the endpoint itself makes to an app has passed no mount.
        app = partial(_noting_mount, None, self.handle) if _AT_MOUNT.get() else self.handle
        return guarded.arrive(marks, parameters, app, scope, receive, send)

    def _other_methods(self, route: Any, method: str) -> list[str] | None:
        """None if the route takes this method. Otherwise, the methods that it does take."""
        if self.is_stock and route.methods and method not in route.methods:
            return sorted(route.methods)
        # Starlette 1.0 runs whichever attribute a method names, in any case, so the guard decides on all of those.
        if self.is_class and not hasattr(self.endpoint, method.lower()):
            return None if method in (methods := class_methods(self.endpoint)) else methods
        return None

    def _marks_for(self, method: str, guarded: GuardedRequest) -> tuple[Mark, ...] | None:
        if self.is_frontend:
            return guarded.frontend.of(method)
        if self.table_only:
            return None
        if self._marks is None:
            self._marks = marks_of(self.endpoint)
        marks = self._marks.of(method)
        if method in DEFAULT_METHODS:  # or else made-up methods could fill the dictionary
            self._by_method[method] = marks
        return marks

    __call__ = answer  # for a router's default


async def _not_allowed(methods: list[str], scope: Scope, receive: Receive, send: Send) -> None:
    """The 405 that Starlette would give. The request is unchecked, so it must not reach the route to get it."""
    headers = {"Allow": ", ".join(methods)}
    if "app" in scope:
        raise HTTPException(405, headers=headers)
    await PlainTextResponse("Method Not Allowed", 405, headers)(scope, receive, send)


class MountHook:
    """Stands in for the `handle` of a mount or host that leads to another router."""

    def __init__(self, route: Any, handle: App, router: Router | None) -> None:
        self.route = route
        self.handle = handle
        self.router = router  # None if it has a middleware of its own, which hooks it

    def answer(self, scope: Scope, receive: Receive, send: Send) -> Awaitable[None]:
        if self.router is not None:
            watch(self.router)
        noted = {GUARDED: guarded_around(scope) or ACTIVE.get(), MOUNTS: scope.get(MOUNTS, ())}
        return _noting_mount(noted, self.handle, scope, receive, send)


class _Routes(list[Any]):
    """A router's routes, each hooked before it joins, so that a late one is never served unchecked."""

    safe_default: object = None  # the router's default as `watch` last left it: hooked, or the stock 404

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
        hook_frontends(router, _hook_frontend, _frontend_app)
    if router.default is not router.routes.safe_default:
        router.routes.safe_default = _hook_default(router)


def has_own_default(router: Any) -> bool:
    return getattr(router.default, "__func__", None) is not Router.not_found


def _hook_default(router: Any) -> object:
    """Returns a default that needs no further hook."""
    default = router.default
    if has_own_default(router) and not isinstance(default, EndpointHook):
        default = router.default = EndpointHook(None, default, default)
    return default


def hook(route: Any) -> Any:
    existing = getattr(vars(route).get("handle"), "__self__", None)
    if isinstance(existing, EndpointHook | MountHook):
        if existing.route is route:
            return route
        del route.handle  # FastAPI copies a mount to include it, hooks and all
        vars(route).pop("matches", None)
    if included_router(route) is not None:
        hook_inclusion(route, hook, _hook_default)
    elif isinstance(route, Mount | Host):
        _hook_mount(route)
    elif not hasattr(route, "guards_itself"):
        route.handle = EndpointHook(route, route.handle, getattr(route, "endpoint", None)).answer
    return route


def _hook_mount(route: Any) -> None:
    if router := inner_router(route):
        route.handle = MountHook(route, route.handle, None if guards_own_routes(route) else router).answer
    else:
        hooked = EndpointHook(route, route.handle, mounted_app(route), whole_path=False)
        route.handle, hooked.table_only = hooked.answer, guards_own_routes(route)
    if isinstance(route, Host):
        return
    matches, parameters = route.matches, RouteParameters(route)

    def noting_prefix(scope: Scope) -> Any:
        match, child = matches(scope)
        if child:
            prefix = child["root_path"][len(scope.get("root_path", "")) :]
            child[MOUNTS] = (*scope.get(MOUNTS, ()), PassedMount(prefix, parameters, child["path_params"]))
        return match, child

    vars(route)["matches"] = noting_prefix


def _hook_frontend(route: Any) -> None:
    hook(route).handle.__self__.is_frontend = not hasattr(route, "endpoint")


def _frontend_app(app: App) -> App:
    hooked = app if isinstance(app, EndpointHook) else EndpointHook(None, app, None)
    hooked.is_frontend = True
    return hooked
