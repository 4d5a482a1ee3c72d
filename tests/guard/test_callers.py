"""Whose word the guard takes for who is calling, and from where."""

import time

import jwt
import pytest

from rbac_middleware import Subject, current_access
from rbac_middleware.identity import BearerToken, ProxyHeaders

from ..support.apps import Endpoint, Site, who

ROLES = "products: app\ndefault_roles: observer\n"
ENDPOINTS = [Endpoint("GET /me", "app", lambda params, body: current_access().subject.id)]
KEY, PROXY = "k" * 32, "192.0.2.1"
TOKENS = {"issuer": "test", "audience": "app", "key": KEY, "algorithms": ["HS256"]}

pytestmark = pytest.mark.parametrize("kind", ["flask-marks", "starlette-marks"])


def bearer(name, key=KEY):
    claims = {"iss": "test", "aud": "app", "sub": name, "exp": int(time.time()) + 3600}
    return {"Authorization": f"Bearer {jwt.encode(claims, key)}"}


def test_a_forged_token_is_not_passed_on_to_the_next_source(kind):
    site = Site(kind, ROLES, ENDPOINTS, identity=[BearerToken(**TOKENS), lambda request: Subject("guest")])
    assert site("GET /me").json == "guest"
    assert site("GET /me", headers=bearer("ana", "x" * 32)).outcome == (401, "invalid_credentials")


def test_forged_tokens_count_as_failures(kind):
    site = Site(kind, ROLES + "rate_limits: {failures: 2/hour}", ENDPOINTS, identity=BearerToken(**TOKENS))
    assert [site("GET /me", headers=bearer("ana", "x" * 32)).status for _ in range(3)] == [401, 401, 429]
    assert site("GET /me", headers=bearer("ana")).status == 200


def test_a_subclass_of_a_source_has_the_last_word(kind):
    class Revoking(BearerToken):
        def __call__(self, request):
            subject = super().__call__(request)
            return None if subject.id == "gone" else subject

    site = Site(kind, ROLES, ENDPOINTS, identity=Revoking(**TOKENS))
    assert [site("GET /me", headers=bearer(name)).status for name in ("ana", "gone", "gone")] == [200, 401, 401]


def test_the_first_callable_that_names_someone_decides(kind):
    site = Site(kind, ROLES, ENDPOINTS, identity=[who, lambda request: Subject("guest")])
    assert [site("GET /me", roles).json for roles in (None, "")] == ["guest", "ana"]


def test_a_remembered_token_does_not_jump_the_order_of_sources(kind):
    sources = [ProxyHeaders(user="x-user-id"), BearerToken(**TOKENS)]
    site, token = Site(kind, ROLES, ENDPOINTS, identity=sources, trusted_proxies=[PROXY]), bearer("ana")
    assert [site("GET /me", peer=PROXY, headers=each).json for each in (token, {**token, "X-User-Id": "bo"})] == [
        "ana",
        "bo",
    ]


def address_seen(kind, headers, peer=PROXY, trusted=(PROXY,), **options):
    seen = []
    options |= {"identity": lambda request: seen.append(request.ip), "trusted_proxies": trusted}
    Site(kind, ROLES, ENDPOINTS, **options)("GET /me", peer=peer, headers=headers)
    return seen[0]


def test_each_listed_proxy_is_trusted_and_nothing_between_them(kind):
    peers = ["10.0.0.1", "10.0.0.2", "10.0.0.3", "10.0.0.4", "10.0.0.5"]
    found = [address_seen(kind, {"X-Forwarded-For": "203.0.113.9"}, peer, peers[::2]) for peer in peers]
    assert found == ["203.0.113.9", "10.0.0.2", "203.0.113.9", "10.0.0.4", "203.0.113.9"]


@pytest.mark.parametrize(
    ("header", "sound", "doubtful"),
    [
        ("x-real-ip", "2001:db8::1%eth0", "2001:db8::1%eth0,203.0.113.9"),  # a zone that swallows the proxy's value
        ("x-forwarded-for", "[2001:db8::1]", "[10.0.0.1]"),
        ("forwarded", r'host="a\"";for="[2001:db8::1]"', r'host="a\";for=10.0.0.1'),
    ],
)
def test_a_doubtful_value_gives_no_address(kind, header, sound, doubtful):
    found = [address_seen(kind, {header: value}, forwarded_header=header) for value in (sound, doubtful)]
    assert found == ["2001:db8::1", None]
