"""`routes`, `matrix` and `diff` on a policy with conditions and visitors."""

import itertools
import json
from pathlib import Path

import pytest

from rbac_middleware import load_policy
from rbac_middleware.cli import apps
from rbac_middleware.facade import engine_of
from rbac_middleware.guard.startup.routes import Route, table_routes
from rbac_middleware.policy.requirements import Requirement, Template

from ..support.expected import assert_expected


def load_post(request, params):
    raise AssertionError("a report loads no object")


@pytest.fixture(autouse=True)
def blog_app(run, monkeypatch):
    """The table's routes, and one whose mark loads its object."""
    model = engine_of(load_policy("posts.yaml")).model
    mark = Requirement(Template("blog/posts/{id}"), obj=load_post)
    routes = [*table_routes(model), Route("DELETE", "/posts/{id}", (mark,), frozenset(["id"]))]
    monkeypatch.setattr(apps, "load_app", lambda name: (model, routes))


def test_output(run):
    lines = ["routes blog:app", "matrix blog:app", "diff posts_before.yaml posts.yaml"]
    transcript = "".join(f"$ rbac {line}\n{run(line).stdout}\n" for line in lines)
    assert_expected(Path(__file__).parent / "expected" / "conditions.txt", transcript)


def test_json_and_html(run):
    routes = json.loads(run("routes blog:app --json").stdout)["routes"]
    assert (routes[2]["visitors"], routes[2]["requirements"][0]["deferred"]) == ("if live", True)
    (asked,) = routes[-1]["requirements"]
    assert (asked["obj"], asked["deferred"], asked["conditions"]) == ("load_post()", False, ["draft", "own"])
    table = json.loads(run("matrix blog:app --json").stdout)
    assert (table["rows"][2]["visitors"], table["rows"][-1]["roles"]["author"]) == ("if live", "if own and draft")
    assert list(table["rows"][0]["roles"]) == table["roles"]
    assert '<td class="some">if own and draft</td>' in run("matrix blog:app --format html").stdout
    examples = [each["example"] for each in json.loads(run("diff posts_before.yaml posts.yaml --json").stdout)["gains"]]
    assert (examples[0]["subject"], examples[0]["obj"]) == (None, {"deleted_at": None, "hidden": False})
    assert {"limit": "1"} in [each["subject"].get("attributes") for each in examples[1:] if each]


def test_each_example_can_be_pasted_into_explain(run):
    lines = run("diff posts_before.yaml posts.yaml").stdout.splitlines()
    pairs = [(above.split()[0], line.split("e.g. ")[1]) for above, line in itertools.pairwise(lines) if "e.g." in line]
    assert all(any(flag in arguments for _, arguments in pairs) for flag in ("--visitor", "--obj", "--attributes"))
    for sign, arguments in pairs:
        codes = [run(f"explain {file} {arguments}").exit_code for file in ("posts_before.yaml", "posts.yaml")]
        assert codes == ([1, 0] if sign == "+" else [0, 1]), arguments
