"""Runs `identity=Depends(...)`, as the one dependency of a FastAPI route that is in no app.

That route ends, with its clean-up, before the request is decided. If the dependency kept its database connection while
the endpoint waited for a second one, a busy pool would lock up.
"""

import asyncio
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from http import HTTPStatus
from typing import Any

from starlette.exceptions import HTTPException, WebSocketException
from starlette.middleware.exceptions import ExceptionMiddleware
from starlette.requests import HTTPConnection
from starlette.responses import Response

from rbac_middleware.errors import AuthenticationError, ConfigurationError
from rbac_middleware.guard.checkpoint.signin import Rejected
from rbac_middleware.guard.refusal import Refused
from rbac_middleware.guard.request.request import Request

from ..asgi.messages import App, Message, Receive, Scope, Send
from .internals import run_bare, takes_websocket

REASONS = _NONE, _WRONG = "unauthenticated", "invalid_credentials"  # of the refusals that an exception leads to

_FOUND = "rbac_middleware.found"  # the scope's key for a list that takes the dependency's result
_ERRORS = frozenset(status for status in HTTPStatus if status >= 400)


class Dependencies:
    """`app` is the one that has the guard. A dependency gets its overrides, state and handlers, in mounts too."""

    def __init__(self, app: Any) -> None:
        self.app = app
        self._routes: dict[tuple[int, str, tuple[str, ...]], Any] = {}

    def prove(self, given: list[Any]) -> None:
        """Raises ConfigurationError if FastAPI rejects a dependency, or cannot run a trial one outside an app."""
        if not given:
            return
        if not hasattr(self.app, "dependency_overrides"):
            raise ConfigurationError("identity=Depends(...) needs the guard to be on a FastAPI app")
        try:
            for depends in given:
                takes_websocket(self._route(depends, "http", ()))
            with ThreadPoolExecutor(1) as thread:  # the caller may or may not be in an event loop
                thread.submit(asyncio.run, _try_decoy()).result()
        except Exception as error:
            raise ConfigurationError(f"FastAPI cannot run identity=Depends(...) for the guard: {error!r}") from error

    async def run(self, depends: Any, scope: Scope, receive: Receive) -> Any:
        scope.setdefault("state", {})  # so that the endpoint shares it
        names, found = tuple(scope.get("path_params", ())), list[Any]()
        route = self._route(depends, "http", names)
        if scope["type"] == "websocket":
            if takes_websocket(route):
                route = self._route(depends, "websocket", names)
            else:  # FastAPI's security schemes take only a `Request`
                scope, receive = _as_get(scope), _no_body
        await run_bare(route, {**scope, "app": self.app, _FOUND: found}, receive, _discard)
        return found[0]

    def _route(self, depends: Any, kind: str, names: tuple[str, ...]) -> Any:
        """The route declares the request's path parameters. Otherwise FastAPI would look for them in the query."""
        key = id(depends), kind, names
        if key not in self._routes:
            usable = [name for name in names if _admits_in_path(depends, name)]
            self._routes[key] = _route(depends, kind, usable, self.app)
        return self._routes[key]

    def judge(self, error: Exception, request: Request) -> tuple[App | None, Exception | None]:
        """For a dependency's error: the app's answer, and the error to give the guard. Both are None for a crash."""
        handlers = {key: each for key, each in self.app.exception_handlers.items() if key not in (500, Exception)}
        is_handled = any(kind in handlers or kind is HTTPException for kind in type(error).__mro__)
        if isinstance(error, WebSocketException):
            is_handled = request.native["type"] == "websocket"
        if not is_handled or isinstance(error, AuthenticationError):
            return None, None
        answer, status = _answer(error, self.app, handlers), getattr(error, "status_code", None)
        if isinstance(error, HTTPException) and status not in (401, 403):
            return answer, Refused(
                error.status_code if status in _ERRORS else 503 if error.status_code >= 500 else 401, _WRONG
            )
        # A dependency raises the same for no credentials as for wrong ones, and only wrong ones are failures.
        is_wrong = status in (401, 403) and "authorization" in request.headers
        message = f"the dependency raised {type(error).__name__}"
        return answer, Rejected(message, _WRONG if is_wrong else _NONE, counted=not is_wrong)


def security_of(depends: Any) -> tuple[dict[str, Any], list[Any]]:
    """The security schemes that FastAPI finds in a dependency, and the `security` of an operation that has it."""
    from fastapi.openapi.utils import get_openapi

    document = get_openapi(title="identity", version="1", routes=[_route(depends, "http", (), None)])
    return document.get("components", {}).get("securitySchemes", {}), document["paths"]["/"]["get"].get("security", [])


def _route(depends: Any, kind: str, names: Iterable[str], app: Any) -> Any:
    from fastapi.routing import APIRoute, APIWebSocketRoute

    async def identity(rbac_connection: HTTPConnection, rbac_found: Any = depends) -> Response:
        rbac_connection.scope[_FOUND].append(rbac_found)
        return Response()

    path = "/" + "/".join(f"{{{name}}}" for name in names)
    return (APIRoute if kind == "http" else APIWebSocketRoute)(path, identity, dependency_overrides_provider=app)


def _admits_in_path(depends: Any, name: str) -> bool:
    """Whether `name` can be a path parameter. It cannot if the dependency takes, say, a header of that name."""
    try:
        _route(depends, "http", [name], None)
    except AssertionError:
        return False
    return True


def _answer(error: Exception, app: Any, handlers: Mapping[Any, Any]) -> App:
    """On a WebSocket, a handler's response is sent as the answer to the handshake, which old Starlette does not do."""
    from fastapi.exceptions import WebSocketRequestValidationError

    async def fail(scope: Scope, receive: Receive, send: Send) -> None:
        raise error

    async def answer(scope: Scope, receive: Receive, send: Send) -> None:
        async def deny(message: Message) -> None:
            await send({**message, "type": f"websocket.{message['type']}"})

        handling, scope = ExceptionMiddleware(fail, handlers), {**scope, "app": app}
        if scope["type"] == "http" or isinstance(error, WebSocketException | WebSocketRequestValidationError):
            await handling(scope, receive, send)
        else:
            await handling(_as_get(scope), _no_body, deny)

    return answer


def _as_get(handshake: Scope) -> Scope:
    scheme = "https" if handshake.get("scheme") == "wss" else "http"
    return {**handshake, "type": "http", "method": "GET", "scheme": scheme}


async def _no_body() -> Message:
    return {"type": "http.request"}


async def _discard(message: Message) -> None:
    if message["type"].startswith("websocket."):
        raise RuntimeError("an identity dependency cannot accept or close a WebSocket: raise WebSocketException")


async def _try_decoy() -> None:
    from fastapi import Depends

    async def decoy(id: int) -> int:
        if id == 401:
            raise HTTPException(id)
        return id

    async def handled(request: object, error: Exception) -> Response:
        return Response()

    async def inside_an_app(scope: Scope, receive: Receive, send: Send) -> None:
        try:
            outcomes.append(await Dependencies(None).run(Depends(decoy), scope, receive))
        except HTTPException as error:
            outcomes.append(error.detail)

    outcomes: list[object] = []
    for id in "07", "401":
        scope = {"type": "http", "method": "GET", "path": "/", "headers": [], "query_string": b""}
        app = ExceptionMiddleware(inside_an_app, {HTTPException: handled})
        await app({**scope, "path_params": {"id": id}}, _no_body, _discard)
    if outcomes != [7, "Unauthorized"]:
        raise RuntimeError(f"a decoy gave {outcomes}")
