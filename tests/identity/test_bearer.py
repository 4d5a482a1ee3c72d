import asyncio
import base64
import datetime
import hashlib
import hmac
import json
import os
import threading
import time
from pathlib import Path

import jwt
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from rbac_middleware import ConfigurationError, current_access
from rbac_middleware.identity import BearerToken, Passwords, bearer, keys

from ..support import internals
from ..support.apps import Endpoint, Site
from ..support.provider import Provider, private_key
from ..support.servers import eventually

SHAPES = {
    each["provider"]: each for each in json.loads(Path(__file__).with_name("token_claims.json").read_text())["shapes"]
}
SECRET = "a secret that is at least 32 bytes long"
REJECTED, UNAVAILABLE = (401, "invalid_credentials"), (503, "unavailable")
both = pytest.mark.parametrize("kind", ["flask-marks", "starlette-marks"])


def me(params, body):
    subject = current_access().subject
    return [subject.id, subject.roles, subject.groups, subject.tenant]


@pytest.fixture
def provider(monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", os.devnull)  # it serves plain HTTP, and each fetch would load every authority
    provider = Provider()
    yield provider
    provider.stop()


def asker(kind, *sources, **options):
    site = Site(
        kind,
        "{roles: {anyone: {permissions: {app: read}}}, default_roles: anyone}",
        [Endpoint("GET /me", "app/me", me), Endpoint("GET /open", "public")],
        identity=sources,
        **options,
    )

    def ask(token):
        return site("GET /me", headers={"Authorization": f"Bearer {token}"})

    ask.site = site
    return ask


def source(provider, **options):
    return BearerToken(issuer=provider.issuer, audience="api", **options)


@pytest.mark.parametrize(
    ("shape", "options", "roles", "groups", "tenant"),
    [
        ("keycloak", {"roles": "realm_access.roles", "groups": "groups"}, ["observer"], ["/staff/ops"], None),
        ("keycloak", {"roles": ["resource_access", "orders-api", "roles"]}, ["creator"], [], None),
        ("keycloak", {}, [], [], None),
        (
            "auth0",
            {"roles": "https://app.example.com/roles", "groups": "permissions"},
            ["creator"],
            ["read:orders"],
            None,
        ),
        ("entra", {"roles": "roles", "tenant": "tid"}, ["Orders.Creator"], [], "00000000-0000-0000-0000-000000000002"),
        ("entra", {"groups": "groups"}, [], ["00000000-0000-0000-0000-000000000003"], None),
        ("entra-group-overage", {"roles": "roles"}, [], [], None),
        ("entra", {"groups": "scp"}, [], ["Orders.Read", "Orders.Write"], None),
        ("okta", {"groups": "scp"}, [], ["openid", "email"], None),
        ("okta", {"groups": "groups"}, [], ["Everyone", "Order Admins"], None),
        ("cognito-access", {"groups": "cognito:groups"}, [], ["admin"], None),
        ("cognito-id", {"groups": "cognito:groups"}, [], ["admin"], None),
    ],
)
def test_each_providers_claims(provider, shape, options, roles, groups, tenant):
    claims = SHAPES[shape]["claims"]
    assert asker("flask-marks", source(provider, **options))(provider.token(**claims)).json == [
        claims["sub"],
        roles,
        groups,
        tenant,
    ]


@pytest.mark.parametrize("claims", [SHAPES["entra-group-overage"]["claims"], {"hasgroups": True}])
def test_a_token_whose_groups_did_not_fit_is_refused_with_its_own_reason(provider, claims):
    assert asker("flask-marks", source(provider, groups="groups"))(provider.token(**claims)).outcome == (
        401,
        "groups_overage",
    )


def test_a_client_id_with_a_dot_gives_only_that_clients_roles(provider):
    ask = asker("flask-marks", source(provider, roles=["resource_access", "my.app", "roles"], groups="g", tenant="t"))
    clients = {"my.app": {"roles": ["mine"]}, "my": {"app": {"roles": ["admin"]}}}
    assert ask(provider.token(resource_access=clients, g="a, b,", t=1001)).json == ["ana", ["mine"], ["a", "b"], "1001"]


@pytest.mark.parametrize(
    "claims",
    [
        *({name: None} for name in ("iss", "aud", "exp", "sub")),
        {"iss": "http://127.0.0.1"},
        {"aud": "ap"},
        {"aud": []},
        {"exp": -60},
        {"exp": "soon"},
        {"nbf": 60},
        {"sub": ""},
        {"sub": ["ana"]},
        {"aud": ["api", {}]},
        {"aud": {"api": {}}},
        {"events": {"http://schemas.openid.net/event/backchannel-logout": {}}},
        {"cnf": {"jkt": "thumbprint"}},
        {"cnf": {"jkt": "thumbprint", "x5t#S256": "thumbprint"}},
        {"cnf": {"jwk": {"kty": "EC"}}},
        {"roles": {"admin": True}},
        {"roles": [["admin"]]},
        {"roles": ["r"] * 2049},
        {"tenant": ["a", "b"]},
    ],
    ids=lambda claims: str(claims)[:40],
)
def test_a_token_with_a_wrong_claim(provider, claims):
    claims = {name: int(time.time()) + value if isinstance(value, int) else value for name, value in claims.items()}
    ask = asker("flask-marks", source(provider, roles="roles", tenant="tenant"))
    assert (ask(provider.token(**claims)).outcome, ask(provider.token(aud=["other", "api"])).outcome) == (REJECTED, 200)


def segment(data):
    return base64.urlsafe_b64encode(data if isinstance(data, bytes) else json.dumps(data).encode()).decode().rstrip("=")


@both
def test_forged_and_malformed_tokens(provider, kind):
    head, body, signature = provider.token().split(".")
    pem = (
        private_key("one")
        .public_key()
        .public_bytes(serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    )
    confused = f"{segment({'alg': 'HS256', 'kid': 'one'})}.{body}"
    ask = asker(kind, source(provider))
    for token in (
        provider.token("other", kid="one"),
        f"{head}.{provider.token(sub='root').split('.')[1]}.{signature}",
        f"{segment({'alg': 'none'})}.{body}.",
        f"{confused}.{segment(hmac.digest(pem, confused.encode(), hashlib.sha256))}",
        f"{segment({'alg': ['RS256']})}.{body}.{signature}",
        f"{segment({'alg': 'RS256', 'kid': {}})}.{body}.{signature}",
        f"{head}.{segment([])}.{signature}",
        f"{head}.{body}.{signature},Bearer {head}.{body}.{signature}",
        "",
        "\xff.\xfe.\xfd",
        "a" * 100_000,
    ):
        assert ask(token).outcome == REJECTED, token[:200]
    assert ask.site("GET /me", headers={"Authorization": "Basic YTpi"}).outcome == (401, "unauthenticated")
    assert ask.site("GET /me", headers={"Authorization": f"bearer  {provider.token()}"}).status == 200


@pytest.mark.slow
def test_a_remembered_token_still_expires(provider, monkeypatch):
    monkeypatch.setattr(bearer, "LEEWAY", 0)
    ask = asker("flask-marks", source(provider))
    ask(provider.token())
    for seconds in (2, 6, 20):  # on a busy machine, a short-lived token may expire before its first use
        expiry = int(time.time()) + seconds
        token = provider.token(exp=expiry)
        if (status := ask(token).status) == 200 or time.time() < expiry:
            break
    assert status == 200
    eventually(lambda: time.time() >= expiry)
    assert ask(token).outcome == REJECTED


@pytest.mark.parametrize(("algorithm", "key"), [("HS256", SECRET), ("ES256", ec.generate_private_key(ec.SECP256R1()))])
def test_a_fixed_key_and_a_second_issuer(provider, algorithm, key):
    ask = asker(
        "flask-marks", source(provider), BearerToken(issuer="us", audience="api", key=key, algorithms=[algorithm])
    )
    claims = {"iss": "us", "aud": "api", "sub": "bo", "exp": time.time() + 60}
    assert (ask(jwt.encode(claims, key, algorithm)).json[0], provider.fetches) == ("bo", 0)
    assert ask(provider.token()).json[0] == "ana"
    assert ask(jwt.encode(claims, SECRET + "!", "HS256")).outcome == REJECTED


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"audience": None}, "needs an issuer and an audience"),
        ({"issuer": ""}, "needs an issuer and an audience"),
        ({"algorithms": ["none"]}, "one family"),
        ({"algorithms": ["RS256", "HS256"], "key": SECRET}, "one family"),
        ({"algorithms": ["HS256"]}, "needs `key`"),
        ({"algorithms": ["HS256"], "key": "short"}, "below the minimum"),
        ({"key": SECRET}, "does not suit RS256"),
        ({"key": SECRET, "jwks_url": "https://id.invalid"}, "not both"),
        ({"jwks_url": "http://id.invalid/keys"}, "over https"),
        ({"issuer": "file:///keys"}, "over https"),
        ({"roles": []}, "must name a claim"),
        ({"id": None}, "id must name a claim"),
        ({"audience_claim": None}, "audience_claim must name a claim"),
        ({"claims": ["typ"]}, "each claim one value"),
        ({"claims": {"typ": None}}, "each claim one value"),
        ({"separator": ""}, "text between names"),
        ({"header": "x_token"}, "no underscores"),
        ({"key": "-----BEGIN CERTIFICATE----- AAAA"}, "certificate that cannot be read"),
    ],
)
def test_misuse(options, message):
    with pytest.raises(ConfigurationError, match=message):
        BearerToken(**{"issuer": "https://id.invalid", "audience": "api", **options})


