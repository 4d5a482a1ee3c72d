"""Guards a Flask app by its marks and the `routes` table."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlencode
from wsgiref.types import StartResponse, WSGIEnvironment

from rbac_middleware.errors import AccessDenied, ConfigurationError, missing_extra
from rbac_middleware.guard.access import CURRENT, Access
from rbac_middleware.guard.guard import Guard, checked
from rbac_middleware.guard.marks import Marks, marks_of
from rbac_middleware.guard.refusal import Refusal, describe, render
from rbac_middleware.guard.request import Dispatch, Speller
from rbac_middleware.guard.spelling import BASIC, path_speller, spelling
from rbac_middleware.guard.survey import Route
from rbac_middleware.guard.waiting import run_now

from ._nesting import EXTENSION, refuse_marks
from ._wsgi import Streamed, WSGIRequest, is_finished

try:
    import flask
    from werkzeug.exceptions import HTTPException, default_exceptions
    from werkzeug.routing import BaseConverter, Rule
except ImportError as error:
    raise missing_extra("flask", error) from error

if TYPE_CHECKING:
    from rbac_middleware.admin.site import Site

__all__ = ["RBAC"]

_PARAMETER = re.compile(r"<(?:\w+(?:\(.*?\))?:)?(\w+)>")
_current_request: Callable[[], flask.Request] = flask.request._get_current_object  # type: ignore[attr-defined]


class RBAC:
    """`RBAC(app, guard)`, or `RBAC(guard=guard).init_app(app)` in an app factory."""

    def __init__(self, app: flask.Flask | None = None, guard: Guard | None = None, *, admin: str | None = None) -> None:
        self._guard = checked(guard)
        self._site = self._guard._admin_site(admin)
        if app is not None:
            self.init_app(app)

    def init_app(self, app: flask.Flask) -> None:
        if not isinstance(app, flask.Flask):
            raise ConfigurationError(f"RBAC guards a whole Flask app, blueprints included: not {app!r}")
        if EXTENSION in app.extensions:
            raise ConfigurationError(f"{app!r} is guarded already")
        app.extensions[EXTENSION] = _Hooks(app, self._guard, self._site)


class _Hooks:
    """The guard is a `before_request` function. It checks again if a later one changes the call."""

    def __init__(self, app: flask.Flask, guard: Guard, site: "Site | None") -> None:
        self.app = app
        self.site = site
        self.guard = guard
        self.checkpoint = guard._checkpoint
        self.started = False
        self.marks: dict[int, tuple[object, Marks]] = {}
        self.spellers: dict[str, Speller] = {}
        self.wsgi_app, self.preprocess_request = app.wsgi_app, app.preprocess_request
        self.dispatch_request, self.process_response = app.dispatch_request, app.process_response
        vars(app).update(
            wsgi_app=self.serve,
            preprocess_request=self.preprocess,
            dispatch_request=self.dispatch,
            process_response=self.postprocess,
        )
        guard._serves(self.routes)
        app.before_request(self.before)
        app.register_error_handler(AccessDenied, lambda denial: app.handle_http_exception(self.denied(denial)))
        app.context_processor(lambda: {"access": self.visit().access} if flask.has_request_context() else {})

    def start(self) -> None:
        app = self.app
        for idle in (app, *(hook for hooks in app.before_request_funcs.values() for hook in hooks)):
            if marks_of(idle):
                raise ConfigurationError(
                    f"{idle!r} is not a view, so a mark on it does nothing: use the `routes` table"
                )
        for middleware in (app.wsgi_app, self.wsgi_app):  # it may dispatch to other apps
            refuse_marks(middleware, started=True)
        self.guard._start(list(self.routes()))
        self.started = True

    def _inventory(self) -> tuple[Guard, list[Route]]:
        self.guard._start(routes := list(self.routes()), warn=False)
        return self.guard, routes

    def routes(self) -> Iterator[Route]:
        for rule in sorted(self.app.url_map.iter_rules(), key=lambda rule: rule.rule):
            view = self.app.view_functions.get(rule.endpoint)
            if view is None or rule.redirect_to is not None or rule.build_only:
                continue
            path = path_speller(rule.rule, _PARAMETER)(
                {
                    name: f"{{{name}}}" if each.part_isolating else f"{{{name}:path}}"
                    for name, each in rule._converters.items()
                }
            )
            marks = marks_of(view)
            methods: list[Any] = sorted(rule.methods or ()) or [None]
            for method in methods:
                repeats_get = method == "HEAD" and "GET" in methods and marks.of("HEAD") == marks.of("GET")
                if not repeats_get and not _is_automatic(rule, method):
                    yield Route(method, path, marks.of(method or ""), frozenset(rule.arguments))

    def serve(self, environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        if not self.started:
            self.start()
        token = CURRENT.set(None)
        try:
            body = self.wsgi_app(environ, start_response)
            access = CURRENT.get()
        finally:
            CURRENT.reset(token)
        return body if access is None or is_finished(body, environ) else Streamed(body, access)

    def visit(self) -> "_Visit":
        request = _current_request()
        visit: _Visit | None = request.__dict__.get(EXTENSION)
        if visit is None:
            visit = request.__dict__[EXTENSION] = _Visit(request)
            visit.access = self.checkpoint.open(visit)
        return visit

    def preprocess(self, *args: Any) -> Any:
        CURRENT.set(self.visit().access)  # notes the arguments before a `url_value_preprocessor` can take any away
        answer = self.preprocess_request(*args)
        if (
            answer is not None and not self.visit().administered
        ):  # an earlier function has answered for the view, as a cache does
            self.check()
        return answer

    def before(self) -> flask.Response | None:
        visit = self.visit() if self.site else None
        if self.site and visit and self.site.owns(visit.path):
            visit.administered = True
            status, headers, body = run_now(self.site.respond(visit.access))
            return self.app.response_class(body, status, headers)
        self.check()
        return None

    def check(self) -> None:
        visit = self.visit()
        request = visit.flask
        rule = request.url_rule
        if request.routing_exception is not None or rule is None or _is_automatic(rule, request.method):
            return  # no view will run
        view = self.app.view_functions[rule.endpoint]
        values = {**visit.arguments, **(request.view_args or {})}
        if (rule, view, request.method, values) == visit.admitted:
            return
        if id(view) not in self.marks:
            self.marks[id(view)] = view, marks_of(view)
        if rule.rule not in self.spellers:
            self.spellers[rule.rule] = path_speller(rule.rule, _PARAMETER)
        texts = {
            name: text
            for name, value in values.items()
            if (text := value if type(value) is str else _text(rule, name, value, visit.arguments.get(name)))
            is not None
        }
        if request.method != visit.method.upper():  # a hook has overridden it
            visit.method = request.method
        spell = None if any(values[name] is None for name in rule._converters) else self.spellers[rule.rule]
        dispatch = Dispatch(self.marks[id(view)][1].of(request.method), values, texts, spell)
        refusal = run_now(self.checkpoint.admit(visit.access, dispatch))
        if refusal is not None:
            visit.refused = True
            raise _ERRORS[refusal.status](refusal)
        visit.admitted = rule, view, request.method, values

    def dispatch(self, *args: Any) -> Any:
        self.check()
        try:
            return self.dispatch_request(*args)
        except AccessDenied as denial:  # here, so that a blueprint's catch-all handler cannot make it a 500
            raise self.denied(denial) from denial

    def postprocess(self, *args: Any) -> Any:
        visit, response = self.visit(), args[-1]
        if visit.access._headers:
            response.headers.update(visit.access._headers)
        try:
            return self.process_response(*args)
        except Exception:  # an `after_request` function may count on a `before_request` that the refusal skipped
            if not (visit.refused or visit.administered):
                raise
            self.app.logger.exception("An after_request function failed on a refused request")
            return response

    def denied(self, denial: AccessDenied) -> HTTPException:
        refusal = self.checkpoint.denied(self.visit().access, denial)
        return _ERRORS[refusal.status](refusal)


def _is_automatic(rule: Rule, method: str | None) -> bool:
    return method == "OPTIONS" and getattr(rule, "provide_automatic_options", False)


def _text(rule: Rule, name: str, value: object, matched: object) -> str | None:
    """A view argument as text. For an object of the app's own, that is how its converter writes it in a URL."""
    converter = rule._converters.get(name)
    if value is None:
        return ""
    if converter is None or isinstance(value, BASIC):
        return spelling(value)
    if isinstance(matched, BASIC):  # a hook has swapped the argument for the object that it names
        return spelling(matched)
    return None if type(converter).to_url is BaseConverter.to_url else unquote(converter.to_url(value))


