"""The set-up that docs/security.md tells users to deploy, against the same app with no guard."""

import collections
import functools
import time
from typing import Any

import jwt
from cryptography.hazmat.primitives.asymmetric import rsa

from rbac_middleware import Guard, parse_policy, require
from rbac_middleware.identity import BearerToken

from . import apps
from .calling import BATCH, Call, sender
from .django_app import django_app
from .timing import Contender, race, show
from .workload import Workload

PROXY, CLIENT, OUTSIDER = "10.1.0.2", "192.0.2.7", "203.0.113.9"
ROUTE = "/orgs/{org}/lbs/{id}"
FRAMEWORKS = {**apps.FRAMEWORKS, "Django with REST framework": django_app}


@functools.cache
def signing_key() -> Any:
    return rsa.generate_private_key(65537, 2048)


def token(tenant: str = "acme") -> str:
    claims = {"iss": "issuer", "aud": "app", "sub": "ana", "exp": time.time() + 3600}
    return "Bearer " + jwt.encode({**claims, "groups": ["ops", "staff"], "org": tenant}, signing_key(), "RS256")


def guard() -> Guard:
    operator = {
        "source_ip_filter": ["allow 192.0.2.0/24"],
        "permissions": {"app/lbs/prod-*": "deny delete", "app/lbs": "all"},
    }
    policy = {
        "roles": {**Workload(10_000).plain()["roles"], "operator": operator, "plan": {"permissions": {"app": "all"}}},
        "groups": {"ops": ["operator"], "staff": ["role500", "role501"]},
        "tenants": {"*": {"ceiling": ["plan"]}},
        "routes": {"/health": "public", "/docs/{page:path}": "public"},
        "rate_limits": {"subjects": "1000000000/hour"},
    }
    return Guard(
        parse_policy(policy),
        identity=BearerToken(
            issuer="issuer", audience="app", key=signing_key().public_key(), groups="groups", tenant="org"
        ),
        trusted_proxies=["10.1.0.0/16"],
        audit=collections.deque(maxlen=100).append,
    )


def guarded(framework: str) -> Any:
    return FRAMEWORKS[framework](guard(), ROUTE, require("app/lbs/{id}", tenant="{org}"))


def calling(app: Any, *, is_guarded: bool) -> Contender:
    call = Call("/orgs/acme/lbs", token(), PROXY, CLIENT)
    near_misses = [call._replace(forwarded_for=OUTSIDER), call._replace(authorization=token("other"))]
    refused = 403 if is_guarded else 200
    assert sender(app, [call, *near_misses])() == [200, refused, refused]
    calls = [call] * BATCH
    return lambda: (sender(app, calls), [200] * len(calls))


def main() -> None:
    apps.quieten()
    contenders = {}
    for name, build in FRAMEWORKS.items():
        contenders[f"{name}, bare"] = calling(build(None, ROUTE, None), is_guarded=False)
        contenders[f"{name}, deployed"] = calling(guarded(name), is_guarded=True)
    best = race(contenders, rounds=60, batches=3)
    for name in FRAMEWORKS:
        show(best, f"{name}, bare", f"{name}, deployed")


if __name__ == "__main__":
    main()
