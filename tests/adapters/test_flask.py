import functools

import flask
import flask_smorest
import pytest
from flask.views import MethodView, View
from rbac_middleware.adapters.flask import RBAC
from werkzeug.exceptions import HTTPException
from werkzeug.middleware.dispatcher import DispatcherMiddleware
from werkzeug.middleware.proxy_fix import ProxyFix
from werkzeug.routing import BaseConverter
from werkzeug.wsgi import ClosingIterator

from rbac_middleware import (
    ConfigurationError,
    Guard,
    Subject,
    authenticated,
    current_access,
    parse_policy,
    public,
    require,
)

from ..support.apps import who
from ..support.http import WSGIClient

ROLES = """
products: [blog, files]
roles:
  careful: {permissions: {blog/posts/7: deny, files/private: deny, "*": all}}
  office: {source_ip_filter: [allow 10.0.0.0/8], permissions: {blog: read}}
"""


@pytest.fixture
def app():
    app = flask.Flask(__name__, static_folder=None)
    app.testing = True
    return app


def guarded(app, table="", **options):
    RBAC(app, Guard(parse_policy(ROLES + table), **{"identity": who, **options}))
    return WSGIClient(app)


def passing(function):
    @functools.wraps(function)
    def wrapper(**params):
        return function(**params)

    return wrapper


def test_a_mark_counts_wherever_it_is_among_the_decorators(app):
    require("blog")(app.get("/above", endpoint="above")(lambda: "ok"))
    app.get("/below", endpoint="below")(require("blog")(lambda: "ok"))
    app.get("/wrapped", endpoint="wrapped")(passing(require("blog")(lambda: "ok")))
    inner = lambda: "ok"  # noqa: E731
    app.get("/late", endpoint="late")(passing(inner))
    require("blog")(inner)
    ask = guarded(app)
    for path in ("/above", "/below", "/wrapped", "/late"):
        assert [ask(f"GET {path}", role).status for role in ("blog:observer", "files:admin")] == [200, 403]


def test_stacked_marks_and_the_table_must_all_pass(app):
    app.get("/both", endpoint="both")(require("blog")(require("files")(lambda: "ok")))
    app.get("/open", endpoint="open")(public(lambda: "ok"))
    app.get("/marked", endpoint="marked")(require("blog")(lambda: "ok"))
    ask = guarded(app, "routes: {/open: files, /marked: public}")
    assert [ask("GET /both", role).status for role in ("blog:admin", "files:admin", "observer")] == [403, 403, 200]
    assert [ask("GET /open", role).status for role in (None, "blog:admin", "files:admin")] == [401, 403, 200]
    assert [ask("GET /marked", role).status for role in (None, "files:admin", "blog:admin")] == [401, 403, 200]


def test_class_based_views(app):
    @require("blog")
    class Base(MethodView):
        def get(self):
            return "ok"

    class Post(Base):
        @require("files")
        def delete(self):
            return "ok"

    class Half(MethodView):
        @public
        def get(self):
            return "ok"

        def post(self):
            return "ok"

    class Plain(View):
        decorators = (authenticated,)

        def dispatch_request(self):
            return "ok"

    for view in (Post, Half, Plain):
        app.add_url_rule(f"/{view.__name__}", view_func=view.as_view(view.__name__))
    ask = guarded(app)
    assert [ask("HEAD /Post", role).status for role in ("blog:observer", "files:admin")] == [200, 403]
    assert [ask("DELETE /Post", role).status for role in ("blog:admin", "files:admin", "admin")] == [403, 403, 200]
    assert [ask(f"{method} /Half").status for method in ("GET", "HEAD", "POST")] == [200, 200, 403]
    assert [ask("GET /Plain", role).status for role in (None, "")] == [401, 200]


def test_a_subclass_of_a_public_view_starts_out_closed(app):
    @public
    class Open(MethodView):
        def get(self):
            return "ok"

    class Secret(Open):
        pass

    app.add_url_rule("/open", view_func=Open.as_view("open"))
    app.add_url_rule("/secret", view_func=Secret.as_view("secret"))
    ask = guarded(app)
    assert (ask("GET /open").outcome, ask("GET /secret").outcome) == (200, (403, "unmapped_route"))


