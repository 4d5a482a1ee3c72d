"""A least API in each framework, bare and guarded: `GET /kindN/{id}` answers with the id as JSON."""

from typing import Any

import fastapi
import flask
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware
from starlette.applications import Starlette
from starlette.responses import JSONResponse, Response
from starlette.routing import Route

from rbac_middleware import Guard, Request, Subject, parse_policy, require

from .workload import Workload

ROLES = ["role500", "role501", "reader"]
KEYS = {"Key reader": Subject("ana", ROLES), "Key other": Subject("bo", ROLES[:2])}


def by_key(request: Request) -> Subject | None:
    return KEYS.get(request.headers.get("authorization", ""))


def guard(sections: dict[str, Any] | None = None, **options: Any) -> Guard:
    """On 10,000 rules. Its identity is a look-up of the Authorization header."""
    roles = {
        **Workload(10_000).plain()["roles"],
        "reader": {"permissions": {f"app/kind{n}": "read" for n in range(300)}},
    }
    return Guard(parse_policy({"roles": roles, **(sections or {})}), **{"identity": by_key, **options})


def marked(view: Any, kind: int, guard: Guard | None) -> Any:
    return require(f"app/kind{kind}/{{id}}")(view) if guard else view


def starlette_app(guard: Guard | None = None, routes: int = 1, *, body: bool = True) -> Starlette:
    def route(kind: int) -> Route:
        async def view(request: Any) -> Response:
            return JSONResponse({"id": request.path_params["id"]}) if body else Response()

        return Route(f"/kind{kind}/{{id}}", marked(view, kind, guard))

    app = Starlette(routes=[route(kind) for kind in range(routes)])
    if guard:
        app.add_middleware(RBACMiddleware, guard=guard)
    return app


def fastapi_app(guard: Guard | None = None) -> fastapi.FastAPI:
    async def view(id: int) -> dict[str, int]:
        return {"id": id}

    app = fastapi.FastAPI()
    app.get("/kind0/{id}")(marked(view, 0, guard))
    if guard:
        app.add_middleware(RBACMiddleware, guard=guard)
    return app


def flask_app(guard: Guard | None = None) -> flask.Flask:
    app = flask.Flask(__name__, static_folder=None)
    app.add_url_rule("/kind0/<id>", "view", marked(lambda id: {"id": id}, 0, guard))
    if guard:
        RBAC(app, guard)
    return app


def guarded_flask_app() -> flask.Flask:
    return flask_app(guard())


def guarded_starlette_app() -> Starlette:
    return starlette_app(guard())
