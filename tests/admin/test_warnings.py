"""Warnings: of a mistaken question, of an answer that leaves something out, and of a change that cannot work."""

import json

import pytest
from click.testing import CliRunner

from rbac_middleware import parse_policy
from rbac_middleware.cli.main import rbac
from rbac_middleware.identity import Passwords

from ..support.apps import Endpoint
from .managed import CHEAP_HASH, OWNER, sqlite_only

ROLES = """
products: [wiki]
roles:
  reader: {permissions: {wiki: read}}
  banned: {permissions: {wiki/secret: deny}}
  desk: {permissions: {rbac/explain: read, rbac/users: read, rbac/roles/reader: read}}
  keeper: {permissions: {rbac/roles: all, wiki: all}}
groups: {staff: [reader]}
routes:
  /pages/{id}: wiki/pages/{id}
"""


def told(api, line, body=None, **details):
    found = api(f"{line}?preview", body, **details).json
    return [each["what"] for each in found["changes"]], [each["kind"] for each in found["warnings"]]


@sqlite_only
def test_a_question_is_doubted_only_if_it_looks_mistaken(manage):
    api = manage(ROLES, endpoints=[Endpoint("GET /health", "public")]).put({"users/ana": {"roles": ["reader"]}})

    def warnings(path):
        return " ".join(api(f"GET {path}").json["warnings"])

    for ask in ("who-can?", "explain?user=ana&"):
        for target in ("wiki", "/wiki/pages/7", "rbac/users"):
            assert warnings(f"{ask}action=read&target={target}") == ""
        assert "`DELETE /pages/7` needs `delete wiki/pages/7`" in warnings(f"{ask}action=delete&target=/pages/7")
        assert "Did you mean `wiki`?" in warnings(f"{ask}action=read&target=wikki/pages")
    assert warnings("who-can?action=DELETE&target=/pages/7") == ""
    explain = "explain?action=read&target=wiki"
    assert "no user `anna`" in warnings(f"{explain}&user=anna")
    assert "no group `staf`" in warnings(f"{explain}&group=staf")
    assert "not an address" in warnings(f"{explain}&user=ana&ip=10.0.0")
    assert api(f"GET {explain}&user=ana&limited_to=banned").json["reason"] == "above_limit"
    api.site("GET /app/wiki", "", user="bo", groups=["staff"])
    assert "has signed in with roles or groups" in warnings(f"{explain}&user=bo")


@sqlite_only
def test_what_is_left_out_is_said_in_json_and_in_a_download(manage):
    api = manage(ROLES).put({"roles/extra": {}, "users/cy": {"roles": ["extra"]}})
    api.site("GET /app/wiki", "", user="bo", groups=["staff"])
    for path in ("users/bo/access?", "who-can?action=read&target=wiki&", "roles/reader/holders?", "matrix?"):
        assert "may not read" in api(f"GET {path}", by="desk").json["warnings"][0], path
        plain, with_rows = (api(f"GET {path}format=csv{more}", by="desk") for more in ("", "&warnings=rows"))
        assert "Warning" not in plain.body.decode()  # a program would take it for data
        assert "may not read" in json.loads(plain.headers["rbac-warnings"])[0]
        assert "Warning: " in with_rows.body.decode().splitlines()[-1]
        assert "may not read" not in api(f"GET {path}format=csv&warnings=rows").body.decode()
    assert "withheld" in told(api, "PUT roles/extra", {"permissions": {"wiki": "read"}}, by="keeper")[1]


