"""Conditions at endpoints: `obj=`, `deferred=True`, and visitors."""

import logging

import flask
import pytest
import sqlalchemy as sa
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware
from starlette import applications, responses, routing, testclient, websockets

from rbac_middleware import (
    AccessDenied,
    AuthenticationError,
    ConfigurationError,
    Guard,
    current_access,
    parse_policy,
    require,
)
from tests.support.apps import KINDS, MARKED, Endpoint, Site, who
from tests.support.http import ASGIClient, WSGIClient

ROLES = """
conditions:
  own: {owner: "{subject}"}
  live: {status: live}
roles:
  author:
    permissions:
      blog/posts#status: deny create, deny update
      blog/posts: {if own: [create, read, update], if live: read}
      blog/tags: all
  reader: {permissions: {blog/posts: {if live: read}}}
  guest: {permissions: {wiki: read}}
"""
VISITED = ROLES + "anonymous_roles: [reader]\n"
POSTS = {1: {"owner": "ana", "status": "draft"}, 2: {"owner": "bo", "status": "live"}, 3: {"status": "draft"}}
NOT_CHECKED = (500, "not_checked")
UNAUTHENTICATED = (401, "unauthenticated")


def posts(kind, roles=ROLES, handler=lambda params, body: current_access().obj, **options):
    """A site whose posts are loaded by `obj=`. `loads` lists each call."""

    def load(request, params):
        site.loads.append(params["id"])
        return POSTS.get(params["id"]) if params["id"] != 13 else 1 / 0

    endpoint = Endpoint("GET,PUT /posts/{id:int}", {"target": "blog/posts/{id}", "obj": load}, handler)
    site = Site(kind, roles, [endpoint, Endpoint("GET /me", "authenticated")], **options)
    site.loads = []
    return site


def deferring(kind, handler, roles=ROLES, rule=(), **options):
    rule = {"target": "blog/posts", "deferred": True, **dict(rule)}
    return Site(
        kind, roles, [Endpoint("GET,POST,OPTIONS /posts", rule, lambda *_: handler(current_access()))], **options
    )


@pytest.mark.parametrize("kind", MARKED)
def test_the_object_decides_and_is_loaded_once(kind):
    site = posts(kind)
    assert site("GET /posts/1", "author").json == POSTS[1]
    assert site("GET /posts/1", "author", user="bo").outcome == (403, "no_grant")
    assert site("GET /posts/2", "author").json == POSTS[2]
    assert site("GET /posts/9", "author").outcome == (404, "not_found")
    assert (site("GET /posts/13", "author").outcome, site.reached) == ((503, "unavailable"), False)
    assert site.loads == [1, 1, 2, 9, 13]


@pytest.mark.parametrize("kind", MARKED)
def test_nothing_is_loaded_for_someone_whom_no_object_would_admit(kind):
    site = posts(kind)
    asked = ("GET /posts/9", "guest"), ("PUT /posts/9", "reader"), ("GET /posts/9", None), ("GET /posts/x", "guest")
    assert [site(*each).status for each in asked] == [403, 403, 401, 422 if kind == "fastapi-marks" else 404]
    assert site.loads == []


@pytest.mark.parametrize("kind", MARKED)
def test_the_object_is_the_default_on_the_routes_own_target_alone(kind):
    def ask(params, body):
        access = current_access()
        return [
            access.can("read", "blog/posts/1"),
            access.can("read", "blog/posts/2"),
            access.can("read", "blog/posts/1/comments"),
            access.can("read", "blog/posts/1", obj=None),
            access.can("update", "blog/posts/1", fields=iter(["title"])),
            access.can("update", "blog/posts/1", fields=["status"]),
            access.actions("blog/posts/2", obj=POSTS[2]),
            access.readable("blog/posts/1", {"title": "a"}),
            access.readable("blog/posts/1", {"title": "a"}, obj=POSTS[3]),
        ]

    expected = [True, False, False, False, True, False, ["read"], {"title": "a"}, {}]
    assert posts(kind, handler=ask)("GET /posts/1", "author").json == expected


def test_stacked_marks_share_a_load():
    loads = []
    load = lambda request, params: loads.append(1) or POSTS[1]  # noqa: E731
    app = flask.Flask(__name__, static_folder=None)
    app.get("/")(require("blog/posts/1", obj=load)(require("blog/posts/1/x", obj=load)(lambda: "ok")))
    RBAC(app, Guard(parse_policy(ROLES), identity=who))
    assert (WSGIClient(app)("GET /", "author").status, loads) == (200, [1])


@pytest.mark.parametrize("kind", MARKED)
def test_an_unknown_that_refuses_is_logged_once(kind, caplog):
    site = posts(kind)
    assert [site(f"GET /posts/{id}", "author", user="bo").status for id in (1, 3, 3)] == [403] * 3
    (message,) = [each for each in caplog.messages if "has no answer" in each]
    assert "`own` has no answer for `owner`" in message


