"""The store beneath the API: several workers, a file that changes under it, and a database that fails."""

import asyncio
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sql
from rbac_middleware.adapters.wsgi import WSGIMiddleware

from rbac_middleware import ConfigurationError, Guard, load_policy
from rbac_middleware.admin import Store
from rbac_middleware.admin.store import batches, database
from rbac_middleware.identity import Passwords

from ..support import internals
from ..support.apps import who
from ..support.databases import postgresql
from ..support.http import basic
from ..support.servers import eventually
from .managed import OWNER, Managed

ROLES = "products: [wiki, billing]\n"
FENCE = {"permissions": {"billing": "deny"}}
RELEASED = Path(__file__).with_name("released")


def execute(url, statement):
    engine = sql.create_engine(url, poolclass=sql.NullPool)
    with engine.begin() as connection:
        connection.execute(statement)


def test_a_change_reaches_other_workers_and_later_ones(manage):
    one, other = manage(ROLES), manage(ROLES)
    one.put({"users/ana": {"roles": ["wiki:admin"]}})
    assert one.reason("ana", "read", "wiki") == "allowed"
    eventually(lambda: other.reason("ana", "read", "wiki") == "allowed")
    other.put({"roles/shut": {"permissions": {"wiki": "deny"}}, "users/ana": {"roles": ["wiki:admin", "shut"]}})
    eventually(lambda: one.reason("ana", "read", "wiki") == "denied_by_rule")
    assert manage(ROLES).reason("ana", "read", "wiki") == "denied_by_rule"


def test_a_writer_sees_what_another_has_just_written(manage):
    one, other = manage(ROLES), manage(ROLES)
    other.close()  # it no longer follows the database by itself
    one.put({"roles/fence": FENCE, "users/ana": {"roles": ["fence"]}})
    assert other("DELETE roles/fence").outcome == (409, "in_use")


def test_a_newer_schema_is_refused(url, manage):
    api = manage(ROLES)
    execute(url, database.meta.update().values(version=database.VERSION + 1))
    assert api("PUT users/ana", {}).outcome == (503, "unavailable")
    with pytest.raises(ConfigurationError, match="upgrade rbac-middleware"):
        manage(ROLES)


@pytest.mark.parametrize("url", ["sqlite://", "sqlite:///:memory:", "mysql://u:secret@localhost/x", "secret", 7])
def test_a_url_that_cannot_work_is_refused_without_being_shown(url):
    with pytest.raises(ConfigurationError) as raised:
        Store(url)
    assert "secret" not in str(raised.value)


def test_admin_needs_a_store(tmp_path):
    (tmp_path / "roles.yaml").write_text(ROLES)
    with pytest.raises(ConfigurationError, match="admin needs a store"):
        WSGIMiddleware(print, Guard(tmp_path / "roles.yaml", identity=who), admin="/admin")


