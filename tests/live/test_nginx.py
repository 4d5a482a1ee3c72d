import pytest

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
        location / {{
            proxy_pass http://127.0.0.1:{upstream};
            proxy_set_header X-Forwarded-For $proxy_add_x_forwarded_for;
            proxy_set_header X-User-Id from-nginx;
        }}
    }}
}}
"""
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


@pytest.fixture
def ports(server, serve, tmp_path):
    nginx = program("nginx")
    (tmp_path / "roles.yaml").write_text(ROLES)
    upstream, port = serve(server, trusted_proxies=["127.0.0.1"]), free_port()
    (tmp_path / "nginx.conf").write_text(NGINX.format(folder=tmp_path, port=port, upstream=upstream))
    with Server([nginx, "-e", "stderr", "-c", tmp_path / "nginx.conf"], port):
        yield port, upstream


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