@sqlite_only
@pytest.mark.parametrize(
    ("rules", "warned"),
    [
        ({"permissions": {"rbac": "read"}}, []),
        ({"permissions": {"rbac/users/cy": "deny delete", "rbac": "all"}}, []),
        ({"permissions": {"rbac/users/cy": "deny", "rbac": "read"}}, ["users", "revisions"]),
        ({"permissions": {"rbac/users#roles": "deny", "rbac": "read"}}, ["users", "revisions"]),
        ({"permissions": {"rbac": "read"}, "overrides": {"rbac/roles/x*": "none"}}, ["roles", "revisions"]),
        ({"permissions": {"rbac/events#ip": "deny", "rbac": "read"}}, ["events"]),
    ],
)
def test_a_list_says_that_it_may_leave_something_out_whatever_is_searched_for(manage, rules, warned):
    api = manage(ROLES).put({"roles/viewer": rules, "users/cy": {"roles": ["reader"]}})
    for search in ("", "cy", "nobody"):
        lists = ("users", "roles", "revisions", "events")
        assert [each for each in lists if api(f"GET {each}?q={search}", by="viewer").json["warnings"]] == warned


@sqlite_only
def test_a_preview_speaks_of_a_user_as_a_person_would(manage):
    users = {"users/off": {"roles": ["reader"], "enabled": False}, "users/held": {"roles": ["banned"]}}
    api = manage(ROLES).put(users)
    assert told(api, "PATCH users/off", {"enabled": True})[0] == ["is enabled", "gains read on wiki"]
    assert told(api, "DELETE users/off")[0][0].startswith("is no longer disabled")  # a token would let it in
    assert told(api, "DELETE users/held")[0][-1].endswith("on wiki/secret, if its sign-in brings a role for that")

    owner = f"users: {{root: {{roles: ['{OWNER}'], password_hash: '{CHEAP_HASH}'}}}}"
    api = manage(ROLES + owner, identity=Passwords())
    signed = {"by": None, "headers": {"Authorization": "Basic cm9vdDpwdw=="}}
    for name in users:
        assert told(api, f"DELETE {name}", **signed)[0] == ["is deleted, and can no longer sign in"]
    api.put({"users/a:b": {}}, **signed)
    assert told(api, "PUT users/a:b/password", {"password": "pw"}, **signed)[1] == ["password"]


@sqlite_only
def test_a_ceiling_without_rbac_is_warned_of_however_it_comes_about(manage):
    api, hq = manage("products: [wiki]\ntenants: {hq: {master: true}}"), {"tenant": "hq"}
    whole, bare = {"permissions": {"wiki": "all", "rbac": "all"}}, {"permissions": {"wiki": "all"}}
    api.put({"roles/whole": whole, "roles/bare": bare, "tenants/acme": {"ceiling": ["whole"]}}, **hq)
    assert told(api, "PUT roles/whole", bare, **hq)[1] == ["powerless"]
    assert told(api, "PUT tenants/acme", {"ceiling": ["bare"]}, **hq)[1] == ["powerless"]
    assert told(api, "PUT tenants/acme", {"ceiling": ["bare", "whole"]}, **hq)[1] == []
    assert told(api, "PUT roles/plan", {**whole, "ceiling_only": True}, **hq)[1] == []
    assert told(api, "PUT tenants/acme/roles/Bare", {}, **hq)[1] == ["look_alike"]


@pytest.mark.parametrize(
    ("words", "is_warned"),
    [
        ("read, deny publish", True),
        ("publish, deny read", True),
        ("all, deny publish", False),
        ("write, deny delete", False),
        ("update, deny publish", False),
    ],
)
def test_the_loader_warns_of_a_deny_that_undoes_its_own_allow(words, is_warned, caplog):
    parse_policy({"actions": {"publish": ["read"]}, "roles": {"a": {"permissions": {"wiki": words}}}})
    assert ("undoes its own allow" in caplog.text) == is_warned


def test_the_commands_warn_too(tmp_path, cheap_hashes):
    (path := tmp_path / "roles.yaml").write_text(ROLES)
    for command in ("who-can", "explain"):
        assert "it is a URL of the app" in CliRunner().invoke(rbac, [command, str(path), "delete", "/pages/7"]).stderr
    arguments = ["admin", "--db", f"sqlite:///{tmp_path}/rbac.db", "--policy", str(path), "owner", "a:b"]
    assert "first colon" in CliRunner().invoke(rbac, arguments, input="pw\npw\n").stderr