def caught(access):
    with pytest.raises(AccessDenied):
        access.enforce("read", "blog/posts/3", obj=POSTS[3])


def streamed(access):
    yield b"secret"


TABLE = sa.Table("posts", sa.MetaData(), sa.Column("id", sa.Integer), *(sa.Column(n, sa.Text) for n in POSTS[1]))


@pytest.mark.parametrize(
    ("handler", "outcome"),
    [
        (lambda access: access.enforce("READ", "/blog/posts/1", obj=POSTS[1]), 200),
        (lambda access: access.filter([], "read", str), 200),
        (lambda access: access.filter([3], "read", "blog/posts/{}".format, obj=POSTS.get), 200),
        (lambda access: str(access.where("read", "blog/posts/{id}", TABLE) is None), 200),
        (lambda access: access.enforce("read", "blog/posts/3", obj=POSTS[3]), (403, "no_grant")),
        (lambda access: "secret", NOT_CHECKED),
        (streamed, NOT_CHECKED),
        (caught, NOT_CHECKED),
        (lambda access: access.can("read", "blog/posts/1", obj=POSTS[1]), NOT_CHECKED),
        (lambda access: access.enforce("read", "blog/tags"), NOT_CHECKED),
        (lambda access: access.enforce("update", "blog/posts/1", obj=POSTS[1], fields=[]), NOT_CHECKED),
        (lambda access: access.filter([1], "read", "blog/posts-old/{}".format), NOT_CHECKED),
        (lambda access: access.filter([], "update", str), NOT_CHECKED),
        (lambda access: str(access.where("read", "blog", TABLE) is None), NOT_CHECKED),
    ],
)
@pytest.mark.parametrize("kind", KINDS)
def test_a_deferred_endpoint_must_make_its_check(kind, handler, outcome, caplog):
    answer = deferring(kind, handler)("GET /posts", "author")
    assert answer.outcome == outcome
    assert b"secret" not in answer.body
    assert ("is deferred, but answered 200" in caplog.text) == (outcome == NOT_CHECKED)


@pytest.mark.parametrize("kind", KINDS)
def test_deferring_refuses_first_forgives_options_and_spares_no_admin(kind):
    site = deferring(kind, lambda access: "all", "products: [blog]\n" + ROLES.replace("wiki", "blog/wiki"))
    assert (site("GET /posts", "guest").outcome, site.reached) == ((403, "no_grant"), False)
    assert site("OPTIONS /posts", "author").status == 200
    assert site("GET /posts", "blog:admin").outcome == NOT_CHECKED


@pytest.mark.parametrize("kind", KINDS)
def test_shadow_mode_only_logs_a_forgotten_check(kind, caplog):
    events = []
    assert (
        deferring(kind, lambda access: "all", mode="shadow", audit=events.append)("GET /posts", "author").status == 200
    )
    assert (events[-1].reason, events[-1].target) == ("not_checked", "blog/posts")
    assert [each.levelno for each in caplog.records if "is deferred" in each.msg] == [logging.ERROR]


@pytest.mark.parametrize("kind", KINDS)
def test_a_deferred_check_judges_the_bodys_fields(kind):
    site = deferring(kind, lambda access: access.enforce("create", "blog/posts", obj=POSTS[1]), rule={"fields": True})
    assert site("POST /posts", "author", body={"title": "a"}).status == 200
    assert site("POST /posts", "author", body={"status": "live"}).outcome == (403, "denied_by_rule")


@pytest.mark.parametrize(
    ("method", "status", "sent"),
    [("GET", 302, 302), ("HEAD", 308, 308), ("POST", 303, 500), ("GET", 304, 500), ("POST", 422, 422)],
)
def test_which_answers_need_no_check(method, status, sent):
    mark, guard = require("blog/posts", deferred=True), Guard(parse_policy(ROLES), identity=who)
    one = flask.Flask(__name__, static_folder=None)
    one.route("/", methods=["GET", "POST"])(mark(lambda: ("", status)))
    RBAC(one, guard)
    route = routing.Route("/", mark(lambda request: responses.Response(status_code=status)), methods=["GET", "POST"])
    clients = WSGIClient(one), ASGIClient(RBACMiddleware(routing.Router([route]), guard))
    assert [ask(f"{method} /", "author").status for ask in clients] == [sent, sent]


def test_a_deferred_socket_checks_before_it_accepts():
    @require("blog/posts", deferred=True)
    async def socket(websocket):
        if "check" in websocket.query_params:
            current_access().filter([], "read", str)
        await websocket.accept()
        await websocket.send_text("secret")

    app = applications.Starlette(routes=[routing.WebSocketRoute("/", socket)])
    app.add_middleware(RBACMiddleware, guard=Guard(parse_policy(VISITED), identity=who))
    client = testclient.TestClient(app)
    with client.websocket_connect("/?check") as opened:
        assert opened.receive_text() == "secret"
    with pytest.raises(websockets.WebSocketDisconnect) as refused, client.websocket_connect("/"):
        pass
    assert refused.value.status_code == 500


