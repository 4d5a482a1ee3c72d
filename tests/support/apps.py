"""Builds the same small app in each framework, guarded by marks or by the `routes` table."""

import inspect
import json
import re
import sys
import types
import uuid
from collections.abc import Callable
from dataclasses import dataclass

import fastapi
import flask
import werkzeug
import yaml
from django.conf import settings
from django.core.asgi import get_asgi_application
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse, StreamingHttpResponse
from django.test import override_settings
from django.urls import clear_url_caches, include, path
from django.views import View
from rbac_middleware.adapters.asgi import ASGIMiddleware
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware
from rbac_middleware.adapters.wsgi import WSGIMiddleware
from starlette import applications, responses, routing

from rbac_middleware import Guard, Subject, authenticated, parse_policy, public, require

from .http import ASGIClient, WSGIClient

MARKED = ["flask-marks", "starlette-marks", "fastapi-marks", "django-marks"]
ROUTED = [*MARKED, "flask-table", "starlette-table", "fastapi-table", "djangoasgi-table"]
PLAIN = ["werkzeug-table", "plaindjango-table", "asgi-table"]
KINDS = ROUTED + PLAIN
ADAPTERS = ["flask-marks", "starlette-marks", "fastapi-marks", "djangoasgi-marks", "werkzeug-table", "asgi-table"]

PARAMETER = re.compile(r"\{(\w+)(?::(\w+))?\}")


def who(request):
    claims = request.headers.get("x-test-subject")
    return Subject(**json.loads(claims)) if claims else None


@dataclass
class Endpoint:
    """`rule` is "public", "authenticated", a target, the keywords of `require`, or None for no rule."""

    route: str
    rule: object
    handler: Callable = lambda params, body: params

    def __post_init__(self):
        methods, self.path = self.route.split(" ")
        self.methods = methods.split(",")

    def mark(self, function):
        if self.rule in (None, "public", "authenticated"):
            return {None: lambda same: same, "public": public, "authenticated": authenticated}[self.rule](function)
        return (require(**self.rule) if isinstance(self.rule, dict) else require(self.rule))(function)


