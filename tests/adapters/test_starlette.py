import asyncio
import contextlib
import contextvars
import functools

import flask
import pytest
from rbac_middleware.adapters.asgi import ASGIMiddleware
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware
from starlette.applications import Starlette
from starlette.endpoints import HTTPEndpoint, WebSocketEndpoint
from starlette.middleware import Middleware
from starlette.middleware.cors import CORSMiddleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import PlainTextResponse
from starlette.routing import Host, Mount, Route, Router, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.testclient import TestClient, WebSocketDenialResponse
from starlette.websockets import WebSocketDisconnect
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware
from uvicorn.middleware.wsgi import _WSGIMiddleware as WSGIMiddleware

from rbac_middleware import ConfigurationError, Guard, Subject, current_access, parse_policy, public, require

from ..support.apps import who
from ..support.http import ASGIClient, lifespan

ROLES = """
products: [blog, files]
roles:
  careful: {permissions: {blog/posts/7: deny, files/private: deny, "*": all}}
  office: {source_ip_filter: [allow 10.0.0.0/8], permissions: {blog: read}}
"""
ADMIN = {"X-Test-Subject": '{"id": "ana", "roles": ["blog:admin"]}'}


def guarded(app, table="", on_refusal=None, **options):
    guard = Guard(parse_policy(ROLES + table), **{"identity": who, **options})
    app.add_middleware(RBACMiddleware, guard=guard, on_refusal=on_refusal)
    return ASGIClient(app)


def view(mark=lambda same: same):
    async def endpoint(request):
        return PlainTextResponse("ok")

    return mark(endpoint)


def statuses(ask, line):
    """For nobody, for the wrong role, and for the right one."""
    return [ask(line, role).status for role in (None, "files:admin", "blog:admin")]


def hiding(app):
    async def middleware(scope, receive, send):
        await app(scope, receive, send)

    return middleware


@pytest.mark.parametrize("wrap", [lambda app: app, GZipMiddleware, lambda app: app.router])
def test_mounted_apps_are_guarded_route_by_route(wrap):
    inner = Starlette(routes=[Route("/posts/{id:int}", view(require("{area}/posts/{id}"))), Route("/bare", view())])
    ask = guarded(Starlette(routes=[Mount("/v1", routes=[Mount("/{area}", wrap(inner))])]))
    assert statuses(ask, "GET /v1/blog/posts/1") == [401, 403, 200]
    assert ask("GET /v1/blog/posts/007", "careful").status == 403
    assert ask("GET /v1/blog/bare", "admin").outcome == (403, "unmapped_route")
    assert ask("GET /v1/blog/nowhere").status == 404


def test_an_app_hidden_in_a_closure_needs_an_entry_and_keeps_its_marks():
    def make(table):
        inner = Starlette(routes=[Route("/posts", view(require("blog")))])
        return guarded(Starlette(routes=[Mount("/sub", hiding(inner))]), table)

    assert make("")("GET /sub/posts", "admin").outcome == (403, "unmapped_route")
    assert statuses(make('routes: {"/sub/{rest:path}": public}'), "GET /sub/posts") == [401, 403, 200]


def test_the_table_sees_a_mounts_parameter_as_the_endpoint_does():
    app = Starlette(routes=[Mount("/{id:int}", routes=[Route("/x/{id:int}", view())])])
    ask = guarded(app, 'routes: {"/{post}/x/{other}": "blog/posts/{post}"}')
    assert [ask(f"GET {path}", "careful").status for path in ("/07/x/1", "/1/x/07")] == [403, 200]


def test_a_mounted_app_with_its_own_guard_answers_to_that_and_to_the_outer_table():
    inner = Starlette(routes=[Route("/{area}", view(require("{site}/wiki")))])
    inner.add_middleware(
        RBACMiddleware, guard=Guard(parse_policy("roles: {w: {permissions: {a: read}}}"), identity=who)
    )
    ask = guarded(Starlette(routes=[Mount("/{site}", inner)]), 'routes: {"/a/closed": blog}')
    assert [ask("GET /a/open", role).status for role in ("admin", "w")] == [403, 200]
    assert [ask("GET /a/closed", role).status for role in ("admin", "w", "w admin")] == [403, 403, 200]


