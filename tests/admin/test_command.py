"""`rbac admin`."""

import pytest
from click.testing import CliRunner

from rbac_middleware.cli.main import rbac
from rbac_middleware.identity import Passwords

from ..support.apps import who
from ..support.http import basic
from ..support.servers import eventually

ROLES = "products: [wiki]\ntenants: {hq: {master: true}}\n"
HQ = {"tenant": "hq"}


@pytest.fixture
def run(url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "roles.yaml").write_text(ROLES)

    def run(line, url=url, password=None):
        typed = password and f"{password}\n{password}\n"
        return CliRunner().invoke(rbac, ["admin", "--db", url, *line.split()], input=typed, catch_exceptions=False)

    return run


def me(api, user, password):
    answer = api("GET me", by=None, headers=basic(f"hq\\{user}", password))
    return answer.json.get("roles", answer.status)


def test_the_first_owner_signs_in_and_a_later_one_replaces_it(run, manage):
    assert run("owner first --tenant hq", password="one").stdout.strip() == "first is the owner"
    assert run("owner second --tenant hq", password="two").exit_code == 0
    api = manage(ROLES, identity=Passwords())
    assert [me(api, "first", "one"), me(api, "second", "two")] == [[], ["identity:user-admin"]]


@pytest.mark.slow
def test_a_locked_out_operator_gets_back_into_a_running_app(run, manage):
    shut = {"roles": ["admin"], "enabled": False, "source_ip_filter": ["allow 10.0.0.0/8"], "dn": "uid=gone"}
    api = manage(ROLES, identity=[who, Passwords()]).put({"tenants/hq/users/ana": shut}, **HQ)
    assert run("unlock ana --tenant hq --password", password="new").exit_code == 0
    eventually(lambda: me(api, "ana", "new") == ["admin"])


def test_an_export_imports_into_another_database_with_its_passwords(run, manage, tmp_path):
    run("owner root --tenant hq", password="one")
    entries = {
        "roles/no": {"permissions": {"wiki/9": "deny", "wiki/1": "read"}, "enabled": True},
        "tenants/acme": {"ceiling": ["no"]},
        "tenants/acme/users/007": {"roles": ["no"]},
    }
    source = manage(ROLES).put(entries, **HQ)
    (tmp_path / "export.yaml").write_text(run("export").stdout)
    other = f"sqlite:///{tmp_path}/other.db"
    run("owner stray --tenant hq --no-password", url=other)
    assert "owner already" in run("import export.yaml", url=other).stderr
    assert run("import export.yaml --replace", url=other).stdout == "5 changes stored\n"
    assert run("import export.yaml", url=other).stdout == "0 changes stored\n"
    copy = manage(ROLES, url=other, identity=[who, Passwords()])
    assert me(copy, "root", "one") == ["identity:user-admin"]
    assert [repr(copy(f"GET {path}", **HQ).json) for path in entries] == [
        repr(source(f"GET {path}", **HQ).json) for path in entries
    ]


@pytest.mark.parametrize(
    ("line", "text", "message"),
    [
        ("unlock nobody --tenant hq", "", "the store has no tenants/hq/users/nobody"),
        ("owner ana --no-password", "", "belongs to one"),
        ("owner ana --no-password --tenant nowhere", "", "there is no tenant `nowhere`"),
        ("import missing.yaml", "", "missing.yaml"),
        ("import in.yaml", "version: 2", "upgrade rbac-middleware"),
        ("import in.yaml", "groups: {good: [admin], bad: [admni]}", "did you mean `admin`"),
        ("import in.yaml", "roles: [", "in.yaml:"),
    ],
)
def test_a_mistake_is_explained_and_stores_nothing(run, tmp_path, line, text, message):
    (tmp_path / "in.yaml").write_text(text)
    result = run(line)
    assert result.exit_code in (2, 3)
    assert message in result.stderr
    assert run("export").stdout == "version: 1\n"
