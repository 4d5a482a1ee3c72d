"""`identity=Depends(...)`."""

import contextlib
from typing import Annotated

import flask
import pytest
from fastapi import Depends, FastAPI, Form, Header, HTTPException, Request, Security, WebSocket, WebSocketException
from fastapi.responses import JSONResponse, RedirectResponse
from fastapi.security import APIKeyHeader, OAuth2PasswordBearer
from rbac_middleware.adapters.asgi import ASGIMiddleware
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware, dependencies
from rbac_middleware.adapters.wsgi import WSGIMiddleware
from starlette.applications import Starlette
from starlette.routing import Route
from starlette.testclient import TestClient, WebSocketDenialResponse
from starlette.websockets import WebSocketDisconnect

from rbac_middleware import (
    AuthenticationError,
    ConfigurationError,
    Guard,
    Subject,
    current_access,
    parse_policy,
    public,
    require,
)
from rbac_middleware.admin import Store
from rbac_middleware.testing import acting_as

from ..support.apps import who
from ..support.http import ASGIClient
from .test_asgi_startup import failure_of
from .test_starlette import ROLES, guarded, view

oauth = OAuth2PasswordBearer("/token")


def user(token: Annotated[str, Depends(oauth)]):
    """The token is a role, or the status to answer with."""
    if token.isdigit():
        raise HTTPException(int(token), "from the app", {"X-Why": "token"})
    return token


def subject(role: Annotated[str, Depends(user)]):
    return None if role == "nobody" else Subject("ana", [role])


def bearer(token):
    return {"Authorization": f"Bearer {token}"} if token else {}


def statuses(ask, line, tokens=(None, "files:admin", "blog:admin")):
    return [ask(line, headers=bearer(token)).status for token in tokens]


def caller():
    return getattr(current_access().subject, "id", None)


@pytest.fixture
def app():
    app = FastAPI()
    app.get("/blog")(require("blog")(lambda: caller()))
    app.get("/open")(public(lambda: caller()))

    @app.websocket("/feed")
    @require("blog")
    async def feed(websocket: WebSocket):
        await websocket.accept()
        await websocket.send_json(caller())

    return app


def test_its_subject_is_judged_and_its_exception_is_the_answer(app):
    ask = guarded(app, identity=Depends(subject))
    assert statuses(ask, "GET /blog") == [401, 403, 200]
    assert ask("GET /blog", headers=bearer("nobody")).outcome == (401, "unauthenticated")
    for status in 303, 400, 401, 403, 499, 503:
        answer = ask("GET /blog", headers=bearer(status))
        assert (answer.status, answer.json, answer.headers["x-why"]) == (status, {"detail": "from the app"}, "token")


def test_on_a_public_route_any_4xx_but_429_counts_as_nobody(app):
    app.add_exception_handler(401, lambda request, error: RedirectResponse("/open"))
    ask = guarded(app, identity=Depends(subject))
    assert [ask("GET /open", headers=bearer(each)).json for each in (None, 401, 403, "x")] == [None, None, None, "ana"]
    assert [ask("GET /open", headers=bearer(each)).json for each in (303, 400, 404, 422, 499)] == [None] * 5
    assert statuses(ask, "GET /open", (429, 500, 503)) == [429, 500, 503]
    assert ask("GET /blog").status == 307


def test_its_exception_is_the_answer_in_shadow_mode_and_where_visitors_are_let_in(app):
    ask = guarded(app, "anonymous_roles: ['blog:observer']", identity=Depends(subject), mode="shadow")
    assert statuses(ask, "GET /blog", (None, 403, "nobody")) == [401, 403, 200]


class SignInFirst(Exception):
    pass


@pytest.mark.parametrize(
    ("outcome", "closed", "open"),
    [
        (SignInFirst(), 307, 200),
        (AuthenticationError(), (401, "invalid_credentials"), 200),
        (KeyError(), (503, "unavailable"), (503, "unavailable")),
        (WebSocketException(1008), (503, "unavailable"), (503, "unavailable")),
        ("ana", (503, "unavailable"), (503, "unavailable")),
    ],
)
def test_nothing_else_that_it_does_lets_a_request_in(app, outcome, closed, open, caplog):
    def odd():
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    app.add_exception_handler(SignInFirst, lambda request, error: RedirectResponse("/open"))
    app.add_exception_handler(Exception, lambda request, error: JSONResponse("oops"))
    ask = guarded(app, identity=Depends(odd))
    assert (ask("GET /blog").outcome, ask("GET /open").outcome) == (closed, open)
    assert (".odd failed" in caplog.text) == (open != 200)


