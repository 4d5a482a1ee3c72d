"""Follows docs/how-to/existing-app.md to its end: it saves each file, applies each diff, and runs each command."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

PAGE = Path(__file__).parent.parent / "docs/how-to/existing-app.md"


def apply(diff, folder):
    heading, _, hunks = diff.partition("\n")
    file = folder / heading.removeprefix("--- ")
    for hunk in hunks.split("@@\n"):
        old, new = ("".join(line[1:] for line in hunk.splitlines(True) if line[0] != other) for other in "+-")
        assert file.read_text().count(old) == 1, hunk
        file.write_text(file.read_text().replace(old, new))


@pytest.mark.slow
def test_the_app_moves_in_and_its_tests_pass_unchanged(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {**os.environ, "PATH": path, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": "--assert=plain"}

    def shell(command):
        return subprocess.run(["sh", "-c", command], cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120)

    for language, block in re.findall(r"^```(\w+)\n(.*?)^```$", PAGE.read_text(), re.MULTILINE | re.DOTALL):
        first, _, rest = block.partition("\n")
        if language == "diff":
            assert "test_app.py" not in first
            apply(block, tmp_path)
        elif language == "console":
            result = shell(first.removeprefix("$ "))
            assert result.stdout == rest, result.stderr
        else:
            (tmp_path / first.removeprefix("# ")).write_text(block)
            if first == "# test_app.py":
                assert shell("pytest").returncode == 0  # before there is any guard
    assert not re.search(r"abort\(|shadow", (tmp_path / "app.py").read_text())