def test_static_files_need_an_entry(tmp_path, caplog):
    for folder in ("pub", "private"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "x").write_text(folder)

    def make(table):
        return guarded(flask.Flask(__name__, static_folder=tmp_path, static_url_path="/static"), table)

    assert make("")("GET /static/pub/x").outcome == (403, "unmapped_route")
    assert "GET /static/{filename:path}" in caplog.text
    ask = make('routes: {"/static/pub/{f:path}": public, "/static/{f:path}": "files/{f}"}')
    assert ask("GET /static/pub/x").body == b"pub"
    assert ask("GET /static/pub/../private/x").status == 400
    assert [ask("GET /static/private/x", role).status for role in (None, "careful", "admin")] == [401, 403, 200]


def test_one_extension_serves_each_app_of_a_factory():
    rbac = RBAC(guard=Guard(parse_policy(ROLES), identity=who))
    blueprint = flask.Blueprint("posts", __name__)
    blueprint.get("/<int:id>", endpoint="post")(require("blog/posts/{id}")(lambda id: "ok"))
    for _ in range(2):
        app = flask.Flask(__name__, static_folder=None)
        rbac.init_app(app)
        app.register_blueprint(blueprint, url_prefix="/a")
        app.register_blueprint(blueprint, url_prefix="/b", name="again")
        ask = WSGIClient(app)
        assert [ask(f"GET {path}", "careful").status for path in ("/a/7", "/b/007", "/b/8")] == [403, 403, 200]
    with pytest.raises(ConfigurationError, match="guarded already"):
        rbac.init_app(app)


def test_redirects_and_automatic_options_are_flasks_own(app):
    app.get("/posts/", endpoint="posts")(require("blog")(lambda: "ok"))
    ask = guarded(app)
    assert ask("GET /posts").status == 308
    answer = ask("OPTIONS /posts/")
    assert (answer.status, answer.body, "GET" in answer.headers["allow"]) == (200, b"", True)


def test_an_earlier_hook_cannot_answer_for_a_view_that_is_refused(app):
    app.before_request(lambda: "from the cache")
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    ask = guarded(app)
    assert (ask("GET /").status, ask("GET /", "admin").body) == (401, b"from the cache")


def test_identity_sees_earlier_hooks_and_later_ones_run_only_if_allowed(app):
    seen = []
    app.before_request(lambda: setattr(flask.g, "roles", flask.request.args.getlist("role")))
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    ask = guarded(app, identity=lambda request: Subject("ana", flask.g.roles))
    app.before_request(lambda: setattr(flask.g, "user", current_access().subject.id))
    app.after_request(lambda response: seen.append(flask.g.user) or response)
    assert (ask("GET /").outcome, ask("GET /?role=admin").outcome, seen) == ((403, "no_roles"), 200, ["ana"])


def test_a_mark_is_not_lost_among_careless_decorators_or_in_an_override(app):
    def careless(function):
        return lambda *args, **params: function(*args, **params)

    class Base(MethodView):
        @require("blog")
        def get(self):
            return "ok"

    class Child(Base):
        def get(self):
            return super().get()

    app.get("/hidden", endpoint="hidden")(careless(require("blog")(lambda: "ok")))
    require("blog")(passing(app.get("/above", endpoint="above")(lambda: "ok")))
    app.add_url_rule("/child", view_func=Child.as_view("child"))
    ask = guarded(app, 'routes: {"/{rest:path}": authenticated}')
    for path in ("/hidden", "/above", "/child"):
        assert [ask(f"GET {path}", role).status for role in ("blog:observer", "files:admin")] == [200, 403]


def test_a_mark_on_a_hook_or_in_an_unguarded_inner_app_is_an_error(app):
    app.before_request(require("blog")(lambda: None))
    outer, inner = flask.Flask("outer"), flask.Flask("inner")
    inner.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    outer.wsgi_app = DispatcherMiddleware(outer.wsgi_app, {"/inner": inner})
    for each, message in ((app, "does nothing"), (outer, "nothing here would enforce it")):
        with pytest.raises(ConfigurationError, match=message):
            guarded(each)("GET /inner/")


