"""A delegate takes back what it gave. Where that is not safe, it is told who can."""

import pytest

from rbac_middleware.identity import Passwords

from ..support.http import basic
from .managed import CHEAP_HASH, OWNER

ROLES = """
products: {wiki: {}, billing: {write_needs_read: true}}
roles:
  lead: {permissions: {rbac: all, wiki: all}}
  blind: {permissions: {rbac/users/it: deny read, rbac/roles/it: deny read, rbac: all, wiki: all}}
  it: {permissions: {rbac: all, "*": all}}
  desk: {permissions: {rbac/users: read, "*": all}}
users:
  lead: {roles: [lead], password_hash: "HASH"}
  blind: {roles: [blind]}
  it: {roles: [it], password_hash: "HASH"}
  desk: {roles: [desk]}
""".replace("HASH", CHEAP_HASH)
WRITER = {"permissions": [{"billing": "deny"}, {"wiki": "read, update"}]}
READER = {"permissions": {"wiki": "read"}}
ESCALATION = 403, "escalation"
PASSWORDS = Passwords()


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/rbac.db"


def caller(api):
    def call(user, line, body=None):
        return api(line, body, by=None, headers=basic(user, "pw"))

    return call


@pytest.fixture
def closed(manage):
    return caller(manage(ROLES, identity=PASSWORDS))


def test_with_passwords_only_a_deny_that_holds_nothing_back_is_lifted(closed):
    assert closed("lead", "PUT roles/writer", WRITER).status == 201
    for name in ("w", "x"):
        assert closed("lead", f"PUT users/{name}", {"roles": ["writer"]}).status == 201
    assert closed("lead", "PATCH users/w", {"roles": []}).status == 200
    assert closed("lead", "PUT roles/writer", READER).status == 200
    assert closed("lead", "PUT roles/writer", WRITER).status == 200
    assert closed("lead", "DELETE users/x").status == 204
    assert closed("lead", "DELETE roles/writer").status == 204


@pytest.mark.parametrize("enabled", [True, False])
def test_with_passwords_only_a_deny_that_holds_something_back_stays(closed, enabled):
    closed("it", "PUT roles/writer", WRITER)
    closed("it", "PUT roles/heir", {"inherits": ["writer"]})
    closed("it", "PUT users/w", {"roles": ["heir", "billing:observer"], "enabled": enabled})
    for line, body in [
        ("PATCH users/w", {"roles": ["billing:observer"]}),
        ("POST assignments", {"take": "heir", "users": ["w"]}),
        ("PUT roles/writer", READER),
        ("PUT roles/heir", READER),
    ]:
        answer = closed("lead", line, body)
        assert answer.outcome == ESCALATION
        assert answer.json["problems"][0].startswith("user w would gain read on billing")
    assert closed("lead", "DELETE users/w").status == 204


def test_with_passwords_only_nothing_is_left_behind_for_later(closed):
    closed("it", "PUT roles/payer", {"permissions": {"billing": "update"}})
    assert closed("lead", "PUT users/w", {"roles": ["payer"]}).outcome == ESCALATION
    assert closed("lead", "PUT roles/unheld", {"permissions": {"billing": "read"}}).outcome == ESCALATION
    assert closed("lead", "PUT groups/staff", ["billing:observer"]).outcome == ESCALATION


def test_the_systems_groups_count_among_a_users_roles(manage, monkeypatch):
    monkeypatch.setattr("rbac_middleware.admin.delegation.checks.system_groups", lambda *_: ["accounts"])
    call = caller(manage(ROLES, identity=PASSWORDS))
    call("it", "PUT roles/writer", WRITER)
    call("it", "PUT groups/accounts", ["billing:observer"])
    call("it", "PUT users/w", {"roles": ["writer"]})
    assert call("lead", "PATCH users/w", {"roles": []}).outcome == ESCALATION
    assert call("lead", "PUT roles/writer", READER).outcome == ESCALATION


def lead(api, line, body=None):
    return api(line, body, user="lead", by="")


@pytest.mark.parametrize("back", [("PATCH roles/r", {"enabled": True}), ("DELETE roles/r",)])
def test_whoever_disabled_a_role_that_nobody_holds_takes_that_back(manage, back):
    api = manage(ROLES).put({"roles/r": READER})
    assert lead(api, "PATCH roles/r", {"enabled": False}).status == 200
    assert lead(api, "PATCH roles/r", {"description": "For later"}).status == 200
    assert api(*back, user="blind", by="").outcome == ESCALATION
    assert lead(api, "PATCH roles/r", {"enabled": True, "permissions": {"billing": "read"}}).outcome == ESCALATION
    assert lead(api, *back).status in (200, 204)


