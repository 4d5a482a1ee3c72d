"""How a refusal looks: a mark's message, concealment, and what the app's handler is told."""

import flask
import pytest
from django.http import Http404
from rbac_middleware.adapters.starlette import RBACMiddleware
from starlette import applications, endpoints, responses, routing
from starlette.exceptions import HTTPException
from starlette.middleware.exceptions import ExceptionMiddleware

from rbac_middleware import (
    AccessDenied,
    ConfigurationError,
    PolicyError,
    Refusal,
    current_access,
    parse_policy,
    require,
)
from rbac_middleware.analysis.compare.routes import route_changes

from ..support.apps import ADAPTERS, MARKED, Endpoint, Site
from ..support.http import ASGIClient

ROLES = """
conditions:
  own: {owner: "{subject}"}
  shared: {shared: true}
  locked: {locked: true}
roles:
  author:
    permissions:
      blog/posts/secret: deny all
      blog/posts: {if locked: deny update, if own: "read, update", if shared: read}
      blog/pages/secret: deny all
      blog/pages: read
      blog/users/{subject}: read
      blog/teams/acme: read
  reader: {permissions: {blog/posts: {if shared: read}}}
  outsider: {permissions: {blog/pages: read}}
"""
POSTS = {
    "mine": {"owner": "ana", "shared": False, "locked": False},
    "frozen": {"owner": "ana", "shared": False, "locked": True},
    "shown": {"owner": "bo", "shared": True, "locked": False},
    "hidden": {"owner": "bo", "shared": False, "locked": False},
}
MESSAGE = "Only the owner can do this"


def load(request, params):
    return POSTS.get(params["id"])


def say_missing(kind):
    """As the app would, in its framework and its own words."""
    if kind.startswith(("flask", "werkzeug")):
        flask.abort(404, "No such post")
    raise Http404("No such post") if "django" in kind else HTTPException(404, "No such post", {"X-Posts": "none"})


def posts(kind, handler=lambda params, body: "ok", roles=ROLES, guard=(), **rule):
    endpoint = Endpoint("GET,PUT /posts/{id}", {"target": "blog/posts/{id}", **rule}, handler)
    site = Site(kind, roles, [endpoint], **dict(guard))
    if kind == "asgi-table":  # a bare router makes no answer of an exception
        site.app.app = ExceptionMiddleware(site.app.app)
    return site


def checking_itself(kind, action="read"):
    def handler(params, body):
        current_access().enforce(action, f"blog/posts/{params['id']}", obj=load(None, params) or say_missing(kind))

    return handler


@pytest.mark.parametrize("kind", ADAPTERS)
def test_a_message_is_the_detail_of_the_403_alone(kind):
    site = posts(kind, message=MESSAGE)
    assert site("PUT /posts/1", "outsider").json["detail"] == MESSAGE
    assert site("PUT /posts/1").json["detail"] == "Sign in to do this."


@pytest.mark.parametrize("kind", ADAPTERS)
def test_a_deferred_check_has_its_marks_message(kind):
    site = posts(kind, checking_itself(kind, "update"), deferred=True, message=MESSAGE)
    assert site("PUT /posts/shown", "author").json["detail"] == MESSAGE


@pytest.mark.parametrize("kind", MARKED)
@pytest.mark.parametrize("raises", [False, True])
def test_a_loaded_object_that_may_not_be_read_is_missing(kind, raises):
    events = []

    def loader(request, params):
        return load(request, params) or (say_missing(kind) if raises else None)

    site = posts(kind, obj=loader, conceal=True, fields=True, message=MESSAGE, guard={"audit": events.append})
    for roles in "author", "reader", "outsider", "", None:
        for method, body in ("GET", None), ("PUT", {}), ("PUT", b"not JSON"):
            hidden, absent = (site(f"{method} /posts/{id}", roles, body=body) for id in ("hidden", "absent"))
            assert hidden == absent and not site.reached
            assert hidden.status == (401 if roles is None else 415 if body == b"not JSON" else 404)
    assert site("PUT /posts/mine", "author", body={}).status == 200
    for roles in "author", "reader":  # a reader can update nothing, which is known before the post is loaded
        assert site("PUT /posts/shown", roles, body={}).json["detail"] == MESSAGE
    events.clear()
    site("GET /posts/hidden", "author"), site("GET /posts/absent", "author")
    assert [(each.kind, each.reason, each.target) for each in events] == [("refuse", "no_grant", "blog/posts/hidden")]


@pytest.mark.parametrize("kind", [*ADAPTERS, "django-marks", "flask-table"])
def test_the_endpoints_own_404_matches_a_concealed_refusal(kind):
    roles = ROLES + "anonymous_roles: [reader]"
    site = posts(kind, checking_itself(kind), roles, deferred=True, conceal=True)
    hidden, absent, by_path = (site(f"GET /posts/{id}", "author") for id in ("hidden", "absent", "secret"))
    assert hidden == absent == by_path and hidden.outcome == (404, "not_found")
    assert site("GET /posts/hidden") == site("GET /posts/absent") and site("GET /posts/absent").status == 401
    assert site("GET /posts/shown").status == site("GET /posts/mine", "author").status == 200
    assert site("PUT /posts/shown", "reader") == site("PUT /posts/absent", "reader")


