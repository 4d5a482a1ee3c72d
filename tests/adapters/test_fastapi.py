import contextlib
import enum
import gc
from decimal import Decimal
from ipaddress import IPv6Address
from typing import Annotated

import pytest
from fastapi import APIRouter, Depends, FastAPI, Path, WebSocket
from pydantic import AfterValidator
from rbac_middleware.adapters.starlette import RBACMiddleware
from starlette.routing import Match, Route, Router
from starlette.testclient import TestClient, WebSocketDenialResponse
from starlette.websockets import WebSocketDisconnect

from rbac_middleware import (
    Access,
    ConfigurationError,
    Guard,
    authenticated,
    current_access,
    parse_policy,
    public,
    require,
)

from ..support.apps import who
from ..support.http import ASGIClient, lifespan
from .test_starlette import ADMIN, guarded, statuses, view

keeps_routers = pytest.mark.skipif(not hasattr(APIRouter, "handle"), reason="this FastAPI copies included routes")
has_frontends = pytest.mark.skipif(not hasattr(APIRouter, "frontend"), reason="this FastAPI has no frontends")


@pytest.fixture
def app():
    return FastAPI(openapi_url=None)


def nest(app, inner):
    outer = APIRouter()
    outer.include_router(inner, prefix="/b")
    app.include_router(outer, prefix="/a")


@keeps_routers
def test_all_that_a_nested_router_holds_is_guarded_even_if_added_late(app):
    inner = APIRouter()
    inner.get("/first")(public(lambda: "ok"))
    nest(app, inner)
    ask = guarded(app)
    assert ask("GET /a/b/first").status == 200
    inner.mount("/mount", Router([Route("/x", view(require("blog")))]))
    inner.add_route("/plain", view(require("blog")))
    require("blog")(inner.get("/api")(lambda: "ok"))
    deeper = APIRouter()
    deeper.add_route("/x", view(require("blog")))
    inner.include_router(deeper, prefix="/deeper")
    for path in ("/mount/x", "/plain", "/api", "/deeper/x"):
        assert statuses(ask, f"GET /a/b{path}") == [401, 403, 200], path


def test_one_route_has_its_own_path_in_each_inclusion(app, caplog):
    router = APIRouter()

    @router.get("/{id}")
    def post(id: int):
        return id

    for prefix in ("/open", "/closed", "/bare"):
        app.include_router(router, prefix=prefix)
    ask = guarded(app, 'routes: {"/open/{id}": public, "/closed/{id}": "blog/posts/{id}"}')
    assert [ask(f"GET /{name}/+7", "careful").status for name in ("open", "closed", "bare")] == [200, 403, 403]
    assert caplog.messages[0].splitlines()[1:] == ["  GET /bare/{id}"]


@keeps_routers
def test_a_router_that_matches_in_its_own_way(app):
    class Versioned(APIRouter):
        def matches(self, scope):
            return super().matches(scope) if (b"x-version", b"2") in scope["headers"] else (Match.NONE, {})

    new, old = Versioned(), APIRouter()
    new.get("/x")(public(lambda: "new"))
    old.get("/x")(require("blog")(lambda: "old"))
    app.include_router(new)
    app.include_router(old)
    ask = guarded(app)
    assert (ask("GET /x", headers={"X-Version": "2"}).json, ask("GET /x").status) == ("new", 401)


@pytest.mark.parametrize("nested", [True, False])
@has_frontends
def test_a_frontend_needs_an_entry(app, tmp_path, nested, caplog):
    (tmp_path / "x").write_text("file")
    router = APIRouter() if nested else app
    for path in ("/bare", "/mapped"):
        router.frontend(path if nested else f"/a/b{path}", directory=tmp_path)
    if nested:
        nest(app, router)
    ask = guarded(app, 'routes: {"/a/b/mapped/{file:path}": blog}')
    assert ask("GET /a/b/bare/x", "admin").outcome == (403, "unmapped_route")
    assert statuses(ask, "GET /a/b/mapped/x") == [401, 403, 200]
    assert caplog.messages[0].splitlines()[1:] == ["  GET /a/b/bare/{path:path}"]


