"""A guarded request against a bare one; then what other set-ups and a refusal cost."""

import contextlib
import logging
import shutil
import tempfile
import time
from typing import Any

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa
from rbac_middleware.adapters.asgi import ASGIMiddleware

from rbac_middleware import Request, Subject
from rbac_middleware.identity import BearerToken
from tests.support.servers import redis_server

from . import apps
from .calling import Call, sender
from .timing import Contender, race, show

TABLE = {"routes": {"/health": "public", "/docs/{page:path}": "public"}}
GUARDED = {"routes": {"/kind0/{id}": "app/kind0/{id}"}}
LIMITS = {"rate_limits": {"subjects": "1000000000/hour"}}


def calling(
    app: Any, *, routes: int = 1, authorization: str = "Key reader", guarded: bool = True, status: int = 200
) -> Contender:
    refusal = 403 if authorization in apps.KEYS else 401
    assert sender(app, [Call(0, "Key other")])() == [refusal if guarded else 200]
    calls = [Call(number % routes, authorization) for number in range(max(routes, 150))]
    return lambda: (sender(app, calls), [status] * len(calls))


async def by_key_async(request: Request) -> Subject | None:
    return apps.by_key(request)


def bearer() -> Contender:
    key = rsa.generate_private_key(65537, 2048)
    claims = {"iss": "issuer", "aud": "app", "sub": "ana", "exp": time.time() + 3600, "roles": apps.ROLES}
    source = BearerToken(issuer="issuer", audience="app", key=key.public_key(), roles="roles")
    token = jwt.encode(claims, key, "RS256")
    return calling(apps.starlette_app(apps.guard(identity=source)), authorization=f"Bearer {token}")


def main() -> None:
    logging.getLogger("rbac_middleware").setLevel(logging.ERROR)  # it warns that FastAPI's own pages have no mark
    guard = apps.guard()
    pairs = {
        "Starlette, 1 route": (apps.starlette_app(), apps.starlette_app(guard), 1),
        "Starlette, 300 routes": (apps.starlette_app(None, 300), apps.starlette_app(guard, 300), 300),
        "Starlette, empty response": (apps.starlette_app(body=False), apps.starlette_app(guard, body=False), 1),
        "FastAPI": (apps.fastapi_app(), apps.fastapi_app(guard), 1),
        "Flask": (apps.flask_app(), apps.flask_app(guard), 1),
    }
    contenders = {}
    for name, (bare, guarded, routes) in pairs.items():
        contenders[f"{name}, bare"] = calling(bare, routes=routes, guarded=False)
        contenders[f"{name}, guarded"] = calling(guarded, routes=routes)
    extras = {
        "with a repeated RS256 bearer token": bearer(),
        "with a `routes` table for other paths": calling(apps.starlette_app(apps.guard(TABLE))),
        "with an async identity": calling(apps.starlette_app(apps.guard(identity=by_key_async))),
        "by the table alone, under ASGIMiddleware": calling(ASGIMiddleware(apps.starlette_app(), apps.guard(GUARDED))),
        "refused": calling(apps.starlette_app(guard), authorization="Key other", status=403),
        "with a rate limit in memory": calling(apps.starlette_app(apps.guard(LIMITS))),
    }
    with contextlib.ExitStack() as stack:
        if shutil.which("redis-server"):
            redis = stack.enter_context(redis_server(stack.enter_context(tempfile.TemporaryDirectory())))
            shared = apps.guard(LIMITS, limit_storage=redis.url, on_limit_error="refuse")
            extras["with a rate limit in Redis"] = calling(apps.starlette_app(shared))
        else:
            print("  redis-server is not installed, so Redis is left out")
        best = race(contenders | extras, rounds=120, batches=3)
    for name in pairs:
        show(best, f"{name}, bare", f"{name}, guarded")
    show(best, "Starlette, 1 route, guarded", *extras)


if __name__ == "__main__":
    main()
