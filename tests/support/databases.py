"""A real PostgreSQL on loopback."""

import contextlib
import os
import secrets
import shutil
import signal
import subprocess
import tempfile

import psycopg

from .servers import Server, eventually, free_port, program


@contextlib.contextmanager
def postgresql():
    """Gives the running server. `new_database()` on it gives the URL of an empty database."""
    initdb, postgres = program("initdb"), program("postgres")
    account = {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root
    with tempfile.TemporaryDirectory() as folder:
        if account:
            shutil.chown(folder, **account)
        setup = [initdb, "-D", folder, "-U", "rbac", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"]
        subprocess.run(setup, check=True, capture_output=True, cwd=folder, **account)
        port = free_port()
        settings = ["-h", "127.0.0.1", "-p", port, "-k", "", "-F", "-N", 200]
        command = [postgres, "-D", folder, *settings]
        with PostgreSQL(command, port, signal.SIGINT, cwd=folder, stderr=subprocess.DEVNULL, **account) as server:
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

    def new_database(self):
        name = f"test_{secrets.token_hex(6)}"
        assert self._runs(f"CREATE DATABASE {name}")
        return f"postgresql+psycopg://rbac@127.0.0.1:{self.port}/{name}"
