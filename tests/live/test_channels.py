"""The guard closes a consumer's socket under both servers that Channels is run with."""

import sys
from pathlib import Path

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.sync.client import connect

from ..support.servers import Server, free_port


@pytest.mark.parametrize(("name", "host_flag", "code"), [("daphne", "--bind", 4008), ("uvicorn", "--host", 1008)])
def test_a_denial_and_a_revocation_each_close_the_socket(name, host_flag, code):
    port = free_port()
    command = [
        sys.executable,
        "-m",
        name,
        host_flag,
        "127.0.0.1",
        "--port",
        port,
        f"{__package__}.channels_app:application",
    ]
    url = f"ws://127.0.0.1:{port}/feed"
    with Server(command, port, cwd=Path(__file__).parents[2]):
        for last_words in "app/secret", "revoke":
            with connect(url) as socket:
                socket.send("app/feed")
                assert socket.recv(30) == "read"
                socket.send(last_words)
                with pytest.raises(ConnectionClosed) as closed:
                    socket.recv(30)
                assert closed.value.rcvd.code == code
        with pytest.raises(InvalidStatus, match="403"):
            connect(url)
