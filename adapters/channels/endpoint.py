"""Stands before one consumer, and asks the guard about each connection that the router sends to it."""

import io
from collections.abc import Iterator
from typing import Any

from asgiref.sync import async_to_sync
from channels.db import database_sync_to_async
from django.apps import apps
from django.core.handlers import asgi

from rbac_middleware.guard.marks import Placement, marks_of, placements_read
from rbac_middleware.guard.refusal import Refusal
from rbac_middleware.guard.request.request import Destination
from rbac_middleware.guard.request.state import RequestState
from rbac_middleware.guard.startup.routes import Route
from rbac_middleware.guard.waiting import run_now
from rbac_middleware.policy.requirements import Mark

from ..asgi.gate import Gate
from ..asgi.messages import ASGIRequest, Message, Receive, Scope, Send
from ..django.arguments import locate
from ..django.consumers import CHECKED, PROTOCOLS, ROUTING
from ..django.request import DjangoRequest
from ..django.urls import Chain, names_of
from ..django.views import View
from ..dry_run import DryRun, Routed
from ..wrapped_apps import enforces_marks

_ENTRY_POINTS = ("CONNECT", "WEBSOCKET_CONNECT", "HANDLE", "HTTP_REQUEST")  # each connection begins with one of these
_SCHEMES = {"ws": "http", "wss": "https"}


class ThreadedGate(Gate):
    """Decides where Channels runs synchronous code, so that identity and the marks' callables can query."""

    async def admit(self, state: RequestState, destination: Destination) -> Refusal | None:
        decide = database_sync_to_async(lambda: run_now(self.checkpoint.admit(state, destination)))
        refusal: Refusal | None = await decide()
        return refusal


class _ConsumerRequest(DjangoRequest):
    """Its `native` is a Django request with the scope's user and session, so one identity callable serves for both."""

    def __init__(self, connection: ASGIRequest) -> None:
        scope, self._connection = connection.native, connection
        scheme = scope.get("scheme", "http")
        as_http = {**scope, "method": connection.method, "scheme": _SCHEMES.get(scheme, scheme)}
        native = asgi.ASGIRequest(as_http, io.BytesIO())
        vars(native).update({name: scope[name] for name in ("user", "session") if name in scope})
        if scope.get("user") is None and apps.ready and apps.is_installed("django.contrib.auth"):
            from django.contrib.auth.models import AnonymousUser  # models cannot be imported before Django is set up

            native.user = AnonymousUser()  # a token middleware often sets no user for a visitor
        super().__init__(native)

    async def read_body(self, limit: int) -> bytes | None:
        body: bytes | None = async_to_sync(self._connection.read_body)(limit)
        return body


class _Consumer(View):
    """The marks of a consumer, or of any other ASGI app that is routed like one."""

    def __init__(self, callback: Any) -> None:
        super().__init__(callback)
        self._class: Any = getattr(callback, "consumer_class", None)
        self._method_marks = marks_of(callback).by_method if self._class else {}

    def marks_for(self, method: str) -> tuple[Mark, ...]:
        on_entry = (mark for name in _ENTRY_POINTS for mark in self._method_marks.get(name, ()))
        return tuple(dict.fromkeys((*super().marks_for(method), *on_entry)))

    def listed_methods(self) -> list[str | None]:
        return ["GET"] if hasattr(self._class, "websocket_connect") else super().listed_methods()

    def placements(self) -> Iterator[Placement]:
        return placements_read(self.callback, _ENTRY_POINTS if self._class else ())

    def unchecked_methods(self) -> Iterator[object]:
        """The class's marked methods that run later in a connection, such as `receive`."""
        for name in (name.lower() for name in self._method_marks if name not in _ENTRY_POINTS):
            yield from (vars(base)[name] for base in self._class.__mro__ if name in vars(base))


class Endpoint:
    def __init__(self, gate: Gate, app: Any, chain: Chain) -> None:
        self._gate, self._app, self._chain = gate, app, chain
        self.view = _Consumer(app)
        self._has_own_guard = enforces_marks(app) and not marks_of(app)
        self._is_django = self._has_own_guard and isinstance(app, asgi.ASGIHandler)

    def routes(self) -> Iterator[Route]:
        path = self.view.template(self._chain)
        for method in () if self._has_own_guard else self.view.listed_methods():
            marks = self.view.marks_for(method or "")
            yield Route(method, path, marks, names_of(self._chain), self._app, self.view.handler(method))

    def dry_run(self, run: DryRun) -> Routed:
        """The request and its destination, if the patterns on the way here match it and the app is not Django's."""
        rest, values = run.path, dict[str, Any]()
        for link in self._chain:
            if not (found := link.pattern.match(rest)):
                return None
            rest, values = found[0], {**values, **found[2], **link.default_args}
        return None if self._is_django else self._locate(ASGIRequest(run.scope(), run.receive, run.path), values)

    def _locate(self, connection: ASGIRequest, values: dict[str, Any]) -> tuple[_ConsumerRequest, Destination]:
        request, table = _ConsumerRequest(connection), self._gate.core.source.active.model.routes
        request.path, destination = locate(table, self.view, self._chain, request.method, connection.path, values)
        if self._has_own_guard:
            destination.marks = None
        return request, destination

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        token = ROUTING.set(False)
        try:
            await self._serve(scope, receive, send)
        finally:
            ROUTING.reset(token)

    async def _serve(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._is_django or scope["type"] == "lifespan":  # Django's middleware reads the same table
            await self._app(scope, receive, send)
            return
        if scope["type"] not in PROTOCOLS:
            raise ValueError(f"a {scope['type']!r} connection cannot be guarded")
        connection = ASGIRequest(scope, receive, scope["path"].removeprefix(scope.get("root_path", "")))
        request, destination = self._locate(connection, scope.get("url_route", {}).get("kwargs", {}))
        state = self._gate.checkpoint.open(request)
        token = CHECKED.set(destination.marks)
        try:
            await self._gate.serve(state, connection, destination, self._run, send)
        finally:
            CHECKED.reset(token)

    async def _run(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_on_loop(message: Message) -> None:
            """A sync consumer calls this from its thread, and only the body of a coroutine then runs on the loop."""
            await send(message)

        await self._app(scope, receive, send_on_loop)
