"""No way of wrapping an endpoint or of writing a view sheds a requirement, or makes it public."""

import functools

import flask
import pytest
from flask.views import MethodView
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware
from starlette.applications import Starlette
from starlette.endpoints import HTTPEndpoint, WebSocketEndpoint
from starlette.responses import Response
from starlette.routing import Route

from rbac_middleware import ConfigurationError, Guard, parse_policy, public, require
from rbac_middleware.guard.marks import marks_of

from ..support.apps import who
from ..support.http import ASGIClient, WSGIClient

ROLES = "products: [blog, files]\n"
# With this entry, an endpoint whose marks were lost would be open to all who sign in.
TABLE = "routes: {/it: authenticated}"
CALLERS = ["blog:admin", "files:admin", "blog:admin files:admin"]
NEEDS_BLOG, NEEDS_BOTH = [200, 403, 200], [403, 403, 200]


def serve(view, table=TABLE):
    app = flask.Flask(__name__, static_folder=None)
    app.add_url_rule("/it", "it", view, methods=["GET", "PUT"])
    RBAC(app, Guard(parse_policy(ROLES + table), identity=who))
    return WSGIClient(app)


def statuses(view, method="GET"):
    ask = serve(view)
    return [ask(f"{method} /it", roles).status for roles in CALLERS]


def new_view():
    return lambda *_: "ok"


def passing(function):
    return functools.wraps(function)(lambda: function())


def careless(function):
    def about():
        return "ok"

    return lambda *args: about() and function(*args)


def test_marks_above_the_route_decorator_reach_through_every_wrapper():
    registered = new_view()
    require("blog")(require("files")(passing(passing(registered))))
    assert statuses(registered) == NEEDS_BOTH


def test_marks_on_two_wrappers_of_the_registered_function_both_count():
    registered = new_view()
    require("blog")(passing(registered))
    require("files")(passing(registered))
    assert statuses(registered) == NEEDS_BOTH


def test_an_unmarked_wrapper_does_not_borrow_the_marks_of_another():
    inner = new_view()
    marked = require("blog")(passing(inner))
    found = [serve(view, "")("GET /it", "admin").outcome for view in (marked, passing(inner))]
    assert found == [200, (403, "unmapped_route")]


def test_a_public_wrapper_does_not_open_what_it_wraps():
    inner = new_view()
    outer = public(passing(inner))
    assert [serve(view, "")("GET /it").outcome for view in (outer, inner)] == [200, (403, "unmapped_route")]


@pytest.mark.parametrize(
    "wrap",
    [functools.partial, careless, lambda view: careless(careless(view)), lambda view: passing(careless(view))],
    ids=["partial", "no wraps", "twice", "beneath wraps"],
)
def test_a_wrapped_function_keeps_its_mark(wrap):
    assert statuses(wrap(require("blog")(new_view()))) == NEEDS_BLOG


@pytest.mark.parametrize("binding", [staticmethod, classmethod])
@pytest.mark.parametrize("above", [False, True])
def test_a_static_or_class_method_keeps_its_mark(binding, above):
    def marked():
        return require("blog")(binding(new_view())) if above else binding(require("blog")(new_view()))

    class View(MethodView):
        get = marked()

    class Pages:
        show = marked()

    assert statuses(View.as_view("it")) == statuses(Pages.show) == NEEDS_BLOG


@pytest.mark.parametrize("binding", [classmethod, lambda function: function], ids=["class", "instance"])
def test_a_bound_method_answers_to_its_class_too(binding):
    @require("blog")
    class Pages:
        show = binding(require("files")(new_view()))

    assert statuses(Pages().show) == NEEDS_BOTH


def test_a_wrapped_method_is_not_opened_by_a_public_handler_of_its_class():
    class Pages:
        get = public(new_view())
        show = new_view()

    assert [serve(passing(view), "")("GET /it").status for view in (Pages().get, Pages().show)] == [200, 403]


def test_a_view_has_all_the_marks_of_all_its_bases():
    @require("blog")
    @require("files")
    class Base(MethodView):
        get = new_view()

    class Child(Base):
        pass

    assert statuses(Child.as_view("it")) == NEEDS_BOTH


def test_each_handler_has_its_own_marks():
    class View(MethodView):
        get = require("blog")(new_view())
        head = put = require("blog")(require("files")(new_view()))

    view = View.as_view("it")
    assert [statuses(view, method) for method in ("GET", "HEAD", "PUT")] == [NEEDS_BLOG, NEEDS_BOTH, NEEDS_BOTH]


def test_an_override_has_its_own_marks_and_is_never_public_by_descent():
    class Open(MethodView):
        get = public(new_view())

    class Unmarked(Open):
        get = new_view()

    class Marked(Open):
        get = require("blog")(new_view())

    assert [serve(view.as_view("it"), "")("GET /it").status for view in (Open, Unmarked, Marked)] == [200, 403, 401]


def test_marks_on_the_dispatching_method_count_for_every_handler():
    class View(MethodView):
        get = new_view()

        @require("blog")
        @require("files")
        def dispatch_request(self):
            return super().dispatch_request()

    assert statuses(View.as_view("it")) == NEEDS_BOTH


def test_a_callable_object_has_the_marks_of_its_call_and_of_the_view_that_it_wraps():
    @require("files")
    class View(MethodView):
        get = new_view()

    class Wrapper:
        def __init__(self, view):
            self.__wrapped__ = view

        @require("blog")
        def __call__(self):
            return self.__wrapped__()

    assert statuses(Wrapper(View.as_view("it"))) == NEEDS_BOTH


def test_marks_on_a_starlette_endpoints_dispatch_count():
    class Endpoint(HTTPEndpoint):
        @require("blog")
        async def dispatch(self):
            await Response()(self.scope, self.receive, self.send)

    app = Starlette(routes=[Route("/it", Endpoint)])
    app.add_middleware(RBACMiddleware, guard=Guard(parse_policy(ROLES + TABLE), identity=who))
    assert [ASGIClient(app)("GET /it", roles).status for roles in CALLERS] == NEEDS_BLOG


@pytest.mark.parametrize(("name", "counts"), [("on_connect", True), ("on_receive", True), ("helper", False)])
def test_marks_on_a_websocket_endpoints_hooks_count_for_the_handshake(name, counts):
    endpoint = type("Feed", (WebSocketEndpoint,), {name: require("blog")(new_view())})
    assert bool(marks_of(endpoint).of("GET")) is counts


def test_a_view_that_is_marked_only_on_a_handler_counts_as_marked():
    """Or else a plain adapter would serve it without a word."""
    assert marks_of(type("View", (MethodView,), {"get": require("blog")(new_view())}))
    assert not marks_of(type("View", (MethodView,), {"get": new_view()}))


@pytest.mark.parametrize("action", [{"get": "delete"}, {"PUT": "update", "GET": "delete"}, "delete"])
def test_the_action_that_a_mark_names_replaces_the_methods(action):
    ask = serve(require("blog", action=action)(new_view()))
    assert [ask("GET /it", role).status for role in ("blog:admin", "blog:creator")] == [200, 403]


@pytest.mark.parametrize("wrong", [{"GET, PUT": "delete"}, {"GET": ""}, {"PUT": "delete", "GET ": "delete"}])
def test_an_action_that_would_never_apply_is_an_error(wrong):
    require("blog", action={"GET": "delete", "PUT": "delete"})
    with pytest.raises(ConfigurationError):
        require("blog", action=wrong)