def test_a_mounted_app_that_keeps_its_parent_is_not_taken_for_middleware():
    class Status:
        def __init__(self, app):
            self.app = app

        async def __call__(self, scope, receive, send):
            await PlainTextResponse("ok")(scope, receive, send)

    app = Starlette()
    app.mount("/status", Status(app))
    assert statuses(guarded(app, 'routes: {"/status/{rest:path}": blog}'), "GET /status/") == [401, 403, 200]


@pytest.mark.filterwarnings("ignore:Uvicorn's native WSGI")
def test_a_mounted_flask_app_with_its_own_guard_answers_to_the_outer_table_too():
    inner = flask.Flask(__name__, static_folder=None)
    inner.get("/<name>", endpoint="any")(public(lambda name: "ok"))
    RBAC(inner, Guard(parse_policy(ROLES), identity=who))
    ask = guarded(Starlette(routes=[Mount("/old", WSGIMiddleware(inner))]), "routes: {/old/closed: blog}")
    assert (ask("GET /old/open").status, statuses(ask, "GET /old/closed")) == (200, [401, 403, 200])


def test_a_denial_in_a_task_group_is_a_403():
    async def task():
        current_access().enforce("read", "files")

    @require("blog")
    async def endpoint(request):
        async with asyncio.TaskGroup() as group:
            group.create_task(task())

    assert guarded(Starlette(routes=[Route("/", endpoint)]))("GET /", "blog:admin").outcome == (403, "no_grant")


def test_host_routes():
    ask = guarded(Starlette(routes=[Host("{area}.example.org", Router([Route("/", view(require("{area}")))]))]))
    hosts = ("blog.example.org", "files.example.org")
    assert [ask("GET /", "blog:admin", headers={"Host": host}).status for host in hosts] == [200, 403]


def test_the_first_full_match_is_the_one_checked():
    routes = [
        Route("/x", view(public), methods=["GET"]),
        Route("/x", view(require("blog")), methods=[]),
        Mount("/m", routes=[]),
        Route("/m/x", view(public)),
    ]
    ask = guarded(Starlette(routes=routes))
    assert (ask("GET /x").status, ask("GET /m/x").status) == (200, 404)
    assert statuses(ask, "DELETE /x") == [401, 403, 200]


def test_http_endpoints():
    class Post(HTTPEndpoint):
        @require("blog")
        async def get(self, request):
            return PlainTextResponse("ok")

        async def post(self, request):
            return PlainTextResponse("ok")

    ask = guarded(Starlette(routes=[Route("/", Post)]))
    assert statuses(ask, "GET /") == statuses(ask, "HEAD /") == [401, 403, 200]
    assert (ask("POST /", "admin").outcome, ask("PUT /").outcome) == ((403, "unmapped_route"), 405)


def test_static_files(tmp_path):
    for folder in ("pub", "private"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "x").write_text(folder)
    mounts = [Mount(f"/{name}", StaticFiles(directory=tmp_path)) for name in ("static", "bare")]
    mounts.append(Mount("/marked", require("blog")(StaticFiles(directory=tmp_path))))
    ask = guarded(Starlette(routes=mounts), 'routes: {"/static/pub/{f:path}": public, "/static/{f:path}": "files/{f}"}')
    assert ask("GET /static/pub/x").body == b"pub"
    assert ask("GET /static/pub/../private/x").outcome == (400, "invalid_path")
    assert ask("GET /static/private/x", "careful").status == 403
    assert ask("GET /bare/pub/x", "admin").outcome == (403, "unmapped_route")
    assert statuses(ask, "GET /marked/pub/x") == [401, 403, 200]


def test_a_routers_own_default_is_guarded():
    app = Starlette()
    ask = guarded(app)
    assert ask("GET /x").status == 404
    for text in "fallback", "another":
        app.router.default = PlainTextResponse(text)
        assert ask("GET /x").outcome == (403, "unmapped_route")


def test_each_method_of_a_class_keeps_its_own_marks_whichever_came_first():
    class Posts(HTTPEndpoint):
        @public
        async def get(self, request):
            return PlainTextResponse("ok")

        @require("blog/posts")
        async def post(self, request):
            return PlainTextResponse("ok")

    ask = guarded(Starlette(routes=[Route("/posts", Posts)]))
    assert [ask(f"{method} /posts").status for method in ("GET", "POST", "PUT") * 2] == [200, 401, 405] * 2