def test_a_parameter_that_it_lacks_is_422_or_nobody(app):
    def by_header(x_role: Annotated[str, Header()]):
        return Subject("ana", [x_role])

    ask = guarded(app, identity=Depends(by_header))
    assert (ask("GET /blog").json["detail"][0]["loc"], ask("GET /open").status) == (["header", "x-role"], 200)


def test_clean_up_comes_before_the_endpoint_and_sees_the_exception(app):
    steps = []

    def session():
        steps.append("open")
        try:
            yield
        except HTTPException:
            steps.append("roll back")
            raise
        steps.append("close")

    def stored(request: Request, _: Annotated[None, Depends(session)], found: Annotated[Subject, Depends(subject)]):
        request.state.user = "row"
        return found

    @app.get("/both", dependencies=[Depends(session)])
    @require("blog")
    def both(request: Request):
        steps.append(request.state.user)

    assert statuses(guarded(app, identity=Depends(stored)), "GET /both") == [401, 403, 200]
    assert steps == ["open", "roll back", "open", "close", "open", "close", "open", "row", "close"]


def test_clean_up_that_swallows_the_exception_lets_nobody_in(app):
    def careless():
        with contextlib.suppress(HTTPException):
            yield

    def stored(_: Annotated[None, Depends(careless)], found: Annotated[Subject, Depends(subject)]):
        return found

    assert statuses(guarded(app, identity=Depends(stored)), "GET /blog") == [503, 403, 200]


@pytest.mark.parametrize("path", ["/blog", "/plain", "/starlette/x", "/fastapi/x", "/files/x"])
@pytest.mark.parametrize("wraps", [True, False])
def test_it_serves_all_that_the_app_routes_with_that_apps_overrides(app, path, wraps):
    inner = FastAPI()
    inner.get("/x")(require("blog")(lambda: "ok"))
    app.add_route("/plain", view(require("blog")))
    app.mount("/starlette", Starlette(routes=[Route("/x", view(require("blog")))]))
    app.mount("/fastapi", inner)
    app.mount("/files", require("blog")(JSONResponse("ok")))
    if wraps:
        ask = ASGIClient(RBACMiddleware(app, Guard(parse_policy(ROLES), identity=Depends(subject))))
    else:
        ask = guarded(app, identity=Depends(subject))
    assert statuses(ask, f"GET {path}") == [401, 403, 200]
    assert ask(f"GET {path}").json == {"detail": "Not authenticated"}
    for overrides in {user: lambda: "blog:admin"}, {subject: lambda: Subject("bo", ["admin"])}:
        app.dependency_overrides = overrides
        assert ask(f"GET {path}").status == 200
    app.dependency_overrides = {}
    assert ask(f"GET {path}").status == 401


def test_a_path_parameter_is_never_taken_from_the_query(app):
    def member(team: str):
        return Subject("ana", ["admin"] if team == "red" else [])

    app.get("/teams/{team}")(require("blog/{team}")(lambda: "ok"))
    ask = guarded(app, identity=Depends(member))
    assert [ask(f"GET /teams/{each}").status for each in ("red", "blue", "blue?team=red")] == [200, 403, 403]


def test_its_header_may_share_a_name_with_a_path_parameter(app):
    def member(team: str, token: Annotated[str | None, Header()] = None):
        return Subject(f"{team} {token}")

    app.get("/reset/{team}/{token}")(public(lambda token: [token, caller()]))
    ask = guarded(app, identity=Depends(member))
    assert ask("GET /reset/red/link?team=blue", headers={"Token": "sent"}).json == ["link", "red sent"]


def test_the_endpoint_and_field_rules_get_a_body_that_it_has_read(app):
    def by_form(role: Annotated[str, Form()]):
        return Subject("ana", [role])

    @app.post("/blog")
    @require("blog", fields=True)
    def write(title: Annotated[str, Form()]):
        return title

    ask, form = guarded(app, identity=Depends(by_form)), {"Content-Type": "application/x-www-form-urlencoded"}
    assert ask("POST /blog", body=b"role=admin&title=Hello", headers=form).json == "Hello"


def test_in_a_list_it_is_asked_in_its_turn(app):
    ask = guarded(app, identity=[who, Depends(subject), lambda request: Subject("last", ["admin"])])
    assert ask("GET /blog", "admin", user="first", headers=bearer(401)).json == "first"
    assert [ask("GET /blog", headers=bearer(each)).json for each in ("admin", "nobody")] == ["ana", "last"]
    assert ask("GET /blog").status == 401


def test_acting_as_takes_its_place(app):
    guard = Guard(parse_policy(ROLES), identity=Depends(subject))
    app.add_middleware(RBACMiddleware, guard=guard)
    with acting_as(guard, Subject("bo", ["admin"])):
        assert ASGIClient(app)("GET /blog").json == "bo"
    assert statuses(ASGIClient(app), "GET /blog") == [401, 403, 200]