@both
def test_keys_rotate_and_a_withdrawn_one_stops_working(provider, kind):
    ask, old = asker(kind, source(provider, jwks_url=f"{provider.issuer}/keys")), provider.token()
    assert (ask(old).status, ask(old).status, provider.fetches) == (200, 200, 1)
    provider.published = ["two"]
    assert (ask(provider.token("two")).status, ask(old).outcome) == (200, REJECTED)


@both
def test_keys_are_fetched_again_when_old(provider, kind, monkeypatch):
    ask, token = asker(kind, source(provider)), provider.token()
    assert ask(token).status == 200
    provider.published = ["two"]
    monkeypatch.setattr(keys, "LIFETIME", 0)
    assert ask(token).outcome == REJECTED


@both
def test_a_remembered_token_starts_the_fetch_that_withdraws_its_key(provider, kind, monkeypatch):
    ask, token, monotonic = asker(kind, source(provider)), provider.token(), time.monotonic
    assert ask(token).status == 200
    provider.published = ["two"]
    provider.gate.clear()
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + 1.5 * keys.LIFETIME)  # old, but not too old to use
    assert ask(token).status == 200
    provider.gate.set()
    eventually(lambda: ask(token).outcome == REJECTED)


@both
@pytest.mark.parametrize("warm", [True, False])
def test_50_unknown_key_ids_cost_one_fetch(provider, kind, warm):
    ask, tokens = asker(kind, source(provider)), [provider.token(kid=f"unknown{number}") for number in range(50)]
    if warm:
        ask(provider.token())
    assert {ask(token).outcome for token in tokens} == {REJECTED}
    assert provider.fetches == 1 + warm


