"""The least API behind Casbin's own middleware, with the same rules and callers as `apps.guard`.

Each middleware asks about the whole path, which would make Casbin try a pattern against every rule. Here the id is cut
off first, so that `FastEnforcer` finds the few rules that matter in its index.
"""

from collections.abc import Iterator
from typing import Any

import fastapi
import flask
from fastapi_authz import CasbinMiddleware
from flask_authz import CasbinEnforcer
from starlette.authentication import SimpleUser, UnauthenticatedUser

from . import apps
from .peers import indexed_enforcer
from .workload import Workload

USERS = {key: subject.id for key, subject in apps.KEYS.items()}


class ByKind:
    """What the middleware takes for an enforcer."""

    watcher = None

    def __init__(self) -> None:
        grants = {**Workload(10_000).grants, "reader": [(f"kind{n}", "read") for n in range(300)]}
        users = {subject.id: subject.roles for subject in apps.KEYS.values()}
        self._enforcer = indexed_enforcer(grants, users)

    def enforce(self, user: str, path: str, method: str) -> bool:
        return self._enforcer.enforce(user, path.split("/")[1], "read" if method == "GET" else method)


def flask_app() -> flask.Flask:
    authz = CasbinEnforcer()
    app = apps.flask_app(None, apps.LEAST_PATH, authz.enforcer)
    app.config["CASBIN_OWNER_HEADERS"] = ()
    app.logger.disabled = True
    authz.app, authz.e = app, ByKind()  # `init_app` would make the enforcer that has no index

    @authz.owner_loader
    def caller() -> Iterator[str]:
        yield USERS.get(flask.request.headers.get("authorization", ""), "anonymous")

    return app


def fastapi_app() -> fastapi.FastAPI:
    users = {key.encode(): SimpleUser(name) for key, name in USERS.items()}
    visitor = UnauthenticatedUser()

    def signing_in(app: Any) -> Any:
        """Less work than Starlette's AuthenticationMiddleware, which Casbin's documents use."""

        async def middleware(scope: Any, receive: Any, send: Any) -> None:
            scope["user"] = users.get(dict(scope["headers"]).get(b"authorization"), visitor)
            await app(scope, receive, send)

        return middleware

    app = apps.fastapi_app(None, apps.LEAST_PATH, None)
    app.add_middleware(CasbinMiddleware, enforcer=ByKind())
    app.add_middleware(signing_in)
    return app
