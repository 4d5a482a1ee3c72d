"""Runs an ASGI app if the guard admits the request, and answers for it if not."""

from collections.abc import Awaitable, Callable

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.refusal import Refusal, render
from rbac_middleware.guard.request.request import Destination, Request
from rbac_middleware.guard.request.state import RequestState, reset_current, set_current
from rbac_middleware.guard.writes import end_writes

from .answer import Answer
from .connections import close_socket
from .messages import App, ASGIRequest, Message, Send, reply

OnRefusal = Callable[[Request, Refusal], App | Awaitable[App]]

_HANDSHAKES = {"websocket.accept": 101, "websocket.close": 403}  # what a server answers, if either comes first


class Gate:
    def __init__(self, core: GuardCore, on_refusal: OnRefusal | None, admin: str | None) -> None:
        self.core = core
        self.checkpoint = self.core.checkpoint
        self.site = self.core.admin_site(admin)
        self._on_refusal = on_refusal or (lambda request, refusal: reply(refusal.status, *render(refusal)))
        if self.checkpoint.wants_answers:
            self.serve = self._serve_and_tell  # type: ignore[method-assign]

    async def administer(self, request: ASGIRequest, send: Send) -> None:
        assert self.site is not None
        await reply(*await self.site.respond(self.checkpoint.open(request)))(request.native, request.receive, send)

    def admit(self, state: RequestState, destination: Destination) -> Awaitable[Refusal | None]:
        """A subclass may make the decision elsewhere, such as on a thread."""
        return self.checkpoint.admit(state, destination)

    async def serve(
        self, state: RequestState, request: ASGIRequest, destination: Destination, app: App, send: Send
    ) -> None:
        """If the app raises `AccessDenied` before it has answered, a refusal takes the place of its answer."""
        answer = Answer(state, request, destination, send, self.checkpoint)
        token = set_current(state)
        try:
            refusal = await self.admit(state, destination)
            if refusal is None:
                try:
                    await app(request.native, answer.receive, answer.send)
                    if answer.has_length:
                        return
                    denial = state.denial.error if answer.held and state.denial else answer.denial
                except BaseException as error:
                    denial = answer.denial or _denial_in(error)
                    if answer.connection and await answer.connection.finish(None if denial else error):
                        return
                    if not isinstance(error, Exception):
                        raise
                    if state.deferred.conceals and not answer.has_begun and request.is_not_found(error):
                        answer.refusal = self.checkpoint.not_checked(state, 404)
                    if answer.refusal is None and (denial is None or (answer.has_begun and not answer.is_open)):
                        for message in answer.held:  # that 500 answered some other error, so it goes out
                            await send(message)
                        raise
                else:
                    if answer.connection and await answer.connection.finish(None):
                        return
                refusal = self.checkpoint.denied(state, denial) if denial else answer.refusal
            if refusal is not None:
                await self._refuse(request, refusal, send, is_accepted=answer.is_accepted)
        finally:
            reset_current(token)
            if answer.is_accepted:
                self.checkpoint.audit.record("disconnect", state)
            if state.watches_writes:
                await end_writes(state, is_async=True)

    async def _serve_and_tell(
        self, state: RequestState, request: ASGIRequest, destination: Destination, app: App, send: Send
    ) -> None:
        """`serve`, which also tells the guard how the app has answered."""

        async def send_and_tell(message: Message) -> None:
            if (status := message.get("status") or _HANDSHAKES.get(message["type"])) is not None:
                self.checkpoint.answered(state, status)
            await send(message)

        try:
            await type(self).serve(self, state, request, destination, app, send_and_tell)
        except Exception as error:  # a handler further out makes the answer, as it does for static files
            status = getattr(error, "status_code", None)
            self.checkpoint.answered(state, status if isinstance(status, int) else 500)
            raise
        finally:
            self.checkpoint.answered(state, None)

    async def _refuse(self, request: ASGIRequest, refusal: Refusal, send: Send, is_accepted: bool) -> None:
        scope = request.native
        can_answer = not is_accepted and "websocket.http.response" in (scope.get("extensions") or ())
        if scope["type"] != "http" and not can_answer:
            return await close_socket(send, refusal)
        app = request.own_answer(refusal) or self._on_refusal(request, refusal)
        await (await app if isinstance(app, Awaitable) else app)(scope, request.receive, send)


def _denial_in(error: BaseException) -> AccessDenied | None:
    """The `AccessDenied` that `error` is, or that a task group has wrapped with nothing else."""
    if isinstance(error, BaseExceptionGroup):
        denials = [_denial_in(each) for each in error.exceptions]
        return denials[0] if all(denials) else None
    return error if isinstance(error, AccessDenied) else None