@pytest.mark.parametrize("kind", ADAPTERS)
def test_a_path_that_may_not_be_read_is_missing(kind):
    site = posts(kind, lambda params, body: say_missing(kind), target="blog/pages/{id}", conceal=True)
    assert site("GET /posts/secret", "author") == site("GET /posts/absent", "author")
    assert [site(f"PUT /posts/{id}", "author").status for id in ("secret", "about")] == [404, 403]


def test_a_404_after_the_object_is_loaded_stays_the_apps():
    site = posts("flask-marks", lambda params, body: flask.abort(404, "No such comment"), obj=load, conceal=True)
    assert b"No such comment" in site("GET /posts/mine", "author").body


def test_a_target_that_the_app_looks_up_does_not_show_what_exists():
    def target(request, params):
        return load(request, params) and f"blog/posts/{params['id']}"

    site = posts("flask-marks", target=target, deferred=True, conceal=True)
    assert site("PUT /posts/hidden", "reader") == site("PUT /posts/absent", "reader")


def test_an_entry_conceals_the_refusals_of_the_routes_marks():
    roles = ROLES + "routes: {'/posts/{id}': {target: blog/pages, conceal: true}}"
    site = posts("flask-marks", roles=roles, obj=load)
    assert site("GET /posts/hidden", "author") == site("GET /posts/absent", "author")


def test_a_loaders_own_check_is_concealed():
    def loader(request, params):
        checking_itself("flask")(params, None)
        return load(request, params)

    site = posts("flask-marks", obj=loader, conceal=True)
    assert site("GET /posts/hidden", "author") == site("GET /posts/absent", "author")


def test_flasks_error_handler_restyles_both_alike():
    site = posts("flask-marks", checking_itself("flask"), deferred=True, conceal=True)
    site.app.register_error_handler(404, lambda error: (f"<h1>Gone</h1>{error.description}{vars(error).keys()}", 404))
    hidden, absent = (site(f"GET /posts/{id}", "author") for id in ("hidden", "absent"))
    assert hidden == absent and hidden.body.startswith(b"<h1>Gone")


def test_a_404_that_is_raised_past_the_route_is_replaced_too():
    @require("blog/posts/{id}", deferred=True, conceal=True)
    class Post(endpoints.HTTPEndpoint):
        async def get(self, request):
            checking_itself("starlette")(request.path_params, None)

    def on_refusal(request, refusal):
        return responses.JSONResponse({"told": repr(refusal)}, refusal.status)

    app = applications.Starlette(routes=[routing.Route("/posts/{id}", Post)])
    app.add_middleware(RBACMiddleware, guard=posts("starlette-marks").guard, on_refusal=on_refusal)
    hidden, absent = (ASGIClient(app)(f"GET /posts/{id}", "author") for id in ("hidden", "absent"))
    assert hidden == absent and hidden.status == 404


def test_shadow_mode_treats_a_concealed_refusal_as_a_403():
    events = []
    options = {"audit": events.append, "mode": "shadow"}
    site = posts(
        "flask-marks", lambda params, body: load(None, params) or say_missing("flask"), guard=options, conceal=True
    )
    assert site("GET /posts/hidden", "outsider").status == 200
    assert [each.reason for each in events if each.kind == "refuse"] == ["no_grant"]
    assert b"No such post" in site("GET /posts/absent", "outsider").body


@pytest.mark.parametrize("deferred", [False, True])
def test_the_handler_is_told_what_was_denied_and_the_caller_is_not(deferred):
    told = []

    def on_refusal(request, refusal):
        told.append((refusal.action, refusal.target, refusal.conditions))
        assert refusal == Refusal(403, refusal.reason)
        return responses.Response(status_code=409)

    rule = {"deferred": True} if deferred else {"obj": load}
    site = posts(
        "starlette-marks", checking_itself("starlette", "update"), guard={"adapter": {"on_refusal": on_refusal}}, **rule
    )
    site("PUT /posts/frozen", "author"), site("PUT /posts/shown", "author")
    assert told == [("update", "blog/posts/frozen", ("locked",)), ("update", "blog/posts/shown", ())]
    sent = posts("flask-marks", checking_itself("flask", "update"), **rule)("PUT /posts/frozen", "author")
    assert sent.status == 403 and not any(word in str(sent) for word in ("locked", "frozen", "update"))


def test_access_denied_and_flasks_error_say_what_was_denied():
    told = []

    def handler(params, body):
        try:
            checking_itself("flask", "update")(params, body)
        except AccessDenied as error:
            told.append((error.action, error.target, error.conditions))
            raise

    site = posts("flask-marks", handler, deferred=True)
    site.app.register_error_handler(
        403, lambda error: (told.append((error.action, error.target, error.conditions)) or "", 403)
    )
    site("PUT /posts/frozen", "author")
    assert told == [("update", "blog/posts/frozen", ("locked",))] * 2