def test_an_argument_that_is_none_is_empty(app):
    view = require("blog/posts/{id}")(lambda id: "ok")
    app.add_url_rule("/posts/", "all", view, defaults={"id": None})
    ask = guarded(app, "routes: {/other: public}")
    assert [ask("GET /posts/", role).status for role in ("blog:observer", "files:admin")] == [200, 403]


@pytest.mark.parametrize("table", ["", 'routes: {"/{post}": "blog/posts/{post}"}'])
def test_an_object_with_no_spelling_never_reaches_a_target(app, table):
    class Loading(BaseConverter):
        def to_python(self, value):
            return {"id": int(value)}

    app.url_map.converters["post"] = Loading
    app.get("/<post:post>", endpoint="post")((public if table else require("blog/posts/{post}"))(lambda post: "ok"))
    with pytest.raises(ConfigurationError, match="in just one way"):
        guarded(app, table)("GET /7", "careful")


def test_a_preprocessor_may_take_an_argument_away(app):
    app.url_value_preprocessor(lambda endpoint, values: values.pop("id"))
    app.get("/<int:id>", endpoint="post")(require("blog/posts/{id}")(lambda: "ok"))
    ask = guarded(app)
    assert [ask(f"GET /{id}", "careful").status for id in (7, 8)] == [403, 200]


@pytest.mark.parametrize("hook", ["url_value_preprocessor", "before_request"])
@pytest.mark.parametrize("table", ["", 'routes: {"/{id}": "blog/posts/{id}"}'])
def test_an_argument_that_a_hook_changes_is_what_is_checked(app, hook, table):
    view = lambda id: str(id)  # noqa: E731
    app.get("/<int:id>", endpoint="post")(view if table else require("blog/posts/{id}")(view))
    calls = []
    ask = guarded(app, table, identity=[calls.append, who])
    getattr(app, hook)(lambda *_: flask.request.view_args.update(id=flask.request.view_args["id"] + 1))
    assert ask("GET /6", "careful").outcome == (403, "denied_by_rule")
    assert len(calls) == 1
    assert ask("GET /8", "careful").body == b"9"


def test_an_object_from_a_converter_is_named_as_in_a_url(app):
    class Post:
        def __init__(self, id):
            self.id = id

    class PostConverter(BaseConverter):
        def to_python(self, value):
            return Post(int(value))

        def to_url(self, value):
            return str(value.id)

    app.url_map.converters["post"] = PostConverter
    app.get("/<post:post>", endpoint="post")(require("blog/posts/{post}")(lambda post: "ok"))
    ask = guarded(app)
    assert [ask(f"GET /{id}", "careful").status for id in ("7", "07", "8")] == [403, 403, 200]


@pytest.mark.parametrize("outside", [True, False])
def test_proxy_fix_cannot_change_the_peer(app, outside):
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    if not outside:
        app.wsgi_app = ProxyFix(app.wsgi_app)
    ask = guarded(app, trusted_proxies=["192.0.2.1"])
    if outside:
        app.wsgi_app = ProxyFix(app.wsgi_app)
    headers = {"X-Forwarded-For": "10.0.0.1"}
    assert [ask("GET /", "office", peer=peer, headers=headers).status for peer in ("203.0.113.9", "192.0.2.1")] == [
        403,
        200,
    ]


def test_identity_can_use_the_session(app):
    app.secret_key = "test"
    app.post("/login", endpoint="login")(public(lambda: flask.session.update(user="ana") or "ok"))
    app.get("/me", endpoint="me")(authenticated(lambda: current_access().subject.id))
    guarded(app, identity=lambda request: Subject(flask.session["user"]) if "user" in flask.session else None)
    client = app.test_client()
    assert client.get("/me").status_code == 401
    client.post("/login")
    assert client.get("/me").text == "ana"


def test_an_error_handler_restyles_a_refusal_and_templates_have_access(app):
    page = "{{ access.subject.id if access.subject }}:{{ access.can('read', 'files') }}"
    app.get("/", endpoint="home")(require("blog")(lambda: flask.render_template_string(page)))
    app.errorhandler(403)(lambda error: (flask.render_template_string(f"{error.reason} {page}"), 403))
    app.errorhandler(404)(lambda error: (flask.render_template_string(page), 404))
    ask = guarded(app)
    assert ask("GET /", "blog:admin").body == b"ana:False"
    assert ask("GET /", "files:admin").body == b"no_grant ana:True"
    assert ask("GET /nowhere", "admin").body == b":False"


