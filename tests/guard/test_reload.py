import gc
import os
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import pytest

from rbac_middleware import PolicyError, Subject, current_access
from rbac_middleware.guard.reload import watcher
from rbac_middleware.rolefile import loading

from ..support.apps import MARKED, Endpoint, Site
from ..support.servers import eventually

OPEN = "actions: publish\nroles:\n  a: {permissions: {wiki: all}}\n"
SHUT = "actions: publish\nroles:\n  a: {permissions: {news: all}}\n"
ENDPOINTS = [Endpoint("GET /wiki", {"target": "wiki", "action": "publish"})]


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(watcher, "POLL", 0.01)
    monkeypatch.setattr(watcher, "SETTLE", 0.05)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "roles.yaml").write_text(OPEN)
    return tmp_path / "roles.yaml"


def status(site):
    return site("GET /wiki", "a").status


def rewrite(file):
    times = file.stat()
    file.write_text(SHUT)
    os.utime(file, ns=(times.st_atime_ns, times.st_mtime_ns))  # the same size and time, as `cp -p` can leave it


def rename(file, text=SHUT):
    file.with_name("new").write_text(text)
    file.with_name("new").replace(file)


@pytest.mark.parametrize("change", [rewrite, rename])
@pytest.mark.parametrize("folder", [False, True])
def test_a_change_comes_into_force(file, change, folder, monkeypatch):
    events = []
    monkeypatch.chdir(file.parent)
    site = Site("flask-marks", type(file)("." if folder else file.name), ENDPOINTS, audit=events.append)
    monkeypatch.chdir("/")
    assert status(site) == 200
    time.sleep(0.02)  # the clock of file times is coarse
    change(file)
    eventually(lambda: status(site) == 403)
    eventually(lambda: [event.kind for event in events].count("policy_change") == 1)


@pytest.mark.parametrize("name", ["", "roles.yaml"])
def test_a_kubernetes_configmap_swap(tmp_path, name):
    def publish(version, text):
        (tmp_path / version).mkdir()
        (tmp_path / version / "roles.yaml").write_text(text)
        (tmp_path / "..data_tmp").symlink_to(version)
        (tmp_path / "..data_tmp").replace(tmp_path / "..data")

    publish("..1", OPEN)
    (tmp_path / "roles.yaml").symlink_to("..data/roles.yaml")
    site = Site("flask-marks", tmp_path / name, ENDPOINTS)
    assert status(site) == 200
    publish("..2", SHUT)
    eventually(lambda: status(site) == 403)


@pytest.mark.slow
@pytest.mark.parametrize("kind", MARKED)
@pytest.mark.parametrize("broken", ["roles: [", "", None, SHUT.replace("actions: publish\n", ""), SHUT + "tenants: {}"])
def test_a_file_that_is_broken_or_would_invalidate_a_mark_is_logged_once_and_not_used(file, kind, broken, caplog):
    site = Site(kind, file, ENDPOINTS)
    assert status(site) == 200
    file.unlink() if broken is None else rename(file, broken)  # in one step, so that there is one change to log
    eventually(lambda: f"{file} has changed, but" in caplog.text)
    time.sleep(0.15)
    assert (status(site), caplog.text.count(f"{file} has changed, but")) == (200, 1)
    file.write_text(SHUT)
    eventually(lambda: status(site) == 403)


@pytest.mark.skipif(sys.platform != "linux", reason="an open writer is seen through /proc")
def test_half_a_file_is_not_loaded_however_long_its_writer_pauses(file, caplog):
    file.write_text(SHUT)
    site = Site("flask-marks", file, ENDPOINTS)
    with file.open("w") as writer:
        print(OPEN, file=writer, flush=True)
        eventually(lambda: "once its writer closes it" in caplog.text)
        time.sleep(0.2)
        assert status(site) == 403
        print("users: {ana: {enabled: false}}", file=writer)
    eventually(lambda: site("GET /wiki", "a").outcome == (403, "user_disabled"))


