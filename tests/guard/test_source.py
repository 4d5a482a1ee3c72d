"""A request after a freeze: how long it waits, and for what."""

import asyncio
import threading
import time
from types import SimpleNamespace

import pytest

from rbac_middleware import parse_policy
from rbac_middleware.guard.reload import source as module
from rbac_middleware.guard.reload.source import PolicySource
from rbac_middleware.guard.waiting import run_now

OLD, NEW = parse_policy("products: old"), parse_policy("products: new")


@pytest.fixture
def freeze(monkeypatch):
    """Moves the wall clock on by an hour."""
    clock = SimpleNamespace(time=lambda: hours[0] * 3600, monotonic=time.monotonic)
    hours = [1]
    monkeypatch.setattr(module, "time", clock)
    monkeypatch.setattr(module, "BEAT", 0.01)
    return lambda: hours.insert(0, hours[0] + 1)


def following(look):
    source = PolicySource(OLD, is_available=True)
    source.follow(look)
    return source


def test_with_nothing_to_follow_it_is_never_stale(freeze):
    source = PolicySource(OLD, is_available=True)
    freeze()
    assert not source.is_stale()


def test_requests_share_one_look_and_leave_the_event_loop_free(freeze, monkeypatch):
    monkeypatch.setattr(module, "CATCH_UP", 20)
    release, looks = threading.Event(), []
    source = following(lambda: (looks.append(release.wait(20)), source.publish(NEW)))

    async def request():
        assert source.is_stale()
        await source.catch_up(is_async=True)
        return source.active.policy

    async def several():
        asyncio.get_running_loop().call_later(0.1, release.set)
        return await asyncio.gather(request(), request(), request())

    assert not source.is_stale()
    freeze()
    time.sleep(0.05)  # the background thread notices first
    assert (asyncio.run(several()), looks, source.is_stale()) == ([NEW] * 3, [True], False)


@pytest.mark.slow
def test_a_look_that_hangs_holds_up_neither_the_request_nor_another_look(freeze, monkeypatch):
    monkeypatch.setattr(module, "CATCH_UP", 2)  # long enough for the other look on a busy machine
    release, ended = threading.Event(), []
    source = following(lambda: ended.append(release.wait(20)))
    source.follow(lambda: source.publish(NEW))
    freeze()
    run_now(source.catch_up(is_async=False))
    assert (source.active.policy, source.is_stale(), ended) == (NEW, False, [])
    release.set()


def test_a_look_that_fails_is_logged_and_the_last_policy_stays(freeze, caplog):
    source = following(lambda: 1 / 0)
    freeze()
    run_now(source.catch_up(is_async=False))
    assert (source.active.policy, "ZeroDivisionError" in caplog.text) == (OLD, True)
