"""An app that holds a mark which its guard will not read stops, and any other app starts."""

import contextlib
import functools
import inspect
import sys
import types
import typing

import flask
import flask_socketio
import pytest
import quart
import sqladmin
import sqlalchemy.orm
from django.utils.functional import SimpleLazyObject
from fastapi import APIRouter, Depends, FastAPI
from flask.views import MethodView
from rbac_middleware.adapters.asgi import ASGIMiddleware
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware
from rbac_middleware.adapters.wsgi import WSGIMiddleware
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.responses import Response
from starlette.routing import Mount, Route
from werkzeug.middleware.dispatcher import DispatcherMiddleware

from rbac_middleware import ConfigurationError, Guard, parse_policy, require
from rbac_middleware.guard.startup import unenforced

from ..support.apps import django_app, who
from ..support.http import ASGIClient, WSGIClient, lifespan
from .test_warnings import rbac_routes

GUARD = Guard(parse_policy('products: [blog, files]\nroutes: {"/{rest:path}": authenticated}'), identity=who)


@require("blog")
def elsewhere():
    """Imported with this module, and part of no app."""


def new_view():
    return require("blog")(lambda: "ok")


def new_flask(guarded=True):
    app = flask.Flask(__name__, static_folder=None)
    app.get("/it", endpoint="it")(new_view())
    if guarded:
        RBAC(app, GUARD)
    return app


def new_fastapi():
    app = FastAPI()
    app.get("/it")(new_view())
    app.add_middleware(RBACMiddleware, guard=GUARD)
    return app


def assert_enforced(ask, path="/it"):
    assert [ask(f"GET {path}", role).status for role in ("blog:admin", "files:admin")] == [200, 403]


@contextlib.contextmanager
def stops_for(name):
    """The error names that mark, and no other."""
    with pytest.raises(ConfigurationError) as raised:
        yield
    named, advice = str(raised.value).splitlines()
    assert named.startswith(f"{__file__}:")
    assert f"{name}` has a mark" in named
    assert "`routes` table" in advice


def test_a_socket_handler_is_named_with_its_line():
    app = new_flask()
    line = inspect.currentframe().f_lineno + 3

    @flask_socketio.SocketIO(app, async_mode="threading").on("wipe")
    @require("blog")
    def wipe(): ...

    for path in ("/socket.io/?EIO=4&transport=polling", "/it", "/it"):  # the first never reaches Flask's own code
        with pytest.raises(ConfigurationError, match=rf"test_unenforced.py:{line}: `.*wipe` has a mark"):
            WSGIClient(app)(f"GET {path}")


def test_an_app_that_has_started_is_of_its_own_class():
    app = new_flask()
    assert_enforced(WSGIClient(app))
    assert type(app) is flask.Flask


def test_a_method_of_a_socket_namespace():
    class Chat(flask_socketio.Namespace):
        @require("blog")
        def on_wipe(self): ...

    app = new_flask()
    flask_socketio.SocketIO(app, async_mode="threading").on_namespace(Chat("/chat"))
    with stops_for("on_wipe"):
        WSGIClient(app)("GET /it")


def test_a_ninja_operation_in_an_included_module(monkeypatch):
    django_app(lambda path: [])  # django-ninja reads the settings as it is imported
    from django.urls import include, path
    from ninja import NinjaAPI

    api = NinjaAPI()

    @api.get("/secret")
    @require("blog")
    def secret(request): ...

    monkeypatch.setitem(sys.modules, "api_urls", types.ModuleType("api_urls"))
    sys.modules["api_urls"].urlpatterns = [path("", api.urls)]
    app = WSGIMiddleware(django_app(lambda path: [path("api/", include("api_urls"))]), GUARD)
    with stops_for("secret"):
        WSGIClient(app)("GET /api/secret")


def test_a_sqladmin_view():
    class Payment(sqlalchemy.orm.declarative_base()):
        __tablename__ = "payments"
        id = sqlalchemy.Column(sqlalchemy.Integer, primary_key=True)

    @require("blog")
    class Payments(sqladmin.ModelView, model=Payment): ...

    app = new_fastapi()
    sqladmin.Admin(app, sqlalchemy.create_engine("sqlite://")).add_view(Payments)
    assert lifespan(app)[0][-1]["type"] == "lifespan.startup.failed"
    with stops_for("Payments"):
        ASGIClient(app)("GET /it")


def test_a_quart_view_whether_wrapped_or_mounted():
    inner, outer = quart.Quart(__name__), new_fastapi()

    @require("blog")
    @inner.get("/secret")
    async def secret(): ...

    outer.mount("/inner", inner)
    with stops_for("secret"):
        ASGIMiddleware(inner, GUARD)
    with stops_for("secret"):
        ASGIClient(outer)("GET /it")


def test_a_function_behind_a_wrapper_that_hides_it():
    @require("blog")
    def hidden(id): ...

    app = new_flask()
    app.get("/<id>")(lambda id: hidden(id))
    with stops_for("hidden"):
        WSGIClient(app)("GET /it")