JUNK = [
    (500, {}, b"{}"),
    (200, {}, b"<html>"),
    (200, {}, b"[]"),
    (200, {}, b'{"keys": [null, {"kty": "RSA"}, {"kty": "oct", "k": "AAAA", "kid": "one"}]}'),
    (200, {}, b'{"keys": {}}'),
    (302, {"Location": "ftp://127.0.0.1/keys"}, b""),
    "down",
]


@both
@pytest.mark.parametrize("junk", JUNK, ids=range(len(JUNK)))
def test_while_the_provider_fails_held_keys_work_and_with_none_it_is_503(provider, kind, junk, monkeypatch, caplog):
    monkeypatch.setattr(keys, "FIRST_BACKOFF", 600)
    sources = [source(provider, jwks_url=f"{provider.issuer}/keys") for _ in range(2)]
    warm, cold = (asker(kind, each) for each in sources)
    assert warm(provider.token()).status == 200
    monkeypatch.setattr(keys, "LIFETIME", 0)
    provider.junk = provider.stop() if junk == "down" else junk
    for number in range(5):
        token = provider.token(sub=f"user{number}")
        assert (warm(token).outcome, cold(token).outcome) == (200, UNAVAILABLE)
    assert caplog.text.count("could not be fetched") == 2  # one attempt each, and then they back off
    provider.junk = provider.start() if junk == "down" else None
    internals.end_back_off(sources[1])
    assert cold(provider.token()).status == 200


