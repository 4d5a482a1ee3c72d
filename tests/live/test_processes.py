"""Workers that are frozen, and workers under gevent."""

import os
import signal
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest

from ..admin.managed import Managed
from ..support.servers import Server, eventually, fetch, free_port

ROOT = Path(__file__).parents[2]
ROLES = "products: [wiki]\nroutes: {'/wiki/{page}': wiki}\ndefault_roles: admin\n"

# The usual looks are all but stopped, so that only catching up can bring a change.
FROZEN = """
import pathlib, sys
from rbac_middleware.admin import Store
from rbac_middleware.admin.store import stored
from rbac_middleware.guard.reload import source, watcher
from tests.support.apps import ADAPTERS, Endpoint, Site
stored.POLL = watcher.POLL = 3600
source.CATCH_UP = 20
file, url = sys.argv[1:]
sites = [Site(kind, pathlib.Path(file), [Endpoint("GET /wiki/{page}", "wiki")], store=Store(url)) for kind in ADAPTERS]
for line in sys.stdin:
    print(*{site("GET /wiki/a", "", user=line.strip()).status for site in sites}, flush=True)
"""


def test_the_first_request_after_a_freeze_follows_the_store_and_the_file(tmp_path):
    file, url = tmp_path / "roles.yaml", f"sqlite:///{tmp_path}/rbac.db"
    file.write_text(ROLES)
    command = [sys.executable, "-c", FROZEN, file, url]
    # Apart from our process group, whose stopped members job control may hang up on.
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "start_new_session": True}
    with closing(Managed(url, ROLES)) as api, subprocess.Popen(command, cwd=ROOT, text=True, **options) as worker:

        def status_after(change, user):
            with closing(sqlite3.connect(tmp_path / "rbac.db", timeout=20)) as lock:
                lock.execute("BEGIN EXCLUSIVE")  # or else the worker could be frozen while it holds the file's lock
                worker.send_signal(signal.SIGSTOP)
                os.waitpid(worker.pid, os.WUNTRACED)
            try:
                change()
                time.sleep(1.3)
                print(user, file=worker.stdin, flush=True)
            finally:
                worker.send_signal(signal.SIGCONT)
            return worker.stdout.readline().strip()

        assert status_after(lambda: None, "ana") == "200"
        assert status_after(lambda: api.put({"users/ana": {"enabled": False}}), "ana") == "403"
        assert status_after(lambda: file.write_text(ROLES + "users: {bo: {enabled: false}}"), "bo") == "403"


GEVENT = """
import os, subprocess, threading, time
import flask
from rbac_middleware import Guard, Subject, public, require
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.admin import Store

app, locks = flask.Flask("app", static_folder=None), {}
RBAC(app, Guard("roles.yaml", identity=lambda request: Subject("ana"), store=Store("sqlite:///rbac.db")))

@app.get("/run/<name>")
@public
def run(name):
    with locks.setdefault("pool", threading.Semaphore()):  # a request that waits for it is ready to run at the fork
        with open("ledger", "a") as ledger:
            print(name, file=ledger)
        time.sleep(0.002)
    return subprocess.run(["echo", name], capture_output=True).stdout

@app.get("/wiki/<page>")
@require("wiki")
def wiki(page):
    return page
"""


@pytest.mark.parametrize("preamble", [None, "", "import gevent.monkey; gevent.monkey.patch_all()"])
def test_under_gevent_a_subprocess_runs_no_request_twice(tmp_path, preamble):
    """Without a preamble the worker imports the app. With one it is preloaded, before or after gevent's patches."""
    (tmp_path / "app.py").write_text((preamble or "") + GEVENT)
    (tmp_path / "roles.yaml").write_text(ROLES)
    port, names = free_port(), [f"n{number}" for number in range(40)]
    flags = ["-k", "gevent", "-b", f"127.0.0.1:{port}", *([] if preamble is None else ["--preload"])]
    options = {"cwd": tmp_path, "env": {**os.environ, "HOME": str(tmp_path)}}
    with Server([sys.executable, "-m", "gunicorn", *flags, "app:app"], port, signal.SIGINT, **options):
        with ThreadPoolExecutor(6) as pool:
            answers = list(pool.map(lambda name: fetch(port, f"/run/{name}").body.decode().strip(), names))
        assert (answers, sorted((tmp_path / "ledger").read_text().split())) == (names, sorted(names))
        assert fetch(port, "/wiki/a").status == 200
        (tmp_path / "roles.yaml").write_text(ROLES + "users: {ana: {enabled: false}}")
        eventually(lambda: fetch(port, "/wiki/a").status == 403)