@pytest.mark.parametrize(
    "add",
    [
        lambda router, route: router.routes.append(route),
        lambda router, route: router.routes.insert(0, route),
        lambda router, route: router.routes.extend([route]),
        lambda router, route: router.routes.__iadd__([route]),
        lambda router, route: router.routes.__setitem__(0, route),
        lambda router, route: router.routes.__setitem__(slice(None), [route]),
        lambda router, route: setattr(router, "routes", [route]),
    ],
)
@pytest.mark.parametrize("prefix", ["", "/sub"])
def test_a_route_added_while_serving_is_guarded(add, prefix):
    inner = Router([Route("/first", view(public))])
    app = Starlette(routes=[Route("/first", view(public)), Mount("/sub", inner)])
    ask = guarded(app)
    assert ask(f"GET {prefix}/first").status == 200
    add(inner if prefix else app.router, Route("/late", view(require("blog"))))
    assert statuses(ask, f"GET {prefix}/late") == [401, 403, 200]


@pytest.mark.parametrize("rebuild", [dict, lambda scope: {k: v for k, v in scope.items() if "rbac" not in k}])
def test_middleware_further_in_cannot_reroute_past_the_guard(rebuild):
    def rewriting(app):
        async def middleware(scope, receive, send):
            await app({**rebuild(scope), "path": "/admin"}, receive, send)

        return middleware

    app = Starlette(routes=[Route("/health", view()), Route("/admin", view())], middleware=[Middleware(rewriting)])
    assert statuses(guarded(app, "routes: {/health: public, /admin: blog}"), "GET /health") == [401, 403, 200]


def test_a_path_that_lacks_the_root_path_gets_the_same_decision():
    app = Starlette(routes=[Route("/admin", view())])
    guarded(app, 'routes: {/admin: blog, "/{rest:path}": public}')
    client = TestClient(app, root_path="/api")
    assert [client.get(path).status_code for path in ("/api/admin", "/admin")] == [401, 401]


@pytest.mark.filterwarnings("ignore:Uvicorn's native WSGI")
@pytest.mark.parametrize("path", ["/.*z/private/z/pub/x", "/.*e/private/pub/x"])
def test_a_mounts_parameter_cannot_hide_part_of_the_path(path):
    def files(environ, start_response):
        start_response("200 OK", [])
        return [environ["PATH_INFO"].encode()]

    app = Starlette(routes=[Mount("/{site}", WSGIMiddleware(files))])
    ask = guarded(app, 'routes: {"/{site}/pub/{f:path}": public, "/{site}/{f:path}": files}')
    assert ask("GET /a.b/pub/x").body == b"/pub/x"
    assert ask(f"GET {path}").status in (400, 401)  # old Starlette reads the mount's path as a regular expression


@pytest.mark.parametrize("adapter", [RBACMiddleware, ASGIMiddleware])
@pytest.mark.parametrize(("root", "path"), [("", "/.*z/pub/z/admin"), ("/v1.0", "/v1x0/admin")])
def test_no_root_is_read_as_a_pattern(adapter, root, path):
    routes = [Route("/admin", view()), Route("/pub/{name}", view())]
    table = 'routes: {/admin: blog, "/{site}/admin": blog, "/v1x0/{rest:path}": public, "/{site}/pub/{f:path}": public}'
    app = Starlette(routes=routes if root else [Mount("/{site}", routes=routes)])
    client = TestClient(adapter(app, Guard(parse_policy(ROLES + table), identity=who)), root_path=root)
    assert client.get("/v1.0/admin", headers=ADMIN).status_code == 200
    assert client.get(path).status_code in (400, 404)


def test_routes_can_be_shared_with_an_app_that_has_another_guard_or_none():
    routes = [Route("/", view(require("blog")))]
    strict, lax = (
        guarded(Starlette(routes=routes)),
        guarded(Starlette(routes=routes), identity=lambda r: Subject("a", ["admin"])),
    )
    assert [ask("GET /").status for ask in (strict, lax, ASGIClient(Starlette(routes=routes)), strict)] == [
        401,
        200,
        200,
        401,
    ]