@both
@pytest.mark.parametrize("left", [[], [{"kty": "RSA", "use": "enc"}]])
def test_a_set_with_no_signing_key_withdraws_them_all(provider, kind, left, monkeypatch):
    monkeypatch.setattr(keys, "FIRST_BACKOFF", 0.05)
    ask, token = asker(kind, source(provider, jwks_url=f"{provider.issuer}/keys")), provider.token()
    assert ask(token).status == 200
    provider.junk = 200, {}, json.dumps({"keys": left}).encode()
    assert (ask(provider.token("two")).outcome, ask(token).outcome) == (REJECTED, UNAVAILABLE)
    provider.junk = None
    eventually(lambda: ask(token).status == 200)


@pytest.mark.parametrize("overtaken", [False, True])
def test_keys_that_come_late_are_kept_unless_newer_ones_came_first(provider, overtaken, monkeypatch):
    monkeypatch.setattr(keys, "TIMEOUT", 0.1)
    monkeypatch.setattr(keys, "FIRST_BACKOFF", 0 if overtaken else 600)
    arrive, first, slow = threading.Event(), provider.keys(), []

    def get(url):
        if slow:
            return provider.keys()
        slow.append(threading.current_thread())
        arrive.wait(20)
        return first

    monkeypatch.setattr(keys, "_get", get)
    ask = asker("flask-marks", source(provider, jwks_url=f"{provider.issuer}/keys"))
    assert [ask(provider.token()).outcome for _ in range(2)] == [UNAVAILABLE] * 2
    provider.published = ["two"]
    if overtaken:
        eventually(lambda: ask(provider.token("two")).status == 200)
    arrive.set()
    slow[0].join(20)
    assert ask(provider.token()).outcome == (REJECTED if overtaken else 200)


def test_a_discovery_document_for_another_issuer_is_not_used(provider):
    provider.discovery["issuer"] += "/other"
    assert (asker("flask-marks", source(provider))(provider.token()).outcome, provider.fetches) == (UNAVAILABLE, 0)


@both
def test_a_fetch_that_hangs_times_out(provider, kind, monkeypatch):
    monkeypatch.setattr(keys, "TIMEOUT", 0.2)
    provider.gate.clear()
    assert asker(kind, source(provider))(provider.token()).outcome == UNAVAILABLE


def test_a_fetch_does_not_block_the_event_loop_and_is_shared(provider):
    client = asker("starlette-marks", source(provider, jwks_url=f"{provider.issuer}/keys")).site.client
    provider.gate.clear()

    def request(path, *headers):
        return client.send_async("GET", path, "", headers, b"", "127.0.0.1", "")

    async def main():
        waiting = [
            asyncio.create_task(request("/me", ("Authorization", f"Bearer {provider.token()}"))) for _ in range(20)
        ]
        await asyncio.sleep(0.05)
        assert (await request("/open")).status == 200
        assert not any(task.done() for task in waiting)
        provider.gate.set()
        return {answer.status for answer in await asyncio.gather(*waiting)}

    assert (asyncio.run(main()), provider.fetches) == ({200}, 1)


def test_a_source_can_be_called_from_the_apps_own_identity(provider):
    inner = source(provider)
    assert asker("flask-marks", lambda request: inner(request))(provider.token()).json[0] == "ana"


@pytest.mark.parametrize(
    ("kind", "outcome"),
    [("at+jwt", 200), ("logout+jwt", REJECTED), ("application/SecEvent+JWT", REJECTED), ("dpop+jwt", REJECTED)],
)
def test_a_token_that_says_it_is_for_something_else(provider, kind, outcome):
    claims = jwt.decode(provider.token(), options={"verify_signature": False})
    token = jwt.encode(claims, private_key("one"), "RS256", {"kid": "one", "typ": kind})
    assert asker("flask-marks", source(provider))(token).outcome == outcome


