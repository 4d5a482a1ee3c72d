"""Cache decorators run behind the guard, in every order. Django's are in `django_project/cases_caches.py`."""

import itertools
import uuid

import flask
import pytest
from fastapi import FastAPI, Response
from fastapi.testclient import TestClient
from fastapi_cache import FastAPICache, decorator
from fastapi_cache.backends.inmemory import InMemoryBackend
from flask.views import MethodView
from flask_caching import Cache
from rbac_middleware.adapters import asgi, wsgi
from rbac_middleware.adapters import flask as for_flask
from rbac_middleware.adapters import starlette as for_fastapi
from werkzeug.test import Client

from rbac_middleware import Guard, Subject, current_access, parse_policy, require

READER, NO_ROLES = {"x-roles": "reader"}, {"x-roles": "none"}
POLICY = parse_policy("{products: app, roles: {reader: {permissions: {app: read}}}}")


def guard():
    return Guard(POLICY, identity=lambda r: Subject("ana", [r.headers["x-roles"]]) if "x-roles" in r.headers else None)


def flask_site():
    app = flask.Flask(__name__, static_folder=None)
    for_flask.RBAC(app, guard())
    return app.test_client(), app.get("/p"), Cache(app, config={"CACHE_TYPE": "SimpleCache"}).cached(60)


def fastapi_site():
    app = FastAPI(openapi_url=None)
    for_fastapi.RBAC(app, guard())
    FastAPICache.init(InMemoryBackend())
    return TestClient(app), app.get("/p"), decorator.cache(60, namespace=uuid.uuid4().hex)


each_site = pytest.mark.parametrize("site", [flask_site, fastapi_site])


def statuses(client, *callers):
    return [client.get("/p", headers=each).status_code for each in callers]


@each_site
@pytest.mark.parametrize("order", list(itertools.permutations(["route", "cache", "mark"])), ids="-".join)
def test_a_cached_page_goes_only_to_those_who_pass(site, order):
    client, route, cache = site()
    ran = []

    def view():
        ran.append(1)
        return "salaries"

    for name in order:  # the innermost first
        view = {"route": route, "cache": cache, "mark": require("app")}[name](view)
    assert statuses(client, READER, {}, NO_ROLES, READER) == [200, 401, 403, 200]
    assert len(ran) == (1 if order.index("cache") < order.index("route") else 2)


@each_site
def test_a_cache_cannot_stand_in_for_a_deferred_check(site):
    client, route, cache = site()

    @route
    @require("app", deferred=True)
    @cache
    def view():
        current_access().enforce("read", "app")
        return "salaries"

    assert statuses(client, READER, READER) == [200, 500]


def test_a_cached_flask_class_is_guarded():
    client, _, cache = flask_site()

    class Page(MethodView):
        decorators = (cache,)

        @require("app")
        def get(self):
            return "salaries"

    client.application.add_url_rule("/p", view_func=Page.as_view("page"))
    assert statuses(client, READER, {}, NO_ROLES, READER) == [200, 401, 403, 200]


def sending(kind, cache_control, rule):
    """A client for an app whose page has this header, and this rule in the table."""
    headers = {"Cache-Control": cache_control}
    policy = parse_policy({"products": "app", "roles": {"r": {"permissions": {"app": "read"}}}, "routes": {"/p": rule}})
    own = Guard(policy, identity=lambda request: Subject("ana", ["r"]))
    if kind == "wsgi":
        return Client(wsgi.WSGIMiddleware(flask.Response(headers=headers), own))
    if kind == "asgi":
        return TestClient(asgi.ASGIMiddleware(Response(headers=headers), own))
    app = flask.Flask(__name__, static_folder=None)
    app.get("/p")(lambda: ("", headers))
    for_flask.RBAC(app, own)
    return app.test_client()


@pytest.mark.parametrize("kind", ["flask", "wsgi", "asgi"])
@pytest.mark.parametrize(
    ("rule", "stated", "added"),
    [
        ("app", "max-age=60", ", private"),
        ("authenticated", "Max-Age=60, must-revalidate", ", private"),
        ("public", "max-age=60", ""),
        ("app", "public, max-age=60", ""),
        ("app", "private, max-age=60", ""),
        ("app", "no-cache", ""),
    ],
)
def test_a_cache_in_front_is_told_not_to_keep_a_guarded_page(kind, rule, stated, added):
    assert sending(kind, stated, rule).get("/p").headers["Cache-Control"] == stated + added


def test_so_it_is_for_fastapis_cache_decorator():
    client, route, cache = fastapi_site()
    route(require("app")(cache(lambda: "salaries")))
    assert [client.get("/p", headers=READER).headers["cache-control"][-9:] for _ in range(2)] == [", private"] * 2