@pytest.mark.parametrize(
    "meanwhile",
    [
        lambda api: api.put({"users/w": {"roles": ["r@emea"]}}),
        lambda api: api.put({"groups/g": ["r"]}),
        lambda api: api.put({"roles/heir": {"inherits": ["r"]}}),
        lambda api: api("GET me", user="w", by="r@emea admin"),
        lambda api: api("PATCH roles/r", {"description": "Suspends whoever has it"}),
    ],
)
def test_a_disabled_role_that_is_held_or_was_changed_by_another_stays(manage, meanwhile):
    api = manage(ROLES).put({"roles/r": READER})
    assert lead(api, "PATCH roles/r", {"enabled": False}).status == 200
    meanwhile(api)
    assert lead(api, "PATCH roles/r", {"enabled": True}).outcome == ESCALATION


def test_enabling_a_role_that_one_made_disabled_is_like_making_it(manage):
    api = manage(ROLES)
    for name in ("r", "s"):
        assert lead(api, f"PUT roles/{name}", {**WRITER, "enabled": False}).status == 201
    assert (lead(api, "PATCH roles/r", {"enabled": True}).status, lead(api, "DELETE roles/s").status) == (200, 204)


def test_disabling_a_role_first_does_not_shed_its_deny(manage):
    api = manage(ROLES).put({"roles/r": WRITER})
    assert lead(api, "PATCH roles/r", {"enabled": False}).status == 200
    assert lead(api, "DELETE roles/r").outcome == ESCALATION


def test_a_refusal_names_those_who_can_and_whom_the_caller_may_read(manage):
    api = manage(ROLES).put({"roles/writer": WRITER, "users/w": {"roles": ["writer"]}})
    change = "PATCH users/w", {"roles": []}
    assert lead(api, *change).json["detail"].endswith(f". Ask `it`, or someone else who holds `{OWNER}` or `it`.")
    assert api(*change, user="blind", by="").json["detail"].endswith(f". Ask someone else who holds `{OWNER}`.")
    assert api(*change, user="it", by="").status == 200


def test_a_tenant_is_referred_to_nobody_in_another(manage):
    api = manage("""
    products: [wiki]
    roles: {lead: {permissions: {rbac: all, wiki: read}}}
    tenants:
      hq: {master: true, users: {chief: {roles: [identity:user-admin]}}}
      acme: {ceiling: lead}
    """)
    detail = api("PUT tenants/acme/users/w", {"roles": ["admin"]}, by="lead", tenant="acme").json["detail"]
    assert "Ask" in detail
    assert "chief" not in detail


def test_a_delegate_reorders_roles_that_it_could_not_give(manage):
    api = manage(ROLES).put({"users/w": {"roles": ["billing:admin", "wiki:observer"]}})
    assert lead(api, "PATCH users/w", {"roles": ["wiki:observer", "billing:admin"]}).status == 200
    assert api("GET me", user="w", by="").json["primary_role"] == "wiki:observer"
    latest = api("GET revisions").json["items"][0]
    assert (latest["subject"], latest["after"]) == ("lead", {"roles": ["wiki:observer", "billing:admin"]})


def test_a_refusal_names_no_holder_or_heir_that_its_reader_may_not_read(closed):
    veil = {"permissions": {"rbac/users/hidden": "deny read", "rbac/roles/secret": "deny read", "rbac": "all"}}
    for path, body in {
        "roles/veil": veil,
        "roles/fence": {"permissions": {"billing": "deny"}},
        "roles/secret": {"inherits": ["fence", "admin"]},
        "users/hidden": {"roles": ["fence", "admin"]},
        "users/d": {"roles": ["veil"]},
        "users/d/password": {"password": "pw"},
    }.items():
        assert closed("it", f"PUT {path}", body).status < 300

    def named(user):
        return {each.partition(" would ")[0] for each in closed(user, "PUT roles/fence", {}).json["problems"]}

    assert named("lead") == {"role secret", "user hidden"}
    assert named("d") == {"a role that you may not read", "a user that you may not read"}
