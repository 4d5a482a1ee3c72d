"""One suite for every adapter: methods, paths and refusals."""

import logging

import pytest

from rbac_middleware import AuthenticationError, Subject, current_access

from ..support.apps import ADAPTERS, PLAIN, ROUTED, Endpoint, Site, reusable_sites

ID = "1b4e28ba-2fa1-11d2-883f-0016d3cca427"
ROLES = f"""
products: [lbaas, dns]
actions: [restart]
methods: {{PROPFIND: read}}
roles:
  careful:
    permissions:
      lbaas/loadbalancers/5: deny
      lbaas/keys/{ID}: deny
      lbaas/files/private: deny
      lbaas/names/café: deny
      lbaas: all
  narrow:
    permissions:
      lbaas/names/process: read
      lbaas/files/a/*/b: read
  retired: {{enabled: false, permissions: {{dns: read}}}}
"""


def subject_id(params, body):
    return current_access().subject and current_access().subject.id


def stream(params, body):
    for _ in range(3):
        yield current_access().subject.id.encode()


ENDPOINTS = [
    Endpoint("GET,POST /lbs", "lbaas/loadbalancers"),
    Endpoint("GET,PUT,PATCH,DELETE,OPTIONS,QUERY,PROPFIND,PURGE /lbs/{id:int}", "lbaas/loadbalancers/{id}"),
    Endpoint("POST /lbs/{id:int}/restart", {"target": "lbaas/loadbalancers/{id}", "action": "restart"}),
    Endpoint("GET,POST /lbs/{id:int}/form", {"target": "lbaas/loadbalancers/{id}", "action": {"POST": "delete"}}),
    Endpoint("GET /keys/{id:uuid}", "lbaas/keys/{id}"),
    Endpoint("GET /names/{name}", "lbaas/names/{name}"),
    Endpoint("GET /files/{rest:path}", "lbaas/files/{rest}"),
    Endpoint("GET /admin", "dns/admin"),
    Endpoint("GET /stream", "lbaas/stream", stream),
    Endpoint("GET,PURGE /health", "public", subject_id),
    Endpoint("GET /public/{rest:path}", "public"),
    Endpoint("GET /me", "authenticated", subject_id),
    Endpoint("GET /forgotten", None),
]
site_of = reusable_sites(ROLES, ENDPOINTS)


@pytest.fixture
def site(kind):
    return site_of(kind)


@pytest.mark.parametrize(
    ("role", "allowed"),
    [
        ("lbaas:observer", {"GET", "HEAD", "OPTIONS", "QUERY", "PROPFIND"}),
        ("lbaas:creator", {"GET", "HEAD", "OPTIONS", "QUERY", "PROPFIND", "POST", "PUT", "PATCH"}),
        ("lbaas:admin", {"GET", "HEAD", "OPTIONS", "QUERY", "PROPFIND", "POST", "PUT", "PATCH", "DELETE"}),
        ("dns:admin", set()),
    ],
)
def test_each_method_is_its_action(site, role, allowed):
    for method in ("GET", "HEAD", "OPTIONS", "QUERY", "PROPFIND", "POST", "PUT", "PATCH", "DELETE"):
        status = site(f"{method} /lbs{'' if method == 'POST' else '/1'}", role).status
        assert (status, site.reached) == ((200, True) if method in allowed else (403, False)), method


def test_a_requirement_can_name_the_action(site):
    assert site("POST /lbs/1/restart", "lbaas:admin").outcome == 200
    assert site("POST /lbs/1/restart", "lbaas:creator").outcome == (403, "no_grant")
    assert site("GET /lbs/1/form", "lbaas:observer").outcome == 200
    assert site("POST /lbs/1/form", "lbaas:creator").outcome == (403, "no_grant")
    assert site("POST /lbs/1/form", "lbaas:admin").outcome == 200


def test_an_unknown_method_is_refused_even_for_an_admin_or_on_a_public_route(site):
    assert site("PURGE /lbs/1", "admin").outcome == (403, "unknown_action")
    assert site("PURGE /health").outcome == (403, "unknown_action")
    assert not site.ran


@pytest.mark.parametrize("line", ["delete /lbs/1", "Delete /lbs/1", "post /lbs/1/restart", "get /health"])
def test_a_method_in_lower_case_never_runs_an_endpoint(site, line):
    assert site(line, "admin").status in (403, 405)
    assert not site.ran


