"""Equal values have one spelling and different values have two, or a deny could be walked around."""

from datetime import UTC, datetime, timedelta, timezone
from decimal import Decimal
from enum import Enum

import flask
import pytest
from rbac_middleware.adapters.flask import RBAC
from werkzeug.routing import BaseConverter

from rbac_middleware import Guard, parse_policy
from rbac_middleware.guard.request.request import is_odd
from rbac_middleware.policy.canonical import canonical_text

from ..support.apps import Endpoint, Site, who
from ..support.http import WSGIClient

UUID = "0e3c1e0a-5a7b-4c1d-9e2f-00000000000a"


class Colour(int, Enum):
    RED = 1


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (Colour.RED, "1"),
        (True, "true"),
        (False, "false"),
        (-0.0, "0.0"),
        (1.5, "1.5"),
        (Decimal("-0.00"), "0"),
        (Decimal("10.0"), "10"),
        (Decimal("100"), "100"),
        (datetime(2030, 1, 1, 12, tzinfo=UTC), "2030-01-01T12:00:00+00:00"),
        (datetime(2030, 1, 1, 14, tzinfo=timezone(timedelta(hours=2))), "2030-01-01T12:00:00+00:00"),
        (datetime(2030, 1, 1, 12), "2030-01-01T12:00:00"),
    ],
)
def test_a_value_has_one_spelling(value, text):
    assert canonical_text(value) == text


@pytest.mark.parametrize(
    ("type", "canonical", "others"),
    [
        ("int", "0", ["-0", "00"]),
        ("int", "17", ["017", "17.0", "1_7", "17%20", "1%D9%A7"]),
        ("uuid", UUID, [UUID.upper(), UUID + "%20", UUID.replace("-", "", 1)]),
    ],
)
@pytest.mark.parametrize("kind", ["werkzeug-table", "asgi-table"])
def test_a_typed_entry_takes_one_spelling_even_if_the_app_would_take_more(kind, type, canonical, others):
    roles = "products: app\nroutes: {'/{shelf}/{id:" + type + "}': 'app/{id}'}"
    site = Site(kind, roles, [Endpoint("GET /{shelf}/{id}", None)])
    assert site(f"GET /a/{canonical}", "admin").status == 200
    assert {site(f"GET /a/{each}", "admin").outcome for each in others} == {(400, "invalid_path")}


@pytest.mark.parametrize(
    ("odd", "plain"),
    [
        ("a/b", "/a/b"),
        ("/a//", "/a/"),
        ("/a//b", "/a/b"),
        ("/a/.", "/a/.b"),
        ("/a/..", "/a/..."),
        ("/a/./b", "/a/b./c"),
        ("/a\\../b", "/a\\b/c"),
        ("/a/..\\b", "/a/..b\\c"),
        ("/a\x1f", "/a "),
        ("/a\x7f", "/a~"),
        ("/a\x9f", "/a\xa0"),
        ("/a\ufffd", "/a\xe9"),
    ],
)
def test_a_path_that_could_be_read_in_two_ways_is_odd(odd, plain):
    assert (is_odd(odd), is_odd(plain)) == (True, False)


def test_a_converter_cannot_make_a_dot_segment_behind_the_tables_back():
    class Trimmed(BaseConverter):
        def to_python(self, value):
            return value.strip()

    app = flask.Flask(__name__, static_folder=None)
    app.url_map.converters["trimmed"] = Trimmed
    app.add_url_rule("/files/<trimmed:name>", "files", lambda name: name)
    RBAC(app, Guard(parse_policy("routes: {'/files/{name}': public}"), identity=who))
    assert [WSGIClient(app)(f"GET /files/{name}%20").status for name in ("a", "..")] == [200, 400]
