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

APP = ROOT / "examples" / "admin_app"


def _rbac_admin(*arguments: str | Path, env: dict[str, str], typed: str = "") -> None:
    command = [Path(sys.executable).with_name("rbac"), "admin", "--policy", APP / "roles.yaml", *arguments]
    # Detached from the terminal, it reads the password from its input.
    done = subprocess.run(command, input=typed, text=True, env=env, capture_output=True, start_new_session=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)


@contextlib.contextmanager
def console(password: str) -> Iterator[int]:
    """Gives the port of an app with some sample entries, whose owner is called `owner`."""
    with tempfile.TemporaryDirectory() as folder:
        env = {**os.environ, "RBAC_DB": f"sqlite:///{folder}/rbac.db"}
        _rbac_admin("owner", "owner", env=env, typed=f"{password}\n{password}\n")
        _rbac_admin("import", APP / "sample.yaml", env=env)
        with serving("gunicorn", "examples.admin_app.app:app", ["--threads", "4"], env=env) as port:
            yield port


def main() -> None:
    password = secrets.token_urlsafe(9)
    with console(password) as port, contextlib.suppress(KeyboardInterrupt):
        print(f"Open http://127.0.0.1:{port}/admin and sign in as owner, with the password {password}")
        print(f"Set a password for the user ana there, then try: curl -u ana http://127.0.0.1:{port}/wiki/home")
        print("Press Ctrl-C to stop. The store is thrown away.", flush=True)
        threading.Event().wait()


if __name__ == "__main__":
    main()
