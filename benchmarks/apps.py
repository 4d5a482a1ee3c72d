"""A least API in each framework, bare or guarded: its endpoint answers with the id as JSON."""

import logging
from collections.abc import Callable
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

Mark = Callable[[Any], Any]

LEAST_PATH = "/kind0/{id}"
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


def quieten() -> None:
    logging.getLogger("rbac_middleware").setLevel(logging.ERROR)  # it warns that FastAPI's own pages have no mark
    logging.getLogger("django.request").setLevel(logging.ERROR)  # it warns of each refusal


def starlette_app(guard: Guard | None, path: str, mark: Mark | None, *, routes_before: int = 0) -> Starlette:
    async def view(request: Any) -> Response:
        return JSONResponse({"id": request.path_params["id"]})

    endpoint = mark(view) if mark else view
    others = [Route(f"/other{number}{path}", endpoint) for number in range(routes_before)]
    app = Starlette(routes=[*others, Route(path, endpoint)])
    if guard:
        app.add_middleware(RBACMiddleware, guard=guard)
    return app


def fastapi_app(guard: Guard | None, path: str, mark: Mark | None) -> fastapi.FastAPI:
    async def view(id: int) -> dict[str, int]:
        return {"id": id}

    app = fastapi.FastAPI()
    app.get(path)(mark(view) if mark else view)
    if guard:
        app.add_middleware(RBACMiddleware, guard=guard)
    return app


def flask_app(guard: Guard | None, path: str, mark: Mark | None) -> flask.Flask:
    def view(id: str, org: str = "") -> dict[str, str]:
        return {"id": id}

    app = flask.Flask(__name__, static_folder=None)
    app.get(path.replace("{", "<").replace("}", ">"))(mark(view) if mark else view)
    if guard:
        RBAC(app, guard)
    return app


FRAMEWORKS: dict[str, Callable[..., Any]] = {"Starlette": starlette_app, "FastAPI": fastapi_app, "Flask": flask_app}


def least(framework: str, guard: Guard | None = None, **options: Any) -> Any:
    """`GET /kind0/{id}`, with one `@require` if there is a guard."""
    return FRAMEWORKS[framework](guard, LEAST_PATH, require("app/kind0/{id}") if guard else None, **options)
