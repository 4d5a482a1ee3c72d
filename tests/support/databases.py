"""A real PostgreSQL on loopback, and what can stand in front of it."""

import contextlib
import os
import re
import secrets
import selectors
import shutil
import signal
import socket
import socketserver
import subprocess
import tempfile
import threading
from pathlib import Path

import psycopg

from .servers import Server, eventually, free_port, program

ACCOUNT = {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}  # they refuse to run as root


@contextlib.contextmanager
def postgresql():
    """Gives the running server. `new_database()` on it gives the URL of an empty database."""
    initdb, postgres = program("initdb"), program("postgres")
    with tempfile.TemporaryDirectory() as folder:
        if ACCOUNT:
            shutil.chown(folder, **ACCOUNT)
        setup = [initdb, "-D", folder, "-U", "rbac", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run(setup, check=True, capture_output=True, cwd=folder, **ACCOUNT)
        rules = Path(folder, "pg_hba.conf")
        rules.write_text(f"host all guarded 127.0.0.1/32 scram-sha-256\n{rules.read_text()}")  # it needs a password
        port = free_port()
        settings = ["-h", "127.0.0.1", "-p", port, "-k", "", "-F", "-N", 200, "-c", "autovacuum=off"]
        command = [postgres, "-D", folder, *settings]
        with PostgreSQL(command, port, signal.SIGINT, cwd=folder, stderr=subprocess.DEVNULL, **ACCOUNT) as server:
            yield server


class PostgreSQL(Server):
    def start(self):
        super().start()
        eventually(lambda: self._runs("SELECT 1"))
        return self

    __enter__ = start

    def _runs(self, statement):
        address = {"host": "127.0.0.1", "port": self.port, "user": "rbac", "dbname": "postgres"}
        with contextlib.suppress(psycopg.OperationalError), psycopg.connect(**address, autocommit=True) as connection:
            return connection.execute(statement) is not None
        return False

    def new_database(self, options="", **defaults):
        name = f"test_{secrets.token_hex(6)}"
        assert self._runs(f"CREATE DATABASE {name} TEMPLATE template0 STRATEGY FILE_COPY {options}")
        for setting, value in defaults.items():
            assert self._runs(f"ALTER DATABASE {name} SET {setting} = '{value}'")
        return f"postgresql+psycopg://rbac@127.0.0.1:{self.port}/{name}"


@contextlib.contextmanager
def pgbouncer(server):
    """In transaction mode, with two server connections for each database. Gives its port."""
    command, port = program("pgbouncer"), free_port()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        (folder / "users").write_text('"rbac" ""\n')
        (folder / "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={server.port}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            f"auth_type = trust\nauth_file = {folder}/users\npool_mode = transaction\ndefault_pool_size = 2\n"
        )
        with Server([command, folder / "ini"], port, signal.SIGKILL, cwd=folder, stderr=subprocess.DEVNULL, **ACCOUNT):
            yield port


class Relay(socketserver.ThreadingTCPServer):
    """A proxy on loopback that can be down, or stuck: it then takes bytes and passes none on."""

    daemon_threads = True

    def __init__(self, server):
        super().__init__(("127.0.0.1", 0), None)
        self.target, self.port = server.port, self.server_address[1]
        self.is_down = self.is_stuck = False
        self.clients, self.silent = set(), set()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def silence_open_connections(self):
        self.silent |= self.clients

    def finish_request(self, client, _):
        if self.is_down:
            return
        self.clients.add(client)
        with (
            contextlib.suppress(OSError),
            socket.create_connection(("127.0.0.1", self.target)) as server,
            selectors.DefaultSelector() as selector,
        ):
            selector.register(client, selectors.EVENT_READ, server)
            selector.register(server, selectors.EVENT_READ, client)
            while (ready := selector.select(60)) and (data := ready[0][0].fileobj.recv(65536)):
                if not self.is_stuck and client not in self.silent:
                    ready[0][0].data.sendall(data)

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def through(port, url):
    """The same database, by way of a pooler or a relay."""
    return re.sub(r":\d+/", f":{port}/", url)
