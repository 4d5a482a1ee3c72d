"""Guards the consumers of Django Channels by their marks and the `routes` table."""

from contextlib import AbstractContextManager, nullcontext

from rbac_middleware.errors import ConfigurationError, missing_extra
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.startup.routes import Route

try:
    import channels  # noqa: F401
except ImportError as error:
    raise missing_extra("channels", error) from error

from ..asgi.messages import App, Receive, Scope, Send
from ..django.configuration import configured_core
from ..django.consumers import PROTOCOLS, ROUTING, close_unguarded, endpoints, with_endpoints
from ..django.internals import check_internals
from ..dry_run import DryRun, Routed
from ..unenforced_marks import refuse_marks
from ..wrapped_apps import MarkReader
from .endpoint import Endpoint, ThreadedGate

__all__ = ["RBACRouter"]


class RBACRouter(MarkReader):
    """`RBACRouter(router)` is that router, with the guard that the setting RBAC_GUARD names before each consumer.

    `router` is the outermost `URLRouter`, or anything round it: middleware, or the `ProtocolTypeRouter`. It is copied,
    so it must have all its routes by now. Raises ConfigurationError for a mark that cannot work.
    """

    def __init__(self, router: App) -> None:
        check_internals()
        close_unguarded()
        self._core = configured_core()
        gate = ThreadedGate(self._core, None, None)
        self._endpoints = [Endpoint(gate, app, chain) for app, chain in endpoints(router)]
        refuse_marks(
            router,
            started=True,
            read=[placement for each in self._endpoints for placement in each.view.placements()],
            helpers=[method for each in self._endpoints for method in each.view.unchecked_methods()],
        )
        self._core.check_routes(self._routes())
        self._core.serve_app(self._routes)
        self._guarded: App = with_endpoints(router, iter(self._endpoints))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Serve one ASGI connection, given its `scope`, `receive` and `send`."""
        if "path_remaining" in scope:
            raise ConfigurationError("RBACRouter is inside a URLRouter: wrap the outermost one instead")
        token = ROUTING.set(scope["type"] in PROTOCOLS)
        try:
            await self._guarded(scope, receive, send)
        finally:
            ROUTING.reset(token)

    def _routes(self) -> list[Route]:
        return [route for each in self._endpoints for route in each.routes()]

    def _inventory(self, owner: object) -> tuple[GuardCore, list[Route]]:
        return self._core, self._routes()

    def _dry_run(self, owner: object, run: DryRun) -> AbstractContextManager[Routed]:
        return nullcontext(next(filter(None, (each.dry_run(run) for each in self._endpoints)), None))
