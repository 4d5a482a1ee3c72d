import base64
import grp
import os
import pwd
from unittest import mock

import pytest

from rbac_middleware import ConfigurationError
from rbac_middleware.identity import Passwords, directory, hashes
from rbac_middleware.identity.hashes import check_password_hash, generate_password_hash

from ..conftest import CHEAP_METHOD
from ..support import internals
from ..support.apps import Endpoint, Site
from ..support.directory import DN, PASSWORD, slapd
from ..support.http import basic
from ..support.servers import eventually

pytestmark = pytest.mark.usefixtures("cheap_hashes")

with mock.patch.object(hashes, "METHOD", CHEAP_METHOD):
    HASH, BLANK = map(generate_password_hash, ["sé:cret", ""])
ROLES = f"""
products: [wiki]
default_roles: observer
users:
  ana: {{password_hash: "{HASH}"}}
  "off": {{password_hash: "{HASH}", enabled: false}}
  blank: {{password_hash: "{BLANK}"}}
  bare: {{}}
  listed: {{dn: "{DN}"}}
  unlisted: {{dn: "cn=nobody,o=example"}}
"""
WRONG = (401, "invalid_credentials")
both = pytest.mark.parametrize("kind", ["flask-marks", "starlette-marks"])


def site(source, kind="flask-marks", roles=ROLES):
    app = Site(kind, roles, [Endpoint("GET /wiki", {"target": "wiki", "tenant": "own"})], identity=source)
    app.sign_in = lambda name, password: app("GET /wiki", headers=basic(name, password)).outcome
    return app


@pytest.fixture
def counted():
    """A source, and the methods of the hashes that it has computed."""
    source, hashed = Passwords(), []
    internals.check_passwords_with(
        source, lambda known, given: hashed.append(known.split("$")[0]) or check_password_hash(known, given)
    )
    return source, hashed


@both
def test_only_the_right_password_signs_in(kind):
    app = site(Passwords(), kind)
    assert app.sign_in("ana", "sé:cret") == 200
    assert app.sign_in("off", "sé:cret") == (403, "user_disabled")
    for name, password in [("ana", "sé"), ("Ana", "sé:cret"), ("t\\ana", "sé:cret"), ("blank", ""), ("listed", "x")]:
        assert app.sign_in(name, password) == WRONG
    assert app("GET /wiki").headers["www-authenticate"].startswith("Basic ")


@pytest.mark.parametrize("encoded", ["", "!!", "YW5h", base64.b64encode(b"ana:\xff").decode(), "Og==", "é"])
def test_malformed_credentials_are_401(encoded):
    assert site(Passwords())("GET /wiki", headers={"Authorization": f"Basic {encoded}"}).outcome == WRONG


@pytest.mark.parametrize("name", ["ana", "nobody", "bare", "listed"])
def test_every_failure_costs_one_hash_of_the_same_kind(counted, name):
    source, hashed = counted
    assert site(source).sign_in(name, "guess") == WRONG
    assert hashed == [HASH.split("$")[0]]


def test_a_verified_password_is_hashed_once(counted):
    source, hashed = counted
    app = site(source)
    assert ([app.sign_in("ana", "sé:cret") for _ in range(5)], len(hashed)) == ([200] * 5, 1)
    assert app.sign_in("ana", "other") == WRONG


def test_past_the_limit_no_password_is_checked(counted):
    source, hashed = counted
    app = site(source, roles=ROLES + "rate_limits: {failures: 2/hour}")
    outcomes = [app.sign_in("ana", guess) for guess in ("a", "b", "c", "sé:cret")]
    assert (outcomes, len(hashed)) == ([WRONG] * 2 + [(429, "rate_limited")] * 2, 2)


def test_a_backslash_names_the_tenant():
    users = f"{{users: {{ana: {{password_hash: '{HASH}'}}}}}}"
    app = site(Passwords(), roles=f"products: wiki\ndefault_roles: observer\ntenants: {{acme: {users}, rival: {{}}}}")
    assert [app.sign_in(name, "sé:cret") for name in ("acme\\ana", "rival\\ana", "ana")] == [200, WRONG, WRONG]


@both
def test_os_groups_count_on_request_and_only_for_the_master_tenant(kind):
    account = pwd.getpwuid(os.getuid())
    users = f"users: {{{account.pw_name}: {{password_hash: '{HASH}'}}}}"
    roles = f"products: wiki\ngroups: {{{grp.getgrgid(account.pw_gid).gr_name}: observer}}\n"
    roles += f"tenants: {{hq: {{master: true, {users}}}, acme: {{{users}}}}}"
    outcomes = [
        site(Passwords(os_groups=wanted), kind, roles).sign_in(f"{tenant}\\{account.pw_name}", "sé:cret")
        for wanted, tenant in [(True, "hq"), (True, "acme"), (False, "hq")]
    ]
    assert outcomes == [200, (403, "no_roles"), (403, "no_roles")]


@pytest.fixture
def ldap(tmp_path):
    with slapd(tmp_path) as server:
        yield server


@both
def test_a_user_with_a_dn_signs_in_by_binding(ldap, kind):
    app = site(Passwords(ldap_url=f"ldap://127.0.0.1:{ldap.port}"), kind)
    assert app.sign_in("listed", PASSWORD) == 200
    for name, password in [
        ("listed", "wrong"),
        ("listed", ""),
        ("listed", "\xad"),
        ("listed", "\0"),
        ("unlisted", "x"),
    ]:
        assert app.sign_in(name, password) == WRONG


def test_a_directory_that_is_down_lets_nobody_in_for_long(ldap):
    app = site(Passwords(ldap_url=f"ldap://127.0.0.1:{ldap.port}"))
    assert app.sign_in("listed", PASSWORD) == 200
    ldap.stop()
    eventually(lambda: app.sign_in("listed", PASSWORD) == (503, "unavailable"))
    assert app.sign_in("ana", "sé:cret") == 200


@pytest.mark.parametrize("scheme", ["ldaps", "ldap"])
def test_the_certificate_must_be_trusted_and_for_that_host(ldap, monkeypatch, scheme):
    monkeypatch.setattr(directory, "is_local", lambda url: False)  # so that ldap:// uses StartTLS, as it does elsewhere
    port = ldap.secure_port if scheme == "ldaps" else ldap.port

    def sign_in(host):
        return site(Passwords(ldap_url=f"{scheme}://{host}:{port}")).sign_in("listed", PASSWORD)

    assert sign_in("localhost") == (503, "unavailable")
    monkeypatch.setenv("SSL_CERT_FILE", str(ldap.certificate))
    assert [sign_in("localhost"), sign_in("127.0.0.1")] == [200, (503, "unavailable")]


@pytest.mark.parametrize("url", ["localhost", "http://localhost", "ldap://", "ldap://localhost:port"])
def test_a_wrong_ldap_url_stops_start_up(url):
    with pytest.raises(ConfigurationError, match="ldap_url"):
        Passwords(ldap_url=url)