class _Visit(WSGIRequest):
    __slots__ = ("access", "administered", "admitted", "arguments", "flask", "refused")

    _framework_errors = (HTTPException,)
    access: Access

    def __init__(self, request: flask.Request) -> None:
        super().__init__(request.environ)
        self.flask = request
        self.arguments = dict(request.view_args or {})
        self.admitted: object = None
        self.refused = self.administered = False

    async def _read_body(self, limit: int) -> bytes | None:
        # The identity callable may have read it already, through Flask's request.
        request = self.flask
        if "form" in request.__dict__ and request.form:
            return urlencode(list(request.form.items(multi=True))).encode()
        if cached := request.__dict__.get("_cached_data"):
            return bytes(cached)
        body = self._take_body(request.stream, limit)
        request.__dict__["stream"] = io.BytesIO(body or b"")
        return body


class _Refusal(HTTPException):
    """A refusal as the Werkzeug exception of its status, so that `errorhandler(403)` can restyle it."""

    def __init__(self, refusal: Refusal) -> None:
        HTTPException.__init__(self, describe(refusal))
        self.status, self.reason, self.headers = refusal.status, refusal.reason, refusal.headers
        self.www_authenticate = self.retry_after = None  # what Werkzeug's own classes have; `headers` has the values
        self._headers, self._body = render(refusal)

    def get_headers(self, environ: Any = None, scope: Any = None) -> list[tuple[str, str]]:
        return [header for header in self._headers if header[0] != "Content-Length"]

    def get_body(self, environ: Any = None, scope: Any = None) -> str:
        return self._body.decode()


_ERRORS: dict[int, type[_Refusal]] = {
    status: type(default_exceptions[status].__name__, (_Refusal, default_exceptions[status]), {})
    for status in (400, 401, 403, 404, 413, 415, 429, 503)
}
