import gc
from datetime import UTC, datetime

import pytest

from .support.apps import KINDS

gc.set_threshold(20_000)  # with so many frameworks imported, the default spends a tenth of the run on collecting

SERVER_FIXTURES = {"browser", "ldap", "redis", "serve", "server"}
SERVER_PARAMETERS = ("mariadb", "postgresql", "redis")


def pytest_itemcollected(item):
    """Marks the tests that need a server or a browser, by their folder, fixtures and parameters."""
    parameters = item.callspec.params.values() if hasattr(item, "callspec") else ()
    if (
        item.path.parent.name == "live"
        or SERVER_FIXTURES.intersection(item.fixturenames)
        or any(isinstance(value, str) and value in SERVER_PARAMETERS for value in parameters)
    ):
        item.add_marker("server")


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