@pytest.mark.parametrize("cors_outside", [True, False])
def test_cors_works_on_either_side(cors_outside):
    app = Starlette(routes=[Route("/", view(require("blog")))])
    if not cors_outside:
        app.add_middleware(CORSMiddleware, allow_origins=["*"])
    ask = guarded(app)
    if cors_outside:
        app.add_middleware(CORSMiddleware, allow_origins=["*"])
    origin = {"Origin": "https://a.example"}
    assert ask("OPTIONS /", headers={**origin, "Access-Control-Request-Method": "GET"}).status == 200
    answer = ask("GET /", headers=origin)
    assert (answer.status, answer.headers["access-control-allow-origin"]) == (401, "*")


def test_context_variables_pass_both_ways():
    variable, seen = contextvars.ContextVar("variable"), []

    def outer(app):
        async def middleware(scope, receive, send):
            variable.set("outer")
            await app({**scope, "user": "ana"}, receive, send)
            seen.append(variable.get())

        return middleware

    @require("blog")
    async def endpoint(request):
        seen.append(variable.get())
        variable.set("inner")
        return PlainTextResponse(current_access().subject.id)

    app = Starlette(routes=[Route("/", endpoint)])
    ask = guarded(app, identity=lambda request: Subject(request.native["user"], ["admin"]))
    app.add_middleware(outer)
    assert (ask("GET /").body, seen) == (b"ana", ["outer", "inner"])


def test_on_refusal_restyles_the_answer():
    def on_refusal(request, refusal):
        return PlainTextResponse(f"{request.path} {refusal.reason}", refusal.status, refusal.headers)

    answer = guarded(Starlette(routes=[Route("/x", view(require("blog")))]), on_refusal=on_refusal)("GET /x")
    assert (answer.status, answer.body, answer.headers["www-authenticate"]) == (401, b"/x unauthenticated", "Bearer")


@pytest.fixture
def sockets():
    @require("blog")
    async def echo(websocket):
        await websocket.accept()
        await websocket.send_text(current_access().subject.id)
        current_access().enforce("read", await websocket.receive_text())

    @require("blog")
    class Feed(WebSocketEndpoint):
        pass

    app = Starlette(routes=[WebSocketRoute("/echo", echo), WebSocketRoute("/feed", Feed)])
    guarded(app)
    return app


@pytest.mark.parametrize("path", ["/echo", "/feed"])
def test_an_anonymous_websocket_is_refused_before_accept(sockets, path):
    with pytest.raises(WebSocketDenialResponse) as denial, TestClient(sockets).websocket_connect(path):
        pass
    assert (denial.value.status_code, denial.value.json()["reason"]) == (401, "unauthenticated")


def test_a_websocket_is_closed_where_the_server_cannot_answer_with_http(sockets):
    async def plain_server(scope, receive, send):
        await sockets({**scope, "extensions": {}}, receive, send)

    with pytest.raises(WebSocketDisconnect) as closed, TestClient(plain_server).websocket_connect("/echo"):
        pass
    assert (closed.value.code, closed.value.reason) == (1008, "unauthenticated")


def test_a_denial_on_an_open_websocket_closes_it(sockets):
    with TestClient(sockets).websocket_connect("/echo", headers=dict(ADMIN)) as websocket:
        assert websocket.receive_text() == "ana"
        websocket.send_text("files")
        assert websocket.receive() == {"type": "websocket.close", "code": 1008, "reason": "no_grant"}


def test_lifespan_runs_and_its_routes_are_surveyed(caplog):
    @contextlib.asynccontextmanager
    async def running(app):
        app.add_route("/late", view())
        yield {"ready": True}

    app = Starlette(lifespan=running)
    guarded(app)
    sent, error = lifespan(app)
    assert ([message["type"] for message in sent], error) == (
        ["lifespan.startup.complete", "lifespan.shutdown.complete"],
        None,
    )
    assert caplog.text.count("GET /late") == 1


class Shortcut(Router):
    """Dispatches without the route's `handle`."""

    async def app(self, scope, receive, send):
        for route in self.routes:
            if route.matches(scope)[1]:
                return await route.app(scope, receive, send)


