"""The hooks that Django calls."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from asgiref.sync import iscoroutinefunction, markcoroutinefunction, sync_to_async
from django.core.handlers.wsgi import WSGIRequest
from django.urls import Resolver404, resolve

from rbac_middleware.guard.access import access_of
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.request.state import reset_current, set_current
from rbac_middleware.guard.startup.routes import Route
from rbac_middleware.guard.waiting import run_now
from rbac_middleware.guard.writes import end_writes, refused_write

from ..dry_run import DryRun, Routed
from ..wrapped_apps import EXTENSION, MarkReader
from .arguments import locate
from .consumers import asgi_application, close_unguarded, endpoints
from .exchange import Exchange
from .internals import add_context_processor, chain_of
from .project import Project
from .request import DjangoRequest


class RBACMiddleware(MarkReader):
    """Guards a Django project by its marks and the `routes` table. It goes last in `MIDDLEWARE`.

    ```python
    MIDDLEWARE = [..., "rbac_middleware.adapters.django.RBACMiddleware"]
    RBAC_GUARD = "blog.access.guard"
    ```

    The setting `RBAC_GUARD` is the guard, or its dotted path. `RBAC_ADMIN` is the path at which to serve the console,
    and `RBAC_ON_REFUSAL` is a function that answers refusals in your own way.

    Args:
        get_response: The next handler, which Django gives.
    """

    sync_capable = async_capable = True

    def __init__(self, get_response: Callable[[Any], Any]) -> None:
        self._get_response = get_response
        self._is_async = iscoroutinefunction(get_response)
        if self._is_async:
            markcoroutinefunction(self)
        self._project = Project(type(self))
        self._project.start()
        self._answered = self._project.core.checkpoint.answered
        self._wants_answers = self._project.core.checkpoint.wants_answers
        close_unguarded()
        add_context_processor(_template_names)

    def __call__(self, request: Any) -> Any:
        """Serve `request`, under WSGI or ASGI."""
        if self._is_async:
            return self._call_async(request)
        exchange = vars(request)[EXTENSION] = Exchange(self._project, request)
        token = set_current(state := exchange.state)
        try:
            response = exchange.begin() if exchange.begins_early else None
            response = response or self._get_response(request)
            if denial := state.watches_writes and run_now(refused_write(state, response.status_code, is_async=False)):
                response = exchange.denied_in_place_of(response, denial)
            response = exchange.review(response) if exchange.needs_review(response) else response
            if self._wants_answers:
                self._answered(exchange.state, response.status_code)
            return exchange.finish(response)
        except BaseException:
            self._answered(exchange.state, None)
            raise
        finally:
            reset_current(token)
            if state.watches_writes and not exchange.is_streaming:
                run_now(end_writes(state, is_async=False))

    async def _call_async(self, request: Any) -> Any:
        exchange = vars(request)[EXTENSION] = Exchange(self._project, request)
        token = set_current(state := exchange.state)
        try:
            response = await sync_to_async(exchange.begin)() if exchange.begins_early else None
            response = response or await self._get_response(request)
            if state.watches_writes and (denial := await refused_write(state, response.status_code, is_async=True)):
                response = await sync_to_async(exchange.denied_in_place_of)(response, denial)
            response = await sync_to_async(exchange.review)(response) if exchange.needs_review(response) else response
            if self._wants_answers:  # off the event loop, since an audit sink may query
                await sync_to_async(self._answered)(exchange.state, response.status_code)
            return exchange.finish(response)
        except BaseException:
            self._answered(exchange.state, None)
            raise
        finally:
            reset_current(token)
            if state.watches_writes and not exchange.is_streaming:
                await end_writes(state, is_async=True)

    def process_view(self, request: Any, view: Any, args: Any, kwargs: Any) -> Any:
        """Django's hook. It decides whether `request` may reach `view`, called with `args` and `kwargs`."""
        return vars(request)[EXTENSION].before_view(request, view, kwargs)

    def process_exception(self, request: Any, error: Exception) -> Any:
        """Django's hook. It answers `request` with a refusal if the view's `error` is `AccessDenied`."""
        return vars(request)[EXTENSION].failed(error)

    def _inventory(self, owner: object) -> tuple[GuardCore, list[Route]]:
        consumers = [route for router in _channels_routers() for route in router._inventory(owner)[1]]  # noqa: SLF001
        return self._project.core, [*self._project.checked_routes(), *consumers]

    def _dry_run(self, owner: object, run: DryRun) -> AbstractContextManager[Routed]:
        if run.is_socket and (routers := _channels_routers()):
            return routers[0]._dry_run(owner, run)  # noqa: SLF001
        try:
            match = resolve(run.path)
        except Resolver404:
            return nullcontext()
        view, request = self._project.view_of(match.func), DjangoRequest(WSGIRequest(run.environ()))
        if view.has_only_handlers and run.method not in view.handlers:
            return nullcontext()
        request.native.resolver_match, table = match, self._project.core.source.active.model.routes
        request.path, destination = locate(table, view, chain_of(match), run.method, request.path, match.kwargs)
        return nullcontext((request, destination))


def _channels_routers() -> list[MarkReader]:
    return [app for app, _ in endpoints(asgi_application()) if isinstance(app, MarkReader)]


def _template_names(request: Any) -> dict[str, object]:
    exchange = getattr(request, EXTENSION, None)
    return {} if exchange is None else {"access": access_of(exchange.state)}
