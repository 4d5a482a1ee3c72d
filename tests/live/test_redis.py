import itertools
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from ..support.servers import eventually, fetch, redis_server
from .conftest import traffic

ROLES = "products: wiki\nroutes: {/wiki: wiki}\nrate_limits: {subjects: 20/hour}"


@pytest.fixture
def redis(tmp_path):
    (tmp_path / "roles.yaml").write_text(ROLES)
    with redis_server(tmp_path) as server:
        yield server


def admitted(ports, user):
    with ThreadPoolExecutor(6) as pool:
        answers = list(pool.map(lambda number: fetch(ports[number % 2], "/wiki", "admin", user=user), range(60)))
    assert {answer.status for answer in answers} <= {200, 429}
    return [answer.json["pid"] for answer in answers if answer.status == 200]


def test_two_workers_share_one_count_through_a_freeze_a_kill_and_a_restart(redis, serve):
    ports = [serve(server, limit_storage=redis.url) for server in ("gunicorn", "uvicorn")]
    users = (f"user{number}" for number in itertools.count())
    pids = admitted(ports, "first")
    assert (len(pids), len(set(pids))) == (20, 2)

    turns = itertools.count()
    with traffic(
        lambda: fetch(ports[(turn := next(turns)) % 2], "/wiki", "admin", user=f"busy{turn}").status
    ) as statuses:
        redis.process.send_signal(signal.SIGSTOP)
        assert len(admitted(ports, next(users))) == 40  # each worker counts for itself meanwhile
        redis.process.send_signal(signal.SIGCONT)
        eventually(lambda: len(admitted(ports, next(users))) == 20)
        redis.stop(signal.SIGKILL)
        time.sleep(0.2)
        assert len(admitted(ports, next(users))) == 40
        redis.start()
        eventually(lambda: len(admitted(ports, next(users))) == 20)
    assert set(statuses) == {200}
