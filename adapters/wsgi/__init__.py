"""Guards any WSGI app, such as a Werkzeug one, by the `routes` table."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.checkpoint.checkpoint import Checkpoint
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.guard import Guard, core_of
from rbac_middleware.guard.refusal import Refusal, Refused
from rbac_middleware.guard.request.request import NO_ROUTER, Request
from rbac_middleware.guard.request.state import RequestState, reset_current, set_current
from rbac_middleware.guard.startup.routes import table_routes
from rbac_middleware.guard.waiting import run_now
from rbac_middleware.guard.writes import refused_write

from ..shared_caches import with_private
from ..unenforced_marks import refuse_marks
from ..wrapped_apps import TableReader
from .messages import Streamed, WSGIRequest, close, end_request, is_finished, problem, reply

__all__ = ["WSGIMiddleware"]


class WSGIMiddleware(TableReader):
    """Guards any WSGI app by the `routes` table. It reads no marks.

    Args:
        app: The app to wrap. Serve the middleware in its place.
        guard: The guard.
        on_refusal: A callable that takes `(request, refusal)`. It may return a WSGI app to answer in place of the
            guard.
        admin: The path at which to serve the console, such as `"/access"`. The guard must have a store.
    """

    def __init__(
        self,
        app: WSGIApplication,
        guard: Guard,
        *,
        on_refusal: Callable[[Request, Refusal], WSGIApplication] | None = None,
        admin: str | None = None,
    ) -> None:
        self.app = app
        self._core = core = core_of(guard)
        self._checkpoint = core.checkpoint
        self._on_refusal = on_refusal or problem
        self._site = core.admin_site(admin)
        self._started = False
        refuse_marks(app)
        core.check_routes(table_routes(core.source.active.model))

    def _table_core(self) -> GuardCore:
        refuse_marks(self.app, started=True)
        return self._core

    def __call__(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Serve one WSGI request, given its `environ` and `start_response`."""
        if not self._started:  # routes are often added after the app is wrapped
            refuse_marks(self.app, started=True)
            self._started = True
        request = WSGIRequest(environ)
        request.app = self.app
        state = self._checkpoint.open(request)
        if self._site and self._site.owns(state.request.path):
            return reply(*run_now(self._site.respond(state)))(environ, start_response)
        refusal = run_now(self._checkpoint.admit(state, NO_ROUTER))
        token = set_current(state)
        try:
            response = _Response(self._checkpoint, state, start_response)
            refusal = refusal or response.run(self.app)
            if refusal is None:
                body = response.body if response.chunks is None else response
            else:
                body = self._on_refusal(state.request, refusal)(environ, start_response)
        except BaseException:
            end_request(state)
            raise
        finally:
            reset_current(token)
        if not is_finished(body, environ):
            return Streamed(body, state)
        end_request(state)
        return body


class _Response:
    """The app's response, which a refusal can replace until its body begins.

    The app's headers are held back until then, because a server that is given a second set may send both, as
    gunicorn does.
    """

    def __init__(self, checkpoint: Checkpoint, state: RequestState, start_response: StartResponse) -> None:
        self.checkpoint, self.state = checkpoint, state
        self.start_response = start_response
        self.held: tuple[Any, ...] = ()  # the arguments for `start_response`
        self.has_begun = False
        self.denial: AccessDenied | None = None
        self.not_checked: Refusal | None = None
        self.body: Iterable[bytes] = ()
        self.chunks: Iterator[bytes] | None = None  # of a body that the app streams

    def run(self, app: WSGIApplication) -> Refusal | None:
        """Runs the app up to its first chunk. Returns a refusal if it forgot a deferred check or was denied access."""
        environ = self.state.request.native
        try:
            self.body = app(environ, self.start)
            if not (self.denial or self.not_checked) and not is_finished(self.body, environ):
                rest = iter(self.body)
                self.chunks = chain(list(islice(rest, 1)), rest)  # now, so that outer middleware has the status in time
            if not (self.denial or self.not_checked):
                self.begin()
                return None
        except BaseException as error:
            if self.has_begun or not isinstance(error, AccessDenied):
                self.checkpoint.answered(self.state, 500)
                self.close()
                raise
            self.denial = error
        self.close()
        return self.checkpoint.denied(self.state, self.denial) if self.denial else self.not_checked

    def start(self, status: str, headers: list[tuple[str, str]], exc_info: Any = None) -> Callable[[bytes], object]:
        if self.state.watches_writes:
            self.denial = run_now(refused_write(self.state, int(status[:3]), is_async=False))
            if self.denial is not None:
                if self.has_begun:
                    raise self.denial
                return len
        if self.state.deferred:
            self.not_checked = self.checkpoint.not_checked(self.state, int(status[:3]))
        if self.not_checked:
            if self.has_begun:  # against WSGI's rules, the app has yielded before this call
                raise Refused(500, "not_checked")
            return len
        headers = [*with_private(self.state, headers), *(self.state.headers or {}).items()]
        self.held = (status, headers, exc_info) if exc_info else (status, headers)
        if self.has_begun:
            return self.start_response(*self.held)
        if status.startswith("500") and self.state.denial:
            self.denial = self.state.denial.error
            return len
        return self.write

    def begin(self) -> None:
        if not self.has_begun:
            self.has_begun = True
            if self.checkpoint.wants_answers:
                self.checkpoint.answered(self.state, int(self.held[0][:3]) if self.held else None)
            if self.held:
                self.send = self.start_response(*self.held)

    def write(self, chunk: bytes) -> None:
        self.begin()
        self.send(chunk)

    def __iter__(self) -> Iterator[bytes]:
        return self.chunks or iter(())

    def close(self) -> None:
        close(self.body)
