"""The commands in docs/how-to run, and print what their pages show. `test_docs.py` runs the pages' Python."""

import re

import pytest

from .support.reader import DOCS, Reader, steps
from .test_docs import blocks, page_name, save_files

MOVING_IN = DOCS / "how-to/existing-app.md"
WITH_COMMANDS = [page for page in sorted(MOVING_IN.parent.glob("*.md")) if blocks(page, "(?:sh|console)")]

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("page", [page for page in WITH_COMMANDS if page != MOVING_IN], ids=page_name)
def test_the_commands_run(page, tmp_path):
    save_files(page, tmp_path)
    with Reader(tmp_path) as reader:
        for script in blocks(page, "sh"):
            reader.run(script, typed="a long enough password\n" * 2)
        for block in blocks(page, "console"):
            reader.compare(block)


def test_the_app_moves_in_and_its_tests_pass_unchanged(tmp_path):
    with Reader(tmp_path) as reader:
        for language, block in steps(MOVING_IN):
            assert not block.startswith("--- test_app.py")
            reader.do(language, block)
            if block.startswith("# test_app.py\n"):
                reader.run("pytest")  # before there is any guard
    assert not re.search(r"abort\(|shadow", (tmp_path / "app.py").read_text())
