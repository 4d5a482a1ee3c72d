"""Guards any ASGI app by the `routes` table."""

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.guard import Guard, core_of
from rbac_middleware.guard.request.request import NO_ROUTER, Destination
from rbac_middleware.guard.startup.routes import table_routes

from ..unenforced_marks import refuse_marks
from ..wrapped_apps import TableReader, apps_within, is_router, own_prefix
from .gate import Gate, OnRefusal
from .lifespan import Lifespan, postponed
from .messages import App, ASGIRequest, Receive, Scope, Send
from .roots import may_cut_wrongly, may_mislead_a_mount, root_is_a_pattern

__all__ = ["ASGIMiddleware"]

_AMBIGUOUS = Destination((), {}, None)


class ASGIMiddleware(TableReader):
    """Guards any ASGI app by the `routes` table. It reads no marks.

    Args:
        app: The app to wrap. Serve the middleware in its place.
        guard: The guard.
        on_refusal: A callable that takes `(request, refusal)`. It may return an ASGI app to answer in place of the
            guard.
        admin: The path at which to serve the console, such as `"/access"`. The guard must have a store.
    """

    def __init__(
        self, app: App, guard: Guard, *, on_refusal: OnRefusal | None = None, admin: str | None = None
    ) -> None:
        self.app = app
        self._started = False
        self._root: str | None = None
        self._mistake: str | None = None
        try:
            self._gate = Gate(core_of(guard), on_refusal, admin)
            refuse_marks(app)
            self._gate.core.check_routes(table_routes(self._gate.core.source.active.model))
        except ConfigurationError as error:
            self._mistake = postponed(error, app)

    def _check(self) -> None:
        if self._mistake is not None:
            raise ConfigurationError(self._mistake)
        refuse_marks(self.app, started=True)  # routes are often added after the app is wrapped
        self._root_is_a_pattern = any(map(is_router, apps_within(self.app))) and root_is_a_pattern()
        self._root, self._started = own_prefix(self.app), True

    def _table_core(self) -> GuardCore:
        self._check()
        return self._gate.core

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Serve one ASGI connection, given its `scope`, `receive` and `send`."""
        if scope["type"] == "lifespan":
            return await Lifespan(self._check, receive, send).run(self.app, scope)
        if scope["type"] not in ("http", "websocket"):
            raise ValueError(f"a {scope['type']!r} connection cannot be guarded")
        if not self._started:
            self._check()
        path, root = scope["path"], self._root or scope.get("root_path")
        destination = NO_ROUTER
        if self._root_is_a_pattern and (may_cut_wrongly(root or "", path) or may_mislead_a_mount(path)):
            destination = _AMBIGUOUS
        elif root and f"{path}/".startswith(f"{root}/"):
            path = path[len(root) :]
        elif root and not self._root and root.rstrip("/") and root in path:
            destination = _AMBIGUOUS  # Starlette would route all of the path, and others what follows the root
        request = ASGIRequest(scope, receive, path)
        request.app = self.app
        if self._gate.site and scope["type"] == "http" and self._gate.site.owns(path):
            return await self._gate.administer(request, send)
        await self._gate.serve(self._gate.checkpoint.open(request), request, destination, self.app, send)
