"""The code in the README and the docs runs.

A block whose first line is `# NAME` is saved under that name. Each page's Python blocks run in
order, as one program. Every other YAML block with a role file's sections must load.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from fastapi import FastAPI

from rbac_middleware import parse_policy
from rbac_middleware.rolefile.compiler import SECTIONS

from .support.http import ASGIClient, WSGIClient

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


each_page = pytest.mark.parametrize("page", PAGES, ids=page_name)
# What the lowest FastAPI lacks, and the SQLAdmin that goes with it.
TOO_NEW = () if hasattr(FastAPI, "frontend") else ("app.frontend(", "sqladmin.authorization")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def save_files(page, folder):
    for block in blocks(page, r"\w+"):
        if name := re.match(r"# ([\w/-]+\.\w+)\n", block):
            (folder / name[1]).parent.mkdir(exist_ok=True)
            (folder / name[1]).write_text(block)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=page_name)
def test_the_python_runs(page, tmp_path):
    save_files(page, tmp_path)
    code = [block for block in blocks(page, "python") if not any(name in block for name in TOO_NEW)]
    (tmp_path / "page.py").write_text("\n".join(code))
    result = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")], ids=page_name)
def test_the_role_files_load_without_a_warning(page, caplog):
    for block in blocks(page, "yaml"):
        if set(SECTIONS) & set(yaml.safe_load(block)):
            parse_policy(block)
    assert caplog.messages == []


@each_page
def test_the_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not target.exists():
            broken.append(path)
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            if anchor not in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]:
                broken.append(f"{path}#{anchor}")
    assert broken == []


@pytest.mark.parametrize(("file", "client"), [("app.py", WSGIClient), ("api.py", ASGIClient)])
def test_the_readmes_requests_get_the_answers_that_it_shows(file, client, tmp_path, monkeypatch):
    page = ROOT / "README.md"
    save_files(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    program = {"__name__": "app"}
    exec((tmp_path / file).read_text(), program)
    shown = re.findall(r"\$ curl -X (\w+) -H '(.*?): (.*?)' localhost:5000(\S+)\n(.*)", blocks(page, "console")[0])
    assert len(shown) == 2
    for method, header, value, path, answer in shown:
        assert client(program["app"])(f"{method} {path}", headers={header: value}).body.decode().strip() == answer


@pytest.mark.slow
def test_the_readmes_list_has_own_and_published_posts(tmp_path):
    readme, blog = ROOT / "README.md", ROOT / "docs/reference/objects.md"
    (roles,) = [block for block in blocks(readme, "yaml") if "conditions:" in block]
    (endpoint,) = [block for block in blocks(readme, "python") if ".where(" in block]
    (tmp_path / "blog.yaml").write_text(roles)
    (set_up,) = [block for block in blocks(blog, "python") if "class Post" in block]
    program = [
        "from rbac_middleware import Subject; ana = bo = Subject('ana', roles=['author'])",
        set_up,
        endpoint,
        "print(app.test_client().get('/posts', headers={'x-token': 'ana'}).json)",
    ]
    result = subprocess.run(
        [sys.executable, "-c", "\n".join(program)], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    assert (result.stdout, result.stderr) == ("['Tides', 'Kites']\n", "")


@pytest.mark.slow
def test_the_ci_steps_pass_on_a_new_project_until_a_role_gains(tmp_path):
    for page in ("README.md", "docs/reference/command.md"):
        save_files(ROOT / page, tmp_path)
    (tmp_path / "roles.yaml").unlink()
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

    def shell(script):
        return subprocess.run(
            ["bash", "-ec", script], cwd=tmp_path, env=env, capture_output=True, text=True, timeout=120
        )

    start = "rbac init; git init; git add .; git -c user.name=t -c user.email=t@example.org commit -m Start"
    passed = shell(f"{start}; git update-ref refs/remotes/origin/main HEAD; . ./ci.sh")
    assert passed.returncode == 0, passed.stdout + passed.stderr
    failed = shell("echo 'groups: {staff: app:admin}' >> roles.yaml; . ./ci.sh")
    assert (failed.returncode, "group staff\n  + gains" in failed.stdout) == (1, True)
