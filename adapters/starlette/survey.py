"""Start-up under Starlette and FastAPI: lists an app's routes, and proves that the hooks are reached."""

import copy
from collections.abc import Iterator
from typing import Any

from starlette import routing

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.guard.marks import MARKED_ROUTERS, Marks, marks_of, placements_read
from rbac_middleware.guard.startup.routes import Route
from rbac_middleware.guard.waiting import run_now

from ..asgi.messages import App, Receive, Scope, Send
from ..unenforced_marks import refuse_marks
from ..wrapped_apps import apps_within, is_router, layers_of
from .hooks import GUARDED, EndpointHook, GuardedRequest, has_own_default, watch
from .internals import dependencies, frontend_paths, included_router, included_routes, unhook_frontends
from .parameters import PARAMETER, RouteParameters, written_path
from .routes import class_methods, guards_own_routes, hidden_routers, inner_router, is_stock_endpoint, mounted_app
from .slips import slips


class Survey:
    """Every route beneath some routers."""

    def __init__(self, routers: list[Any], names: frozenset[str], frontend: Marks) -> None:
        self._frontend = frontend
        self.routers: list[Any] = []
        self.mounted: list[tuple[Any, str]] = []  # each layer of each mounted app, with its path
        self._open: list[Any] = []
        self._endpoints: list[object] = []  # all whose marks the hooks read
        self._socket_classes: list[type] = []  # and these, of which they read only what holds for a GET
        self._dependencies: list[object] = []
        self._slips: list[str] = []
        self._others: list[object] = []  # mounted apps that are not routers
        self.routes = [route for router in routers for route in self._router(router, "", names)]

    def refuse_unread_marks(self, middleware: Any, outer: object, started: bool) -> None:
        """`outer` is the nearest app around the middleware, which need not be the one that it guards."""
        if self._slips:
            raise ConfigurationError("\n".join(dict.fromkeys(self._slips)))
        apps = [outer] if any(getattr(outer, "router", None) is router for router in self.routers) else []
        refuse_marks(
            middleware.app,
            *self._others,
            started=started,
            own=[*apps, *layers_of(middleware), *self.routers],
            endpoints=self._endpoints,
            read=[each for kind in self._socket_classes for each in placements_read(kind, usual=["GET"])],
            methods={route.method for route in self.routes},
            helpers=[*self._dependencies, *filter(self._has_routes_of, MARKED_ROUTERS)],
        )

    def _has_routes_of(self, router: Any) -> bool:
        theirs = {id(route.endpoint) for route in router.routes if hasattr(route, "endpoint")}
        return not theirs.isdisjoint(map(id, (*self._endpoints, *self._socket_classes)))

    def _router(self, router: Any, prefix: str, names: frozenset[str]) -> Iterator[Route]:
        if any(router is each for each in self._open):
            return
        self._open.append(router)
        self.routers.append(router)
        for route in router.routes:
            yield from self._route(route, prefix, names)
        for path in frontend_paths(router):
            yield Route("GET", prefix + path + "/{path:path}", self._frontend.always, names)
        if has_own_default(router):
            default = router.default.endpoint if isinstance(router.default, EndpointHook) else router.default
            self._endpoints.append(default)
            yield Route(None, prefix + "/{path:path}", marks_of(default).always, names)
        self._open.pop()

    def _route(self, route: Any, prefix: str, names: frozenset[str]) -> Iterator[Route]:
        if included_router(route) is not None:
            for each in included_routes(route):
                yield from self._route(each, prefix, names)
            return
        if hasattr(route, "guards_itself"):
            return
        path = prefix + written_path(route)
        if isinstance(route, routing.Mount | routing.Host):
            own = PARAMETER.findall(route.host if isinstance(route, routing.Host) else route.path)
            yield from self._mount(route, path, names.union(own))
            return
        endpoint = getattr(route, "endpoint", None)
        if isinstance(route, routing.WebSocketRoute) and isinstance(endpoint, type):
            self._socket_classes.append(endpoint)
        else:
            self._endpoints.append(endpoint)
        self._dependencies += (depends_on := dependencies(route))
        names = names.union(getattr(route, "param_convertors", ()))
        marks = marks_of(endpoint)
        self._slips += slips(path, marks.restrictions(), depends_on)
        methods: list[Any] = sorted(getattr(route, "methods", None) or ())
        if isinstance(route, routing.WebSocketRoute):
            methods = ["GET"]
        elif is_stock_endpoint(endpoint):
            methods = [method for method in class_methods(endpoint) if method in methods or not methods]
        elif not methods:
            methods = list(marks.by_method) or [None]
        for method in methods:
            if not (method == "HEAD" and "GET" in methods and marks.of("HEAD") == marks.of("GET")):
                yield Route(method, path, marks.of(method or ""), names, endpoint)
        for router in hidden_routers(route, endpoint):
            yield from self._router(router, prefix, names)

    def _mount(self, route: Any, path: str, names: frozenset[str]) -> Iterator[Route]:
        router = inner_router(route)
        if guards_own_routes(route):
            return
        if router:
            self.mounted += ((link, path) for link in layers_of(route.app))
            yield from self._router(router, path, names)
            return
        self._endpoints.append(mounted_app(route))
        self._others.append(route.app)
        yield Route(None, path + "/{path:path}", marks_of(mounted_app(route)).always, names)
        for app in apps_within(route.app):
            if is_router(app):
                yield from self._router(app, path, names)