@pytest.mark.parametrize("kind", MARKED)
def test_filter_takes_each_items_scope_and_tenant(kind):
    items = [("acme", "a"), ("acme", "b"), ("other", "a"), (None, "a")]

    def kept(access):
        places = {"tenant": lambda item: item[0], "scope": lambda item: item[1]}
        return access.filter(items, "read", lambda item: "blog/posts/1", obj=lambda item: POSTS[2], **places)

    site = deferring(kind, kept, ROLES + "tenants: {acme: {}, other: {}}", {"tenant": "own"})
    assert site("GET /posts", "reader@a", tenant="acme").json == [["acme", "a"]]


def test_where_selects_the_callers_rows_and_needs_the_tenant_of_a_route_that_names_one():
    engine = sa.create_engine("sqlite://")
    with engine.begin() as db:
        TABLE.create(db)
        db.execute(TABLE.insert(), [{"id": id, "owner": None, **post} for id, post in POSTS.items()])

        def ids(access):
            return db.scalars(sa.select(TABLE.c.id).where(access.where("read", "blog/posts/{id}", TABLE))).all()

        site = deferring("flask-marks", ids, VISITED)
        assert [site("GET /posts", roles).json for roles in ("author", None)] == [[1, 2], [2]]
        named = deferring("starlette-marks", ids, rule={"tenant": "acme"})
        with pytest.raises(ConfigurationError, match="the route names a tenant"):
            named("GET /posts", "author", tenant="acme")
    engine.dispose()


@pytest.mark.parametrize("mode", ["enforce", "shadow"])
@pytest.mark.parametrize("kind", MARKED)
def test_a_visitor_gets_what_its_roles_allow_and_401_for_all_else(kind, mode):
    site = posts(kind, VISITED, mode=mode)
    assert site("GET /posts/2").json == POSTS[2]
    for line in ("GET /posts/1", "GET /posts/9", "PUT /posts/2", "GET /me"):
        answer = site(line)
        assert (answer.outcome, answer.headers["www-authenticate"], site.reached) == (UNAUTHENTICATED, "Bearer", False)
    assert site.loads == [2, 1, 9]


@pytest.mark.parametrize("kind", MARKED)
def test_who_is_no_visitor(kind):
    def wrong(request):
        raise AuthenticationError

    assert posts(kind, VISITED, identity=wrong)("GET /posts/2").outcome == (401, "invalid_credentials")
    assert posts(kind, VISITED)("GET /posts/2", "guest").outcome == (403, "no_grant")
    rule = {"tenant": lambda request, params: 1 / 0}
    assert deferring(kind, lambda access: "", VISITED, rule)("GET /posts").outcome == UNAUTHENTICATED


def test_a_frameworks_own_404_tells_a_visitor_nothing():
    rule = {"target": "blog/posts", "obj": lambda request, params: flask.abort(404)}
    site = Site("flask-marks", VISITED, [Endpoint("GET /posts", rule)])
    assert (site("GET /posts").outcome, site("GET /posts", "reader").outcome) == (UNAUTHENTICATED, 404)


@pytest.mark.parametrize("kind", KINDS)
def test_visitors_are_counted_and_have_access_on_public_routes(kind):
    def ask(params, body):
        access = current_access()
        return [access.roles, *(access.can("read", "blog/posts/1", obj=POSTS[id]) for id in (1, 2))]

    endpoints = [Endpoint("GET /open", "public", ask), Endpoint("GET /tags", "blog/tags")]
    site = Site(kind, VISITED + "rate_limits: {anonymous: 2/hour}", endpoints)
    assert site("GET /open").json == [["reader"], False, True]
    assert [site("GET /tags").status for _ in range(2)] == [401, 429]


@pytest.mark.parametrize("kind", KINDS)
def test_start_up_warns_of_a_conditional_route_with_no_object(kind, caplog):
    endpoints = [Endpoint("GET /posts/{id}", "blog/posts/{id}"), Endpoint("GET /tags", "blog/tags")]
    endpoints.append(Endpoint("GET /posts", {"target": "blog/posts", "deferred": True}))
    assert Site(kind, ROLES, endpoints)("GET /posts/1", "author").status == 403
    (warning,) = [each for each in caplog.messages if "has no object" in each]
    assert " /posts/{id} has no object" in warning
    assert "no object was given" in caplog.text


@pytest.mark.parametrize("wrong", [{"obj": {"id": 1}}, {"obj": lambda params: 1}, {"deferred": "yes"}])
def test_misuse(wrong):
    with pytest.raises(ConfigurationError, match=f"{next(iter(wrong))} must be "):
        require("blog", **wrong)
