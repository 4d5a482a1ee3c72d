"""Serves examples/admin_app on loopback with a new store, and says how to sign in."""

import contextlib
import os
import secrets
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

from examples.servers import ROOT, serving


@contextlib.contextmanager
def console(password: str) -> Iterator[int]:
    """Gives the port of an app whose owner is called `owner`."""
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "RBAC_DB": f"sqlite:///{folder}/rbac.db"}
        command = [
            Path(sys.executable).with_name("rbac"),
            "admin",
            "--policy",
            "examples/admin_app/roles.yaml",
            "owner",
            "owner",
        ]
        # In a session of its own it has no terminal, so it reads the password from its input.
        typed = f"{password}\n{password}\n".encode()
        subprocess.run(command, input=typed, env=env, cwd=ROOT, check=True, capture_output=True, start_new_session=True)
        with serving("gunicorn", "examples.admin_app.app:app", ["--threads", "4"], env=env) as port:
            yield port


def main() -> None:
    password = secrets.token_urlsafe(9)
    with console(password) as port, contextlib.suppress(KeyboardInterrupt):
        print(f"Open http://127.0.0.1:{port}/admin and sign in as owner, with the password {password}")
        print(f"Add a user there, then try: curl -u USER http://127.0.0.1:{port}/wiki/home")
        print("Press Ctrl-C to stop. The store is thrown away.", flush=True)
        threading.Event().wait()


if __name__ == "__main__":
    main()
