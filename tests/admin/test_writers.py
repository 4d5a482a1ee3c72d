import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
STALL = """
import time
from rbac_middleware.admin.store import database
write, calls = database.write, []

def stalling(*arguments):
    write(*arguments)
    calls.append(1)
    if len(calls) == 41:  # written, and not yet committed
        print("stalled", flush=True)
        time.sleep(60)

database.write = stalling
import tests.admin.writer
"""


def test_every_acknowledged_change_survives_a_writer_that_is_killed_mid_write(url, manage):
    def start(*command):
        return subprocess.Popen([sys.executable, *command], cwd=ROOT, stdout=subprocess.PIPE, text=True)

    with (
        start("-c", STALL, url, "killed", "50") as killed,
        start("-m", "tests.admin.writer", url, "other", "60") as other,
    ):
        acknowledged = [killed.stdout.readline().strip() for _ in range(21)]
        killed.kill()
        assert acknowledged.pop() == "stalled"
        acknowledged += other.communicate(timeout=120)[0].split()
    assert (other.returncode, len(acknowledged)) == (0, 80)
    api = manage("products: [wiki]")
    assert {api.reason(name, "read", f"wiki/{name}") for name in acknowledged} == {"allowed"}
    assert api("GET roles/killed-20").status == 404
    assert [each["id"] for each in api("GET revisions?limit=500").json["items"]] == list(range(160, 0, -1))
    assert api("GET me").json["conflicts"] == []
