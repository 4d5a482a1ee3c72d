"""The guard is a `before_request` function.

It looks again after the last such function and at dispatch, and checks anew if the call has changed by then.
"""

import contextlib
import io
import threading
from collections.abc import Callable, Iterable, Iterator
from contextvars import Token
from dataclasses import dataclass
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

import flask
from werkzeug.exceptions import HTTPException, NotFound
from werkzeug.wrappers import Response

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.access import access_of
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.marks import Marks, marks_of
from rbac_middleware.guard.protocols import Site
from rbac_middleware.guard.refusal import Refusal
from rbac_middleware.guard.request.state import RequestState, get_current, reset_current, set_current
from rbac_middleware.guard.shadow import APP_REFUSALS
from rbac_middleware.guard.startup.routes import Route
from rbac_middleware.guard.waiting import run_now
from rbac_middleware.guard.writes import refused_write

from ..dry_run import DryRun, Routed
from ..shared_caches import needs_private
from ..unenforced_marks import refuse_marks
from ..wrapped_apps import EXTENSION, MarkReader
from ..wsgi.messages import Streamed, WSGIRequest, end_request, is_finished
from .arguments import destination, path_of
from .errors import ERRORS
from .internals import body_already_read, check_internals, current_request, is_automatic, is_static, is_whole
from .login import LoginView

# These start a span or a timer in a `before_request` function, and do nothing else there.
_TRACERS = ("opentelemetry.", "aws_xray_sdk.", "prometheus_flask_exporter.")

# In the environ: an answer of 400 or above. It still goes out if a teardown function's commit is then refused.
_REFUSED = "rbac_middleware.refused"


class _FlaskRequest(WSGIRequest):
    framework_errors = (HTTPException,)

    def is_debug(self) -> bool:
        return flask.has_app_context() and flask.current_app.debug

    async def read_body(self, limit: int) -> bytes | None:
        request = current_request()
        if body := body_already_read(request):  # by the identity callable, say
            return body
        taken = self._take_body(request.stream, limit)
        request.stream = io.BytesIO(taken or b"")
        return taken


@dataclass(slots=True)
class _Exchange:
    """What the adapter knows of one request. It is kept on Flask's request object."""

    state: RequestState
    matched: dict[str, object]  # the view's arguments, before a `url_value_preprocessor` can take any away
    admitted: object = None  # the call that was last let in
    error: HTTPException | None = None  # the guard's refusal
    is_for_admin: bool = False

    def refuse(self, refusal: Refusal) -> HTTPException:
        self.error = ERRORS[refusal.status](refusal)
        return self.error