def test_the_docs_are_routes_like_any_other():
    ask = guarded(FastAPI(), "routes: {/openapi.json: public}")
    assert (ask("GET /docs").outcome, ask("GET /openapi.json").outcome) == ((403, "unmapped_route"), 200)


class Number(enum.IntEnum):
    SEVEN = 7
    EIGHT = 8


@pytest.mark.parametrize(
    ("kind", "seven"),
    [
        (Number, "07"),
        (Decimal, "7.00"),
        (int | None, "+7"),
        (Annotated[str, AfterValidator(lambda text: text.strip("_"))], "_7"),
    ],
)
def test_the_target_names_the_value_after_validation(app, kind, seven):
    @app.get("/{id}")
    @require("blog/posts/{id}")
    def post(id: kind):
        return "ok"

    ask = guarded(app)
    assert (ask(f"GET /{seven}", "careful").outcome, ask("GET /8", "careful").outcome) == ((403, "denied_by_rule"), 200)


def test_a_type_of_the_apps_own_is_spelled_as_it_reads_back_or_not_at_all(app):
    @app.get("/hosts/{id}")
    @require("{id}")
    def host(id: IPv6Address):
        return "ok"

    @app.get("/rows/{id}")
    @require("blog/posts/{id}")
    def row(id: Annotated[str, AfterValidator(lambda text: {"id": int(text)})]):
        return "ok"

    app.add_middleware(
        RBACMiddleware, guard=Guard(parse_policy("roles: {a: {permissions: {'::1': read}}}"), identity=who)
    )
    ask = ASGIClient(app)
    assert [ask(f"GET /hosts/{id}", "a").status for id in ("0::01", "::2")] == [200, 403]
    with pytest.raises(ConfigurationError, match="in just one way"):
        ask("GET /rows/7", "a")


def test_a_dependency_or_an_alias_can_give_the_parameter_its_type(app):
    def load(number: Annotated[int, Path(alias="id")]):
        return number

    @app.get("/one/{id}", dependencies=[Depends(load)])
    @require("blog/posts/{id}")
    def one():
        return "ok"

    @app.get("/two/{id}", dependencies=[Depends(load)])
    @require("blog/posts/{id}")
    def two(id: str):
        return "ok"

    ask = guarded(app)
    assert ask("GET /one/07", "careful").outcome == (403, "denied_by_rule")
    assert ask("GET /two/07", "careful").outcome == (400, "invalid_path")
    assert [ask(f"GET /two/{id}", "careful").status for id in ("8", "x")] == [200, 422]


def test_a_validation_alias_never_hides_the_parameters_type(app):
    @app.get("/{id}")
    @require("blog/posts/{id}")
    def post(number: Annotated[int, Path(validation_alias="id")]):
        return number

    assert guarded(app)("GET /07", "careful").status in (403, 422)  # old releases ignore such an alias


def test_access_is_a_dependency_and_no_dependency_runs_for_a_refused_request(app):
    ran = []

    @app.get("/", dependencies=[Depends(lambda: ran.append(1))])
    @require("blog")
    def home(access: Annotated[Access, Depends(current_access)]):
        return access.roles

    ask = guarded(app)
    assert (ask("GET /").status, ran) == (401, [])
    assert ask("GET /", "admin").json == ["admin"]


def test_a_websocket_in_a_nested_router(app):
    inner = APIRouter()

    @inner.websocket("/{id}")
    @require("blog/posts/{id}")
    async def feed(websocket: WebSocket, id: int):
        await websocket.accept()
        await websocket.send_json(id)

    nest(app, inner)
    guarded(app)
    with TestClient(app).websocket_connect("/a/b/07", headers=dict(ADMIN)) as websocket:
        assert websocket.receive_json() == 7
    careful = {"X-Test-Subject": '{"id": "ana", "roles": ["careful"]}'}
    with (
        pytest.raises(WebSocketDenialResponse) as denial,
        TestClient(app).websocket_connect("/a/b/07", headers=careful),
    ):
        pass
    assert denial.value.json()["reason"] == "denied_by_rule"