def test_an_apps_own_events_and_a_binding_to_a_certificate_are_let_be(provider):
    token = provider.token(events=["concert"], cnf={"x5t#S256": "thumbprint"})
    assert asker("flask-marks", source(provider))(token).status == 200


def test_cognitos_access_tokens_and_id_tokens_are_told_apart(provider):
    access = source(provider, audience_claim="client_id", claims={"token_use": "access"})
    ask = asker("flask-marks", access)
    assert ask(provider.token(aud=None, client_id="api", token_use="access")).status == 200
    for claims in (
        {"client_id": "other", "token_use": "access"},
        {"token_use": "access"},
        {"client_id": "api", "token_use": "id"},
        {"client_id": "api"},
    ):
        assert ask(provider.token(**claims)).outcome == REJECTED
    either = asker("flask-marks", access, source(provider, id="cognito:username", claims={"token_use": "id"}))
    assert either(provider.token(**SHAPES["cognito-id"]["claims"])).json[0] == "jane"


def test_the_id_can_be_another_claim_and_a_required_value_is_exact(provider):
    ask = asker("flask-marks", source(provider, id="user.id", claims={"user.verified": True}))
    assert ask(provider.token(sub=None, user={"id": "bo", "verified": True})).json[0] == "bo"
    assert ask(provider.token(user={"id": 7, "verified": True})).json[0] == "7"
    for wrong in (False, 1, "true", [True], None):
        assert ask(provider.token(user={"id": "bo", "verified": wrong})).outcome == REJECTED
    for wrong in (None, " ", True, ["bo"]):
        assert ask(provider.token(user={"id": wrong, "verified": True})).outcome == REJECTED


def test_a_claim_beneath_something_that_is_no_object_is_not_taken_for_absent(provider):
    ask = asker("flask-marks", source(provider, groups="custom.groups"))
    assert ask(provider.token(custom='{"groups": ["temps"]}')).outcome == REJECTED
    assert ask(provider.token(custom=[])).status == 200


@both
def test_a_token_in_another_header(provider, kind):
    ask, token = asker(kind, source(provider, header="Cf-Access-Jwt-Assertion")), provider.token()
    for value, outcome in (token, 200), (token, 200), (f"Bearer {token}", 200), (f"{token},{token}", REJECTED):
        assert ask.site("GET /me", headers={"cf-access-jwt-assertion": value}).outcome == outcome
    for value in token, f"Bearer {token}":
        assert ask.site("GET /me", headers={"Authorization": value}).outcome == (401, "unauthenticated")


@both
def test_only_a_bad_token_is_called_invalid(provider, kind):
    tokens = source(provider)
    ask = asker(kind, tokens, Passwords())
    answers = ask(provider.token(exp=1)), ask("junk"), ask.site("GET /me", headers={"Authorization": "Basic !"})
    assert [answer.headers["www-authenticate"].split("\n") for answer in (*answers, ask.site("GET /me"))] == [
        [bearer, Passwords.www_authenticate] for bearer in ['Bearer error="invalid_token"'] * 2 + ["Bearer"] * 2
    ]
    tokens.www_authenticate = 'Bearer realm="shop"'
    assert asker(kind, tokens)("junk").headers["www-authenticate"] == 'Bearer realm="shop", error="invalid_token"'


def test_a_certificate_as_the_key(provider):
    key, now = private_key("one"), datetime.datetime.now()
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "provider")])
    certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now).sign(key, hashes.SHA256())
    pem, der = map(certificate.public_bytes, [serialization.Encoding.PEM, serialization.Encoding.DER])
    for form in certificate, pem, pem.decode(), der:
        ask = asker("flask-marks", source(provider, key=form))
        assert (ask(provider.token()).status, ask(provider.token("two")).outcome) == (200, REJECTED)
        with pytest.raises(ConfigurationError, match="does not suit HS256"):
            source(provider, key=form, algorithms=["HS256"])


def test_cloudflares_people_and_service_tokens(provider):
    ask = asker("flask-marks", source(provider, id="common_name", claims={"sub": ""}), source(provider, id="email"))
    assert ask(provider.token(email="ana@example.com")).json[0] == "ana@example.com"
    assert ask(provider.token(sub="", common_name="1f2e.access")).json[0] == "1f2e.access"