def test_an_async_view(app):
    @app.get("/")
    @require("blog")
    async def home():
        return current_access().primary_role

    ask = guarded(app)
    assert (ask("GET /", "admin").body, ask("GET /").status) == (b"admin", 401)


@pytest.mark.parametrize(
    ("mark", "message"),
    [
        (require("blog/{slug}"), r"GET /\{id\}: the mark names `\{slug\}`"),
        (require("blog", action="publish"), "`publish`"),
    ],
)
def test_a_wrong_mark_stops_every_request(app, mark, message):
    app.get("/<id>", endpoint="post")(mark(lambda id: "ok"))
    ask = guarded(app)
    for path in ("/a/b", "/1"):
        with pytest.raises(ConfigurationError, match=message):
            ask(f"GET {path}", "admin")


def test_a_dispatcher_of_the_apps_own_is_never_given_an_unchecked_request():
    class Careless(flask.Flask):
        def dispatch_request(self):
            return self.view_functions["home"]()

    app = Careless(__name__, static_folder=None)
    app.get("/", endpoint="home")(require("blog")(lambda: "secret"))
    ask = guarded(app)
    answers = [ask(line) for line in ("GET /", "OPTIONS /", "options /", "PURGE /", "GET /nowhere")]
    assert [answer.status for answer in answers] == [401, 200, 200, 405, 404]
    assert not any(b"secret" in answer.body for answer in answers)
    assert ask("GET /", "admin").body == b"secret"


def test_a_change_by_a_later_hook_is_checked_even_if_dispatch_is_replaced(app):
    app.get("/<int:id>", endpoint="post")(require("blog/posts/{id}")(lambda id: current_access().enforce("read", "x")))
    ask = guarded(app)
    app.before_request(lambda: flask.request.view_args.update(id=7))
    app.dispatch_request = functools.partial(flask.Flask.dispatch_request, app)  # as a debug toolbar does
    assert ask("GET /6", "careful").outcome == (403, "denied_by_rule")
    assert ask("GET /6", "blog:admin").outcome == (403, "no_grant")


def smorest(app):
    app.config.update(API_TITLE="blog", API_VERSION="1", OPENAPI_VERSION="3.0.2")
    flask_smorest.Api(app)


def catch_all(app):
    app.errorhandler(Exception)(lambda error: ({"errors": {"reason": error.reason}}, error.code))


@pytest.mark.parametrize("restyle", [smorest, catch_all])
def test_a_restyled_refusal_keeps_its_headers(app, restyle):
    restyle(app)
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    app.get("/late", endpoint="late")(public(lambda: current_access().enforce("read", "blog")))
    ask = guarded(app, "rate_limits: {subjects: 1/minute}")
    for answer in (ask("GET /"), ask("GET /late")):
        assert (answer.status, answer.json["errors"]) == (401, {"reason": "unauthenticated"})
        headers = [answer.headers[name] for name in ("www-authenticate", "cache-control", "content-type")]
        assert headers == ["Bearer", "no-store", "application/json"]
    assert ask("GET /", "admin").status == 200
    answer = ask("GET /", "admin")
    assert (answer.status, answer.headers["retry-after"].isdigit()) == (429, True)


def test_a_handlers_own_headers_and_status_stand(app):
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    app.errorhandler(401)(lambda error: ("", int(flask.request.query_string), {"Cache-Control": "private"}))
    ask = guarded(app)
    assert ask("GET /?401").headers["cache-control"] == "private"
    assert "www-authenticate" not in ask("GET /?302").headers