def test_a_read_that_fails_for_a_while_is_logged_once_and_tried_again(file, monkeypatch, caplog):
    site, failures = Site("flask-marks", file, ENDPOINTS), [OSError(24, "Too many open files")] * 3

    def flaky(path, mode):
        if failures and path == str(file):
            raise failures.pop()
        return open(path, mode)

    monkeypatch.setattr(loading, "open", flaky, raising=False)
    rename(file)
    eventually(lambda: status(site) == 403)
    assert (failures, caplog.text.count("Too many open files")) == ([], 1)


@pytest.mark.skipif(sys.platform != "linux", reason="an open writer is seen through /proc")
def test_start_up_waits_for_a_writer_but_not_for_ever(file, monkeypatch):
    with file.open("a") as rest, subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=rest) as writer:
        monkeypatch.setattr(watcher, "PATIENCE", 0.05)
        with pytest.raises(PolicyError, match="still being written"):
            Site("flask-marks", file, ENDPOINTS)
        monkeypatch.setattr(watcher, "PATIENCE", 20)
        finish = threading.Timer(0.1, writer.communicate, [b"users: {ana: {enabled: false}}"])
        finish.start()
        site = Site("flask-marks", file, ENDPOINTS, reload=False)  # though this process still has it open
        finish.join()
    assert site("GET /wiki", "a").outcome == (403, "user_disabled")


@pytest.mark.slow
def test_start_up_does_not_wait_for_the_parent_that_holds_its_output_open(file):
    program = f"from rbac_middleware import Guard; Guard({str(file)!r}, identity=print); print('# loaded')"
    with file.open("a") as output:
        subprocess.run([sys.executable, "-c", program], stdout=output, check=True, timeout=60)
    assert file.read_text().endswith("# loaded\n")


def test_start_up_reads_again_a_file_that_changed_as_it_was_read(file, monkeypatch):
    def read_then_change(path):
        files = loading.read_files(path)
        if file.read_text() == OPEN:
            rename(file)
        return files

    monkeypatch.setattr(watcher, "read_files", read_then_change)
    assert status(Site("flask-marks", file, ENDPOINTS, reload=False)) == 403


def test_a_file_is_not_loaded_until_it_has_been_still_for_a_while(file, monkeypatch):
    monkeypatch.setattr(watcher, "SETTLE", 3600)
    site = Site("flask-marks", file, ENDPOINTS)
    rename(file)
    time.sleep(0.2)
    assert status(site) == 200


def let_it_look(path, monkeypatch):
    """Wait until the guard has looked at its files a few more times."""
    looks, stamp = [], watcher.stamp
    with monkeypatch.context() as patch:
        patch.setattr(watcher, "stamp", lambda given: looks.append(given) or stamp(given))
        eventually(lambda: looks.count(str(path)) > 3)


