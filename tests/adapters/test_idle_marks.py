"""A mark or a table entry that would do nothing is reported. Django's cases are in `django_project/cases_marks.py`."""

import sys
import types

import flask
import pytest
from click.testing import CliRunner
from flask.views import MethodView
from rbac_middleware.adapters import flask as for_flask
from rbac_middleware.adapters import starlette as for_starlette
from starlette.applications import Starlette
from starlette.endpoints import HTTPEndpoint, WebSocketEndpoint
from starlette.responses import Response
from starlette.routing import Route, WebSocketRoute
from starlette.testclient import TestClient

from rbac_middleware import ConfigurationError, Guard, parse_policy, require
from rbac_middleware.cli.main import rbac


def guard(routes):
    return Guard(parse_policy({"products": "app", "routes": routes}), identity=lambda request: None)


def flask_client(*bases):
    app = flask.Flask(__name__, static_folder=None)
    app.add_url_rule("/", view_func=type("Page", (*bases, MethodView), {}).as_view("page"))
    for_flask.RBAC(app, guard({"/": "public"}))
    return app.test_client()


def starlette_client(*bases):
    app = Starlette(routes=[Route("/", type("Page", (*bases, HTTPEndpoint), {}))])
    for_starlette.RBAC(app, guard({"/": "public"}))
    return TestClient(app)


@pytest.mark.parametrize(("client", "answer"), [(flask_client, str), (starlette_client, Response)])
def test_a_marked_helper_that_is_inherited_stops_start_up_if_the_view_calls_it(client, answer):
    class Payroll:
        @require("app")
        def salaries(self):
            return answer("salaries")

    class Calls:
        def get(self, *request):
            return self.salaries()

    class Ignores:
        def get(self, *request):
            return answer("hello")

    assert client(Ignores, Payroll).get("/").text == "hello"
    with pytest.raises(ConfigurationError, match="salaries` has a mark"):
        client(Calls, Payroll).get("/")


@pytest.mark.parametrize(("client", "answer"), [(flask_client, str), (starlette_client, Response)])
def test_an_inherited_helper_is_no_mistake_if_its_caller_has_its_mark_or_means_another(client, answer):
    class Base:
        @require("app/{id}")
        def upper(self): ...

        @require("app")
        def salaries(self): ...

    class Marked(Base):
        @require("app")
        def get(self, *request):
            return self.salaries()

    class Namesake(Base):
        def get(self, *request):
            return answer("hello".upper())

    class OtherMark(Base):
        @require("app/other")
        def get(self, *request):
            return super().salaries()

    assert client(Marked).get("/").status_code == 401
    assert client(Namesake).get("/").text == "HELLO"
    with pytest.raises(ConfigurationError, match="salaries` has a mark"):
        client(OtherMark).get("/")


def test_a_mark_on_an_http_handler_of_a_socket_stops_start_up():
    class Feed(WebSocketEndpoint):
        @require("app")
        async def post(self, text): ...

    app = Starlette(routes=[WebSocketRoute("/", Feed)])
    for_starlette.RBAC(app, guard({"/": "public"}))
    with pytest.raises(ConfigurationError, match="post` has a mark"):
        TestClient(app).get("/")


@pytest.mark.parametrize(
    ("entry", "is_idle"),
    [
        ("/socket.io/{rest:path}", True),
        ("/posts", True),
        ("/posts/{id}/comments", True),
        ("/posts/7", False),
        ("/{kind}/{id}", False),
        ("/posts/{id}/{rest:path}", False),
        ("/files/a/b", False),
    ],
)
def test_rbac_routes_warns_of_an_entry_that_matches_no_route(entry, is_idle, monkeypatch):
    app = flask.Flask(__name__, static_folder=None)
    for rule in "/posts/<id>", "/files/<path:name>":
        app.add_url_rule(rule, rule, require("app", action="read")(lambda **_: ""))
    for_flask.RBAC(app, guard({entry: "authenticated", "/favicon.ico": "public"}))
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(sys.modules, "idle_app", types.SimpleNamespace(app=app))
    result = CliRunner().invoke(rbac, ["routes", "idle_app:app"], catch_exceptions=False)
    assert (result.exit_code, result.output.count("matches none of these routes")) == (0, is_idle)
