"""The app that the tests with real servers run, under WSGI and ASGI. TEST_GUARD has its guard's options."""

import json
import os

from rbac_middleware.adapters.asgi import ASGIMiddleware
from rbac_middleware.adapters.wsgi import WSGIMiddleware

from rbac_middleware import Guard, Subject, current_access
from rbac_middleware.guard.reload import watcher
from rbac_middleware.identity import ProxyHeaders

from ..support import internals

options = json.loads(os.environ["TEST_GUARD"])
watcher.POLL, watcher.SETTLE = options.pop("pace", (watcher.POLL, watcher.SETTLE))


def who(request):
    claims = request.headers.get("x-test-subject")
    return Subject(**json.loads(claims)) if claims else None


guard = Guard(identity=[who, ProxyHeaders()] if options.get("trusted_proxies") else who, **options)


def report():
    access = current_access()
    subject = access.subject and access.subject.id
    seen = {"pid": os.getpid(), "ip": internals.request_of(access).ip, "subject": subject}
    return json.dumps({**seen, "can": [access.can("read", target) for target in ("old", "new")]}).encode()


def wsgi_app(environ, start_response):
    start_response("200 OK", [])
    return [report()]


async def asgi_app(scope, receive, send):
    if scope["type"] == "http":
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": report()})


wsgi, asgi = WSGIMiddleware(wsgi_app, guard), ASGIMiddleware(asgi_app, guard)
