import csv
import itertools
import json
import shlex
from pathlib import Path

import jsonschema
import pytest
import yaml

from rbac_middleware.cli.tables import markdown, spreadsheet
from rbac_middleware.rolefile import compiler, holders, rates, roles, routes, tenants
from rbac_middleware.rolefile.schema import role_file_schema

from ..support.expected import assert_expected

HERE = Path(__file__).parent
COMMANDS = {
    "check": [
        "check shop.yaml",
        "check wrong.yaml",
        "check warning.yaml",
        "check warning.yaml --strict",
        "check wrong.yaml --json",
        "check gone.yaml",
    ],
    "explain": [
        "explain old.yaml update shop/orders/7 --user kim --tenant acme --scope emea/sales --field price",
        "explain old.yaml read shop/orders/7 --group staff --tenant hq --in-tenant hq --ip 10.0.0.7 --json",
        "explain shop.yaml read shop --role observer",
        "explain shop.yaml read shop --ip nowhere",
        "explain shop.yaml read shop --user ''",
        "explain wrong.yaml read shop",
        """explain blog.yaml update blog/posts/1 --user 7 --role author --attributes '{"limit": 10}'"""
        """ --obj '{"owner_id": 7, "price": 9.99, "deleted_at": null, "hidden": false}'""",
        """explain blog.yaml update blog/posts/1 --role author --obj '{"owner_id": 7, "price": "9", "hidden": 0}'""",
        """explain blog.yaml update blog/posts/1 --visitor --obj '{"owner_id": 7, "hidden": true}'""",
        "explain ending.yaml update blog --user ana --at 2100-01-31T18:59:59+01:00",
        "explain ending.yaml update blog --user ana --at 2100-01-31T18:00:00Z",
        "explain ending.yaml update blog --user ana --at 2100-01-31",
        "explain blog.yaml read blog/posts/1 --visitor",
        "explain blog.yaml read rbac/roles --visitor",
        "explain old.yaml read shop --visitor",
        "explain blog.yaml read blog --visitor --role author",
        "explain blog.yaml read blog --obj '{status: draft}'",
        "explain blog.yaml read blog --obj '[]'",
        """explain blog.yaml read blog --obj '{"a": 1, "a": 2}'""",
        """explain blog.yaml read blog --attributes '{"a": {}}'""",
    ],
    "test": ["test .", "test failing_test.yaml --json", "test shop.yaml", "test ../expected"],
    "routes": [
        "routes shop_apps:create_flask()",
        "routes shop_apps:api --json",
        "routes shop_apps:bare",
        "routes shop_apps:create_flask",
        "routes shop_apps:gone",
        "routes gone:app",
        "routes shop.yaml",
    ],
    "matrix": [
        "matrix shop_apps:api",
        "matrix shop_apps:api --format markdown",
        "matrix shop_apps:api --format csv",
        "matrix shop.yaml --role emea --role office --json",
        "matrix ../../policy/explained.yaml --role editor --role reporter --role admin",
        "matrix shop.yaml --role nobody",
    ],
    "matrix-html": ["matrix shop_apps:api --format html"],
    "diff": [
        "diff old.yaml new.yaml",
        "diff old.yaml old.yaml",
        "diff old.yaml wrong.yaml",
        "diff ending.yaml extended.yaml",
        "diff extended.yaml ending.yaml --json",
        "diff warning.yaml shop.yaml --json",
    ],
    "import": [
        "import sftpplus server.ini",
        "import casbin policy.csv --model model.conf",
        "import openapi api.yaml",
        "import openapi api.yaml --product shop --prefix v2/",
        "import sftpplus policy.csv",
        "import casbin shop.yaml --model shop.yaml",
        "import openapi shop.yaml",
    ],
}


@pytest.mark.parametrize("name", COMMANDS)
def test_output(run, name):
    transcript = ""
    for line in COMMANDS[name]:
        result = run(line)
        # click's own lines about usage differ between its releases.
        errors = "".join(
            f"[stderr] {each}\n"
            for each in result.stderr.splitlines()
            if each and not each.startswith(("Usage:", "Try "))
        )
        transcript += f"$ rbac {line}\n{errors}{result.stdout}[exit {result.exit_code}]\n\n"
    assert_expected(HERE / "expected" / f"{name}.txt", transcript)


def test_flask_and_fastapi_have_the_same_routes(run):
    assert run("routes shop_apps:api").stdout == run("routes shop_apps:create_flask()").stdout


