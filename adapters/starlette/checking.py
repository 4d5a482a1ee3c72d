"""Hands the guard a request that a Starlette or FastAPI router has dispatched."""

from collections.abc import Awaitable
from dataclasses import dataclass
from functools import partial
from typing import Any

from starlette.exceptions import HTTPException
from starlette.routing import BaseRoute, Match, NoMatchFound

from rbac_middleware.guard.checkpoint.signin import RunsDependencies
from rbac_middleware.guard.marks import Marks
from rbac_middleware.guard.refusal import Refusal
from rbac_middleware.guard.request.state import RequestState
from rbac_middleware.policy.requirements import AUTHENTICATED, Mark, Requirement

from ..asgi.gate import Gate
from ..asgi.messages import App, ASGIRequest, Receive, Scope, Send
from ..wrapped_apps import is_in_debug_mode
from .dependencies import REASONS, Dependencies
from .hooks import ACTIVE, GuardedRequest, guarded_around
from .internals import route_path
from .parameters import MOUNTS, RouteParameters, invalid


class _StarletteRequest(ASGIRequest, RunsDependencies):
    framework_errors = (HTTPException,)
    dependencies: Dependencies
    _answer: App | None = None  # the app's answer to what an identity dependency raised

    async def run_dependency(self, depends: Any) -> Any:
        try:
            return await self.dependencies.run(depends, self.native, self.lend_receive())
        except Exception as error:
            self._answer, verdict = self.dependencies.judge(error, self)
            if verdict is None:
                raise
            raise verdict from None

    def is_debug(self) -> bool:
        """In a mount, the scope names the mounted app. The one with the guard counts too."""
        return super().is_debug() or is_in_debug_mode(self.dependencies.app)

    def own_answer(self, refusal: Refusal) -> App | None:
        return self._answer if refusal.reason in REASONS else None


@dataclass(frozen=True, slots=True)
class Setup:
    """What one middleware needs for each of its requests."""

    gate: Gate
    dependencies: Dependencies
    frontend: Marks


class CheckedRequest(GuardedRequest):
    def __init__(self, setup: Setup, scope: Scope) -> None:
        self.setup, self.outer = setup, guarded_around(scope)
        self.depth = len(scope[MOUNTS]) if MOUNTS in scope else 0  # how many mounts are outside the middleware
        self.state: RequestState | None = None  # kept in case the request is dispatched again

    @property
    def frontend(self) -> Marks:
        return self.setup.frontend

    def arrive(
        self,
        marks: tuple[Mark, ...] | None,
        parameters: RouteParameters,
        app: App,
        scope: Scope,
        receive: Receive,
        send: Send,
        has_passed_outer: bool = False,
    ) -> Awaitable[None]:
        """Under nested guards, the outer ones go first and apply only their tables. The innermost applies the marks."""
        if self.outer is not None and not has_passed_outer:
            then = partial(self.arrive, marks, parameters, app, has_passed_outer=True)
            return self.outer.arrive(None, parameters, then, scope, receive, send)
        errors: list[Any] = []
        path, destination = parameters.locate(marks, scope, self.depth, errors)
        if errors and marks is not None:  # a parameter is invalid: check the caller, then answer 422 with no endpoint
            app, destination.marks = invalid(errors, scope["type"]), tuple(map(_without_callables, marks))
        gate, request = self.setup.gate, _StarletteRequest(scope, receive, path)
        request.dependencies = self.setup.dependencies
        self.state = state = gate.checkpoint.open(request, self.state)
        return gate.serve(state, request, destination, app, send)


def _without_callables(mark: Mark) -> Mark:
    """A mark's callables cannot be given invalid parameters. No endpoint will run, so signing in is enough."""
    has_callable = isinstance(mark, Requirement) and any(
        map(callable, (mark.target, mark.tenant, mark.scope, mark.obj))
    )
    return AUTHENTICATED if has_callable else mark


class AdminRoute(BaseRoute):
    """The administration site. It is a route so that all the app's middleware has run before the caller signs in."""

    guards_itself = True

    def __init__(self, gate: Gate, dependencies: Dependencies, path: str) -> None:
        self.gate, self.dependencies = gate, dependencies
        self.path = path  # tracing and metrics name a request by its route's path

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        is_ours = scope["type"] == "http" and self.gate.site and self.gate.site.owns(route_path(scope))
        return Match.FULL if is_ours else Match.NONE, {}

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        outer = getattr(guarded_around(scope) or ACTIVE.get(), "outer", None)
        if outer is None:
            return await self._administer(scope, receive, send)
        await outer.arrive(None, RouteParameters(None), self._administer, scope, receive, send)

    async def _administer(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = _StarletteRequest(scope, receive, route_path(scope))
        request.dependencies = self.dependencies
        await self.gate.administer(request, send)

    def url_path_for(self, name: str, /, **path_params: Any) -> Any:
        raise NoMatchFound(name, path_params)
