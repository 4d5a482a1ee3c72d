"""Guards any ASGI app by the `routes` table."""

from rbac_middleware.guard.guard import Guard
from rbac_middleware.guard.request import NO_ROUTER
from rbac_middleware.guard.survey import table_routes

from ._asgi import App, ASGIRequest, Gate, OnRefusal, Receive, Scope, Send, lifespan
from ._nesting import own_prefix, refuse_marks

__all__ = ["ASGIMiddleware"]


class ASGIMiddleware:
    """`on_refusal(request, refusal)` may return an ASGI app to answer in place of the problem document."""

    def __init__(
        self, app: App, guard: Guard, *, on_refusal: OnRefusal | None = None, admin: str | None = None
    ) -> None:
        self.app = app
        self._gate = Gate(guard, on_refusal, admin)
        self._started = False
        self._root: str | None = None
        refuse_marks(app)
        guard._start(table_routes(guard.policy._model))

    def _check(self, started: bool) -> None:
        refuse_marks(self.app, started=started)  # routes are often added after the app is wrapped
        self._root, self._started = own_prefix(self.app), started

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await lifespan(self.app, self._check, scope, receive, send)
        if scope["type"] not in ("http", "websocket"):
            raise ValueError(f"a {scope['type']!r} connection cannot be guarded")
        if not self._started:
            self._check(True)
        path, root = scope["path"], self._root or scope.get("root_path")
        if root and f"{path}/".startswith(f"{root}/"):
            path = path[len(root) :]
        request = ASGIRequest.at(path, scope, receive)
        if self._gate.site and scope["type"] == "http" and self._gate.site.owns(path):
            return await self._gate.administer(request, send)
        await self._gate.serve(self._gate.checkpoint.open(request), NO_ROUTER, self.app, send)
