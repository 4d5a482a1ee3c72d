import threading
from wsgiref.simple_server import WSGIRequestHandler, make_server

import pytest

from rbac_middleware import ConfigurationError
from rbac_middleware.identity import ProxyHeaders

from ..support.apps import ADAPTERS, Endpoint, Site
from ..support.servers import fetch
from .test_bearer import me

each_adapter = pytest.mark.parametrize("kind", ADAPTERS)
KEYSTONE = [
    ("X-Identity-Status", "Confirmed"),
    ("X-User-Id", "zoë".encode().decode("latin-1")),
    ("X-Roles", "a, b"),
    ("X-Project-Id", "p"),
]


def make(kind, trusted=("127.0.0.1",), **headers):
    identity = ProxyHeaders(**{"roles": "x-roles", "tenant": "X-Project-Id", **headers})
    return Site(
        kind, "products: app", [Endpoint("GET /me", "authenticated", me)], identity=identity, trusted_proxies=trusted
    )


@each_adapter
def test_the_headers_are_believed_from_a_trusted_proxy_only(kind):
    site = make(kind)
    assert site("GET /me", headers=KEYSTONE).json == ["zoë", ["a", "b"], [], "p"]
    forwarded = [*KEYSTONE, ("X-Forwarded-For", "127.0.0.1")]
    assert site("GET /me", headers=forwarded, peer="127.0.0.2").outcome == (401, "unauthenticated")
    assert site("GET /me").outcome == (401, "unauthenticated")


@each_adapter
def test_roles_are_taken_only_where_asked_for(kind):
    site = make(kind, user="x-forwarded-user", groups="x-forwarded-groups", roles=None)
    headers = {"X-Forwarded-User": "ana", "X-Forwarded-Groups": "ops,dev", "X-Roles": "admin"}
    assert site("GET /me", headers=headers).json == ["ana", [], ["ops", "dev"], None]


@each_adapter
@pytest.mark.parametrize(
    "extra",
    [
        ("X-User-Id", "root"),
        ("X-User-Id", ""),
        ("X-Project-Id", "q"),
        ("X-Identity-Status", "Invalid"),
        ("X-Roles", "\xff"),
    ],
)
def test_a_header_in_doubt_is_never_believed(kind, extra):
    assert make(kind)("GET /me", headers=[*KEYSTONE, extra]).outcome == (401, "invalid_credentials")


@pytest.mark.parametrize("trusted", [None, ()])
def test_it_needs_trusted_proxies(trusted):
    with pytest.raises(ConfigurationError, match="needs Guard"):
        make("flask-marks", trusted)


def test_a_name_with_an_underscore_is_an_error():
    with pytest.raises(ConfigurationError, match="no underscores"):
        ProxyHeaders(user="x_user")


def test_wsgiref_which_takes_an_underscore_for_a_hyphen_is_never_believed(monkeypatch):
    monkeypatch.setattr(WSGIRequestHandler, "log_message", lambda *_: None)
    with make_server("127.0.0.1", 0, make("flask-marks").app) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        assert fetch(server.server_port, "/me", headers=[("X_User_Id", "root")]).status == 503
