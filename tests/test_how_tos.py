"""The commands in docs/how-to run, and print what their pages show. `test_docs.py` runs the pages' Python."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from .test_docs import ROOT, blocks, page_name, save_files

MOVING_IN = ROOT / "docs/how-to/existing-app.md"
WITH_COMMANDS = [page for page in sorted(MOVING_IN.parent.glob("*.md")) if blocks(page, "(?:sh|console)")]

pytestmark = pytest.mark.slow


@pytest.fixture
def shell(tmp_path):
    """Runs a script in the test's folder. It has no terminal, so a prompt for a password reads `typed`."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = {**os.environ, "PATH": path, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": "--assert=plain"}
    options = {"capture_output": True, "text": True, "timeout": 120, "start_new_session": True}
    return lambda script, typed="": subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=env, input=typed, **options)


def assert_prints_what_it_shows(block, shell):
    command, _, shown = block.partition("\n")
    result = shell(command.removeprefix("$ "))
    assert result.stdout == shown, result.stderr


def apply(diff, folder):
    heading, _, hunks = diff.partition("\n")
    file = folder / heading.removeprefix("--- ")
    for hunk in hunks.split("@@\n"):
        old, new = ("".join(line[1:] for line in hunk.splitlines(True) if line[0] != other) for other in "+-")
        assert file.read_text().count(old) == 1, hunk
        file.write_text(file.read_text().replace(old, new))


@pytest.mark.parametrize("page", [page for page in WITH_COMMANDS if page != MOVING_IN], ids=page_name)
def test_the_commands_run(page, shell, tmp_path):
    save_files(page, tmp_path)
    for script in blocks(page, "sh"):
        result = shell(script, typed="a long enough password\n" * 2)
        assert result.returncode == 0, result.stdout + result.stderr
    for block in blocks(page, "console"):
        assert_prints_what_it_shows(block, shell)


def test_the_app_moves_in_and_its_tests_pass_unchanged(shell, tmp_path):
    for language, block in re.findall(r"^```(\w+)\n(.*?)^```$", MOVING_IN.read_text(), re.MULTILINE | re.DOTALL):
        first = block.partition("\n")[0]
        if language == "diff":
            assert "test_app.py" not in first
            apply(block, tmp_path)
        elif language == "console":
            assert_prints_what_it_shows(block, shell)
        else:
            (tmp_path / first.removeprefix("# ")).write_text(block)
            if first == "# test_app.py":
                assert shell("pytest").returncode == 0  # before there is any guard
    assert not re.search(r"abort\(|shadow", (tmp_path / "app.py").read_text())