def test_only_wrong_credentials_count_as_failures(app):
    events = []
    ask = guarded(app, "rate_limits: {failures: 2/minute}", identity=Depends(subject), audit=events.append)
    assert (ask("GET /open").status, events) == (200, [])
    tokens = None, None, None, 401, 403, 401, "admin"
    assert statuses(ask, "GET /blog", tokens) == [401, 401, 401, 401, 403, 429, 200]
    assert [event.reason for event in events[2:4]] == ["unauthenticated", "invalid_credentials"]


def test_a_websockets_handshake_is_a_request_to_it(app):
    guarded(app, identity=Depends(subject))
    with TestClient(app).websocket_connect("/feed", headers=bearer("admin")) as websocket:
        assert websocket.receive_json() == "ana"
    for token, status in (None, 401), (400, 400), ("files:admin", 403):
        with (
            pytest.raises(WebSocketDenialResponse) as denial,
            TestClient(app).websocket_connect("/feed", headers=bearer(token)),
        ):
            pass
        assert (denial.value.status_code, "detail" in denial.value.json()) == (status, True)


def test_one_that_asks_for_the_websocket_gets_it(app):
    def by_query(websocket: WebSocket, role: str):
        if role == "wrong":
            raise WebSocketException(4001)
        return Subject(websocket.url.scheme, [role])

    guarded(app, identity=Depends(by_query))
    with TestClient(app).websocket_connect("/feed?role=admin") as websocket:
        assert websocket.receive_json() == "ws"
    for query, code in ("role=wrong", 4001), ("", 1008):
        with pytest.raises(WebSocketDisconnect) as closed, TestClient(app).websocket_connect(f"/feed?{query}"):
            pass
        assert closed.value.code == code


def test_it_signs_in_to_the_administration_site(app, tmp_path):
    guard = Guard(parse_policy(ROLES), identity=Depends(subject), store=Store(f"sqlite:///{tmp_path}/rbac.db"))
    app.add_middleware(RBACMiddleware, guard=guard, admin="/access")
    ask = ASGIClient(app)
    assert statuses(ask, "GET /access/api/me", (None, 403, 303, 400, "admin")) == [401, 401, 401, 400, 200]
    assert ask("GET /access/api/me").outcome == (401, "unauthenticated")


def test_its_schemes_are_in_the_document(app):
    def by_key(key: Annotated[str, Depends(APIKeyHeader(name="x-key", auto_error=False))]): ...

    app.get("/own", dependencies=[Security(user, scopes=["write"])])(require("blog")(lambda: None))
    ask = guarded(app, "routes: {/openapi.json: public}", identity=[Depends(by_key), Security(subject, scopes=["me"])])
    document = ask("GET /openapi.json").json
    assert {path: each["get"].get("security") for path, each in document["paths"].items()} == {
        "/blog": [{"APIKeyHeader": []}, {"OAuth2PasswordBearer": ["me"]}],
        "/own": [{"OAuth2PasswordBearer": ["write"]}],
        "/open": None,
    }
    assert set(document["components"]["securitySchemes"]) == {"APIKeyHeader", "OAuth2PasswordBearer"}


@pytest.mark.parametrize("adapter", [RBAC, WSGIMiddleware, ASGIMiddleware])
def test_another_adapter_refuses_it(adapter):
    guard = Guard(parse_policy(ROLES), identity=[who, Depends(subject)])
    with acting_as(guard, None), pytest.raises(ConfigurationError, match=r"Depends\(...\) works only under"):
        adapter(flask.Flask(__name__), guard)


def test_what_cannot_be_run_stops_start_up(monkeypatch):
    def unfit(session: SignInFirst): ...

    def failure(app, dependency):
        guarded(app, identity=Depends(dependency))
        return failure_of(app)

    with pytest.raises(ConfigurationError, match="needs a dependency"):
        Guard(parse_policy(ROLES), identity=Depends())
    assert "on a FastAPI app" in failure(Starlette(), subject)
    assert "FastAPI cannot run" in failure(FastAPI(), unfit)
    monkeypatch.setattr(dependencies, "run_bare", lambda route, *request: route.app(*request))
    assert "FastAPI cannot run" in failure(FastAPI(), subject)


def test_a_plain_function_may_return_a_coroutine(app):
    async def load(role):
        return subject(role)

    def lazy(role: Annotated[str, Depends(user)]):
        return load(role)

    app.add_middleware(RBACMiddleware, guard=Guard(parse_policy(ROLES), identity=Depends(lazy)))
    assert statuses(ASGIClient(app), "GET /blog", ("nobody", "files:admin", "blog:admin")) == [401, 403, 200]
