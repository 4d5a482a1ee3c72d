"""Compares output with a file. Run the tests with UPDATE_EXPECTED=1 to rewrite the files, then read the diff."""

import os


def assert_expected(path, actual):
    if os.environ.get("UPDATE_EXPECTED"):
        path.parent.mkdir(exist_ok=True)
        path.write_text(actual, encoding="utf-8", newline="")
    assert actual == path.read_bytes().decode()