def test_a_helper_of_a_view_but_not_a_handler_for_an_unusual_method():
    class Files(MethodView):
        @require("blog", action="read")
        def propfind(self):
            return "ok"

    served, idle = new_flask(), new_flask()
    served.add_url_rule("/files", view_func=Files.as_view("files"), methods=["PROPFIND"])
    idle.add_url_rule("/files", view_func=Files.as_view("files"), methods=["GET"])
    assert_enforced(WSGIClient(served))
    with stops_for("propfind"):
        WSGIClient(idle)("GET /it")


def test_an_endpoint_that_is_also_a_dependency_a_hook_or_an_unguarded_apps_view():
    api, hooked, outer, inner = new_fastapi(), new_flask(), new_flask(), flask.Flask("inner")
    api.get("/other", dependencies=[Depends(api.routes[-1].endpoint)])(new_view())
    hooked.before_request(hooked.view_functions["it"])
    inner.get("/it")(outer.view_functions["it"])
    outer.wsgi_app = DispatcherMiddleware(outer.wsgi_app, {"/inner": inner})
    for ask in (ASGIClient(api), WSGIClient(hooked), WSGIClient(outer)):
        with stops_for("<lambda>"):
            ask("GET /it")


def test_wrappers_bases_and_a_modules_other_marks_do_not_stop_an_app():
    @require("blog")
    class Base:
        @require("blog")
        def show(self):
            return elsewhere() or "ok"

        @require("files")
        def unrouted(self): ...

    class Pages(Base): ...

    app, view = new_flask(), new_view()
    app.get("/page")(Pages().show)
    app.get("/wrapped")(functools.wraps(view)(lambda: view()))
    app.extensions["spare copy"] = functools.wraps(view)(lambda: None)
    for path in ("/page", "/wrapped"):
        assert_enforced(WSGIClient(app), path)


def test_apps_that_hold_each_other_or_share_an_extension_start():
    apps = new_flask(), new_flask(), new_fastapi(), new_fastapi()
    blueprint = flask.Blueprint("own", __name__)
    blueprint.get("/own", endpoint="own")(new_view())
    apps[0].register_blueprint(blueprint)
    for app in apps:
        app.shared = [apps, blueprint]
    for app in apps:
        assert_enforced((WSGIClient if isinstance(app, flask.Flask) else ASGIClient)(app))


def test_nested_guards_each_read_their_own_marks():
    def routes():
        return [Route("/it", require("blog")(lambda request: Response()))]

    app, router = new_fastapi(), APIRouter()
    router.get("/it")(new_view())
    app.include_router(router, prefix="/included")
    app.state.inner = Starlette(routes=routes())
    app.mount("/wrapped", RBACMiddleware(app.state.inner, GUARD))
    app.mount("/added", new_fastapi())
    app.routes.append(Mount("/mount", routes=routes(), middleware=[Middleware(RBACMiddleware, guard=GUARD)]))
    for prefix in ("", "/included", "/wrapped", "/added", "/mount"):
        assert_enforced(ASGIClient(ASGIMiddleware(app, GUARD)), f"{prefix}/it")


def test_a_plain_guard_goes_around_a_flask_app_that_has_served():
    app = new_flask()
    assert_enforced(WSGIClient(app))
    assert_enforced(WSGIClient(WSGIMiddleware(app.wsgi_app, GUARD)))


def test_the_search_wakes_no_lazy_object():
    app, woken = new_flask(), []
    app.config["LAZY"] = SimpleLazyObject(lambda: woken.append(True))
    assert_enforced(WSGIClient(app))
    assert woken == []


def test_a_type_hint_elsewhere_does_not_make_a_view_part_of_the_app():
    class Box(typing.Generic[typing.AnyStr]):
        pass

    @require("blog")
    class Elsewhere(MethodView):
        def get(self):
            return "ok"

    assert Box[Elsewhere] is Box[Elsewhere]  # `typing` remembers it for the whole process
    app = new_flask()
    app.config.update(BOX=Box(), MEMBERS=vars(typing.Generic))
    assert_enforced(WSGIClient(app))


def test_a_search_that_is_cut_short_says_so(monkeypatch, caplog):
    monkeypatch.setattr(unenforced, "_MOST_OBJECTS", 20)
    assert_enforced(WSGIClient(new_flask()))
    assert "were not searched" in caplog.text


@pytest.mark.parametrize(
    "setup",
    [
        "app = flask.Flask('a'); RBAC(app, guard); flask_socketio.SocketIO(app, async_mode='threading').on('x')(wipe)",
        "app = fastapi.FastAPI(); app.add_middleware(RBACMiddleware, guard=guard); app.state.handler = wipe",
        "app = starlette.applications.Starlette(); app.add_middleware(RBACMiddleware, guard=guard); app.job = wipe",
    ],
)
def test_rbac_routes_fails_too(setup, tmp_path, monkeypatch):
    (tmp_path / "unread_app.py").write_text(
        "import fastapi, flask, flask_socketio, starlette.applications\n"
        f"from {__name__} import GUARD as guard, RBAC, RBACMiddleware, require\n"
        f"@require('blog')\ndef wipe(): ...\n{setup}\n"
    )
    result = rbac_routes("unread_app", tmp_path, monkeypatch)
    assert result.exit_code == 3
    assert "unread_app.py:3: `wipe` has a mark" in result.stderr
