"""Starts an app under gunicorn or uvicorn on loopback, and stops it again."""

import contextlib
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent


@contextlib.contextmanager
def serving(server: str, app: str, options: Sequence[str] = (), **popen: Any) -> Iterator[int]:
    """Gives the port. The socket is opened here and handed over, so no other program can take it first."""
    with socket.create_server(("127.0.0.1", 0), backlog=512) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # uvicorn does not, on a socket that it is given
        port, fd = listener.getsockname()[1], listener.fileno()
        bind = ["--bind", f"fd://{fd}"] if server == "gunicorn" else ["--fd", str(fd)]
        command = [sys.executable, "-m", server, *bind, "--log-level", "warning", *options, app]
        process = subprocess.Popen(command, cwd=ROOT, pass_fds=[fd], **popen)
    try:
        _wait_until_serving(process, port)
        yield port
    finally:
        process.terminate()
        try:
            process.wait(timeout=15)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


def _wait_until_serving(process: subprocess.Popen[bytes], port: int) -> None:
    deadline = time.monotonic() + 60
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), contextlib.closing(HTTPConnection("127.0.0.1", port, 5)) as connection:
            connection.request("GET", "/health")
            connection.getresponse().read()
            return
        time.sleep(0.1)
    raise RuntimeError(f"the server did not start: {process.args!r}")
