"""Each tutorial works from an empty folder, with a real server and curl, and prints what the page shows."""

import pytest

from .support.reader import DOCS, TUTORIALS, Reader, steps
from .support.servers import program

each_tutorial = pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
# With Django's own hasher, each `curl -u` takes a third of a second.
CHEAP_HASHES = """# mysite/settings.py (add at the end)
PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
"""


@pytest.mark.slow
@pytest.mark.server
@each_tutorial
def test_a_reader_sees_what_the_tutorial_shows(page, tmp_path):
    program("curl")
    assert "$ rbac init\n" in page.read_text()
    assert "$ cat roles.yaml\n" in page.read_text()  # so the page shows all that `rbac init` puts there
    with Reader(tmp_path) as reader:
        for language, block in steps(page):
            reader.do(language, block)
            if "django-admin startproject" in block:
                reader.save(CHEAP_HASHES)


@each_tutorial
def test_a_tutorial_and_the_concepts_stay_under_5000_words(page):
    assert len((page.read_text() + (DOCS / "start/concepts.md").read_text()).split()) < 5000