def test_a_mark_on_a_dependency_or_a_router_fails_start_up(app):
    app.get("/", dependencies=[Depends(require("blog")(lambda: None))])(public(lambda: "ok"))
    other = FastAPI()
    other.include_router(require("blog")(APIRouter()))
    for each in (app, other):
        guarded(each)
        error = lifespan(each)[1]
        assert isinstance(error, ConfigurationError)
        assert "does nothing" in str(error)


def test_a_mark_on_a_router_that_the_app_has_let_go_fails_start_up(app):
    router = require("blog")(APIRouter(lifespan=lambda app: contextlib.nullcontext()))
    router.get("/x")(authenticated(lambda: "ok"))
    nest(app, router)
    del router
    gc.collect()
    guarded(app)
    assert "`APIRouter` has a mark" in str(lifespan(app)[1])


@pytest.mark.parametrize("nested", [True, False])
@has_frontends
def test_a_frontends_mark_opens_nothing_else(app, tmp_path, nested, caplog):
    (tmp_path / "x").write_text("file")
    router = APIRouter() if nested else app
    router.get("/forgotten")(lambda: "secret")
    for path in ("/", "/staff"):
        router.frontend(path, directory=tmp_path)
    app.mount("/mount", Router(default=view()))
    if nested:
        app.include_router(router)
    policy = parse_policy('{products: [blog, files], routes: {"/staff/{file:path}": blog}}')
    app.add_middleware(RBACMiddleware, guard=Guard(policy, identity=who), frontend=public)
    ask = ASGIClient(app)
    assert ask("GET /x").body == b"file"
    assert ask("GET /forgotten").outcome == ask("GET /mount/x").outcome == (403, "unmapped_route")
    assert statuses(ask, "GET /staff/x") == [401, 403, 200]
    assert sorted(caplog.messages[0].splitlines()[1:]) == ["  * /mount/{path:path}", "  GET /forgotten"]


@has_frontends
def test_a_frontend_can_have_a_requirement(app, tmp_path):
    (tmp_path / "x").write_text("file")
    app.frontend("/", directory=tmp_path)
    guard = Guard(parse_policy("products: [blog, files]"), identity=who)
    app.add_middleware(RBACMiddleware, guard=guard, frontend=require("blog/ui"))
    assert statuses(ASGIClient(app), "GET /x") == [401, 403, 200]


@pytest.mark.parametrize("part", ["target", "tenant", "scope"])
@pytest.mark.parametrize("id", ["typo", "0", pytest.param("9" * 5000, id="long")])
def test_a_mistyped_parameter_reaches_no_callable(app, part, id):
    seen = []

    @app.get("/{id}")
    @require(**{"target": "blog", part: lambda request, params: seen.append(params["id"])})
    def post(id: Annotated[int, Path(gt=0)]):
        return "ok"

    ask = guarded(app)
    assert [ask(f"GET /{id}", role).status for role in (None, "blog:admin")] == [401, 422]
    assert (ask("GET /07", "blog:admin").status, seen) == (404, [7])


def test_a_parameter_that_failed_for_the_guard_never_reaches_the_endpoint(app):
    calls = []

    def flaky(value):
        calls.append(value)
        if len(calls) == 1:
            raise ValueError("try again")
        return value

    @app.get("/{id}")
    @require("blog/posts/{id}")
    def post(id: Annotated[int, AfterValidator(flaky)]):
        return "post 7"

    ask = guarded(app)
    assert [ask("GET /07", "careful").status for _ in range(2)] == [422, 403]


def test_a_mistyped_parameter_closes_a_websocket(app):
    @app.websocket("/{id}")
    @require(lambda request, params: f"blog/posts/{params['id'] + 1}")
    async def feed(websocket: WebSocket, id: int):
        await websocket.accept()

    guarded(app)
    with pytest.raises(WebSocketDisconnect) as closed, TestClient(app).websocket_connect("/x", headers=dict(ADMIN)):
        pass
    assert (closed.value.code, closed.value.reason[0]["loc"]) == (1008, ["path", "id"])