def test_each_example_of_a_diff_can_be_pasted_into_explain(run):
    lines = run("diff old.yaml new.yaml").stdout.splitlines()
    examples = [
        (above.split()[0], line.split("e.g. ")[1]) for above, line in itertools.pairwise(lines) if "e.g." in line
    ]
    assert len(examples) > 8
    for sign, arguments in examples:
        codes = [run(f"explain {file} {arguments}").exit_code for file in ("old.yaml", "new.yaml")]
        assert codes == ([1, 0] if sign == "+" else [0, 1]), arguments


def test_a_diff_with_only_losses_passes(run, tmp_path):
    (tmp_path / "less.yaml").write_text(Path("shop.yaml").read_text().replace("[read, update]", "read"))
    result = run(f"diff shop.yaml {shlex.quote(str(tmp_path / 'less.yaml'))}")
    assert (result.exit_code, "- loses update on shop/orders" in result.stdout) == (0, True)


def test_colour_is_for_a_terminal_only(run):
    line = "explain shop.yaml read shop --role observer"
    assert [
        "\x1b[" in run(line, **options).stdout
        for options in ({}, {"color": True}, {"color": True, "env": {"NO_COLOR": "1"}})
    ] == [False, True, False]


def test_init_writes_files_that_pass_and_never_overwrites(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [run(line).exit_code for line in ("init", "check roles.yaml --strict", "check . --strict", "test .")] == [
        0
    ] * 4
    assert "$schema=roles.schema.json" in Path("roles.yaml").read_text()
    assert Path("roles.schema.json").read_text() == run("schema").stdout
    Path("roles_test.yaml").write_text("mine")
    Path("roles.yaml").unlink()
    assert (run("init").exit_code, Path("roles_test.yaml").read_text(), Path("roles.yaml").exists()) == (
        1,
        "mine",
        False,
    )


def test_the_schema_has_the_loaders_keys_and_accepts_the_example_files():
    schema = role_file_schema()
    sections, definitions = schema["properties"], schema["definitions"]
    for described, keys in [
        (schema, compiler.SECTIONS),
        (definitions["role"], roles.ROLE_KEYS),
        (definitions["user"], holders.USER_KEYS),
        (sections["capabilities"]["additionalProperties"], roles.CAPABILITY_KEYS),
        (sections["tenants"]["additionalProperties"], tenants.TENANT_KEYS),
        (sections["routes"]["additionalProperties"]["anyOf"][-1], routes.ROUTE_KEYS),
        (sections["rate_limits"], rates.RATE_KEYS),
    ]:
        assert set(described["properties"]) == set(keys)
    for file in HERE.parents[1].glob("examples/*/*.yaml"):
        if not file.stem.endswith("_test"):
            jsonschema.validate(json.loads(json.dumps(yaml.safe_load(file.read_text()))), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"roles": {"a": {"permission": {}}}}, schema)


def test_the_schema_knows_end_dates():
    schema, item = role_file_schema(), {"role": "editor", "until": "2027-01-31T18:00:00Z"}
    jsonschema.validate({"users": {"ana": {"roles": ["reader", item]}, "bo": {"roles": item}}}, schema)
    for wrong in {"groups": {"staff": [item]}}, {"users": {"ana": {"roles": [{"role": "editor"}]}}}:
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(wrong, schema)


def test_the_schema_knows_conditions():
    schema = role_file_schema()
    jsonschema.validate(
        yaml.safe_load((HERE.parent / "policy/cases/conditions_test.yaml").read_text())["policy"], schema
    )
    for wrong in [
        {"conditions": {"c": {"x": {"at_mots": 1}}}},
        {"conditions": {"c": {}}},
        {"roles": {"a": {"permissions": {"app": {"own": "read"}}}}},
        {"roles": {"a": {"overrides": {"app": {"if own": "read"}}}}},
    ]:
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(wrong, schema)


def test_a_name_is_no_number_or_date():
    changed = ["0042", "1e5", "1.10", "123456789012", "1-2", "3/4", "12:30", "5%", "TRUE", "mar1", "1-Sep"]
    kept = ["42", "0", "e5", "10.0.0.1", "2027-01-31T18:00:00Z", "mark", "user7"]
    assert list(csv.reader([spreadsheet(changed + kept, [])])) == [[f"'{name}" for name in changed] + kept]


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@SUM(A1)", " =1", "a;=1", '"=1', "\uff1d1"])
def test_a_name_is_no_formula(name):
    ((cell,),) = csv.reader([spreadsheet([name], [])])
    assert cell.replace("'", "") == name
    assert all(part.startswith("'") for part in cell.split(";") if part != "a")


def test_a_name_is_no_markup():
    assert markdown(["a|b\n<i>`c` https://x www.y &amp;"], []).splitlines()[0] == (
        "| a\\|b\\\\n&lt;i&gt;\\`c\\` https\\://x www\\.y &amp;amp; |"
    )
