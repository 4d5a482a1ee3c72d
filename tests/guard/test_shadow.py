"""Shadow mode records the guard's verdict beside the app's answer."""

import contextlib

import flask
import pytest
from django.core.exceptions import PermissionDenied
from rbac_middleware.adapters.flask import RBAC
from starlette.exceptions import HTTPException
from starlette.responses import PlainTextResponse
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.testclient import TestClient
from starlette.websockets import WebSocketDisconnect
from werkzeug.exceptions import Forbidden

from rbac_middleware import Guard, Subject, current_access, parse_policy, require
from rbac_middleware.testing import acting_as

from ..support.apps import KINDS, MARKED, Endpoint, Site

ROLES = """
conditions: {shared: {is_shared: true}}
roles:
  reader: {permissions: {posts: read}}
  guest: {permissions: {posts: {if shared: read}}}
  nobody: {}
groups: {staff: reader}
"""
ANA = Subject("ana", ["reader"])


def shadowed(kind, *endpoints, **options):
    """A site, and a function that gives the events since its last call, without sign-ins."""
    events = []

    def taken():
        found, events[:] = [each for each in events if each.kind != "authenticate"], []
        return found

    return Site(kind, ROLES, endpoints, mode="shadow", audit=events.append, **options), taken


def forbidding(kind):
    framework = kind.partition("-")[0]
    error = Forbidden() if framework in ("flask", "werkzeug") else PermissionDenied()

    def forbid(params, body):
        raise HTTPException(403) if framework in ("starlette", "fastapi", "asgi") else error

    return forbid


def statuses(events):
    return [(each.kind, each.guard_status, each.status) for each in events]


@pytest.mark.parametrize("kind", KINDS)
def test_an_event_has_the_route_the_roles_and_the_apps_status(kind):
    site, taken = shadowed(kind, Endpoint("GET,DELETE /posts/{id:int}", "posts/{id}"))
    with acting_as(site.guard, Subject("ana", ["nobody@emea", "unheard-of"], ["staff"])):
        assert site("DELETE /posts/7").status == site("GET /posts/7").status == 200
    (event,) = taken()
    assert (event.kind, event.reason, event.action, event.target) == ("refuse", "no_grant", "delete", "posts/7")
    assert (event.route, event.roles) == ("/posts/{id}", ("nobody@emea", "reader"))
    assert (event.status, event.guard_status) == (200, 403)


@pytest.mark.parametrize("kind", KINDS)
def test_the_apps_own_refusal_is_recorded_whether_or_not_the_guard_agrees(kind):
    site, taken = shadowed(kind, Endpoint("GET,DELETE /posts/{id}", "posts/{id}", forbidding(kind)))
    for method in "GET", "DELETE":
        with contextlib.suppress(HTTPException):  # a bare router has no handler for it
            assert site(f"{method} /posts/7", "reader").status == 403
    events = taken()
    assert statuses(events) == [("allow", None, 403), ("refuse", 403, 403)]
    assert (events[0].detail, events[0].route) == ("shadow mode: the app refused", "/posts/{id}")


@pytest.mark.parametrize("kind", KINDS)
def test_the_guards_own_refusal_is_not_taken_for_the_apps(kind):
    enforce = Endpoint("GET /posts", "posts", lambda params, body: current_access().enforce("grant", "posts"))
    site, taken = shadowed(kind, enforce, audit_allowed=True)
    assert (site("GET /posts").status, site("GET /posts", "reader").status) == (401, 403)
    assert statuses(taken()) == [("fail_authentication", None, None), ("refuse", None, None)]


@pytest.mark.parametrize("kind", KINDS)
def test_a_refusal_is_recorded_if_the_app_then_crashes(kind):
    site, taken = shadowed(kind, Endpoint("DELETE /posts", "posts", lambda params, body: 1 / 0))
    site.app.testing = True  # Flask then makes no response
    with contextlib.suppress(ZeroDivisionError):
        site("DELETE /posts", "reader")
    assert statuses(taken()) == [("refuse", 403, 500)]


@pytest.mark.parametrize("kind", MARKED)
def test_an_unmapped_route_has_its_template_and_its_caller(kind):
    site, taken = shadowed(kind, Endpoint("GET /files/{name:path}", None))
    site("GET /files/a/b", "reader")
    assert [(each.route, each.subject, each.roles) for each in taken()] == [("/files/{name:path}", "ana", ("reader",))]


@pytest.mark.parametrize("kind", MARKED)
def test_it_tells_when_the_guard_would_conceal(kind):
    mark = {"target": "posts/{id}", "conceal": True, "obj": lambda request, params: {"is_shared": params["id"] == "1"}}
    site, taken = shadowed(kind, Endpoint("DELETE /posts/{id}", mark))
    assert site("DELETE /posts/1", "guest").status == site("DELETE /posts/2", "guest").status == 200
    assert statuses(taken()) == [("refuse", 403, 200), ("refuse", 404, 200)]


def test_a_mount_is_part_of_the_template_and_a_closed_handshake_is_a_refusal():
    @require("posts")
    async def close(socket):
        await socket.close()

    site, taken = shadowed("starlette-marks")
    inner = [Route("/{id:int}", lambda request: PlainTextResponse("")), WebSocketRoute("/feed", close)]
    site.app.routes.append(Mount("/{org}", routes=[*inner, Mount("/files", PlainTextResponse(""))]))
    client = TestClient(site.app)
    with acting_as(site.guard, ANA):
        client.get("/acme/7")
        client.get("/acme/files/a")
        with pytest.raises(WebSocketDisconnect), client.websocket_connect("/acme/feed"):
            pass
    assert [(each.kind, each.route, each.status) for each in taken()] == [
        ("refuse", "/{org}/{id}", 200),
        ("refuse", "/{org}/files/{path:path}", 200),
        ("allow", "/{org}/feed", 403),
    ]


def test_a_flask_hook_that_refuses_before_the_guard_is_compared():
    app, events = flask.Flask(__name__, static_folder=None), []
    app.before_request(lambda: flask.abort(403))
    app.add_url_rule("/posts", "posts", require("posts")(lambda: ""))
    RBAC(app, guard := Guard(parse_policy(ROLES), identity=lambda request: ANA, mode="shadow", audit=events.append))
    assert app.test_client().get("/posts").status_code == 403
    assert statuses(events[1:]) == [("allow", None, 403)]
    with acting_as(guard, None):
        assert app.test_client().get("/posts").status_code == 403


def test_enforcing_adds_nothing_to_an_event():
    events = []
    Site("flask-marks", ROLES, [Endpoint("DELETE /posts", "posts")], audit=events.append)("DELETE /posts", "reader")
    assert [(each.route, each.roles, each.status) for each in events] == [(None, None, None)] * 2
