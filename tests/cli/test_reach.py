"""The commands, on a policy whose conditions reach related objects, the time, the subject and the context."""

import json
from pathlib import Path

import jsonschema
import pytest
import yaml

from rbac_middleware.rolefile.schema import role_file_schema

from ..support.expected import assert_expected

HERE = Path(__file__).parent
WORK = (HERE / "files/work.yaml").read_text()
DOC = '{"project": {"members": [{"user_id": 7, "role": "guest"}]}, "created_at": "2027-01-31T18:00:00"}'
LINKS = '{"links": [{"token": "abc", "expires_at": "2027-02-01"}]}'


def test_output(run):
    lines = [
        f"explain work.yaml update app/docs/1 --user 7 --role user --obj '{DOC}' --at 2027-01-31T18:10:00Z",
        f"""explain work.yaml read app/docs/1 --visitor --obj '{LINKS}' --context '{{"token": "abc"}}'"""
        " --at 2027-01-31T18:10:00Z",
        """explain work.yaml create app/docs --role user --attributes '{"verified": 1}' --context '{"uploads": 1}'""",
        """explain work.yaml create app/docs --role user --context '{"uploads": {}}'""",
        """explain work.yaml update app/docs/1 --role user --obj '{"created_at": "today"}'""",
        "matrix work.yaml",
        "who-can work.yaml POST /docs",
        "who-can work.yaml GET /plain/7",
        """what-can work.yaml --role user --attributes '{"verified": true}'""",
        """what-can work.yaml --role user --attributes '{"verified": true}' --context '{"uploads": true}'""",
    ]
    assert_expected(HERE / "expected/reach.txt", "".join(f"$ rbac {line}\n{run(line).output}\n" for line in lines))


@pytest.fixture
def gains(run, tmp_path):
    def gains(old, new):
        (tmp_path / "old.yaml").write_text(old)
        (tmp_path / "new.yaml").write_text(new)
        return json.loads(run(f"diff {tmp_path}/old.yaml {tmp_path}/new.yaml --json").stdout)["gains"]

    return gains


def test_diff_makes_up_an_example_or_says_that_it_cannot(gains, run, tmp_path):
    found = gains("roles: {user: {}}\n" + WORK[WORK.index("routes:") :], WORK)
    notes = {each["what"]: each.get("note") for each in found if each["who"] == "role user"}
    assert notes == {
        "create on app/docs if verified and uploads-on": None,
        "read on app/docs if member": None,
        "update on app/docs if member and fresh": "no example request could be made up for the condition fresh",
    }
    text = run(f"diff {tmp_path}/old.yaml work.yaml").stdout
    assert "may gain update on app/docs if member and fresh (no example request could be made up" in text
    examples = [line.split("e.g. ")[1] for line in text.splitlines() if "e.g. " in line]
    assert all(any(flag in each for each in examples) for flag in ("--obj", "--context", "--attributes", "--visitor"))
    assert {run(f"explain work.yaml {each}").exit_code for each in examples} == {0}


@pytest.mark.parametrize(
    ("old", "new", "actions"),
    [
        ("[owner, guest]", "[guest, owner]", set()),
        ("{now - 15m}", "{now-900s}", set()),
        ("{now - 15m}", "{now - 16m}", {"update"}),
        ("stored_time_zone: UTC", "stored_time_zone: Asia/Tokyo", {"update", "read"}),
        ("project.members", "team.members", {"update", "read"}),
        ('uploads}": true', 'uploads}": "true"', {"create"}),
    ],
)
def test_diff_compares_definitions(gains, old, new, actions):
    assert {each["what"].split()[0] for each in gains(WORK, WORK.replace(old, new))} == actions


def test_the_schema():
    schema = role_file_schema()
    jsonschema.validate(yaml.safe_load(WORK), schema)
    for wrong in [
        {"members": {"any": {}}},
        {"members": {"any": {"id": 1}, "above": 1}},
        {"members": {"any": {"{context.on}": True}}},
        {"{context.on}": None},
        {"{subject.level}": {"above": 1}},
    ]:
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate({"conditions": {"c": wrong}}, schema)
