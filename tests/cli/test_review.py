import json

import pytest

ROLES = """
conditions: {own: {owner: "{subject}"}, live: {hidden: false}}
anonymous_roles: [guest]
capabilities: {tidy: {permissions: {wiki/old: delete}}}
roles:
  guest: {permissions: {wiki: {if live: read, if own: update}}}
  base: {capabilities: [tidy], permissions: {"home/{subject}": all}}
  clerk: {inherits: base, permissions: {wiki#salary: deny read, wiki: read}}
  office: {source_ip_filter: allow 10.0.0.0/8, permissions: {wiki: update}}
  shut: {overrides: {wiki/old: none, wiki/new: read}}
  frozen: {permissions: {wiki: deny update}}
users:
  "=ana": {roles: [clerk]}
  bo: {roles: [clerk, shut]}
  cy: {roles: [office, {role: frozen, until: 2099-01-01T00:00:00Z}]}
  dee: {roles: [clerk], enabled: false}
routes:
  /health: public
  /me: authenticated
  /wiki/{page}: wiki/{page}
"""


@pytest.fixture
def ask(run, tmp_path):
    (tmp_path / "roles.yaml").write_text(ROLES)
    return lambda command, rest: run(f"{command} {tmp_path}/roles.yaml {rest}")


def answers(result):
    return {each["name"] or each["kind"]: each["can"] for each in json.loads(result.stdout)["items"]}


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ("delete wiki/old", {"base": "yes", "clerk": "yes", "=ana": "yes"}),
        ("delete 'wiki/*' --kind user", {"=ana": "depends on the target"}),
        ("delete home/bo", {"base": "depends on the subject", "clerk": "depends on the subject", "bo": "yes"}),
        (
            "read wiki/a --kind visitors --kind user",
            {"visitors": "if live"} | dict.fromkeys(["=ana", "bo"], "depends on the field"),
        ),
        ("read 'wiki/a#title' --kind user", {"=ana": "yes", "bo": "yes"}),
        ("read 'wiki/a#salary' --kind user", {}),
        (
            "update wiki",
            {
                "guest": "if own",
                "office": "depends on the address",
                "cy": "from 2099-01-01T00:00:00Z; depends on the address",
            },
        ),
        ("update wiki --kind user --at 2099-01-01T00:00:00Z", {"cy": "depends on the address"}),
        ("DELETE 'https://example.org/wiki/%6Fld?x=1' --kind user", {"=ana": "yes"}),
        ("GET /wiki/a", {}),  # the route gives no object, and names no fields
        ("GET /health --kind visitors", {"visitors": "yes"}),
        (
            "GET /me --kind visitors --kind anyone --kind user",
            dict.fromkeys(["anyone", "=ana", "bo"], "yes") | {"cy": "depends on the address and the time"},
        ),
    ],
)
def test_who_can(ask, asked, expected):
    result = ask("who-can", f"{asked} --json")
    assert (answers(result), result.exit_code) == (expected, 0 if expected else 1)


def test_the_rule_is_named_with_the_roles_that_lead_to_it_and_names_stay_text(ask):
    lines = ask("who-can", "delete wiki/old --kind user --format csv").stdout.splitlines()
    assert lines[1].startswith(",user,'=ana,,yes,clerk > base > capability tidy,wiki/old: delete,")
    (found,) = json.loads(ask("who-can", "read wiki/new --kind user --json").stdout)["items"][1]["grounds"]
    assert (found["role"], found["source"].rpartition(":")[2]) == ("shut", "10")


def test_a_url_is_judged_by_the_apps_marks(run):
    by_url, by_target = (
        run(f"who-can 'shop_apps:create_flask()' {each} --json") for each in ("PUT /orders/7", "update shop/orders/7")
    )
    assert json.loads(by_url.stdout)["needs"] == ["update shop/orders/7"]
    assert answers(by_url)["office"] == "depends on the address"
    assert answers(by_target).keys() - answers(by_url).keys() == {"emea"}  # the route names no scope
    assert "refused to everyone" in run("who-can 'shop_apps:create_flask()' GET /forgotten").stderr


def test_what_can_shows_the_exceptions_beneath_their_targets(ask):
    rows = json.loads(ask("what-can", "--user bo --json").stdout)["rows"]
    shown = {row["target"]: [name for name, cell in row["actions"].items() if cell == "yes"] for row in rows}
    assert shown == {
        "home": [],
        "home/bo": ["create", "read", "update", "delete", "grant"],
        "wiki": ["read"],
        "wiki#salary": [],
        "wiki/old": [],
    }
    assert "home/{subject}" in ask("what-can", "--role base").stdout
    assert "depends on the address" in ask("what-can", "--role office").stdout
    assert ask("what-can", "--role office --ip 192.0.2.1").stdout == "Nothing is allowed.\n"
    assert ask("what-can", "--visitor --format csv").stdout.splitlines()[1] == "wiki,no,if live,no,no,no"


@pytest.mark.parametrize(
    ("command", "rest", "message"),
    [
        ("who-can", "fly wiki", "is not an action"),
        ("who-can", "read wiki//a", "empty segment"),
        ("who-can", "read 'home/{subject}'", "in place of a placeholder"),
        ("who-can", "GET /nowhere", "nothing maps"),
        ("who-can", "GET /wiki/../me", "dot segment"),
        ("what-can", "", "say whom"),
        ("what-can", "--visitor --user bo", "say whom"),
        ("what-can", "--user bo --ip there", "IPv4"),
    ],
)
def test_a_wrong_question_gets_advice(ask, command, rest, message):
    result = ask(command, rest)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
