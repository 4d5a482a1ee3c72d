"""The recipes of docs/reference/add-ons.md, as they are written there, against the real packages."""

import json
import logging
import re
import sys
import time
import types

import pytest
import socketio
from rbac_middleware.adapters.starlette import RBACMiddleware
from sqlalchemy import select
from sqlalchemy.orm import Session
from starlette.applications import Starlette
from starlette.routing import Mount
from starlette.testclient import TestClient, WebSocketDenialResponse

from rbac_middleware import ConfigurationError, Guard, Subject, current_access, parse_policy

from .test_docs import ROOT, TOO_NEW, blocks, save_files

PAGE = ROOT / "docs/reference/add-ons.md"
CAREFUL = """
roles:
  careful: {permissions: {blog/posts/1: deny, blog/posts/2: [deny update, deny delete], blog: all}}
"""
ROLES = {"admin": ["blog:admin"], "observer": ["blog:observer"], "careful": ["careful"], "stranger": []}


def by(name):
    return {"authorization": name}


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    """Runs the page's shared block, and the one that names the role file, which gains a role."""

    def run(file):
        save_files(PAGE, tmp_path)
        (tmp_path / file).write_text((tmp_path / file).read_text() + CAREFUL)
        shared, *others = blocks(PAGE, "python")
        (own,) = [block for block in others if f'"{file}"' in block]
        monkeypatch.setitem(sys.modules, "recipe", module := types.ModuleType("recipe"))
        exec(shared + own, vars(module))
        module.TOKENS.update({name: Subject(name, roles) for name, roles in ROLES.items()})
        return module

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(logging.root, "handlers", [*logging.root.handlers])  # an MCP server sets up logging
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    return run


def fill(site, engine):
    """Adds three posts, and gives a function that lists the titles."""
    site.Base.metadata.create_all(engine)
    with Session(engine) as session, session.begin():
        session.add_all(site.Post(title=title) for title in ("Hidden", "Frozen", "Plain"))

    def titles():
        with Session(engine) as session:
            return session.scalars(select(site.Post.title).order_by(site.Post.id)).all()

    return titles


def test_flask_admin_follows_rules_on_single_rows(recipe):
    site = recipe("flask_admin.yaml")
    with site.app.app_context():
        engine = site.db.engine
    titles, client = fill(site, engine), site.app.test_client()

    assert [client.get("/admin/post/", headers=by(name)).status_code for name in ("", "stranger")] == [401, 403]
    page = client.get("/admin/post/", headers=by("careful")).text
    assert ("Hidden" in page, "Frozen" in page, "List (2)" in page) == (False, True, True)
    assert "Hidden" in client.get("/admin/post/edit/?id=1", headers=by("admin")).text
    assert "Hidden" not in client.get("/admin/post/edit/?id=1", headers=by("careful")).text
    for id in ("1", "2", "02", "3"):
        client.post(f"/admin/post/edit/?id={id}", data={"title": "Changed"}, headers=by("careful"))
    assert titles() == ["Hidden", "Frozen", "Changed"]
    client.post("/admin/post/delete/", data={"id": "2"}, headers=by("careful"))
    client.post("/admin/post/action/", data={"action": "delete", "rowid": ["1", "2", "3"]}, headers=by("careful"))
    assert titles() == ["Hidden", "Frozen"]
    engine.dispose()


@pytest.mark.skipif(bool(TOO_NEW), reason="the SQLAdmin that goes with this FastAPI has no AuthorizationBackend")
def test_sqladmin_asks_the_policy(recipe):
    site = recipe("sqladmin.yaml")
    titles = fill(site, site.engine)
    with TestClient(site.app, follow_redirects=False) as client:

        def status(name, request, **form):
            method, path = request.split()
            return client.request(method, f"/admin/post/{path}", headers=by(name), data=form).status_code

        assert [status(name, "GET list") for name in ("", "stranger", "observer")] == [401, 403, 200]
        for path in ("list", "export/csv"):
            page = client.get(f"/admin/post/{path}", headers=by("careful")).text
            assert ("Hidden" in page, "Frozen" in page) == (False, True)
        assert "of 2 items" in client.get("/admin/post/list", headers=by("careful")).text
        assert [status("careful", f"GET details/{id}") for id in ("1", "01", "2")] == [403, 403, 200]
        assert [status("careful", f"POST edit/{id}", title="Changed") for id in (2, 3)] == [403, 302]
        assert [status(name, "POST create", title="New") for name in ("observer", "admin")] == [403, 302]
        assert titles() == ["Hidden", "Frozen", "Changed", "New"]
        assert status("observer", "DELETE delete?pks=3") == 403
        assert [status("careful", f"DELETE delete?pks={ids}") for ids in ("3,2", "4")] == [403, 200]
        assert titles() == ["Hidden", "Frozen", "Changed"]
    site.engine.dispose()


