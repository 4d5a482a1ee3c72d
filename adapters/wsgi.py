"""Guards any WSGI app, such as Django's or a Werkzeug one, by the `routes` table."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.access import Access, reset_access, set_access
from rbac_middleware.guard.guard import Guard, checked
from rbac_middleware.guard.refusal import Refusal
from rbac_middleware.guard.request import NO_ROUTER, Request
from rbac_middleware.guard.survey import table_routes
from rbac_middleware.guard.waiting import run_now

from ._nesting import refuse_marks
from ._wsgi import Streamed, WSGIRequest, close, is_finished, problem, reply

__all__ = ["WSGIMiddleware"]


class WSGIMiddleware:
    """`on_refusal(request, refusal)` may return a WSGI app to answer in place of the problem document."""

    def __init__(
        self,
        app: WSGIApplication,
        guard: Guard,
        *,
        on_refusal: Callable[[Request, Refusal], WSGIApplication] | None = None,
        admin: str | None = None,
    ) -> None:
        self.app = app
        self._guard = checked(guard)
        self._checkpoint = guard._checkpoint
        self._on_refusal = on_refusal or problem
        self._site = guard._admin_site(admin)
        self._started = False
        refuse_marks(app)
        guard._start(table_routes(guard.policy._model))

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if not self._started:  # routes are often added after the app is wrapped
            refuse_marks(self.app, started=True)
            self._started = True
        access = self._checkpoint.open(WSGIRequest(environ))
        if self._site and self._site.owns(access._request.path):
            return reply(*run_now(self._site.respond(access)))(environ, start_response)
        refusal = run_now(self._checkpoint.admit(access, NO_ROUTER))
        token = set_access(access)
        try:
            if refusal is None:
                body = _Response(self, access, start_response).of(self.app)
            else:
                body = self._on_refusal(access._request, refusal)(environ, start_response)
        finally:
            reset_access(token)
        return body if is_finished(body, environ) else Streamed(body, access)


class _Response:
    """The app's response, or a refusal in its place if the app raises `AccessDenied` before its body.

    Django and Flask catch the exception and answer 500. That is replaced too.
    """

    def __init__(self, middleware: WSGIMiddleware, access: Access, start_response: StartResponse) -> None:
        self.middleware = middleware
        self.access = access
        self.environ = access._request.native
        self.start_response = start_response
        self.started = False
        self.denial: AccessDenied | None = None
        self.body: Iterable[bytes] = ()

    def of(self, app: WSGIApplication) -> Iterable[bytes]:
        try:
            self.body = app(self.environ, self.start)
        except AccessDenied as denial:
            self.denial = denial
        if self.denial is not None:
            self.close()
            return self.refusal(self.denial)
        return self.body if is_finished(self.body, self.environ) else self

    def start(self, status: str, headers: list[tuple[str, str]], *exc_info: Any) -> Callable[[bytes], object]:
        if status.startswith("500") and self.access._denial:
            self.denial = self.access._denial[0]
            return len
        self.started = True
        return self.start_response(status, [*headers, *(self.access._headers or {}).items()], *exc_info)

    def refusal(self, denial: AccessDenied) -> Iterable[bytes]:
        refusal = self.middleware._checkpoint.denied(self.access, denial)
        # Given an exception, the server replaces the headers, or raises it if they have already gone.
        exc_info: Any = (type(denial), denial, denial.__traceback__) if self.started else None

        def restart(status: str, headers: list[tuple[str, str]], *_: Any) -> Callable[[bytes], object]:
            return self.start_response(status, headers, exc_info)

        return self.middleware._on_refusal(self.access._request, refusal)(self.environ, restart)

    def __iter__(self) -> Iterator[bytes]:
        try:
            for chunk in self.body:
                if self.denial is not None:
                    break
                yield chunk
        except AccessDenied as denial:
            self.denial = denial
        if self.denial is not None:
            self.close()
            self.body = self.refusal(self.denial)
            yield from self.body

    def close(self) -> None:
        close(self.body)