def test_no_credentials_is_401_and_the_wrong_role_is_403(site):
    answer = site("GET /admin")
    assert (answer.outcome, answer.headers["www-authenticate"]) == ((401, "unauthenticated"), "Bearer")
    assert site("GET /admin", "lbaas:admin").json == {
        "type": "about:blank",
        "title": "Forbidden",
        "status": 403,
        "detail": "You are not allowed to do this.",
        "reason": "no_grant",
    }
    assert site("OPTIONS /lbs/1").outcome == (401, "unauthenticated")
    assert not site.ran


def test_a_refused_head_has_no_body(site):
    answer = site("HEAD /admin")
    assert (answer.status, answer.body) == (401, b"")


def test_a_route_with_no_rule_is_refused_before_sign_in(site):
    assert site("GET /forgotten").outcome == (403, "unmapped_route")
    assert site("GET /forgotten", "identity:user-admin").outcome == (403, "unmapped_route")
    assert not site.ran


@pytest.mark.parametrize("kind", ROUTED)
def test_routes_with_no_rule_are_listed_in_one_warning(kind, caplog):
    site = Site(kind, ROLES, ENDPOINTS)
    site("GET /health")
    site("GET /health")
    (warning,) = [each.getMessage() for each in caplog.records if "are refused" in each.msg]
    assert {each.levelno for each in caplog.records if each.getMessage() == warning} == {logging.WARNING}
    assert warning.splitlines()[1:] == ["  GET /forgotten"]


@pytest.mark.parametrize("kind", ROUTED)
def test_where_nothing_would_run_the_framework_answers(site):
    assert site("GET /nowhere").outcome == 404
    assert site("DELETE /admin").outcome == 405


@pytest.mark.parametrize("kind", PLAIN)
def test_the_plain_adapters_refuse_what_the_table_lacks(site):
    assert site("GET /nowhere").outcome == (403, "unmapped_route")


def test_public_and_authenticated(site):
    assert site("GET /health").json is None
    assert site("GET /health", "").json == "ana"
    assert site("GET /health", "retired").json is None
    assert site("GET /me").outcome == (401, "unauthenticated")
    assert site("GET /me", "").json == "ana"
    assert site("GET /me", "retired admin").outcome == (403, "role_disabled")


def test_segments_match_whole(site):
    assert site("GET /names/process", "narrow").status == 200
    assert site("GET /names/process-x", "narrow").status == 403
    assert site("GET /files/a/x/b", "narrow").status == 200
    assert site("GET /files/a/x/c", "narrow").status == 403


@pytest.mark.parametrize("spelling", ["5", "05", "005", "+5", "%2B5", "0_5", "5.0", "%205", "5%20", "%D9%A5", "5%0A"])
def test_no_spelling_of_a_number_gets_past_its_deny(site, spelling):
    assert site(f"GET /lbs/{spelling}", "careful").status in (400, 403, 404, 422)
    assert not site.ran
    assert site("GET /lbs/6", "careful").json == {"id": 6}


@pytest.mark.parametrize("spelling", [ID, ID.upper(), ID.replace("-", ""), f"urn:uuid:{ID}", f"%7B{ID}%7D"])
def test_no_spelling_of_a_uuid_gets_past_its_deny(site, spelling):
    assert site(f"GET /keys/{spelling}", "careful").status in (400, 403, 404, 422)
    assert not site.ran
    assert site(f"GET /keys/{ID[:-1]}8", "careful").status == 200


@pytest.mark.parametrize("kind", [kind for kind in ROUTED if kind.endswith("table")])
@pytest.mark.parametrize(
    "table",
    [
        '{"/lbs/{id}": "lbaas/loadbalancers/{id}"}',
        '{"/lbs/{rest:path}": "lbaas/loadbalancers/{rest}"}',
        '{"/lbs/5": dns, "/lbs/{id}": public}',
    ],
)
def test_an_untyped_table_entry_sees_the_value_that_the_endpoint_gets(kind, table):
    site = Site(kind, f"{ROLES}\nroutes: {table}", [Endpoint("GET /lbs/{id:int}", None)])
    assert [site(f"GET /lbs/{id}", "careful").status in (400, 403) for id in ("5", "005")] == [True, True]
    assert not site.ran
    assert site("GET /lbs/006", "careful").json == {"id": 6}


@pytest.mark.parametrize(
    "path",
    [
        "//admin",
        "//admin/health",
        "/admin%0A",
        "/admin%00",
        "/public/../admin",
        "/public/%2E%2E/admin",
        "/public;x/../admin",
        "/public/a/./b",
        "/public/a//b",
        "/public/a%5C..%5Cb",
        "/files/x/../private",
        "/files/private%0A",
        "/files//private",
        "/files/%2Fprivate",
        "/names/..",
        "/names/a%C2%85",
        "/names/%FF",
        "*",
        "http://localhost/admin",
    ],
)
def test_an_odd_path_never_reaches_an_endpoint(site, path):
    assert site(f"GET {path}", "admin").status in (400, 404, 307, 308)
    assert not site.ran