class Hooks(MarkReader):
    """Stands in for five of an app's methods. Flask calls them in the order in which they are written here."""

    def __init__(self, app: flask.Flask, core: GuardCore, site: Site | None, login: LoginView | None) -> None:
        self.app, self.core, self.checkpoint, self.site = app, core, core.checkpoint, site
        self.login = login
        self.is_started, self.starting = False, threading.RLock()
        self.marks: dict[int, tuple[object, Marks]] = {}  # by a view's id. Keeping the view stops the id's reuse
        names = "wsgi_app", "preprocess_request", "dispatch_request", "handle_user_exception", "process_response"
        self.replaced = {name: _taking_app(vars(app)[name]) for name in names if name in vars(app)}
        self.inner_app = vars(app).get("wsgi_app")  # middleware that the app had before the guard
        vars(app).update({name: getattr(self, name) for name in names})
        core.serve_app(self.routes)
        _before_first_call(app, self.start)
        app.before_request(self.before_request)
        app.context_processor(self.for_templates)
        if self.checkpoint.wants_answers:
            app.after_request(self.answered)
            app.teardown_request(self.ended)

    def original(self, name: str) -> Callable[..., Any]:
        """What `app.name` would call with no guard, as a function that takes the app first.

        A tracer may patch the class later, so that is read at each call. From Flask 3.2 these also take a context.
        The guard passes on whatever arguments it is given.
        """
        return self.replaced.get(name) or getattr(type(self.app), name)

    def wsgi_app(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        """Keeps `current_access()` to this request, and working while its response is streamed."""
        if not self.is_started:
            self.start()
        token = set_current(None)
        try:
            body: Iterable[bytes] = self.original("wsgi_app")(self.app, environ, start_response)
        except BaseException as error:
            end_request(state := get_current())
            if isinstance(error, AccessDenied) and state and (refused := environ.pop(_REFUSED, None)):
                return refused.get_app_iter(environ)  # type: ignore[no-any-return]
            raise
        finally:
            state = get_current()
            reset_current(token)
        if not (is_whole(body) or is_finished(body, environ)):
            return Streamed(body, state)
        end_request(state)
        return body

    def preprocess_request(self, *args: Any) -> Any:
        """Runs the `before_request` functions. One before the guard's may answer for the view, as a cache does."""
        exchange = self.exchange(request := current_request())
        if (token := set_current(exchange.state)).old_value is not None:  # inside another request, or no `wsgi_app`
            _undo_on_close(request, token)
        try:
            answer = self.original("preprocess_request")(self.app, *args)
        except AccessDenied as denial:
            raise self.denied(denial) from denial
        except HTTPException as error:
            if exchange.state.is_shadow and error.code in APP_REFUSALS and not (exchange.admitted or exchange.error):
                with contextlib.suppress(HTTPException):  # an earlier hook has refused: ask only so as to compare
                    self.check(request, exchange)
                exchange.error = None
            raise
        if answer is not None:
            answer = self.app.make_response(answer)
            if exchange.is_for_admin:  # the site has made its own checks
                return answer
            if answer.status_code in (400, 422):  # the hook found the arguments invalid, so no mark may get them
                return answer
        self.check(request, exchange)
        return answer

    def before_request(self) -> flask.Response | None:
        exchange = self.exchange(request := current_request())
        if self.site is not None and self.site.owns(exchange.state.request.path):
            exchange.is_for_admin = True
            self.start_later_tracers()
            status, headers, body = run_now(self.site.respond(exchange.state))
            return self.app.response_class(body, status, headers)
        try:
            self.check(request, exchange)
        except Exception:
            self.start_later_tracers()
            raise
        return None

    def dispatch_request(self, *args: Any) -> Any:
        """A request with no view is unchecked, so it gets Flask's answer here and is not passed on."""
        request = current_request()
        if request.routing_exception is not None:
            self.app.raise_routing_exception(request)
        if request.url_rule is None:
            raise NotFound
        if is_automatic(request.url_rule, request.method):
            return self.app.make_default_options_response(*args)
        self.check(request, self.exchange(request))
        try:
            return self.original("dispatch_request")(self.app, *args)
        except AccessDenied as denial:  # here, so that an extension's own handling of errors cannot make it a 500
            raise self.denied(denial) from denial

    def handle_user_exception(self, *args: Any) -> Any:
        """For an extension that replaces `dispatch_request`."""
        error = self.denied(args[-1]) if isinstance(args[-1], AccessDenied) else args[-1]
        return self.original("handle_user_exception")(self.app, *args[:-1], error)

    def process_response(self, *args: Any) -> Any:
        exchange, response = self.exchange(current_request()), args[-1]
        if exchange.state.watches_writes:
            response = self.after_writes(exchange, response)
        if exchange.state.deferred and (refusal := self.checkpoint.not_checked(exchange.state, response.status_code)):
            response.close()
            error = exchange.refuse(refusal)
            response = self.app.make_response(error if refusal.status == 500 else self.restyled(error))
        if exchange.state.headers:
            for name, value in exchange.state.headers.items():
                response.headers.set(name, value)
        if exchange.error is not None and exchange.error.code == response.status_code:  # a handler may have restyled it
            response = self.to_login(exchange) or response
            response.headers.extend([each for each in exchange.error.get_headers() if _needs_adding(each[0], response)])
        try:
            response = self.original("process_response")(self.app, *args[:-1], response)
        except Exception as failure:  # an `after_request` function may count on a `before_request` that was skipped
            is_write = exchange.state.writes is not None and failure is exchange.state.writes.refused
            if exchange.error is None and not (exchange.is_for_admin or is_write):
                raise
            self.app.logger.exception("An after_request function failed on a refused request")
        if exchange.state.watches_writes:  # again, since those functions may write too
            response = self.after_writes(exchange, response)
            if response.status_code >= 400:
                exchange.state.request.native[_REFUSED] = response
        if needs_private(exchange.state, stated := ", ".join(response.headers.getlist("Cache-Control"))):
            response.headers["Cache-Control"] = f"{stated}, private"
        return response

    def after_writes(self, exchange: _Exchange, response: Response) -> Response:
        denial = run_now(refused_write(exchange.state, response.status_code, is_async=False))
        if denial is None:
            return response
        response.close()
        return self.app.make_response(self.restyled(self.denied(denial)))

    def restyled(self, error: HTTPException) -> Any:
        """What the app's error handlers make of a refusal that comes too late to be raised."""
        try:
            raise error
        except HTTPException:  # a handler may look at the exception that is being handled
            return self.app.handle_user_exception(error)

    def answered(self, response: flask.Response) -> flask.Response:
        self.checkpoint.answered(self.exchange(current_request()).state, response.status_code)
        return response

    def ended(self, error: BaseException | None) -> None:
        """Under test or in debug mode, Flask makes no response of an error."""
        if exchange := vars(current_request()).get(EXTENSION):
            self.checkpoint.answered(exchange.state, 500 if error else None)

    def to_login(self, exchange: _Exchange) -> Response | None:
        if self.login is None or getattr(exchange.error, "reason", None) != "unauthenticated":
            return None
        location = self.login.location(current_request())
        return None if location is None else self.app.redirect(location)

    def exchange(self, request: flask.Request) -> _Exchange:
        exchange: _Exchange | None = request.__dict__.get(EXTENSION)
        if exchange is None:
            state = self.checkpoint.open(_FlaskRequest(request.environ))
            exchange = request.__dict__[EXTENSION] = _Exchange(state, {**(request.view_args or {})})
        return exchange

    def check(self, request: flask.Request, exchange: _Exchange) -> None:
        """Raise the refusal, unless the guard admits the call that Flask is about to make."""
        rule, method = request.url_rule, request.method
        if rule is None:
            return  # `dispatch_request` answers this and an automatic OPTIONS, and calls no view
        view = self.app.view_functions.get(rule.endpoint)
        if (rule, view, method, request.view_args or {}) == exchange.admitted or is_automatic(rule, method):
            return
        seen, given = exchange.state.request, {**(request.view_args or {})}
        if method != seen.method and method != seen.method.upper():  # a hook has overridden it
            seen.method = method
        _, marks = self.marks.get(id(view)) or self.marks.setdefault(id(view), (view, marks_of(view)))
        going_to = destination(marks.of(method), rule, exchange.matched, given)
        if refusal := run_now(self.checkpoint.admit(exchange.state, going_to)):
            raise exchange.refuse(refusal)
        exchange.admitted = rule, view, method, given

    def for_templates(self) -> dict[str, object]:
        return {"access": access_of(self.exchange(current_request()).state)} if flask.has_request_context() else {}

    def denied(self, denial: AccessDenied) -> HTTPException:
        exchange = self.exchange(current_request())
        return exchange.refuse(self.checkpoint.denied(exchange.state, denial))

    def start_later_tracers(self) -> None:
        """Flask skips the functions after one that ends the request. Tracers must see it all the same."""
        hooks = self.app.before_request_funcs[None]
        for hook in hooks[hooks.index(self.before_request) + 1 :] if self.before_request in hooks else ():
            if f"{getattr(hook, '__module__', '')}.".startswith(_TRACERS):
                try:
                    hook()
                except Exception:
                    self.app.logger.exception("A tracer failed on a request that the guard answered")

    def start(self) -> None:
        with self.starting:  # the check compiles a route, and Python 3.11 can fail if two threads do that at once
            if not self.is_started:
                self.core.check_routes(self.checked_routes())
                self.is_started = True

    def _inventory(self, owner: object) -> tuple[GuardCore, list[Route]]:
        self.core.check_routes(routes := self.checked_routes(), warn=False)
        return self.core, routes

    @contextlib.contextmanager
    def _dry_run(self, owner: object, run: DryRun) -> Iterator[Routed]:
        with self.app.request_context(run.environ()):
            request = current_request()
            if (rule := request.url_rule) is None or is_automatic(rule, run.method):
                yield None
            else:
                marks, given = marks_of(self.app.view_functions.get(rule.endpoint)), request.view_args or {}
                yield _FlaskRequest(request.environ), destination(marks.of(run.method), rule, given, given)

    def checked_routes(self) -> list[Route]:
        app = self.app
        check_internals()
        if self.login is not None:
            self.login.check(app)
        refuse_marks(
            app.wsgi_app,
            self.inner_app,
            started=True,
            own=(app, self),
            endpoints=app.view_functions.values(),
            methods={method for rule in app.url_map.iter_rules() for method in rule.methods or ()},
            helpers=(hook for hooks in app.before_request_funcs.values() for hook in hooks),
        )
        return list(self.routes())

    def routes(self) -> Iterator[Route]:
        for rule in sorted(self.app.url_map.iter_rules(), key=lambda rule: rule.rule):
            view = self.app.view_functions.get(rule.endpoint)
            if view is None or rule.redirect_to is not None or rule.build_only:
                continue
            marks = marks_of(view)
            endpoint = None if is_static(view) else view
            methods: list[Any] = sorted(rule.methods or ()) or [None]
            for method in methods:
                repeats_get = method == "HEAD" and "GET" in methods and marks.of("HEAD") == marks.of("GET")
                if not repeats_get and not is_automatic(rule, method):
                    yield Route(method, path_of(rule), marks.of(method or ""), frozenset(rule.arguments), endpoint)


def _taking_app(bound: Callable[..., Any]) -> Callable[..., Any]:
    return lambda app, *args: bound(*args)


def _before_first_call(app: flask.Flask, start: Callable[[], None]) -> None:
    """Run `start` at the first request, even if middleware such as Socket.IO's answers it before `wsgi_app`.

    Python looks for `__call__` on the class, so the app has a subclass of its own until `start` has passed.
    """
    own = type(app)

    def call(self: flask.Flask, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        start()
        if type(self) is unstarted:
            self.__class__ = own
        return own.__call__(self, environ, start_response)

    app.__class__ = unstarted = type(own.__name__, (own,), {"__call__": call, "__module__": own.__module__})


def _needs_adding(header: str, response: Response) -> bool:
    """Whether an error handler's response lacks this header of the refusal, and should have it."""
    is_for_another_answer = header == "Content-Type" or (header == "WWW-Authenticate" and response.status_code != 401)
    return not is_for_another_answer and header not in response.headers


def _undo_on_close(request: flask.Request, token: Token[RequestState | None]) -> None:
    """When the request ends, `current_access()` goes back to what it gave before."""
    close = request.close

    def closing() -> None:
        with contextlib.suppress(ValueError, RuntimeError):  # it is closed on another thread, or for a second time
            reset_current(token)
        close()

    vars(request)["close"] = closing