@pytest.mark.slow
def test_strawberry_refuses_single_fields(recipe):
    with TestClient(recipe("strawberry.yaml").app) as client:
        query = {"query": "{ one: title(id: 1) two: title(id: 2) }"}
        assert client.post("/graphql", json=query).status_code == 401
        assert client.post("/graphql", json=query, headers=by("admin")).json()["data"]["one"] == "Post 1"
        answer = client.post("/graphql", json=query, headers=by("careful")).json()
        assert answer["data"] == {"one": None, "two": "Post 2"}
        assert [error["message"] for error in answer["errors"]] == ["access denied: denied_by_rule"]


@pytest.mark.slow
def test_a_subscription_is_its_own_callers_and_ends_when_the_policy_changes(recipe, tmp_path):
    def socket(name):
        return client.websocket_connect("/graphql", ["graphql-transport-ws"], headers=by(name))

    def subscribe(connection):
        connection.send_json({"type": "connection_init"})
        assert connection.receive_json()["type"] == "connection_ack"
        connection.send_json({"type": "subscribe", "id": "1", "payload": {"query": "subscription { views(id: 1) }"}})
        return connection.receive_json()["type"]

    with TestClient(recipe("strawberry.yaml").app) as client:
        with pytest.raises(WebSocketDenialResponse), socket(""):
            pass
        with socket("observer") as first, socket("careful") as second:
            assert (subscribe(first), subscribe(second)) == ("next", "complete")
            file = tmp_path / "strawberry.yaml"
            file.write_text(file.read_text() + "  blind: {permissions: {blog: deny}}\ndefault_roles: [blind]\n")
            assert any(first.receive_json()["type"] == "complete" for _ in range(200))


def call_mcp(client, name, method, params, **headers):
    headers |= {**by(name), "accept": "application/json, text/event-stream"}
    return client.post("/mcp", headers=headers, json={"jsonrpc": "2.0", "id": 1, "method": method, "params": params})


@pytest.mark.slow
def test_an_mcp_tool_is_decided_for_each_caller(recipe):
    hello = {"protocolVersion": "2025-06-18", "capabilities": {}, "clientInfo": {"name": "test", "version": "1"}}
    with TestClient(recipe("mcp.yaml").app, base_url="http://127.0.0.1:8000") as client:

        def delete(name, id):
            text = call_mcp(client, name, "tools/call", {"name": "delete_post", "arguments": {"id": id}}).text
            return json.loads(re.search(r"data: (.*)", text)[1])["result"]["content"][0]["text"].rpartition(": ")[2]

        assert call_mcp(client, "", "initialize", hello).status_code == 401
        opened = call_mcp(client, "admin", "initialize", hello)
        assert (opened.status_code, opened.headers.get("mcp-session-id")) == (200, None)
        calls = ("admin", 1), ("observer", 1), ("careful", 1), ("careful", 3)
        assert [delete(*call) for call in calls] == ["deleted", "no_grant", "denied_by_rule", "deleted"]


def test_socketio_decides_each_event_for_its_own_connection(recipe):
    site = recipe("socketio.yaml")
    nobody, admin, careful = (site.sockets.test_client(site.app, headers=by(n)) for n in ("", "admin", "careful"))
    assert not nobody.is_connected()
    assert [each.emit("follow", "01", callback=True) for each in (admin, careful)] == ["allowed", "denied_by_rule"]
    site.sockets.emit("changed", to="blog/posts/1")
    assert (len(admin.get_received()), len(careful.get_received())) == (1, 0)

    site.sockets.on("ask")(lambda: current_access())
    with pytest.raises(ConfigurationError, match="only while"):
        admin.emit("ask")


@pytest.mark.slow
def test_under_asgi_a_socketio_handler_can_get_another_callers_access():
    """This is why the page says not to call `current_access()` there."""
    server, seen = socketio.AsyncServer(async_mode="asgi", ping_interval=2, ping_timeout=1), []
    server.on("disconnect", lambda sid, reason: seen.append(current_access().subject.id))
    app = Starlette(routes=[Mount("/socket.io", socketio.ASGIApp(server))])
    policy = parse_policy("routes: {'/socket.io/{rest:path}': authenticated}")
    app.add_middleware(
        RBACMiddleware, guard=Guard(policy, identity=lambda asks: Subject(asks.headers["authorization"]))
    )
    with TestClient(app) as client:
        url = "/socket.io/?EIO=4&transport=polling"
        client.get(url, headers=by("first"))
        sid = json.loads(client.get(url, headers=by("second")).text[1:])["sid"]
        client.post(f"{url}&sid={sid}", content="40", headers=by("second"))  # it alone connects, and falls silent
        deadline = time.monotonic() + 60
        while not seen and time.monotonic() < deadline:
            time.sleep(0.1)
    assert seen == ["first"]