def test_a_later_tracer_sees_each_request_once_and_other_later_hooks_see_no_refusal(app, caplog):
    seen = []

    def start_span():
        seen.append(current_access().subject.id)  # which fails when nobody is signed in

    start_span.__module__ = "opentelemetry.instrumentation.flask"
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    ask = guarded(app)
    app.before_request(lambda: seen.append("the app's"))
    app.before_request(start_span)
    assert [ask("GET /", role).status for role in ("admin", "files:admin", None)] == [200, 403, 401]
    assert seen == ["the app's", "ana", "ana"]
    assert "A tracer failed" in caplog.text


@pytest.mark.parametrize("name", ["wsgi_app", "preprocess_request", "process_response"])
def test_a_tracer_that_patches_the_class_later_sees_refusals(app, monkeypatch, name):
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    ask, seen, method = guarded(app), [], getattr(flask.Flask, name)
    monkeypatch.setattr(flask.Flask, name, lambda *args: seen.append(name) or method(*args))
    assert (ask("GET /").status, seen) == (401, [name])


def test_signals_tell_of_a_refusal_as_of_any_http_error(app):
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    ask, seen = guarded(app), []
    with (
        flask.request_started.connected_to(lambda _: seen.append("started"), app),
        flask.got_request_exception.connected_to(lambda _, exception: seen.append(exception), app),
        flask.request_finished.connected_to(lambda _, response: seen.append(response.status_code), app),
    ):
        ask("GET /")
    assert seen == ["started", 401]


def test_methods_may_take_a_context_first_as_from_flask_3_2():
    context = object()

    def taking_context(name):
        def method(self, given, *args):
            assert given is context
            return getattr(flask.Flask, name)(self, *args)

        return method

    class Coming(flask.Flask):
        preprocess_request = taking_context("preprocess_request")
        dispatch_request = taking_context("dispatch_request")
        make_default_options_response = taking_context("make_default_options_response")
        handle_http_exception = taking_context("handle_http_exception")
        process_response = taking_context("process_response")

        def full_dispatch_request(self):
            try:
                answer = self.preprocess_request(context) or self.dispatch_request(context)
            except HTTPException as error:
                answer = self.handle_http_exception(context, error)
            return self.process_response(context, self.make_response(answer))

    app = Coming(__name__, static_folder=None)
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    app.errorhandler(403)(lambda error: (error.reason, 403))
    ask = guarded(app)
    app.before_request(lambda: current_access().enforce("read", "files") if flask.request.args else None)
    assert [ask("GET /", "blog:admin").body, ask("GET /?files", "blog:admin").body] == [b"ok", b"no_grant"]
    assert [ask("GET /").status, ask("OPTIONS /").status] == [401, 200]


def test_a_mistyped_id_never_reaches_a_callable(app):
    @app.before_request
    def convert():
        if flask.request.endpoint == "hook":
            if not flask.request.view_args["id"].isdigit():
                return "not a number", 422
            flask.request.view_args["id"] = int(flask.request.view_args["id"])

    view = require(lambda request, params: f"blog/posts/{params['id']:d}")(lambda id: "ok")
    app.add_url_rule("/converter/<int:id>", "converter", view)
    app.add_url_rule("/hook/<id>", "hook", view)
    ask = guarded(app)
    assert [ask(f"GET /converter/{id}", "careful").status for id in ("8", "7", "typo")] == [200, 403, 404]
    assert [ask(f"GET /hook/{id}", "careful").status for id in ("8", "7", "typo")] == [200, 403, 422]


@pytest.mark.parametrize("when", ["on close", "in middleware", "in middleware that closes"])
def test_the_caller_is_known_to_code_that_runs_after_a_whole_answer(app, when):
    seen, inner = [], app.wsgi_app

    def note():
        seen.append(current_access().subject.id)

    @app.get("/")
    @authenticated
    def index():
        response = flask.Response("whole")
        if when == "on close":
            response.call_on_close(note)
        return response

    def noting(body):
        note()
        yield from body

    def middleware(environ, start_response):
        body = inner(environ, start_response)
        return ClosingIterator(noting(body), body.close) if when == "in middleware" else ClosingIterator(body, note)

    if when != "on close":
        app.wsgi_app = middleware
    RBAC(app, Guard(parse_policy(ROLES), identity=lambda request: Subject(id="ann", roles=["careful"])))
    assert app.test_client().get("/", buffered=True).text == "whole"
    assert seen == ["ann"]