class Site:
    """A guarded app and a client for it. `ran` lists the endpoints that were reached."""

    def __init__(self, kind, roles, endpoints, *, adapter=(), **options):
        framework, style = kind.split("-")
        self.kind, self.ran, self.marks = kind, [], style == "marks"
        self.is_asgi = framework in ("starlette", "fastapi", "asgi", "djangoasgi")
        self.runs_async = self.is_asgi or framework == "django"
        if isinstance(roles, str):
            data = yaml.load(roles, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
            table = {} if self.marks else {each.path: each.rule for each in endpoints if each.rule}
            roles = parse_policy({**data, "routes": {**table, **data.get("routes", {})}})
        self.guard = Guard(roles, **{"identity": who, **options})
        self.app = getattr(self, f"_{framework}")(endpoints, dict(adapter))
        self.client = (ASGIClient if self.is_asgi else WSGIClient)(self.app)

    def __call__(self, *request, **details):
        before = len(self.ran)
        answer = self.client(*request, **details)
        self.reached = len(self.ran) > before
        return answer

    def _run(self, endpoint, params, body):
        """The endpoint's JSON, or its chunks if it streams."""
        self.ran.append(endpoint.route)
        result = endpoint.handler(params, body)
        return result if inspect.isgenerator(result) else json.dumps(result, default=str)

    def _marked(self, endpoint, function):
        return endpoint.mark(function) if self.marks else function

    def _flask(self, endpoints, adapter):
        app = flask.Flask(__name__, static_folder=None)
        outer, inner = flask.Blueprint("outer", __name__), flask.Blueprint("inner", __name__)
        for number, endpoint in enumerate(endpoints):

            def view(endpoint=endpoint, **params):
                return flask.Response(self._run(endpoint, params, flask.request.get_data()))

            inner.add_url_rule(_angled(endpoint), f"v{number}", self._marked(endpoint, view), methods=endpoint.methods)
        outer.register_blueprint(inner)
        app.register_blueprint(outer)
        RBAC(app, self.guard, **adapter)
        return app

    def _werkzeug(self, endpoints, adapter):
        rules = [
            werkzeug.routing.Rule(_angled(each), endpoint=n, methods=each.methods) for n, each in enumerate(endpoints)
        ]
        routes = werkzeug.routing.Map(rules)

        @werkzeug.Request.application
        def app(request):
            number, params = routes.bind_to_environ(request.environ).match()
            return werkzeug.Response(self._run(endpoints[number], params, request.get_data()))

        return WSGIMiddleware(app, self.guard, **adapter)

    def _patterns(self, endpoints):
        """Django routes by the path alone, so the endpoints of one path are the methods of one class."""

        def handler(endpoint):
            def handle(view, request, **params):
                result = self._run(endpoint, params, request.body)
                if isinstance(result, str):
                    return HttpResponse(result)
                return StreamingHttpResponse(_as_async(result) if self.is_asgi else result)

            return self._marked(endpoint, handle)

        handlers = {}
        for each in endpoints:
            handlers.setdefault(_angled(each)[1:], {}).update(
                dict.fromkeys(map(str.lower, each.methods), handler(each))
            )
        views = {
            route: type("Each", (View,), {**methods, "http_method_names": [*methods, *["head"] * ("get" in methods)]})
            for route, methods in handlers.items()
        }
        return [path("", include([path(route, view.as_view()) for route, view in views.items()]))]

    def _django(self, endpoints, adapter):
        return guarded_django(self._patterns(endpoints), self.guard, is_asgi=self.is_asgi, **adapter)

    _djangoasgi = _django

    def _plaindjango(self, endpoints, adapter):
        return WSGIMiddleware(django_app(lambda path: self._patterns(endpoints)), self.guard, **adapter)

    def _respond(self, endpoint, params, body):
        result = self._run(endpoint, params, body)
        return (responses.Response if isinstance(result, str) else responses.StreamingResponse)(result)

    def _routes(self, endpoints):
        def route(endpoint):
            async def view(request):
                return self._respond(endpoint, request.path_params, await request.body())

            return routing.Route(endpoint.path, self._marked(endpoint, view), methods=endpoint.methods)

        return [route(endpoint) for endpoint in endpoints]

    def _starlette(self, endpoints, adapter):
        app = applications.Starlette(routes=self._routes(endpoints))
        app.add_middleware(RBACMiddleware, guard=self.guard, **adapter)
        return app

    def _asgi(self, endpoints, adapter):
        return ASGIMiddleware(routing.Router(self._routes(endpoints)), self.guard, **adapter)

    def _fastapi(self, endpoints, adapter):
        app, outer, inner = fastapi.FastAPI(openapi_url=None), fastapi.APIRouter(), fastapi.APIRouter()

        def add(endpoint):
            async def view(request, **params):
                return self._respond(endpoint, params, await request.body())

            # FastAPI takes types from the signature, not from the path.
            kinds = {
                name: {"int": int, "uuid": uuid.UUID}.get(kind, str) for name, kind in PARAMETER.findall(endpoint.path)
            }
            view.__signature__ = inspect.Signature(
                [
                    inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=kind)
                    for name, kind in {"request": fastapi.Request, **kinds}.items()
                ]
            )
            methods = endpoint.methods + ["HEAD"] * ("GET" in endpoint.methods)
            inner.add_api_route(re.sub(":int|:uuid", "", endpoint.path), self._marked(endpoint, view), methods=methods)

        for endpoint in endpoints:
            add(endpoint)
        outer.include_router(inner)
        app.include_router(outer)
        app.add_middleware(RBACMiddleware, guard=self.guard, **adapter)
        return app


def reusable_sites(roles, endpoints):
    """Gives a function from a kind to its site, built once. It suits tests that only send requests."""
    built = {}

    def site_of(kind):
        if kind not in built or kind == "plaindjango-table":  # the next Django app takes over that one's URLs
            built[kind] = Site(kind, roles, endpoints)
        built[kind].ran.clear()
        return built[kind]

    return site_of


def _angled(endpoint):
    return PARAMETER.sub(lambda found: f"<{found[2]}:{found[1]}>" if found[2] else f"<{found[1]}>", endpoint.path)


def django_app(patterns):
    """Django has one set of URLs to a process, so each app replaces the last."""
    if not settings.configured:
        settings.configure(ROOT_URLCONF="test_urls", ALLOWED_HOSTS=["*"], SECRET_KEY="test", LOGGING_CONFIG=None)
        sys.modules["test_urls"] = types.ModuleType("test_urls")
    sys.modules["test_urls"].urlpatterns = patterns(path)
    clear_url_caches()
    return get_wsgi_application()


def guarded_django(patterns, guard, *, is_asgi=False, admin=None):
    """An app under the Django adapter. Its requests name their URLs, so that several can be served at once."""
    django_app(lambda path: [])
    urls = types.ModuleType("urls")
    urls.urlpatterns = patterns
    middleware = ["rbac_middleware.adapters.django.RBACMiddleware"]
    with override_settings(ROOT_URLCONF=urls, MIDDLEWARE=middleware, RBAC_GUARD=guard, RBAC_ADMIN=admin):
        app = get_asgi_application() if is_asgi else get_wsgi_application()
    app.request_class = type("Request", (app.request_class,), {"urlconf": urls})
    return app


async def _as_async(chunks):
    for chunk in chunks:
        yield chunk
