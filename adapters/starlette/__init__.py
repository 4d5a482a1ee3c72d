"""Guards a Starlette or FastAPI app by its marks and the `routes` table."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any

from rbac_middleware.errors import ConfigurationError, missing_extra
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.guard import Guard, core_of
from rbac_middleware.guard.marks import Marks, marks_of
from rbac_middleware.guard.startup.routes import Route

try:
    from starlette.applications import Starlette
except ImportError as error:
    raise missing_extra("starlette", error) from error

from ..asgi.gate import Gate, OnRefusal
from ..asgi.lifespan import Lifespan, postponed
from ..asgi.messages import App, Receive, Scope, Send
from ..dry_run import DryRun, Routed
from ..wrapped_apps import MarkReader, apps_within, is_router, layers_of
from .authorized import authorized
from .checking import AdminRoute, CheckedRequest, Setup
from .dependencies import Dependencies
from .dry_run import find_route
from .hooks import GUARDED, reset_active, set_active, watch
from .openapi import document, document_early
from .survey import Survey, prove_hooks

__all__ = ["RBAC", "RBACMiddleware", "authorized"]


class RBAC:
    """Guards a whole FastAPI or Starlette app, by its marks and the `routes` table.

    ```python
    RBAC(FastAPI(), guard)
    ```

    It adds `RBACMiddleware` to the app, and describes each route's requirements in `app.openapi()`.

    Args:
        app: The app.
        guard: The guard.
        on_refusal: A callable that takes `(request, refusal)`. It may return a `Response` to send in place of the
            guard's own answer.
        admin: The path at which to serve the console, such as `"/access"`. The guard must have a store.
        frontend: The mark for what `app.frontend()` serves, such as `public`.
    """

    def __init__(
        self,
        app: Starlette,
        guard: Guard,
        *,
        on_refusal: OnRefusal | None = None,
        admin: str | None = None,
        frontend: Callable[[Any], Any] | None = None,
    ) -> None:
        if not isinstance(app, Starlette):
            raise ConfigurationError(
                f"RBAC guards a whole FastAPI or Starlette app, routers included: give it the app, not {app!r}"
            )
        core = core_of(guard, runs_dependencies=True)
        app.add_middleware(RBACMiddleware, guard=guard, on_refusal=on_refusal, admin=admin, frontend=frontend)
        document_early(app, core, on_refusal is not None)


class RBACMiddleware(MarkReader):
    """The middleware that `RBAC` adds, for when you list an app's middleware yourself.

    ```python
    FastAPI().add_middleware(RBACMiddleware, guard=guard)
    ```

    Added in this way, it runs no code until the app starts, so `app.openapi()` lacks the requirements until then.
    `app` is the ASGI app that it wraps. `guard`, `on_refusal`, `admin` and `frontend` are as in `RBAC`.
    """

    def __init__(
        self,
        app: App,
        guard: Guard,
        *,
        on_refusal: OnRefusal | None = None,
        admin: str | None = None,
        frontend: Callable[[Any], Any] | None = None,
    ) -> None:
        self.app = app
        self._admin, self._is_restyled = admin or "", on_refusal is not None
        self._routers: list[Any] = []
        self._mistake: str | None = None
        try:
            self._gate = Gate(core_of(guard, runs_dependencies=True), on_refusal, admin)
            self._frontend = _frontend_marks(frontend)
            for link in layers_of(app):
                document_early(link, self._gate.core, self._is_restyled)
        except ConfigurationError as error:
            self._mistake = postponed(error, app)

    def _check(self, scope: Scope, started: bool = True) -> None:
        """It must run after the app's start-up code, because FastAPI freezes an included route when it is read."""
        if self._mistake is not None:
            raise ConfigurationError(self._mistake)
        routers = self._find_routers()
        names = frozenset(scope.get("path_params", ()))  # those of mounts outside this middleware
        survey = Survey(routers, names, self._frontend)
        survey.refuse_unread_marks(self, scope.get("app"), started)
        for router in {type(router): router for router in survey.routers}.values():
            prove_hooks(router)
        self._gate.core.check_routes(survey.routes, warn=started)
        apps = [app for app in (scope.get("app"), *layers_of(self.app)) if _has_router(app, survey.routers)]
        dependencies = Dependencies(next(iter(apps), None))
        dependencies.prove(self._gate.checkpoint.sign_in.dependencies)
        if started:
            self._setup = Setup(self._gate, dependencies, self._frontend)
            self._routers, self._names = routers, names
            self._gate.core.serve_app(self._routes)
            if self._gate.site and not any(getattr(route, "gate", None) is self._gate for route in routers[0].routes):
                routers[0].routes.insert(0, AdminRoute(self._gate, dependencies, self._admin))
            for app, prefix in [*((app, "") for app in apps), *survey.mounted]:
                if _has_router(app, survey.routers):
                    document(app, prefix, self._gate.core, self._routes, self._is_restyled)

    def _inventory(self, owner: object) -> tuple[GuardCore, list[Route]]:
        self._check({"app": owner}, started=False)
        return self._gate.core, Survey(self._find_routers(), frozenset(), self._frontend).routes

    def _dry_run(self, owner: object, run: DryRun) -> AbstractContextManager[Routed]:
        if self._gate.site and self._gate.site.owns(run.path):  # that route would answer for itself
            return nullcontext()
        return nullcontext(find_route(run, self._find_routers(), owner, self._gate.core, self._frontend))

    def _find_routers(self) -> list[Any]:
        last = layers_of(self.app)[-1]
        routers = [last] if is_router(last) else [app for app in apps_within(self.app) if is_router(app)]
        if not routers:
            raise ConfigurationError("RBACMiddleware found no Starlette router inside it: use ASGIMiddleware")
        return routers

    def _routes(self) -> list[Route]:
        return Survey(self._routers, self._names, self._frontend).routes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Serve one ASGI connection, given its `scope`, `receive` and `send`."""
        if scope["type"] == "lifespan":
            return await Lifespan(partial(self._check, scope), receive, send).run(self.app, scope)
        if not self._routers:
            self._check(scope)
        for router in self._routers:
            watch(router)
        checked = scope[GUARDED] = CheckedRequest(self._setup, scope)
        token = set_active(checked)
        try:
            await self.app(scope, receive, send)
        finally:
            reset_active(token)
            scope[GUARDED] = checked.outer


def _has_router(app: object, routers: list[Any]) -> bool:
    return any(getattr(app, "router", None) is router for router in routers)


def _frontend_marks(mark: Callable[[Any], Any] | None) -> Marks:
    marks = marks_of(mark(lambda: None) if callable(mark) else None)
    if mark is not None and not marks:
        raise ConfigurationError(f'frontend must be a mark, such as public or require("shop/ui"), not {mark!r}')
    return marks
