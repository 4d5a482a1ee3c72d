"""`identity={prefix: sources}`."""

import flask
import pytest
from fastapi import Depends, FastAPI
from fastapi.security import OAuth2PasswordBearer
from rbac_middleware.adapters.starlette import RBAC
from starlette.responses import Response
from starlette.testclient import TestClient

from rbac_middleware import (
    AuthenticationError,
    ConfigurationError,
    Guard,
    Subject,
    authenticated,
    current_access,
    parse_policy,
    require,
)
from rbac_middleware.testing import acting_as

from ..support.apps import KINDS, Endpoint, Site
from ..support.http import ASGIClient

COOKIE, TOKEN = {"Cookie": "session=ana"}, {"Authorization": "Key bo"}


def session(request):
    return Subject("ana") if "cookie" in request.headers else None


def token(request):
    if request.headers.get("authorization") == "Key wrong":
        raise AuthenticationError
    return Subject("bo") if "authorization" in request.headers else None


session.www_authenticate, token.www_authenticate = "Session", "Key"


def site_with(kind, identity, *paths):
    endpoints = [
        Endpoint(f"GET {path}", "authenticated", lambda params, body: current_access().subject.id) for path in paths
    ]
    return Site(kind, "products: [app]", endpoints, identity=identity)


def callers(site, path):
    answers = (site(f"GET {path}", headers=headers) for headers in (COOKIE, TOKEN))
    return [each.json for each in answers if each.status == 200]


@pytest.mark.parametrize("kind", KINDS)
def test_the_longest_prefix_in_whole_segments_chooses_the_sources(kind):
    expected = {"/": ["ana"], "/apiary": ["ana"], "/api": ["bo"], "/api/lamps": ["bo"], "/api/docs/a": ["ana", "bo"]}
    site = site_with(kind, {"/": session, "/api/docs/": [token, session], "/api": token}, *expected)
    assert {path: callers(site, path) for path in expected} == expected
    assert callers(site, "/%61pi/lamps") == ["bo"]
    refused = site("GET /apiary"), site("GET /api"), site("GET /api", headers={"Authorization": "Key wrong"})
    assert [each.headers["www-authenticate"] for each in refused] == ["Session", "Key", "Key"]


@pytest.mark.parametrize("kind", ["flask-marks", "starlette-marks", "django-marks"])
def test_another_spelling_of_a_path_has_the_same_sources(kind):
    site = site_with(kind, {"/v/2": token, "/": session}, "/v/{number:int}/lamps")
    assert callers(site, "/v/002/lamps") == ["bo"]


@pytest.mark.parametrize("root", ["", "/shop"])
@pytest.mark.parametrize("outer_is_guarded", [True, False])
@pytest.mark.parametrize(("mount", "status"), [("/api", 401), ("/pages", 200)])
def test_a_cookie_does_not_open_an_app_that_is_mounted_at_the_tokens_prefix(
    root, outer_is_guarded, mount, status, caplog
):
    guard = Guard(parse_policy({"products": ["app"]}), identity={"/api": token, "/": session})
    outer, inner = FastAPI(openapi_url=None), FastAPI(openapi_url=None)
    inner.post("/lamps")(authenticated(lambda: None))
    outer.mount(mount, inner)
    for app in (inner, outer) if outer_is_guarded else (inner,):
        RBAC(app, guard)
    client = TestClient(outer, root_path=root)
    assert [client.post(f"{root}{mount}/lamps", headers=COOKIE).status_code for _ in range(2)] == [status] * 2
    assert caplog.text.count("prefix '/api' fits its whole URL") == (status == 401)


def test_a_script_name_cannot_give_a_prefix_other_sources():
    site = site_with("flask-marks", {"/api": token, "/": session}, "/page", "/api/lamps")

    def status(root, path, headers):
        client = site.app.test_client(use_cookies=False)
        return client.get(path, base_url=f"http://localhost{root}", headers=headers).status_code

    assert [status(root, "/page", COOKIE) for root in ("/api", "/shop")] == [401, 200]
    assert [status(root, "/api/lamps", TOKEN) for root in ("/api", "/shop")] == [200, 200]


def test_nobody_signs_in_under_no_prefix_and_acting_as_holds_everywhere():
    site = site_with("flask-marks", {"/api": token}, "/page", "/api")
    with acting_as(site.guard, Subject("cy")):
        assert site("GET /page").json == site("GET /api").json == "cy"
    assert (callers(site, "/page"), callers(site, "/api")) == ([], ["bo"])


def test_a_request_that_a_hook_sends_elsewhere_signs_in_again():
    site = site_with("flask-marks", {"/api": token, "/": session}, "/page", "/api")

    @site.app.before_request
    def reroute():
        flask.request.url_rule = next(rule for rule in site.app.url_map.iter_rules() if rule.rule == "/api")

    assert site("GET /page", headers=COOKIE).status == 401


@pytest.mark.parametrize(
    "identity", [{}, {"api": token}, {"/a/{id}": token}, {"/a": token, "/a/": token}, {"/": None}, {7: token}]
)
def test_a_wrong_mapping_is_named(identity):
    with pytest.raises(ConfigurationError, match="identity"):
        Guard(parse_policy({"products": ["app"]}), identity=identity)


def documented(**options):
    def caller(key=Depends(OAuth2PasswordBearer("/sessions"))):  # noqa: B008
        return Subject(key)

    app = FastAPI(openapi_url=None)
    app.get("/api/lamps")(require("app/lamps", conceal=True)(lambda: None))
    app.get("/page")(authenticated(lambda: None))
    RBAC(app, Guard(parse_policy({"products": ["app"]}), identity={"/api": Depends(caller), "/": session}), **options)
    return ASGIClient(app), {path: item["get"] for path, item in app.openapi()["paths"].items()}


def test_openapi_has_each_paths_own_scheme_and_the_refusals_that_are_sent():
    ask, operations = documented()
    assert operations["/api/lamps"]["security"] == [{"OAuth2PasswordBearer": []}]
    assert "security" not in operations["/page"]
    for path, headers, status in (
        ("/api/lamps", {}, 401),
        ("/api/lamps", {"Authorization": "Bearer a"}, 404),
        ("/page", {}, 401),
    ):
        answer = ask(f"GET {path}", headers=headers)
        assert answer.status == status
        assert answer.headers["content-type"] in operations[path]["responses"][str(status)]["content"]
    assert list(operations["/page"]["responses"]["401"]["content"]) == ["application/problem+json"]


def test_openapi_promises_no_body_where_the_app_answers_refusals():
    _, operations = documented(on_refusal=lambda request, refusal: Response(status_code=refusal.status))
    assert operations["/page"]["responses"]["401"] == {"description": "Not signed in"}