class _Probe(GuardedRequest):
    """Records where requests arrive, and runs no endpoint."""

    def __init__(self) -> None:
        self.arrivals: list[tuple[str, object]] = []

    async def arrive(
        self, marks: object, parameters: RouteParameters, app: App, scope: Scope, receive: Receive, send: Send
    ) -> None:
        path, found = parameters.locate((), scope, 0, [])
        self.arrivals.append((path, found.written(path)))


async def _unhooked(*_: Any) -> None:
    raise RuntimeError("a request got past the hooks")


async def _unhooked_api(id: int) -> None:
    await _unhooked()


def prove_hooks(router: Any) -> None:
    """Send requests through a copy of the router that has only decoy routes. Each must stop at a hook."""
    expected = {"/mount/07": "/mount/7", "/late": "/late", "/default": "/default"}
    try:
        decoy = copy.copy(router)
        unhook_frontends(decoy)
        if hasattr(decoy, "include_router"):
            expected |= _add_fastapi_decoys(decoy)
        else:
            decoy.routes = []
        decoy.middleware_stack, decoy.default = decoy.app, _unhooked
        decoy.routes.append(routing.Mount("/mount", routes=[routing.Route("/{id:int}", _unhooked)]))
        watch(decoy)
        decoy.routes.append(routing.Route("/late", _unhooked))
        for path, canonical in expected.items():
            probe = _Probe()
            scope = {"type": "http", "method": "GET", "path": path, "headers": [], "query_string": b"", GUARDED: probe}
            run_now(decoy(scope, _unhooked, _unhooked))
            if probe.arrivals != [(path, canonical)]:
                raise RuntimeError(f"{path} arrived as {probe.arrivals}")
    except Exception as error:
        raise ConfigurationError(
            f"{type(router).__qualname__} does not dispatch in a way that RBACMiddleware can check ({error}). "
            "Upgrade rbac-middleware, or use ASGIMiddleware with the `routes` table"
        ) from error


def _add_fastapi_decoys(decoy: Any) -> dict[str, str]:
    """The decoys go on plain routers, so that the app's own settings and router subclass never see them."""
    import pydantic
    from fastapi import APIRouter

    if pydantic.VERSION.startswith("1."):
        raise RuntimeError("it needs Pydantic 2")
    top, outer, inner = APIRouter(), APIRouter(), APIRouter()
    inner.add_api_route("/api/{id}", _unhooked_api)
    inner.routes.append(routing.Route("/plain", _unhooked))
    expected = {"/a/b/api/07": "/a/b/api/7", "/a/b/plain": "/a/b/plain"}
    if hasattr(inner, "frontend"):
        for router in (top, inner):
            router.frontend("/files", directory="no such folder", fallback=None, check_dir=False)
        expected |= {path: path for path in ("/files/x", "/a/b/files/x")}
    outer.include_router(inner, prefix="/b")
    top.include_router(outer, prefix="/a")
    vars(decoy).update(vars(top))
    return expected
