import functools
import gc
import inspect
import os
import warnings
from datetime import UTC, datetime
from pathlib import Path

import pytest
from click.testing import CliRunner, Result

from .support import internals
from .support.apps import KINDS
from .support.databases import postgresql
from .support.mariadb import mariadb

gc.set_threshold(20_000, 50, 50)  # with so many frameworks, the default spends a tenth of the run on collecting
STARTUP = str(Path(__file__).parent / "support" / "startup")
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [STARTUP, os.environ.get("PYTHONPATH")]))

# An endpoint that uses `caplog` holds its test, and through that all the tests and their apps.
internals.end_search_for_marks_at(pytest.Item)

# From click 8.2, a result's `stdout` and `stderr` are apart, and its `output` has both. The tests expect that.
if "mix_stderr" in inspect.signature(CliRunner).parameters:
    CliRunner.__init__ = functools.partialmethod(CliRunner.__init__, mix_stderr=False)
    Result.output = property(lambda result: result.stderr + result.stdout)

MEMORY = "/dev/shm"
CHEAP_METHOD = "scrypt:128:8:1"
SERVER_FIXTURES = {"browser", "ldap", "mariadb_server", "postgresql_server", "redis", "serve"}
SERVER_PARAMETERS = ("mariadb", "postgresql", "redis")


def pytest_configure():
    """Puts `tmp_path` in memory where there is room, so that no SQLite commit waits for a disk."""
    if os.access(MEMORY, os.W_OK):
        room = os.statvfs(MEMORY)
        if room.f_bavail * room.f_frsize > 2**31 and not room.f_flag & os.ST_NOEXEC:
            os.environ.setdefault("PYTEST_DEBUG_TEMPROOT", MEMORY)


def pytest_itemcollected(item):
    """Marks the tests that need a server or a browser, by their folder, fixtures and parameters."""
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    if (
        item.path.parent.name == "live"
        or SERVER_FIXTURES.intersection(item.fixturenames)
        or any(isinstance(value, str) and value in SERVER_PARAMETERS for value in parameters)
    ):
        item.add_marker("server")


@pytest.fixture(scope="module", autouse=True)
def tidy_heap():
    """Frees the guards of earlier files, whose threads would go on polling. What is left is not searched again."""
    with warnings.catch_warnings():
        # The collector may reach a guard's socket to Redis before the connection that is about to close it.
        warnings.filterwarnings("ignore", "unclosed <socket", ResourceWarning)
        gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def postgresql_server():
    with postgresql() as server:
        yield server


@pytest.fixture(scope="session")
def mariadb_server():
    with mariadb() as server:
        yield server


@pytest.fixture
def cheap_hashes(monkeypatch):
    """New password hashes are still scrypt, at a small fraction of its usual cost."""
    monkeypatch.setattr("rbac_middleware.identity.hashes.METHOD", CHEAP_METHOD)


@pytest.fixture(params=KINDS)
def kind(request):
    """Each framework, guarded by marks and by the table. A test can narrow it with `parametrize`."""
    return request.param


class Clock:
    """Stands still at `time`, and counts how often it is read."""

    def __init__(self):
        self.time, self.readings = datetime(2027, 1, 1, tzinfo=UTC), 0

    def __call__(self):
        self.readings += 1
        return self.time


@pytest.fixture
def clock(monkeypatch):
    """The clock by which roles end."""
    monkeypatch.setattr("rbac_middleware.policy.clock.now", stopped := Clock())
    return stopped
