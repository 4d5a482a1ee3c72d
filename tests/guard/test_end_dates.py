"""A role ends in a running app, between one request and the next."""

import time
from datetime import UTC, datetime

import jwt
import pytest
import sqlalchemy as sa

from rbac_middleware import current_access
from rbac_middleware.identity import BearerToken

from ..support.apps import MARKED, Endpoint, Site

ROLES = """
conditions: {live: {status: live}}
roles:
  editor: {permissions: {blog/secret: {if live: deny}, blog: all}, landing_url: /edit}
  reader: {permissions: {blog: read}}
users:
  ana: {roles: [{role: editor, until: 2027-01-31T18:00:00Z}, reader]}
  bo: {roles: [editor]}
rate_limits:
  subjects: 100/minute
  roles: {editor: 500/minute}
"""
END = datetime(2027, 1, 31, 18, tzinfo=UTC)
POSTS = sa.Table("posts", sa.MetaData(), sa.Column("id", sa.Integer, primary_key=True))


def test_the_role_and_its_rate_limit_end_with_no_reload(kind, clock):
    site = Site(kind, ROLES, [Endpoint("GET,PUT /blog", "blog")])

    def seen():
        return site("PUT /blog", "").outcome, site("GET /blog", "").headers["ratelimit-policy"].split(";")[1]

    assert seen() == (200, "q=500")
    clock.time = END
    assert seen() == ((403, "no_grant"), "q=100")


def test_it_ends_under_a_token_that_is_remembered(clock):
    key, claims = "k" * 32, {"iss": "us", "aud": "blog", "sub": "ana", "exp": time.time() + 600}
    identity = BearerToken(issuer="us", audience="blog", key=key, algorithms=["HS256"])
    site = Site("flask-marks", ROLES, [Endpoint("PUT /blog", "blog")], identity=identity)
    headers = {"Authorization": f"Bearer {jwt.encode(claims, key)}"}
    assert [site("PUT /blog", headers=headers).outcome for _ in range(2)] == [200, 200]
    clock.time = END
    assert site("PUT /blog", headers=headers).outcome == (403, "no_grant")


@pytest.mark.parametrize("kind", MARKED)
@pytest.mark.parametrize("user", ["ana", "bo"])
def test_a_request_reads_the_clock_once(kind, clock, user):
    def target(request, params):
        clock.time = END
        return "blog/1"

    def ask(params, body):
        access = current_access()
        return [
            *(access.roles[0], access.primary_role, access.landing_url),
            access.can("update", "blog"),
            access.filter(["blog/1", "blog/secret"], "update", str),
            str(access.where("update", "blog/1", POSTS).compile()) != str(sa.false().compile()),
        ]

    site = Site(kind, ROLES, [Endpoint("PUT /blog", {"target": target, "obj": lambda request, params: {}}, ask)])
    assert site("PUT /blog", "", user=user).json == ["editor", "editor", "/edit", True, ["blog/1"], True]
    assert clock.readings == 1