def test_stillness_counts_from_the_change_not_from_start_up(file, monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    now = 1000
    monkeypatch.setattr(watcher, "time", clock)
    site = Site("flask-marks", file, ENDPOINTS)
    now = 2000
    rename(file)
    let_it_look(file, monkeypatch)
    assert status(site) == 200
    now = 3000
    eventually(lambda: status(site) == 403)


@pytest.mark.parametrize("name", ["a.yaml", "z.yaml"])
def test_every_file_of_a_folder_is_followed(file, name):
    file.with_name(name).write_text("users: {ana: {enabled: true}}")
    site = Site("flask-marks", file.parent, ENDPOINTS)
    assert status(site) == 200
    file.with_name(name).write_text("users: {ana: {enabled: false}}")
    eventually(lambda: status(site) == 403)


@pytest.mark.skipif(sys.platform != "linux", reason="an open writer is seen through /proc")
@pytest.mark.parametrize("name", ["a.yaml", "z.yaml"])
def test_a_writer_of_any_file_of_a_folder_is_waited_for(file, name, caplog):
    file.with_name(name).write_text("users: {ana: {enabled: false}}")
    site = Site("flask-marks", file.parent, ENDPOINTS)
    with file.with_name(name).open("w") as writer:
        print("users: {bo: {enabled: false}}", file=writer, flush=True)
        eventually(lambda: "once its writer closes it" in caplog.text or status(site) == 200)
        assert status(site) == 403
    eventually(lambda: status(site) == 200)


def test_a_reader_does_not_hold_up_a_change(file):
    site = Site("flask-marks", file, ENDPOINTS)
    with file.open():
        assert status(site) == 200
        file.write_text(SHUT + "# longer")
        eventually(lambda: status(site) == 403)


def test_what_was_read_while_the_file_changed_again_never_comes_into_force(file, monkeypatch):
    def read_then_change(path):
        files = loading.read_files(path)
        if path == str(file) and file.read_text() == OPEN:
            file.write_text(OPEN + "users: {ana: {enabled: false}}")
        return files

    def note(event):
        if event.kind == "policy_change":
            reasons.append(site.guard.policy.check(Subject("ana", ["a"]), "read", "wiki").reason)

    reasons = []
    file.write_text(SHUT + "# longer")
    site = Site("flask-marks", file, ENDPOINTS, audit=note)
    monkeypatch.setattr(watcher, "read_files", read_then_change)
    file.write_text(OPEN)
    assert eventually(lambda: reasons) == ["user_disabled"]


def test_a_request_sees_one_policy_throughout(file):
    def endpoint(params, body):
        before = site.guard.policy
        rename(file)
        eventually(lambda: site.guard.policy is not before)
        return current_access().can("read", "wiki")

    site = Site("flask-marks", file, [Endpoint("GET /wiki", "wiki", endpoint)])
    assert (site("GET /wiki", "a").json, status(site)) == (True, 403)


def test_a_request_does_not_wait_for_a_load(file, monkeypatch):
    started, finish, compile_files = threading.Event(), threading.Event(), watcher.compile_files
    site = Site("flask-marks", file, ENDPOINTS)
    monkeypatch.setattr(
        watcher, "compile_files", lambda files: (started.set(), finish.wait(20), compile_files(files))[2]
    )
    rename(file)
    assert (started.wait(20), status(site)) == (True, 200)
    finish.set()
    eventually(lambda: status(site) == 403)


def test_reload_can_be_off_and_its_threads_end_with_the_guard(file):
    before = set(threading.enumerate())
    Site("flask-marks", file, ENDPOINTS, reload=False)
    assert set(threading.enumerate()) <= before
    site = Site("werkzeug-table", file, ENDPOINTS)
    threads = set(threading.enumerate()) - before
    assert threads
    del site
    eventually(lambda: gc.collect() >= 0 and not any(thread.is_alive() for thread in threads))


@pytest.mark.slow
def test_a_fork_starts_no_thread_until_the_guard_is_used(file):
    program = """
import os, threading
from rbac_middleware import Guard
guard = Guard("roles.yaml", identity=print)
if os.fork():
    os._exit(os.waitstatus_to_exitcode(os.wait()[1]))
print(threading.active_count(), guard.policy and threading.active_count() > 1)
"""
    result = subprocess.run([sys.executable, "-W", "ignore", "-c", program], cwd=file.parent, capture_output=True)
    assert result.stdout == b"1 True\n"


UNTOLD = "os.register_at_fork = lambda **hooks: None"
UWSGI_REQUEST = """WSGIMiddleware(print, guard)({"REQUEST_METHOD": "GET", "uwsgi.version": b"2"}, print)"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("in_parent", "in_child"),
    [("", ""), (UNTOLD, UWSGI_REQUEST)],
    ids=["outside any request", "when uWSGI forks without telling Python"],
)
def test_a_forked_child_follows_the_file(file, in_parent, in_child):
    program = f"""
import concurrent.futures.thread, logging, os, time
{in_parent}
from rbac_middleware import Guard, Subject
from rbac_middleware.adapters.wsgi import WSGIMiddleware
guard = Guard("roles.yaml", identity=print)
if os.fork():
    os._exit(os.waitstatus_to_exitcode(os.wait()[1]))
{in_child}
os.replace("new", "roles.yaml")
for _ in range(400):
    if not guard.policy.check(Subject("ana", ["a"]), "read", "wiki"):
        os._exit(0)
    time.sleep(0.05)
os._exit(1)
"""
    file.with_name("new").write_text(SHUT)
    assert subprocess.run([sys.executable, "-W", "ignore", "-c", program], cwd=file.parent, timeout=60).returncode == 0