def test_no_condition_is_asked_twice():
    reads = []

    class Post:
        def __getattr__(self, name):
            if name not in POSTS["frozen"]:
                raise AttributeError(name)
            reads.append(name)
            return POSTS["frozen"][name]

    site = posts("flask-marks", obj=lambda request, params: Post(), conceal=True)
    assert site("PUT /posts/frozen", "author").status == 403
    assert "locked" in reads and len(reads) == len(set(reads))


@pytest.mark.parametrize("wrong", [{"message": ""}, {"message": 7}, {"conceal": "yes"}, {"preflight": 1}])
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(ConfigurationError, match=next(iter(wrong))):
        require("blog/posts", **wrong)


# The caller in a target.


def asked_for(params, body):
    return current_access()._state.target


@pytest.mark.parametrize("kind", MARKED)
def test_a_target_may_name_the_caller(kind):
    routes = [
        Endpoint("GET /me", "blog/users/{subject}", asked_for),
        Endpoint("GET /team", "blog/teams/{tenant}", asked_for),
        Endpoint("GET /users/{subject}", "blog/users/{subject}", asked_for),
    ]
    site = Site(kind, ROLES + "anonymous_roles: [outsider]", routes)
    assert site("GET /me", "author").json == "blog/users/ana"
    assert site("GET /team", "author", tenant="acme").json == "blog/teams/acme"
    assert (
        site("GET /team", "author", tenant="globex").outcome
        == site("GET /users/bo", "author").outcome
        == (403, "no_grant")
    )
    assert site("GET /me").status == 401
    for tenant in None, "acme/x", "acme/", "/acme", "..", "acme\\..":
        assert site("GET /team", "author", tenant=tenant).outcome == (403, "invalid_target")


@pytest.mark.parametrize("part", ["tenant", "scope"])
def test_only_the_target_may_name_the_caller(part):
    with pytest.raises(ConfigurationError, match="the mark names"):
        posts("flask-marks", **{part: "{tenant}"})("GET /posts/1", "author")


# CORS.

PREFLIGHT = {"Origin": "http://localhost", "Access-Control-Request-Method": "PUT"}


def lamps(kind, roles=ROLES, **rule):
    def handler(params, body):
        return current_access().subject

    return Site(kind, roles, [Endpoint("GET,OPTIONS /lamps", {"target": "blog/pages", **rule}, handler)])


@pytest.mark.parametrize("kind", ADAPTERS)
def test_a_preflight_reaches_an_endpoint_that_answers_it_and_nothing_else_does(kind):
    site = lamps(kind, preflight=True)
    assert (
        site("OPTIONS /lamps", headers=PREFLIGHT).json
        is site("OPTIONS /lamps", "author", headers=PREFLIGHT).json
        is None
    )
    refused = [
        site("GET /lamps", headers=PREFLIGHT),
        site("OPTIONS /lamps"),
        site("OPTIONS /lamps", headers={"Origin": "http://localhost"}),
        site("OPTIONS /lamps", headers=PREFLIGHT, body={"on": True}),
        lamps(kind)("OPTIONS /lamps", headers=PREFLIGHT),
    ]
    assert [each.status for each in refused] == [401] * 5
    assert [site("OPTIONS /lamps", roles).status for roles in ("author", "reader")] == [200, 403]


def test_a_preflight_must_be_let_in_by_the_mark_and_the_entry(caplog):
    site = lamps("flask-marks", ROLES + "routes: {/lamps: authenticated}", preflight=True)
    assert site("OPTIONS /lamps", headers=PREFLIGHT).status == 401
    opened = ROLES + "routes: {OPTIONS /lamps: public}"
    assert lamps("flask-marks", opened, preflight=True)("OPTIONS /lamps", headers=PREFLIGHT).status == 200
    assert "does not open" not in caplog.text
    assert lamps("flask-marks", opened)("OPTIONS /lamps", headers=PREFLIGHT).status == 401
    assert "`OPTIONS /lamps: public` does not open /lamps" in caplog.text


# In the role file.


def with_entry(**keys):
    return parse_policy({"products": ["blog"], "routes": {"/posts": {"target": "blog/posts", **keys}}})


@pytest.mark.parametrize(
    "wrong", [{"message": ["a"]}, {"message": " "}, {"conceal": "maybe"}, {"preflight": "OPTIONS"}]
)
def test_a_wrong_key_of_an_entry_is_named(wrong):
    with pytest.raises(PolicyError, match=next(iter(wrong))):
        with_entry(**wrong)


@pytest.mark.parametrize(
    ("was", "now", "is_gain"),
    [
        ({}, {"conceal": True}, False),
        ({"conceal": True}, {}, True),
        ({"message": "No"}, {"message": "Ask Bo"}, False),
        ({}, {"preflight": True}, True),
    ],
)
def test_diff_shows_each_key_and_counts_what_opens_as_a_gain(was, now, is_gain):
    (change,) = route_changes(with_entry(**was), with_entry(**now))
    assert change.is_gain == is_gain and next(iter(was | now)) in change.what
