"""Real servers on loopback, started and stopped by the tests."""

import contextlib
import glob
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import time
from http.client import HTTPConnection

import pytest

from .http import Answer


def program(name):
    """The program's path. Without it the test skips, or fails in CI."""
    folders = [os.environ.get("PATH", ""), "/usr/sbin", *glob.glob("/usr/lib/postgresql/*/bin")]
    if path := shutil.which(name, path=os.pathsep.join(folders)):
        return path
    (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")


def free_port():
    """One below the range that the kernel hands out, so that no connection takes it before its server has started."""
    for port in random.SystemRandom().sample(range(12_000, 22_000), 100):
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise OSError("no port is free")


def eventually(condition, seconds=60):
    """Wait for something that happens in the background. The bound is against hanging, not a measure of speed."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen"
        time.sleep(0.02)
    return result


def listens(port):
    with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port), timeout=1):
        return True
    return False


class Server:
    def __init__(self, command, port, stop_signal=signal.SIGTERM, **popen):
        self.command, self.port, self.stop_signal, self.popen = (
            [str(part) for part in command],
            port,
            stop_signal,
            popen,
        )

    def start(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL, **self.popen)
        eventually(lambda: self.process.poll() is not None or listens(self.port))
        assert self.process.poll() is None, f"{self.command[0]} did not start"
        return self

    def stop(self, with_signal=None):
        self.process.send_signal(with_signal or self.stop_signal)
        self.process.wait(timeout=30)

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


def redis_server(folder):
    port = free_port()
    command = [program("redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", "", "--dir", folder]
    server = Server(command, port, signal.SIGKILL)
    server.url = f"redis://127.0.0.1:{port}/0"
    return server


def fetch(port, path, roles=None, *, user="ana", source="127.0.0.1", headers=(), method="GET", body=None):
    with contextlib.closing(HTTPConnection("127.0.0.1", port, timeout=60, source_address=(source, 0))) as connection:
        connection.putrequest(method, path)
        if roles is not None:
            connection.putheader("X-Test-Subject", json.dumps({"id": user, "roles": roles.split()}))
        for name, value in headers:
            connection.putheader(name, value)
        if body is not None:
            body = json.dumps(body).encode()
            connection.putheader("Content-Type", "application/json")
            connection.putheader("Content-Length", str(len(body)))
        connection.endheaders(body)
        response = connection.getresponse()
        return Answer(response.status, {name.lower(): value for name, value in response.getheaders()}, response.read())