@pytest.mark.slow
def test_an_app_without_a_store_imports_none_of_it():
    program = """
import sys, flask, starlette.applications
from rbac_middleware import Guard, identity, parse_policy
from rbac_middleware.adapters import asgi, flask as adapter, starlette, wsgi
app = flask.Flask("app")
adapter.RBAC(app, Guard(parse_policy("products: a"), identity=identity.Passwords()))
print(app.test_client().get("/admin").status_code, [n for n in sys.modules if ".admin" in n or "sqlalchemy" in n])
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "404 []\n"


@pytest.mark.parametrize(
    ("before", "stored", "after", "conflict"),
    [
        (  # the file takes the name of a stored role, and gives it more
            "",
            {"roles/r": {"permissions": {"wiki": "read"}}, "users/ana": {"roles": ["r"]}},
            "roles: {r: {permissions: {billing: all}}}",
            "roles/r",
        ),
        (  # the file takes the name of a stored role that denied
            "default_roles: admin",
            {"roles/r": FENCE, "users/ana": {"roles": ["r"]}},
            "default_roles: admin\nroles: {r: {permissions: {wiki: read}}}",
            "roles/r",
        ),
        (  # the file removes a role that denied
            "roles: {r: {permissions: {billing: deny}}}",
            {"users/ana": {"roles": ["admin", "r"]}},
            "",
            "users/ana",
        ),
        (
            "roles: {r: {permissions: {billing: deny}}}\ndefault_roles: admin",
            {"groups/g": ["r"]},
            "default_roles: admin",
            "groups/g",
        ),
        (
            "networks: {office: [10.0.0.0/8]}",
            {"users/ana": {"roles": ["admin"], "source_ip_filter": ["allow office"]}},
            "",
            "users/ana",
        ),
        ("", {"users/ana": {"enabled": False}}, "users: {ana: {roles: admin}}", "users/ana"),
        ("", {"users/ana": {"enabled": False}}, "default_roles: admin\ntenants: {'*': {ceiling: admin}}", "users/ana"),
    ],
)
def test_a_file_that_changes_under_the_store_gives_nobody_more(manage, caplog, before, stored, after, conflict):
    request = {"user": "ana", "action": "read", "target": "billing", "groups": ["g"], "tenant": "t"}
    assert manage(ROLES + before).put(stored).reason(**request) != "allowed"
    later = manage(ROLES + after)
    assert later.reason(**request) != "allowed"
    assert f"'{conflict}' has a conflict" in caplog.text
    if "tenants" not in after:
        assert conflict in ["{collection}/{name}".format(**each) for each in later("GET me").json["conflicts"]]


@pytest.mark.slow
def test_a_conflict_that_a_reload_brings_is_mended_through_the_api(manage, tmp_path):
    file = tmp_path / "roles.yaml"
    routes = "routes: {'/app/{rest:path}': '{rest}'}\n"
    file.write_text(ROLES + routes + "roles: {r: {permissions: {wiki: read}}}")
    api = manage(file).put({"users/ana": {"roles": ["r", "billing:admin"]}})
    file.write_text(ROLES + routes)
    eventually(lambda: api.reason("ana", "read", "billing") == "user_disabled")
    assert "unknown role `r`" in api("GET users").json["items"][0]["conflict"][0]
    api.put({"users/bo": {}, "users/ana": {"roles": ["billing:admin"]}})
    assert (api.reason("ana", "read", "billing"), api("GET me").json["conflicts"]) == ("allowed", [])


def test_events_are_stored_and_old_ones_purged(url, manage):
    api = manage(ROLES, store={"keep_events_days": 2})
    api.site("DELETE /app/wiki/%25_", "wiki:observer")
    (event,) = api("GET events?kind=refuse&q=%25_").json["items"]
    assert (event["subject"], event["action"], event["target"]) == ("ana", "delete", "wiki/%_")
    for days in (1, 3):
        moment = database.timestamp(datetime.now(UTC) - timedelta(days=days))
        execute(url, database.events.insert().values(time=moment, kind="allow", detail=f"{days} old"))
    later = manage(ROLES, store={"keep_events_days": 2})
    assert [each["detail"] for each in later("GET events?kind=allow").json["items"]] == ["1 old"]


@pytest.mark.server
def test_while_postgresql_is_down_the_last_policy_stays(caplog):
    with postgresql() as server, closing(Managed(server.new_database(), ROLES)) as api:
        api.put({"users/ana": {"roles": ["wiki:observer"]}})
        server.stop(signal.SIGQUIT)
        eventually(lambda: "the last policy stays" in caplog.text)
        assert [api.site(f"{method} /app/wiki", "").status for method in ("GET", "PUT")] == [200, 403]
        assert api("PUT users/ana", {}).outcome == (503, "unavailable")
        server.start()
        api.put({"users/ana": {}})
        assert api.site("GET /app/wiki", "").status == 403
        assert "update" in [event["action"] for event in api("GET events?kind=refuse").json["items"]]


def test_old_events_are_purged_a_batch_at_a_time(url, manage, monkeypatch):
    monkeypatch.setattr(batches, "BATCH", 2)
    Store(url)
    execute(url, database.events.insert().values([{"time": "2001", "kind": "allow"}] * 5))
    api = manage(ROLES)
    eventually(lambda: not api("GET events?kind=allow").json["items"])


def test_a_sqlite_file_that_cannot_be_opened_stops_the_worker(tmp_path):
    with pytest.raises(ConfigurationError, match="cannot be opened"):
        Store(f"sqlite:///{tmp_path}/missing/rbac.db")


def test_a_write_that_waits_for_the_database_holds_up_no_other_request(manage):
    api = manage(ROLES, kind="starlette-marks").put({"users/ana": {"roles": ["wiki:observer"]}})
    locked, release = threading.Event(), threading.Event()

    def hold_the_lock():
        with internals.writing(api.store):
            locked.set()
            release.wait(20)

    def call(method, path, subject, body=b""):
        headers = [("X-Test-Subject", subject), ("Content-Type", "application/json")]
        return api.site.client.send_async(method, path, "", headers, body, "127.0.0.1", "")

    async def both():
        write = asyncio.create_task(call("PUT", "/admin/api/users/bo", f'{{"id": "o", "roles": ["{OWNER}"]}}', b"{}"))
        await asyncio.sleep(0.2)
        read, waited = await call("GET", "/app/wiki", '{"id": "ana"}'), not write.done()
        release.set()
        return read.status, waited, (await write).status

    holder = threading.Thread(target=hold_the_lock)
    holder.start()
    assert locked.wait(20)
    assert asyncio.run(both()) == (200, True, 201)
    holder.join()


def test_a_store_of_each_released_version_opens_whole(tmp_path):
    shutil.copy(RELEASED / "store-1.db", tmp_path)
    with closing(sqlite3.connect(tmp_path / "store-1.db")) as raw:
        assert raw.execute("SELECT version FROM rbac_meta").fetchall() == [(1,)]
    options = {"identity": [Passwords(), who], "store": {"keep_events_days": 36_500}}
    with closing(Managed(f"sqlite:///{tmp_path}/store-1.db", load_policy(RELEASED / "roles-1.yaml"), **options)) as api:
        owner = {"by": None, "headers": basic("hq\\owner", "released")}
        assert api("GET me", **owner).json["conflicts"] == []
        assert api("GET policy", **owner).body.decode() == (RELEASED / "policy-1.yaml").read_text()
        assert len(api("GET revisions", **owner).json["items"]) == 12
        assert api("GET events?kind=fail_address", **owner).json["items"][0]["target"] == "billing"
        assert api.reason("ana", "update", "wiki/a", tenant="acme", ip="10.0.0.1", scope="emea", fields=[]) == "allowed"
        assert api("POST revisions/12/undo", {}, **owner).json["revision"] == 13
        assert api("POST revisions/2/restore", {}, **owner).status == 200


def test_a_store_that_was_released_on_postgresql_opens_whole(server, manage):
    url = server.new_database()
    with psycopg.connect(url.replace("+psycopg", ""), client_encoding="utf8") as connection:
        connection.execute((RELEASED / "postgresql-1.sql").read_bytes())
    options = {"identity": [Passwords(), who], "store": {"keep_events_days": 36_500}}
    api = manage(load_policy(RELEASED / "roles-1.yaml"), url, **options)
    owner = {"by": None, "headers": basic("hq\\owner", "released")}
    assert api("GET me", **owner).json["conflicts"] == []
    assert api("GET policy", **owner).body == (RELEASED / "postgresql-1.yaml").read_bytes()
    assert [each["id"] for each in api("GET revisions", **owner).json["items"]] == list(range(13, 0, -1))
    events = api("GET events", **owner).json["items"]
    assert [each["id"] for each in events] == list(range(19, 0, -1))  # the newest is this sign-in
    assert (events[2]["kind"], events[2]["subject"], events[2]["target"]) == ("refuse", "eve", "wiki/a")
    assert api("GET tenants/acme/users/eve/access", **owner).json["sign_ins"] == [
        {"roles": ["wiki:creator"], "groups": ["readers"]},
        {"roles": ["wiki:observer"], "groups": []},
    ]
    assert api.reason("ana", "update", "wiki/a", tenant="acme", ip="10.0.0.1", scope="emea", fields=[]) == "allowed"
    assert api.reason("zoë", "read", "wiki", tenant="acme") == "user_disabled"
    assert api("POST revisions/13/undo", {}, **owner).json["revision"] == 14
    assert api("POST revisions/11/restore", {}, **owner).status == 200
    assert api.names("tenants/acme/users", **owner) == ["ana", "gone"]


def test_a_new_sqlite_file_is_private(tmp_path):
    Store(f"sqlite:///{tmp_path}/new.db")
    assert (tmp_path / "new.db").stat().st_mode & 0o077 == 0


def test_a_user_that_the_file_takes_over_is_locked_out_if_it_held_a_role_that_has_a_conflict(manage):
    stored = {"tenants/a/roles/own": {"permissions": {"billing": "read"}}, "tenants/a/users/ana": {"roles": ["own"]}}
    manage(ROLES + "tenants: {hq: {master: true}, a: {}}").put(stored, tenant="hq")
    later = manage("products: [wiki]\ntenants: {a: {users: {ana: {roles: admin}}}}")
    assert later.reason("ana", "read", "wiki", tenant="a") == "user_disabled"
