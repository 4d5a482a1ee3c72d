import contextlib
import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from examples.servers import serving

SERVERS = {
    "gunicorn": ("tests.live.app:wsgi", ["--preload", "--threads", "4"]),
    "uvicorn": ("tests.live.app:asgi", ["--no-proxy-headers"]),
}


@pytest.fixture(params=SERVERS)
def server(request):
    return request.param


@pytest.fixture
def serve(tmp_path):
    """Starts a server on `roles.yaml` in the test's folder, and gives its port."""
    with contextlib.ExitStack() as stack:

        def start(server, workers=1, **options):
            app, flags = SERVERS[server]
            env = {**os.environ, "TEST_GUARD": json.dumps({"policy": str(tmp_path / "roles.yaml"), **options})}
            return stack.enter_context(serving(server, app, [*flags, "--workers", str(workers)], env=env))

        yield start


@contextlib.contextmanager
def traffic(request, threads=4):
    """Sends requests from several threads while the block runs. Gives the list that their results go to."""
    results, stop = [], threading.Event()

    def send():
        for _ in range(20_000):
            if stop.wait(0.005):
                return
            results.append(request())

    with ThreadPoolExecutor(threads) as pool:
        senders = [pool.submit(send) for _ in range(threads)]
        try:
            yield results
        finally:
            stop.set()
        for sender in senders:
            sender.result()
