import shlex
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from rbac_middleware.cli.main import rbac

FILES = Path(__file__).with_name("files")


@pytest.fixture
def run(monkeypatch):
    """Runs `rbac` in the folder of sample files. A traceback fails the test."""
    monkeypatch.chdir(FILES)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def run(line, **options):
        sys.modules.pop("shop_apps", None)
        return CliRunner().invoke(rbac, shlex.split(line), prog_name="rbac", catch_exceptions=False, **options)

    return run
