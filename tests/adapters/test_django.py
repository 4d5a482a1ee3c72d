"""Django has one set of settings to a process, so the project's cases run in another, under Django's own runner."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROJECT = "tests.adapters.django_project"

pytestmark = pytest.mark.slow


def python(*arguments):
    env = {**os.environ, "DJANGO_SETTINGS_MODULE": f"{PROJECT}.settings"}
    return subprocess.run([sys.executable, *arguments], cwd=ROOT, env=env, capture_output=True, text=True, timeout=180)


def rbac(*arguments):
    return python("-c", "from rbac_middleware.cli.main import rbac; rbac()", *arguments, f"{PROJECT}.wsgi:application")


@pytest.mark.parametrize(
    "name",
    [
        "cases_views",
        "cases_rest",
        "cases_answers",
        "cases_admin",
        "cases_caches",
        "cases_mixins",
        "cases_channels",
        "cases_marks",
        "cases_library",
        "cases_relations",
        "cases_writes",
        "cases_keys",
        "cases_models",
    ],
)
def test_the_projects_cases_pass(name):
    result = python("-m", "django", "test", f"{PROJECT}.{name}")
    written = Path(__file__).with_name("django_project").joinpath(f"{name}.py").read_text().count("def test_")
    assert (result.returncode, re.findall(r"Ran (\d+) tests", result.stderr)) == (0, [str(written)]), result.stderr


def test_rbac_routes_reads_a_project():
    result = rbac("routes", "--json")
    report = json.loads(result.stdout)
    assert (result.returncode, report["unmapped"], report["problems"]) == (0, 0, [])
    asked = {
        f"{route['method']} {route['path']}": [(each["action"], each["target"]) for each in route["requirements"]]
        for route in report["routes"]
    }
    assert {line: each for line, each in asked.items() if "/api/notes" in line} == {
        "GET /api/notes/": [("read", "app/notes")],
        "POST /api/notes/": [("create", "app/notes")],
        "GET /api/notes/{slug}/": [("read", "app/notes")],
        "PUT /api/notes/{slug}/": [("update", "app/notes")],
        "PATCH /api/notes/{slug}/": [("update", "app/notes")],
        "DELETE /api/notes/{slug}/": [("delete", "app/notes")],
        "POST /api/notes/{slug}/blank/": [("update", "app/notes")],
        "POST /api/notes/{slug}/publish/": [("publish", "app/notes")],
    }
    assert asked["* /admin/login/"] == [(None, "public")]


def test_rbac_routes_names_the_views_and_folds_the_admin():
    folded, whole = rbac("routes").stdout, rbac("routes", "--all").stdout
    (line,) = [line for line in folded.splitlines() if line.split()[1] == "/admin/..."]
    number = int(re.search(r"authenticated .* Django admin, (\d+) routes", line)[1])
    assert (number > 10, len(whole.splitlines()) - len(folded.splitlines())) == (True, number - 1)
    assert re.search(r"/admin/login/ .* public .* AdminSite.login ", folded)
    source = (ROOT / PROJECT.replace(".", "/") / "urls.py").read_text().splitlines()
    for name, written in ("Notes", "class Notes("), ("Notes.blank", "    @action("):
        assert source[int(re.search(rf" {name} +tests/\S+/urls.py:(\d+)", folded)[1]) - 1].startswith(written)


def test_rbac_matrix_reads_a_project():
    result = rbac("matrix")
    assert (result.returncode, "/api/notes/{slug}/publish/" in result.stdout) == (0, True), result.stderr