def test_a_dot_segment_is_a_400(site):
    assert site("GET /public/../admin").outcome == (400, "invalid_path")


def test_a_path_is_decoded_once_and_as_utf_8(site):
    assert site("GET /names/caf%C3%A9", "careful").outcome == (403, "denied_by_rule")
    assert site("GET /files/private%2Fx", "careful").outcome == (403, "denied_by_rule")
    assert site("GET /files/%2570rivate", "careful").json == {"rest": "%70rivate"}


def test_a_target_past_the_limits_is_refused(site):
    assert site("GET /files/" + "a/" * 70 + "a", "admin").outcome == (403, "invalid_target")


def test_the_host_header_and_the_query_do_not_choose_the_route(site):
    assert site("GET /admin", headers={"Host": "h/health?x="}).status in (400, 401, 404)
    assert site("GET /admin?/health").status == 401
    assert not site.ran


def test_a_prefix_changes_no_decision(site):
    for line, role, status in [("GET /admin", None, 401), ("GET /admin", "admin", 200), ("GET /lbs/5", "careful", 403)]:
        assert site(line, role, prefix="/health").status == status


def test_access_lasts_through_a_streamed_response_and_no_longer(site):
    assert site("GET /stream", "admin").body == b"anaanaana"
    with pytest.raises(Exception, match="only while a guarded app serves"):
        current_access()


def raising(error):
    def identity(request):
        raise error

    return identity


@pytest.mark.parametrize(
    "identity",
    [raising(KeyError("x")), lambda request: "ana", lambda request: True, lambda request: False, lambda request: {}],
)
@pytest.mark.parametrize("line", ["GET /admin", "GET /health"])
@pytest.mark.parametrize("kind", ADAPTERS)
def test_a_broken_identity_callable_lets_nothing_through(kind, identity, line, caplog):
    site = Site(kind, ROLES, ENDPOINTS, identity=[identity, lambda request: Subject("ana", ["admin"])])
    assert site(line).outcome == (503, "unavailable")
    assert not site.ran
    assert "The identity callable" in caplog.text


def test_wrong_credentials_are_a_401_and_count_as_none_on_a_public_route(kind):
    identities = [raising(AuthenticationError("secret detail")), lambda request: Subject("ana", ["admin"])]
    site = Site(kind, ROLES, ENDPOINTS, identity=identities)
    answer = site("GET /admin")
    assert answer.outcome == (401, "invalid_credentials")
    assert b"secret" not in answer.body
    assert site("GET /health").json is None


def test_identities_are_tried_in_turn_and_see_the_request(kind):
    seen = []
    site = Site(kind, ROLES, ENDPOINTS, identity=[seen.append, lambda request: Subject("bo")])
    assert (
        site("GET /me?q=1", headers=[("X-Two", "a"), ("X-Two", "b")], peer="::ffff:10.0.0.1", prefix="/p").json == "bo"
    )
    (request,) = seen
    assert (request.method, request.path, request.ip, request.peer) == ("GET", "/me", "10.0.0.1", "::ffff:10.0.0.1")
    assert dict(request.headers) == {"x-two": "a,b", "host": "localhost"}
    assert (request.headers["X-TWO"], request.headers.get("x_two")) == ("a,b", None)
    if kind.startswith("django"):
        assert request.native.GET["q"] == "1"
    else:
        assert ("type" if site.is_asgi else "PATH_INFO") in request.native


def test_an_async_identity_is_awaited_under_asgi_and_refused_under_wsgi(kind):
    async def identity(request):
        return Subject("bo")

    site = Site(kind, ROLES, ENDPOINTS, identity=identity)
    assert site("GET /me").outcome == (200 if site.runs_async else (503, "unavailable"))


def test_a_post_that_looks_like_no_creation_is_warned_of(kind, caplog):
    endpoints = [Endpoint("POST /posts/{id}/delete", "dns/posts/{id}"), Endpoint("POST /posts", "dns/posts")]
    table = '\nroutes: {"POST /posts/{id}/delete": "dns/posts/{id}"}' * (kind in PLAIN)
    Site(kind, ROLES + table, endpoints)("GET /nowhere")
    (warning,) = (message for message in caplog.messages if "counts as" in message)
    doubt = "POST /posts/{id}/delete counts as `create` on `dns/posts/{id}`, which names one object"
    assert warning in [
        f'{doubt}: state its action with action="NAME"',
        f"{doubt}: state its action with `action: NAME`",
    ]
