"""Runs an ASGI app if the guard admits the request, and answers for it if not."""

from collections.abc import Awaitable, Callable

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.checkpoint.checkpoint import Checkpoint
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.refusal import Refusal, Refused, render
from rbac_middleware.guard.request.request import Destination, Request
from rbac_middleware.guard.request.state import CURRENT, RequestState

from .messages import App, ASGIRequest, Message, Send, encoded, reply

OnRefusal = Callable[[Request, Refusal], App | Awaitable[App]]

_POLICY_VIOLATION = 1008


class Gate:
    def __init__(self, core: GuardCore, on_refusal: OnRefusal | None, admin: str | None) -> None:
        self.core = core
        self.checkpoint = self.core.checkpoint
        self.site = self.core.admin_site(admin)
        self._on_refusal = on_refusal or (lambda request, refusal: reply(refusal.status, *render(refusal)))

    async def administer(self, request: ASGIRequest, send: Send) -> None:
        assert self.site is not None
        await reply(*await self.site.respond(self.checkpoint.open(request)))(request.native, request.receive, send)

    async def serve(
        self, state: RequestState, request: ASGIRequest, destination: Destination, app: App, send: Send
    ) -> None:
        """If the app raises `AccessDenied` before it has answered, a refusal takes the place of its answer."""
        answer = _Answer(state, send, self.checkpoint)
        token = CURRENT.set(state)
        try:
            refusal = await self.checkpoint.admit(state, destination)
            if refusal is None:
                try:
                    await app(request.native, request.receive, answer.send)
                    denial = state.denial.error if answer.held and state.denial else None
                except Exception as error:
                    denial = _denial_in(error)
                    if answer.refusal is None and (denial is None or (answer.has_begun and not answer.is_open)):
                        for message in answer.held:  # it was the app's answer to another error
                            await send(message)
                        raise
                refusal = self.checkpoint.denied(state, denial) if denial else answer.refusal
            if refusal is not None:
                await self._refuse(request, refusal, send, is_accepted=answer.is_accepted)
        finally:
            CURRENT.reset(token)
            if answer.is_accepted:
                self.checkpoint.audit.record("disconnect", state)

    async def _refuse(self, request: ASGIRequest, refusal: Refusal, send: Send, is_accepted: bool) -> None:
        scope = request.native
        can_answer = not is_accepted and "websocket.http.response" in (scope.get("extensions") or ())
        if scope["type"] != "http" and not can_answer:
            return await send({"type": "websocket.close", "code": _POLICY_VIOLATION, "reason": refusal.reason})
        app = request.own_answer(refusal) or self._on_refusal(request, refusal)
        await (await app if isinstance(app, Awaitable) else app)(scope, request.receive, send)


class _Answer:
    """Follows what the app sends, and adds the guard's headers."""

    has_begun = False
    refusal: Refusal | None = None  # to send in its place, since it began before a deferred check was made
    is_accepted = is_open = False  # a WebSocket
    held: tuple[Message, ...] = ()  # the 500 that a framework makes of an `AccessDenied`

    def __init__(self, state: RequestState, send: Send, checkpoint: Checkpoint) -> None:
        self._state, self._send, self._checkpoint = state, send, checkpoint

    def send(self, message: Message) -> Awaitable[None]:
        state, kind = self._state, message["type"]
        if state.deferred and ("status" in message or kind == "websocket.accept"):
            self.refusal = self._checkpoint.not_checked(state, message.get("status", 101))
        if self.refusal is not None:
            raise Refused(self.refusal.status, self.refusal.reason)  # it stops the app, which may be streaming
        if kind == "websocket.accept" and not self.is_accepted:
            self.is_accepted = self.is_open = True
            self._checkpoint.audit.record("connect", state)
        elif kind == "websocket.close":
            self.is_open = False
        if not self.has_begun:
            if self.held or (state.denial and message.get("status") == 500):
                self.held += (message,)
                return _nothing()
            self.has_begun = True
            if state.headers:
                message = {**message, "headers": [*message.get("headers", ()), *encoded(state.headers.items())]}
                state.headers = None
        return self._send(message)


def _denial_in(error: BaseException) -> AccessDenied | None:
    """A task group wraps what its tasks raise."""
    if isinstance(error, BaseExceptionGroup):
        denials = [_denial_in(each) for each in error.exceptions]
        return denials[0] if all(denials) else None
    return error if isinstance(error, AccessDenied) else None


async def _nothing() -> None:
    pass
