"""One suite for every adapter: whose address the filter sees."""

import pytest

from rbac_middleware import current_access

from ..support.apps import ADAPTERS, Endpoint, Site, who

ROLES = """
roles:
  office:
    source_ip_filter: [allow 10.0.0.0/8, "allow 2001:db8::/32"]
    permissions: {wiki: read}
"""
ENDPOINTS = [Endpoint("GET /wiki", "wiki", lambda params, body: current_access().roles)]
PROXY = "192.0.2.1"
same_in_all = pytest.mark.parametrize("kind", ["werkzeug-table", "asgi-table"])  # the guard parses it, not an adapter


@pytest.fixture(params=ADAPTERS)
def kind(request):
    return request.param


def address_seen(kind, peer, headers=(), **options):
    seen = []
    site = Site(kind, ROLES, ENDPOINTS, identity=[lambda request: seen.append(request.ip), who], **options)
    outcome = site("GET /wiki", "office", peer=peer, headers=headers).outcome
    inside = (seen[0] or "").startswith(("10.", "2001:db8:"))
    assert outcome == (200 if inside else (403, "address_refused"))
    return seen[0]


@pytest.mark.parametrize(
    ("peer", "expected"),
    [
        ("10.1.2.3", "10.1.2.3"),
        ("11.0.0.0", "11.0.0.0"),
        ("::ffff:10.1.2.3", "10.1.2.3"),
        ("2001:DB8:0::1", "2001:db8::1"),
        ("2001:db8::1%eth0\nforged", "2001:db8::1"),
        ("testclient", None),
        ("010.1.2.3", None),
        (None, None),
    ],
)
def test_with_no_proxy_the_peer_is_the_client(kind, peer, expected):
    assert address_seen(kind, peer) == expected


@pytest.mark.parametrize("header", ["X-Forwarded-For", "Forwarded", "X-Real-IP"])
def test_behind_an_undeclared_proxy_nobody_has_an_address(kind, header, caplog):
    site = Site(kind, ROLES, ENDPOINTS)
    for _ in range(2):
        answer = site("GET /wiki", "office", peer="10.0.0.1", headers={header: "10.0.0.2"})
        assert answer.outcome == (403, "address_refused")
    assert caplog.text.count("trusted_proxies is not set") == 1


@pytest.mark.parametrize("trusted", [(), [PROXY]])
def test_the_header_of_an_untrusted_peer_is_ignored(kind, trusted):
    assert address_seen(kind, "203.0.113.9", {"X-Forwarded-For": "10.0.0.1"}, trusted_proxies=trusted) == "203.0.113.9"


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["10.0.0.1"], "10.0.0.1"),
        (["10.0.0.1, 203.0.113.9"], "203.0.113.9"),
        (["10.0.0.1", "203.0.113.9"], "203.0.113.9"),
        (['"junk, 10.0.0.1, 192.0.2.7'], "10.0.0.1"),
        (["192.0.2.8, 192.0.2.7"], "192.0.2.8"),
        (["10.0.0.1:4711"], "10.0.0.1"),
        (["[2001:db8::1]:4711"], "2001:db8::1"),
        (["[2001:db8::1]"], "2001:db8::1"),
        (["::ffff:10.0.0.1"], "10.0.0.1"),
        (["10.0.0.1, unknown"], None),
        (["10.0.0.1, unknown, 192.0.2.7"], None),
        (["10.0.0.1,"], None),
        (["10.0.0.1:x"], None),
        (["10.0.0.1/8"], None),
        (["10.0.0.1\x00"], None),
        (["10.0.0.\xb9"], None),
        ([""], None),
        ([], PROXY),
    ],
)
def test_a_trusted_proxy_names_the_rightmost_untrusted_entry(kind, values, expected):
    headers = [("X-Forwarded-For", value) for value in values] + [("X-Real-IP", "10.9.9.9")]
    assert address_seen(kind, PROXY, headers, trusted_proxies=["192.0.2.0/24"]) == expected


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("for=10.0.0.1;proto=https;by=192.0.2.1", "10.0.0.1"),
        ('For="[2001:db8::1]:4711"', "2001:db8::1"),
        ('for="10.0.0.1:_hidden"', "10.0.0.1"),
        ("for=10.0.0.1, for=203.0.113.9", "203.0.113.9"),
        ('for="10.0.0.1, for=203.0.113.9', "203.0.113.9"),
        ('for=203.0.113.9;host="a;for=10.0.0.1"', "203.0.113.9"),
        ('for=203.0.113.9;host="a,for=10.0.0.1;x=y"', None),
        ("for=10.0.0.1;for=10.0.0.2", None),
        ("for=10.0.0.1, proto=https", None),
        ("for=_hidden", None),
        ('for=""', None),
    ],
)
@same_in_all
def test_rfc_7239(kind, value, expected):
    options = {"trusted_proxies": [PROXY], "forwarded_header": "Forwarded"}
    assert address_seen(kind, PROXY, {"Forwarded": value, "X-Forwarded-For": "10.9.9.9"}, **options) == expected


def test_a_single_value_header_takes_one_value(kind):
    options = {"trusted_proxies": [PROXY], "forwarded_header": "x-real-ip"}
    assert address_seen(kind, PROXY, {"X-Real-IP": "10.0.0.1"}, **options) == "10.0.0.1"
    assert address_seen(kind, PROXY, [("X-Real-IP", "203.0.113.9"), ("X-Real-IP", "10.0.0.1")], **options) is None


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("10.0.0.1:46532", "10.0.0.1"),
        ("2001:db8:1:2:3:4:5:6:46532", "2001:db8:1:2:3:4:5:6"),
        ("2001:db8::5:4431", "2001:db8::5"),
        ("2001:db9:::443", "2001:db9::"),
        ("[2001:db8::5]:4431", "2001:db8::5"),
        ("2001:db8::5", None),
        ("2001:db8::5:beef", None),
        ("2001:db8::5:", None),
        ("203.0.113.9:1, 2001:db8::5:4431", None),
    ],
)
@same_in_all
def test_cloudfronts_header_ends_in_a_port(kind, value, expected):
    options = {"trusted_proxies": [PROXY], "forwarded_header": "CloudFront-Viewer-Address"}
    assert address_seen(kind, PROXY, {"CloudFront-Viewer-Address": value}, **options) == expected


def test_a_unix_socket_is_trusted_only_by_name(kind):
    headers = {"X-Forwarded-For": "10.0.0.1"}
    assert address_seen(kind, None, headers, trusted_proxies=["unix"]) == "10.0.0.1"
    assert address_seen(kind, None, headers, trusted_proxies=["0.0.0.0/0"]) is None
    assert address_seen(kind, "testclient", headers, trusted_proxies=["unix"]) is None
