import pytest

from rbac_middleware import ConfigurationError, current_access
from rbac_middleware.identity import ProxyHeaders

from ..support.apps import Endpoint, Site
from .test_bearer import provider, source  # noqa: F401


def asking(identity):
    endpoint = Endpoint("GET /me", "authenticated", lambda *_: current_access().subject.attributes)
    site = Site("flask-marks", "products: app", [endpoint], identity=identity, trusted_proxies=["127.0.0.1"])
    return lambda headers: site("GET /me", headers=headers)


def test_from_claims(provider):  # noqa: F811
    ask = asking(source(provider, attributes={"teams": "org.teams", "limit": "limit", "name": "name"}))
    token = provider.token(org={"teams": ["red", 7]}, limit=500, name="Smith, J", other="x")
    for _ in range(2):
        answer = ask({"Authorization": f"Bearer {token}"})
        assert answer.json == {"teams": ["red", "7"], "limit": "500", "name": "Smith, J"}
    assert ask({"Authorization": f"Bearer {provider.token()}"}).json == {}
    assert ask({"Authorization": f"Bearer {provider.token(limit={'a': 1})}"}).outcome == (401, "invalid_credentials")


@pytest.mark.parametrize(
    ("separator", "text", "teams"),
    [
        (",", "red, blue", ["red", "blue"]),
        (",", "red", "red"),
        (None, "a, b", "a, b"),
        (",", "", None),
        (",", ",", None),
    ],
)
def test_from_headers(separator, text, teams):
    ask = asking(ProxyHeaders(attributes={"teams": "X-Teams"}, separator=separator))
    assert ask({"X-User-Id": "ana", "X-Teams": text}).json.get("teams") == teams


@pytest.mark.parametrize("wrong", [["teams"], {"groups": "x-groups"}, {"teams": "x_teams"}])
def test_misuse(wrong):
    with pytest.raises(ConfigurationError, match=r"attributes must map|no underscores"):
        ProxyHeaders(attributes=wrong)
