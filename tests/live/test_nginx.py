import contextlib
import re
import threading
from http.client import HTTPConnection
from pathlib import Path

import pytest
from flask import Flask
from rbac_middleware.adapters.flask import RBAC
from werkzeug.serving import make_server

from rbac_middleware import Guard, Subject, parse_policy
from rbac_middleware.admin import Store

from ..support.servers import Server, fetch, free_port, program

ROLES = """
roles:
  office: {source_ip_filter: allow 127.0.5.0/24, permissions: {wiki: read}}
routes: {/wiki: wiki, /me: authenticated}
"""
NGINX = """
daemon off; master_process off; pid {folder}/pid; error_log stderr;
events {{}}
http {{
    access_log off;
    client_body_temp_path {folder}; proxy_temp_path {folder};
    fastcgi_temp_path {folder}; uwsgi_temp_path {folder}; scgi_temp_path {folder};
    server {{
        listen 127.0.0.1:{port};
        {location}
    }}
}}
"""
DOCS = Path(__file__).parents[2] / "docs/reference/operations.md"
INSIDE, OUTSIDE = "127.0.5.7", "127.0.6.7"
FORGERIES = [
    [],
    [("X-Forwarded-For", INSIDE)],
    [("X-Forwarded-For", f"{INSIDE}, 127.0.0.1")],
    [("X-Forwarded-For", OUTSIDE), ("X-Forwarded-For", INSIDE)],
    [("X-Forwarded-For", f'"{INSIDE}')],
    [("X-Forwarded-For", "junk,,")],
    [("X_Forwarded_For", INSIDE), ("X-Real-IP", INSIDE), ("Forwarded", f"for={INSIDE}")],
]


def nginx_before(upstream, folder):
    """nginx with the docs' snippet, which also says who is calling."""
    location = re.search(r"```nginx\n(.*?)}\n```", DOCS.read_text(), re.DOTALL)[1].replace("8000", str(upstream))
    location, port = location + "proxy_set_header X-User-Id from-nginx; }", free_port()
    (folder / "nginx.conf").write_text(NGINX.format(folder=folder, port=port, location=location))
    return Server([program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"], port)


@pytest.fixture
def ports(server, serve, tmp_path):
    (tmp_path / "roles.yaml").write_text(ROLES)
    upstream = serve(server, trusted_proxies=["127.0.0.1"])
    with nginx_before(upstream, tmp_path) as nginx:
        yield nginx.port, upstream


def test_the_filter_sees_the_true_client_through_nginx_or_around_it(ports):
    for port in ports:
        for headers in FORGERIES:
            assert fetch(port, "/wiki", "office", source=INSIDE, headers=headers).json["ip"] == INSIDE
            assert fetch(port, "/wiki", "office", source=OUTSIDE, headers=headers).outcome == (403, "address_refused")


def test_only_nginx_can_say_who_is_calling(ports):
    nginx, direct = ports
    forged = [("X-User-Id", "root"), ("X_User_Id", "root")]
    assert fetch(nginx, "/me", source=OUTSIDE, headers=forged).json["subject"] == "from-nginx"
    assert fetch(direct, "/me", source=OUTSIDE, headers=forged).status == 401
    assert fetch(direct, "/me", headers=forged[1:]).status == 401


def test_the_console_saves_on_a_plain_http_host_name(tmp_path):
    app, policy = Flask(__name__, static_folder=None), parse_policy("roles: {root: {permissions: {rbac: all}}}")
    store = Store(f"sqlite:///{tmp_path}/rbac.db")
    RBAC(app, Guard(policy, identity=lambda request: Subject("ana", ["root"]), store=store), admin="/admin")
    upstream = make_server("127.0.0.1", 0, app)
    threading.Thread(target=upstream.serve_forever, daemon=True).start()

    def save(port, origin):
        headers = {"Host": f"wiki.test:{port}", "Origin": origin, "Content-Type": "application/json"}
        with contextlib.closing(HTTPConnection("127.0.0.1", port, timeout=20)) as connection:
            connection.request("PUT", "/admin/api/roles/clerk", "{}", headers)
            return connection.getresponse().status

    try:
        with nginx_before(upstream.port, tmp_path) as nginx:
            origins = f"http://shop.test:{nginx.port}", "http://wiki.test", f"http://wiki.test:{nginx.port}"
            assert [save(nginx.port, origin) for origin in origins] == [403, 403, 201]
    finally:
        upstream.shutdown()