def marked_flask():
    app = flask.Flask(__name__)
    app.get("/", endpoint="home")(require("blog")(lambda: "ok"))
    return hiding(app)


@pytest.mark.parametrize(
    ("route", "message"),
    [
        (lambda: Route("/{id}", view(require("blog/{slug}"))), "the mark names `{slug}`"),
        (lambda: Route("/", view(require("blog", action="publish"))), "unknown action `publish`"),
        (lambda: Mount("/", require("blog")(Starlette())), "nothing here would enforce it"),
        (lambda: require("blog")(Mount("/", routes=[])), "nothing here would enforce it"),
        (lambda: Mount("/", Shortcut([Route("/", view())])), "does not dispatch in a way"),
        (lambda: Mount("/", marked_flask()), "nothing here would enforce it"),
    ],
)
def test_what_cannot_be_guarded_fails_start_up_and_every_request(route, message):
    app = Starlette(routes=[route()])
    ask = guarded(app)
    (failed,), error = lifespan(app)
    assert (failed["type"], type(error)) == ("lifespan.startup.failed", ConfigurationError)
    assert message in failed["message"]
    with pytest.raises(ConfigurationError):
        ask("GET /", "admin")


def test_it_needs_a_router():
    with pytest.raises(ConfigurationError, match="use ASGIMiddleware"):
        ASGIClient(RBACMiddleware(PlainTextResponse("ok"), Guard(parse_policy(ROLES), identity=who)))("GET /")


@pytest.mark.parametrize("forged", ["10.0.0.1", "10.0.0.1:4711", "[::ffff:10.0.0.1]:04711", "10.0.0.1, 127.0.0.1"])
@pytest.mark.parametrize("trusted", [None, (), ["127.0.0.1"]])
def test_a_peer_that_uvicorn_took_from_the_header_is_not_believed(forged, trusted, caplog):
    app = Starlette(routes=[Route("/", view(require("blog")))])
    guarded(app, trusted_proxies=trusted)
    answer = ASGIClient(ProxyHeadersMiddleware(app))("GET /", "office", headers={"X-Forwarded-For": forged})
    assert answer.outcome == (403, "address_refused")
    assert "--no-proxy-headers" in caplog.text


@pytest.mark.parametrize("method", ["delete", "Delete", "PURGE", "purge", "DISPATCH", "PUT", "put"])
def test_no_method_reaches_a_class_unchecked(method):
    def overriding(app):
        return lambda scope, receive, send: app({**scope, "method": "DELETE"}, receive, send)

    @require("blog")
    class Orders(HTTPEndpoint):
        async def delete(self, request):
            return PlainTextResponse("gone")

        purge = delete

    ask = guarded(Starlette(routes=[Route("/", Orders), Route("/m", Orders, middleware=[Middleware(overriding)])]))
    assert {ask(f"{method} {path}").status for path in ("/", "/m")} == {405 if method.upper() == "PUT" else 401}


def test_a_method_that_a_route_lacks_gets_405_without_reaching_it():
    class Lenient(Route):
        @functools.wraps(Route.handle)  # as tracing does, so that it passes for Starlette's own
        async def handle(self, scope, receive, send):
            await self.app(scope, receive, send)

    router = Router([Lenient("/", view(require("blog")))])
    guard = Guard(parse_policy(ROLES), identity=who)
    for app in (router, Starlette(routes=router.routes)):
        answer = ASGIClient(RBACMiddleware(app, guard))("DELETE /")
        assert (answer.status, answer.headers["allow"]) == (405, "GET, HEAD")


@pytest.mark.parametrize("path", ["/apiadmin", "/open/api/admin"])
def test_the_plain_adapter_refuses_a_path_that_frameworks_cut_at_different_places(path):
    guard = Guard(parse_policy(ROLES + 'routes: {/admin: blog, "/{rest:path}": public}'), identity=who)
    client = TestClient(ASGIMiddleware(PlainTextResponse("ok"), guard), root_path="/api")
    assert [client.get(each).status_code for each in (path, "/api/admin", "/admin", "/open")] == [400, 401, 401, 200]
