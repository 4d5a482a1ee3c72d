"""Stops an ASGI server when the guard's set-up or start-up check fails.

Raising is not enough: uvicorn takes an exception to mean that the app has no lifespan, and serves it anyway.
"""

import traceback
from collections.abc import Callable

from rbac_middleware.errors import ConfigurationError

from ..wrapped_apps import layers_of
from .messages import App, Message, Receive, Scope, Send


def postponed(error: ConfigurationError, app: App) -> str:
    """Raise a mistake in a middleware's arguments, or return its message for the start-up check to raise.

    After `add_middleware`, Starlette makes the middleware as lifespan begins, where raising would stop nothing.
    """
    if not any(type(link).__module__ == "starlette.middleware.exceptions" for link in layers_of(app)):
        raise error
    return str(error)


class Lifespan:
    """An app's lifespan, with a check after its start-up code, which may still add routes and change them.

    If the check fails, the app is shut down in its usual way, and the server hears that start-up failed.
    """

    def __init__(self, check: Callable[[], None], receive: Receive, send: Send) -> None:
        self._check, self._receive, self._send = check, receive, send
        self._is_asked = self._is_answered = False
        self._failure: Exception | None = None

    async def run(self, app: App, scope: Scope) -> None:
        try:
            await app(scope, self._for_app, self._from_app)
        finally:
            if not self._is_answered and self._failure is None:  # the app has no lifespan
                self._try_check()
            if self._failure is not None:
                await self._report(self._failure)
                raise self._failure

    def _try_check(self) -> None:
        try:
            self._check()
        except Exception as error:
            self._failure = error

    async def _for_app(self) -> Message:
        if self._failure is not None:
            return {"type": "lifespan.shutdown"}
        self._is_asked = True
        return await self._receive()

    async def _from_app(self, message: Message) -> None:
        if self._failure is not None:  # it has shut down
            raise self._failure
        if message["type"] == "lifespan.startup.complete":
            self._try_check()
        if self._failure is None:
            self._is_answered = True
            await self._send(message)

    async def _report(self, error: Exception) -> None:
        if not self._is_asked:
            await self._receive()
        if isinstance(error, ConfigurationError):
            text = f"ConfigurationError: {error}"
        else:
            text = "The start-up check of rbac-middleware failed:\n" + "".join(traceback.format_exception(error))
        await self._send({"type": "lifespan.startup.failed", "message": text})
