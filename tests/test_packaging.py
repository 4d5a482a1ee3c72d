"""Installs the package as users do: outside the checkout, and with no framework."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parent.parent
PROGRAM = """
import importlib, sys
from rbac_middleware import Subject, parse_policy
import rbac_middleware.adapters.asgi, rbac_middleware.adapters.wsgi

policy = parse_policy("products: [lbaas]")
print([policy.check(Subject("ana", ["lbaas:creator"]), action, "lbaas/1").reason for action in ("update", "delete")])
for name in ("flask", "starlette"):
    try:
        importlib.import_module("rbac_middleware.adapters." + name)
    except ImportError as error:
        print(str(error).split(": ")[-1])
"""
EXPECTED = """\
['allowed', 'no_grant']
pip install "rbac-middleware[flask]"
pip install "rbac-middleware[starlette]"
"""


def run(*command, cwd):
    result = subprocess.run([str(part) for part in command], cwd=cwd, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy of the sources, so that building leaves nothing in the checkout."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("rbac_middleware", "adapters"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def install_and_decide(requirement, folder):
    python = folder / "env" / "bin" / "python"
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=folder)
    run(sys.executable, "-m", "pip", "--python", python, "install", "--no-compile", requirement, cwd=folder)
    return run(python, "-c", PROGRAM, cwd=folder)


def test_the_wheel_has_every_file_under_one_name_and_works_alone(source, tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, source, cwd=tmp_path)  # by way of the sdist
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        packed = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert packed == {
        f"{prefix}{file.relative_to(source)}"
        for folder, prefix in (("rbac_middleware", ""), ("adapters", "rbac_middleware/"))
        for file in (source / folder).rglob("*")
        if file.is_file()
    }
    assert "rbac_middleware/py.typed" in packed
    assert install_and_decide(wheel, tmp_path) == EXPECTED


def test_it_installs_from_git(source, tmp_path):
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Sources"]):
        run("git", *command, cwd=source)
    assert install_and_decide(f"git+{source.as_uri()}", tmp_path) == EXPECTED


def test_importing_it_imports_no_framework(tmp_path):
    loaded = run(sys.executable, "-c", "import rbac_middleware, sys; print(*sys.modules)", cwd=tmp_path).split()
    assert "rbac_middleware.guard.guard" in loaded
    assert not {"flask", "werkzeug", "starlette", "fastapi", "sqlalchemy", "jwt", "redis", "click"} & set(loaded)
