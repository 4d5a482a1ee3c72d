"""Events in the store: repeats, the ration of rows, further fields, and workers of 0.2 on the same tables."""

import io
import json
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from rbac_middleware import ConfigurationError
from rbac_middleware.admin import Store
from rbac_middleware.admin.store import batches, events

from ..support import internals
from ..support.servers import eventually, program
from .managed import sqlite_only

ROLES = "products: [wiki]\ntenants: {hq: {master: true}, a: {}, b: {}}"
MASTER = {"tenant": "hq"}
RELEASE = "09773da"  # 0.2.0
OLD_WORKER = """
import json, sys
from werkzeug.test import Client
from rbac_middleware import Guard, Subject, parse_policy
from rbac_middleware.adapters.wsgi import WSGIMiddleware
from rbac_middleware.admin import Store
from rbac_middleware.admin.store import journal  # which only that release has

owner = Subject("old", ["identity:user-admin"], tenant="hq")
guard = Guard(parse_policy(sys.argv[2]), identity=lambda request: owner, store=Store(sys.argv[1]))
client = Client(WSGIMiddleware(print, guard, admin="/admin"))
for method, path, body in map(json.loads, sys.stdin):
    answer = client.open("/admin/api/" + path, method=method, json=body)
    print(json.dumps([answer.status_code, answer.json]), flush=True)
"""


def stored(api, kind, *names):
    items = api(f"GET events?limit=500&kind={kind}", **MASTER).json["items"]
    return [tuple(each[name] for name in names) for each in reversed(items)]


def test_repeats_are_counted_in_one_row(manage):
    api = manage(ROLES)
    for total in (3, 6):
        for _ in range(3):
            api.site("GET /app/wiki", "", tenant="a")
        assert stored(api, "refuse", "count") == [(total,)]
    internals.end_period_of_events(api.store)
    api.site("GET /app/wiki", "", tenant="a")
    assert stored(api, "refuse", "count") == [(6,), (1,)]


@sqlite_only
def test_a_flood_is_counted_and_hides_neither_other_callers_nor_changes(manage):
    api = manage(ROLES, store={"events_per_minute": 100})
    for n in range(30):
        api.site(f"GET /app/wiki/{n}", None)
        api.site(f"GET /app/wiki/{n}", "", tenant="a")
    api.site("GET /app/wiki", None, peer="10.0.0.2")
    api.site("GET /app/wiki", "", tenant="b")
    api.put({f"tenants/a/users/u{n}": {} for n in range(12)}, **MASTER)
    assert stored(api, "fail_authentication", "ip") == [("127.0.0.1",), ("127.0.0.1",), ("10.0.0.2",)]
    assert stored(api, "refuse", "tenant") == [("a",)] * 9 + [("b",)]  # its sign-in has the tenth row
    assert stored(api, events.LEFT_OUT, "tenant", "count") == [(None, 28), ("a", 21)]
    assert len(stored(api, "policy_change")) == 12


@sqlite_only
def test_a_full_backlog_leaves_out_no_change(manage, monkeypatch):
    api = manage(ROLES)
    api.close()
    monkeypatch.setattr(batches, "BACKLOG", 1)
    api.put({"tenants/a/users/ana": {}}, **MASTER).site("GET /app/wiki", "", tenant="a")
    assert (len(stored(api, "policy_change")), stored(api, events.LEFT_OUT, "count")) == (1, [(2,)])


def test_a_field_that_has_no_column_is_kept(manage):
    api = manage(ROLES, mode="shadow")
    api.site("DELETE /app/wiki", "wiki:observer", tenant="a")
    items = api("GET events", **MASTER).json["items"]
    assert ["wiki:observer"] in [each["roles"] for each in items]


def test_the_api_is_never_in_shadow_mode_so_its_allowed_request_has_no_verdict(manage):
    events = []
    api = manage(ROLES, mode="shadow", audit=events.append, audit_allowed=True)
    assert api("GET roles", **MASTER).status == 200
    assert [(each.path, each.route) for each in events if each.kind == "allow"] == [("/admin/api/roles", None)]


@pytest.mark.parametrize("name", ["events_per_minute", "role_quota", "user_quota", "change_quota"])
@pytest.mark.parametrize("value", [0, None, "5", True])
def test_a_limit_is_a_whole_number(tmp_path, name, value):
    with pytest.raises(ConfigurationError, match=name):
        Store(f"sqlite:///{tmp_path}/rbac.db", **{name: value})


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    """A folder with the package as it was released, from the repository's history."""
    command = [program("git"), "archive", RELEASE, "rbac_middleware", "adapters"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True)
    if archive.returncode:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("the repository's history is missing")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    (folder / "adapters").rename(folder / "rbac_middleware" / "adapters")
    return folder


@pytest.mark.slow
def test_a_worker_of_0_2_runs_beside_a_new_one_that_migrates_its_store(url, manage, release):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", OLD_WORKER, url, ROLES], cwd=release, **pipes) as process:

        def old(method, path, body=None):
            print(json.dumps([method, path, body]), file=process.stdin, flush=True)
            status, answer = json.loads(process.stdout.readline())
            assert status < 300, answer
            return answer

        old("PUT", "tenants/a/roles/reader", {"permissions": {"wiki": "read"}})
        old("PUT", "tenants/a/users/ana", {"roles": ["reader"]})
        new = manage(ROLES)
        assert new.reason("ana", "read", "wiki", tenant="a") == "allowed"
        for _ in range(2):
            new.site("DELETE /app/wiki", "wiki:observer", tenant="a")
        assert stored(new, "refuse", "count") == [(2,)]
        new.put({"tenants/a/users/bo": {"roles": ["reader"]}}, **MASTER)
        eventually(lambda: old("GET", "explain?tenant=a&user=bo&action=read&target=wiki")["allowed"])
        old("PATCH", "tenants/a/users/ana", {"enabled": False})
        eventually(lambda: new.reason("ana", "read", "wiki", tenant="a") == "user_disabled")
        assert [each["subject"] for each in old("GET", "events?kind=refuse")["items"]] == ["ana"]
        assert old("GET", "tenants/a/users/ana/access")["sign_ins"] == [{"roles": ["wiki:observer"], "groups": []}]
        assert sorted(stored(new, "policy_change", "subject", "count")) == [("caller", 1), *[("old", 1)] * 3]
