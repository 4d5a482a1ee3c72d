"""Nothing is wrapped until there is both `check_writes` and a guarded model, and no write slips through meanwhile."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow


def run(*arguments):
    root = Path(__file__).parents[2]
    result = subprocess.run([sys.executable, *arguments], cwd=root, capture_output=True, text=True, timeout=60)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout.strip()


@pytest.mark.parametrize("library", ["sqlalchemy", "django"])
@pytest.mark.parametrize(
    "road",
    [
        "before the guard",
        "a new class",
        "a new subclass",
        "an assignment",
        "an assignment to a base",
        "an assignment to a plain base",
        "an assignment in the request",
        "a second model",
        "a second model, by a plain base in the request",
    ],
)
def test_a_model_is_judged_from_when_it_is_guarded(library, road):
    assert run("-m", "tests.writes.late_targets", library, road) == "403 0"


ONLY_A_MIXIN = """
from tests.writes.late_targets import TARGET, WithDjango, serve

orm = WithDjango()
row, ask = orm.define("Row"), serve(check_writes=True)

from rbac_middleware.adapters.django.view_writes import ViewWrites
from rbac_middleware.orm.django.models import DjangoModel

def get():
    with ViewWrites([DjangoModel("View", row, {"rbac_target": TARGET}.get)], judges=False, database=None):
        orm.insert(row)

print(ask(get), orm.count(row))
"""


def test_a_model_that_only_a_mixin_guards_is_judged_in_a_first_request_that_should_only_read():
    assert run("-c", ONLY_A_MIXIN) == "403 0"


NOT_YET_REFLECTED = """
from sqlalchemy import orm
from sqlalchemy.ext.declarative import DeferredReflection
from tests.writes.late_targets import serve

class Row(DeferredReflection, orm.declarative_base()):
    __tablename__ = "rows"

print(serve(check_writes=True)(lambda: None))
"""


def test_a_class_that_is_not_mapped_yet_does_not_stop_start_up():
    assert run("-c", NOT_YET_REFLECTED) == "200"
