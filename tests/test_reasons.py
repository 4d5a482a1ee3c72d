"""docs/reference/reasons.md lists the reasons that the code gives, with their statuses, and no others."""

import ast
import inspect
import re
from itertools import pairwise
from pathlib import Path

from rbac_middleware import Decision
from rbac_middleware.admin.api import history
from rbac_middleware.guard import refusal
from rbac_middleware.policy import decision

ROOT = Path(__file__).parent.parent
DECISIONS = {value.reason for value in vars(decision).values() if isinstance(value, Decision)}


def listed(heading):
    """Each reason under that heading, with the statuses in its brackets."""
    section = (ROOT / "docs/reference/reasons.md").read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    items = re.findall(r"^- `(\w+)`(.*?):", section, re.MULTILINE)
    return {reason: set(map(int, re.findall(r"\d{3}", brackets))) for reason, brackets in items}


def pairs(reasons):
    return {(status, reason) for reason, statuses in reasons.items() for status in statuses}


def constants(node, kind):
    """The values that an expression such as `400 if short else 413` can have."""
    if isinstance(node, ast.IfExp):
        return constants(node.body, kind) + constants(node.orelse, kind)
    return [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, kind) else []


def written(files):
    """Each status that a reason follows in a call or a tuple, as in `Refused(404, "not_found")`."""
    return {
        (status, reason)
        for file in files
        for node in ast.walk(ast.parse(file.read_text()))
        if isinstance(node, ast.Call | ast.Tuple)
        for first, second in pairwise(node.args if isinstance(node, ast.Call) else node.elts)
        for status in constants(first, int)
        for reason in constants(second, str)
        if 400 <= status < 600 and re.fullmatch("[a-z_]+", reason)
    }


def test_the_reasons_of_a_decision():
    assert set(listed("Reasons of a decision")) == DECISIONS


def test_the_reasons_of_a_guard():
    files = [*ROOT.glob("rbac_middleware/**/*.py"), *ROOT.glob("adapters/**/*.py")]
    found = written(file for file in files if not file.is_relative_to(ROOT / "rbac_middleware/admin"))
    page = listed("Reasons of a guard")
    assert found - {(403, reason) for reason in DECISIONS} <= pairs(page)
    assert set(page) - DECISIONS == {*refusal._DETAILS, *(reason for _, reason in found)} - DECISIONS


def test_the_reasons_of_the_administration_api():
    found = written(ROOT.glob("rbac_middleware/admin/**/*.py"))
    obstacles = re.findall(r'return .*"(\w+)"$', inspect.getsource(history._obstacle), re.MULTILINE)
    found |= {(409, reason) for reason in obstacles}
    of_any_route = {(403, reason) for reason in DECISIONS} | pairs(listed("Reasons of a guard"))
    page = pairs(listed("Reasons of the administration API"))
    assert found - of_any_route <= page <= found
