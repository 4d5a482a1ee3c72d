"""The examples, on real servers."""

import json
import os
import secrets
import socket
import subprocess

import pytest

from examples import demo
from examples.servers import serving

pytestmark = pytest.mark.server

os.environ["EXAMPLE_SECRET"] = secrets.token_urlsafe()

SERVERS = [
    ("gunicorn", "flask_app", []),
    ("uvicorn", "starlette_app", ["--no-proxy-headers"]),
    ("gunicorn", "django_app", []),
]


@pytest.fixture(scope="module", params=SERVERS, ids=lambda server: server[1])
def port(request):
    server, example, options = request.param
    with serving(server, f"examples.{example}.app:app", options) as port:
        yield port


def test_the_tour_gets_the_expected_answers(port, capsys):
    assert demo.tour(port) == 0
    (filtered,) = [line for line in capsys.readouterr().out.splitlines() if line.split()[:1] == ["tester"]]
    assert "shop.test" in filtered
    assert "shop.example" not in filtered


def test_the_database_gives_each_caller_full_pages_and_a_true_count():
    with serving("gunicorn", "examples.flask_app.app:app") as port:

        def listed(name, query):
            page = json.loads(demo.ask(port, name, "GET", f"{demo.BALANCERS}?{query}", None)[1])
            return page["total"], [balancer["name"] for balancer in page["items"]]

        assert demo.tour(port, demo.TOUR | demo.DATABASE_TOUR) == 0
        assert demo.ask(port, "other-account", "POST", "/v1.0/2002/loadbalancers", {"name": "theirs"})[0] == 201
        assert listed("member", "per_page=2") == (3, ["blog", "mail"])
        assert listed("member", "per_page=2&page=2") == (3, ["chat"])
        assert listed("other-member", "") == (1, ["wiki"])
        assert listed("admin", "per_page=1") == (5, ["api"])
        assert demo.ask(port, "admin", "POST", f"{demo.BALANCERS}/4/move", {"folder": "amer"})[0] == 200
        assert listed("filer", "") == (4, ["api", "blog", "mail", "chat"])
        for missing in ("/7", f"/{10**30}", f"?page={10**30}"):  # the first is the other account's
            assert demo.ask(port, "admin", "GET", demo.BALANCERS + missing, None)[0] == 404


def test_memberships_shares_and_links_decide_in_the_projects_app():
    with serving("gunicorn", "examples.projects_app.app:app") as port:

        def got(name, path, method="GET"):
            return json.loads(demo.ask(port, name, method, path, None)[1])

        assert demo.tour(port, demo.PROJECTS_TOUR) == 0
        assert {name: got(name, "/documents")["titles"] for name in ("member", "friend", "lawyer", "newcomer")} == {
            "member": ["Plan", "Field notes"],
            "friend": ["Plan"],
            "lawyer": ["Field notes"],
            "newcomer": [],
        }
        assert (got("member", "/projects"), got("friend", "/projects")) == (["Harbour"], [])
        link = got("owner", "/documents/2/links", "POST")["url"]
        assert got("nobody", link) == {"title": "Field notes", "actions": ["read"]}


@pytest.mark.parametrize(
    "head",
    [
        b"GET //v1.0/1001/zones HTTP/1.1",
        b"GET /health/../v1.0/1001/zones HTTP/1.1",
        b"GET /v1.0/1001/zones%0A HTTP/1.1",
        b"GET /v1.0/1001/profiles/%ff HTTP/1.1",
        b"GET /v1.0/1001/profiles/%00 HTTP/1.1",
        b"GET http://localhost/v1.0/1001/zones HTTP/1.1",
        b"OPTIONS * HTTP/1.1",
        b"get /v1.0/1001/zones HTTP/1.1",
        b"GET /v1.0/1001/zones HTTP/1.1\r\nX-Forwarded-For: \xff\x80",
        b"GET /v1.0/1001/zones HTTP/1.1\r\nAuthorization: Bearer \xff",
        b"GET /health/v1.0/1001/zones HTTP/1.1\r\nSCRIPT_NAME: /health",
    ],
)
def test_an_odd_request_gets_a_4xx(port, head):
    with socket.create_connection(("127.0.0.1", port), timeout=60) as connection, connection.makefile("rb") as answer:
        connection.sendall(head + b"\r\nHost: localhost\r\nConnection: close\r\n\r\n")
        assert answer.readline().split()[1].startswith(b"4")


def test_uvicorn_does_not_serve_an_app_with_a_wrong_mark(tmp_path):
    (tmp_path / "wrong.py").write_text(
        "from examples.starlette_app.app import app, require\napp.add_route('/x', require('lbaas/{id}')(lambda r: r))\n"
    )
    with (
        (tmp_path / "log").open("w") as log,
        pytest.raises(RuntimeError, match="did not start"),
        serving("uvicorn", "wrong:app", ["--app-dir", str(tmp_path)], stdout=log, stderr=subprocess.STDOUT),
    ):
        pass
    assert "GET /x: the mark names `{id}`" in (tmp_path / "log").read_text()
