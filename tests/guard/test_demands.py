"""What the guard works out once, for a policy and a method, must never open anything for a later request."""

import pytest

from rbac_middleware import AuthenticationError, Subject, current_access, parse_policy
from tests.support.apps import MARKED, Endpoint, Site, who

from ..support import internals

ROLES = """
tenants: {acme: {}, other: {}}
roles:
  reader: {permissions: {app/things/13: deny, app: read}}
  writer: {permissions: {app/things/7: all}}
  office: {permissions: {app: all}, source_ip_filter: allow 10.0.0.0/8}
"""


def seen(params, body):
    access = current_access()
    return [params, access.subject.id, access.roles, access.can("update", "app/things/7")]


ENDPOINTS = [
    Endpoint("GET,PUT,PROPFIND /things/{id:int}", {"target": "app/things/{id}", "tenant": "own"}, seen),
]


PLAIN_ROLES = """
roles:
  reader: {permissions: {app/things/13: deny, app/things: read, app/files/*/secret: deny, app/files/*: read}}
  office: {permissions: {app: all}, source_ip_filter: allow 10.0.0.0/8}
  banned: {permissions: {app: deny}}
groups: {interns: banned}
users: {gone: {enabled: false}}
"""
PLAIN_ENDPOINTS = [
    Endpoint("GET,PUT /things/{id:int}", {"target": "app/things/{id}"}, seen),
    Endpoint("GET /files/{rest:path}", {"target": "app/files/{rest}"}, seen),
    Endpoint("GET /other/{tenant}/{id}", {"target": "app/files/{id}", "tenant": "{tenant}"}, seen),
    Endpoint("GET /in/{folder}/{id}", {"target": "app/files/{id}", "scope": "{folder}"}, seen),
    Endpoint("GET /any/{kind}/{id}", {"target": "app/{kind}/{id}"}, seen),
    Endpoint("GET /products/{name}", {"target": "{name}"}, seen),
]


@pytest.mark.parametrize(
    ("line", "roles", "more", "outcome"),
    [
        ("GET /things/8", "reader", {}, 200),
        ("GET /things/13", "reader", {}, (403, "denied_by_rule")),
        ("PUT /things/8", "reader", {}, (403, "no_grant")),
        ("GET /files/b/open", "reader", {}, 200),
        ("GET /files/b/secret", "reader", {}, (403, "denied_by_rule")),
        (f"GET /files/{'b' * 2048}", "reader", {}, (403, "invalid_target")),
        ("GET /files/b", "reader", {"user": "gone"}, (403, "user_disabled")),
        ("GET /files/b", "reader", {"groups": ["interns"]}, (403, "denied_by_rule")),
        ("GET /files/b", "reader", {"groups": ["staff"]}, 200),
        ("GET /files/b", "office", {}, (403, "address_refused")),
        ("GET /other/acme/b", "reader", {}, (403, "wrong_tenant")),
        ("GET /in/archive/b", "reader banned@archive", {}, (403, "denied_by_rule")),
        ("GET /any/things/8", "reader", {}, 200),
        ("GET /any/things/13", "reader", {}, (403, "denied_by_rule")),
        ("GET /products/app", "reader", {}, (403, "no_grant")),
    ],
    ids=lambda value: str(value)[:30],
)
@pytest.mark.parametrize("kind", MARKED)
def test_without_tenants_an_earlier_request_opens_nothing(kind, line, roles, more, outcome):
    site = Site(kind, PLAIN_ROLES, PLAIN_ENDPOINTS)
    for earlier in ("GET /things/7", "GET /files/a"):
        assert site(earlier, roles, peer="10.0.0.1").outcome == 200
    assert site(line, roles, **more).outcome == outcome


def wrong_password(request):
    raise AuthenticationError


@pytest.mark.parametrize(
    ("identity", "outcome"),
    [
        (who, (403, "no_grant")),
        (lambda request: None, (401, "unauthenticated")),
        (wrong_password, (401, "invalid_credentials")),
        (lambda request: 1 / 0, (503, "unavailable")),
        (lambda request: True, (503, "unavailable")),
    ],
)
@pytest.mark.parametrize("kind", MARKED)
def test_identity_is_asked_once_for_a_refused_request(kind, identity, outcome):
    asked = []
    site = Site(kind, ROLES, ENDPOINTS, identity=lambda request: asked.append(request.path) or identity(request))
    assert site("PUT /things/7", "reader", tenant="acme").outcome == outcome
    assert asked == ["/things/7"]


@pytest.mark.parametrize(
    ("change", "outcome"),
    [
        (ROLES.replace("app: read", "app: deny"), (403, "denied_by_rule")),
        (ROLES + "routes: {'/things/{id}': {target: secret, tenant: own}}", (403, "no_grant")),
        (ROLES + "methods: {GET: delete}", (403, "no_grant")),
    ],
)
@pytest.mark.parametrize("kind", MARKED)
def test_demands_do_not_outlive_their_policy(kind, change, outcome):
    site = Site(kind, ROLES, ENDPOINTS, identity=lambda request: Subject("ana", ["reader"], tenant="acme"))
    assert site("GET /things/7").outcome == 200
    internals.publish(site.guard, parse_policy(change))
    assert site("GET /things/7").outcome == outcome


@pytest.mark.parametrize("kind", MARKED)
def test_invented_methods_are_not_remembered(kind):
    site = Site(kind, ROLES, ENDPOINTS)
    assert site("PROPFIND /things/7", "writer", tenant="acme").outcome == (403, "unknown_action")
    assert not internals.remembered_plans(site.guard)
