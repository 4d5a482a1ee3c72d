"""The code in the README and the docs runs.

A block whose first line is `# NAME` is saved under that name. Each page's Python blocks run in
order, as one program. Every other YAML block with a role file's sections must load. The tutorials
are followed step by step in test_tutorials.py instead.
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

from .support.http import WSGIClient
from .support.reader import TUTORIALS

ROOT = Path(__file__).parent.parent
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md"))]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


each_page = pytest.mark.parametrize("page", PAGES, ids=page_name)
# What the lowest FastAPI lacks, and the SQLAdmin that goes with it.
TOO_NEW = () if hasattr(FastAPI, "frontend") else ("app.frontend(", "sqladmin.authorization")
ADD_TO_THE_DJANGO_PROJECT = ("rest-framework.md", "django-admin.md", "channels.md")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def save_files(page, folder):
    for block in blocks(page, r"\w+"):
        if name := re.match(r"# ([\w/-]+\.\w+)\n", block):
            (folder / name[1]).parent.mkdir(exist_ok=True)
            (folder / name[1]).write_text(block)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python") and page not in TUTORIALS], ids=page_name
)
def test_the_python_runs(page, tmp_path):
    if page.name in ADD_TO_THE_DJANGO_PROJECT:
        save_files(page.with_name("django.md"), tmp_path)
    save_files(page, tmp_path)
    code = [block for block in blocks(page, "python") if not any(name in block for name in TOO_NEW)]
    (tmp_path / "page.py").write_text("\n".join(code))
    result = subprocess.run([sys.executable, "page.py"], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr) == (0, "")


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "yaml")], ids=page_name)
def test_the_role_files_load_without_a_warning(page, caplog):
    for block in blocks(page, "yaml"):
        if any(section in yaml.safe_load(block) for section in SECTIONS):
            parse_policy(block)
    assert caplog.messages == []


@each_page
def test_the_links_lead_somewhere(page):
    broken = []
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        if not (path or anchor) or not target.exists():
            broken.append(path)
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            if anchor not in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]:
                broken.append(f"{path}#{anchor}")
    assert broken == []


def test_the_readmes_requests_get_the_answers_that_it_shows(tmp_path, monkeypatch):
    page = ROOT / "README.md"
    save_files(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    program = {"__name__": "app"}
    exec((tmp_path / "app.py").read_text(), program)
    shown = re.findall(r"\$ curl -X (\w+) -H '(.*?): (.*?)' localhost:5000(\S+)\n(.*)", blocks(page, "console")[0])
    assert len(shown) == 2
    for method, header, value, path, answer in shown:
        assert WSGIClient(program["app"])(f"{method} {path}", headers={header: value}).body.decode().strip() == answer


WITH_THE_TUTORIALS_MODELS = """
from flask import Flask
from models import Member, Note, Team, db
from rbac_middleware import Guard, Subject, current_access, require
from rbac_middleware.adapters.flask import RBAC

app = Flask(__name__, static_folder=None)
app.config["SQLALCHEMY_DATABASE_URI"] = "sqlite://"
db.init_app(app)
RBAC(app, Guard("teams.yaml", identity=lambda request: Subject("ana", ["writer"])))
with app.app_context():
    db.create_all()
    for id, user in enumerate(["ana", "bo"], 1):
        db.session.add(Note(id=id, text=f"for {user}", owner="cy", team=Team(members=[Member(user=user)])))
    db.session.commit()
ENDPOINTS
get = app.test_client().get
print(get("/notes").json, get("/notes/1").status_code, get("/notes/2").status_code)
"""


@pytest.mark.slow
def test_the_readmes_rule_about_members_checks_a_note_and_filters_the_list(tmp_path):
    readme = ROOT / "README.md"
    save_files(ROOT / "docs/start/flask.md", tmp_path)
    (roles,) = [block for block in blocks(readme, "yaml") if "conditions:" in block]
    (tmp_path / "teams.yaml").write_text(roles)
    program = WITH_THE_TUTORIALS_MODELS.replace("ENDPOINTS", *blocks(readme, "py"))
    result = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=120)
    assert (result.stdout, result.stderr) == ("['for ana'] 200 403\n", "")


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
