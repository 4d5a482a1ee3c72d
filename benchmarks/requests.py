"""One `@require` and nothing else, against the bare app and Casbin's middleware; then what a refusal and Redis cost."""

import shutil
import tempfile
import time
from typing import Any

from tests.support.servers import redis_server

from . import apps, casbin_apps
from .calling import BATCH, Call, sender
from .timing import Contender, race, show

LIMITS = {"rate_limits": {"subjects": "1000000000/hour"}}


def calling(app: Any, *, authorization: str = "Key reader", refusal: int = 403, status: int = 200) -> Contender:
    """First shows that the app lets the reader in, and answers `refusal` to a caller who lacks the role."""
    assert sender(app, [Call("/kind0", "Key reader"), Call("/kind0", "Key other")])() == [200, refusal]
    calls = [Call("/kind0", authorization)] * BATCH
    return lambda: (sender(app, calls), [status] * len(calls))


def main() -> None:
    apps.quieten()
    guard = apps.guard()
    pairs = {name: (apps.least(name), apps.least(name, guard)) for name in apps.FRAMEWORKS}
    pairs["Starlette, 300 routes"] = tuple(apps.least("Starlette", each, routes_before=299) for each in (None, guard))
    groups = {
        name: {f"{name}, bare": calling(bare, refusal=200), f"{name}, guarded": calling(guarded)}
        for name, (bare, guarded) in pairs.items()
    }
    groups["FastAPI"]["FastAPI, with Casbin's fastapi-authz"] = calling(casbin_apps.fastapi_app())
    groups["Flask"]["Flask, with Casbin's flask-authz"] = calling(casbin_apps.flask_app(), refusal=401)
    contenders = {name: contender for group in groups.values() for name, contender in group.items()}
    extras = {
        "refused": calling(apps.least("Starlette", guard), authorization="Key other", status=403),
        "with a rate limit in memory": calling(apps.least("Starlette", apps.guard(LIMITS))),
    }
    best = race(contenders | extras, rounds=60, batches=3)
    for group in groups.values():
        show(best, *group)
    show(best, "Starlette, guarded", *extras)
    with_redis(contenders["Starlette, guarded"])


def with_redis(without: Contender) -> None:
    if not shutil.which("redis-server"):
        print("  redis-server is not installed, so Redis is left out")
        return
    with tempfile.TemporaryDirectory() as folder, redis_server(folder) as redis:
        app = apps.least("Starlette", apps.guard(LIMITS, limit_storage=redis.url, on_limit_error="refuse"))
        contenders = {"Starlette, guarded": without, "with a rate limit in Redis": calling(app)}
        show(race(contenders, rounds=20, batches=3, clock=time.perf_counter), *contenders)


if __name__ == "__main__":
    main()
