"""A change to a user does not wait for roles to compile, and is yet judged on the latest ones."""

import threading
from types import SimpleNamespace

import pytest

from rbac_middleware.admin.store import layering, lookups, stored

from ..support.servers import eventually
from .managed import sqlite_only

ROLES = """
products: [wiki, billing]
roles:
  boss: {permissions: {rbac: all, wiki: all}}
tenants: {hq: {master: true}, a: {ceiling: unlimited}, '*': {ceiling: boss}}
"""
MASTER, CHIEF = {"tenant": "hq"}, {"tenant": "a", "by": "chief"}
READER, OFF = {"permissions": {"wiki": "read"}}, {"enabled": False}
BILLER, FENCED = {"permissions": {"billing": "all"}}, {"permissions": {"billing": "deny", "wiki": "read"}}
ANA, ROLE = "tenants/a/users/ana", "tenants/a/roles/"
ENTRIES = {
    ROLE + "base": {"inherits": "boss"},
    ROLE + "chief": {"inherits": "base"},
    ROLE + "held": READER,
    ROLE + "spare": READER,
    "tenants/a/groups/staff": ["chief"],
    ANA: {"roles": ["held"]},
}


@pytest.fixture
def stalled(manage, monkeypatch):
    """Two workers that cannot compile the roles of a tenant, and a third that can. `alone` has each role looked up."""
    monkeypatch.setattr(stored, "POLL", 0.02)
    monkeypatch.setattr(stored, "_PATIENCE", 0)
    writer = manage(ROLES).put(ENTRIES, **MASTER)
    writer.close()
    one, other, release, alone = manage(ROLES), manage(ROLES), threading.Event(), []
    layer, compile_alone = layering.Shared.layer, lookups._alone

    def stuck(self, name, part):
        if self.file is not writer.store._stored.current.file and any(key.tenant for key in part.definitions):
            assert threading.current_thread() is not threading.main_thread(), "a change compiled the whole tenant"
            release.wait(60)
        return layer(self, name, part)

    monkeypatch.setattr(layering.Shared, "layer", stuck)
    monkeypatch.setattr(lookups, "_alone", lambda *given: alone.append(given[1].name) or compile_alone(*given))
    yield SimpleNamespace(writer=writer, one=one, other=other, release=release, alone=alone)
    release.set()


def reason(api):
    return api.reason("ana", "read", "wiki", tenant="a", ip="10.0.0.1")


@pytest.mark.parametrize(
    ("line", "body", "compiled", "outcome"),
    [
        (f"PATCH {ANA}", OFF, ["chief"], "user_disabled"),
        (f"PATCH {ANA}", {"roles": []}, ["chief", "held"], "no_roles"),
        ("POST tenants/a/assignments", {"take": "held", "users": ["ana"]}, ["chief", "held"], "no_roles"),
        (f"DELETE {ANA}", None, ["chief", "held"], "no_roles"),
    ],
)
def test_a_revocation_passes_its_own_tenants_roles(stalled, line, body, compiled, outcome):
    edited = {ROLE + name: {**ENTRIES[ROLE + name], "name": "Edited"} for name in ("chief", "held", "spare")}
    stalled.writer.put(edited, **MASTER)
    assert reason(stalled.other) == "allowed"
    assert stalled.one(line, body, **CHIEF).status in (200, 204)
    assert stalled.alone == compiled
    assert reason(stalled.one) == outcome
    eventually(lambda: reason(stalled.other) == outcome, 20)
    assert "name" not in stalled.other(f"GET {ROLE}spare", **MASTER).json


@sqlite_only
@pytest.mark.parametrize(
    ("news", "caller", "body", "outcome"),
    [
        ({ROLE + "chief": READER}, CHIEF, OFF, (403, "no_grant")),
        ({ROLE + "base": READER}, CHIEF, OFF, (403, "no_grant")),
        ({ROLE + "base": OFF}, CHIEF, OFF, (403, "role_disabled")),
        ({ROLE + "boss": READER}, CHIEF, OFF, (403, "no_grant")),
        ({"roles/new": READER, ROLE + "base": {"inherits": "new"}}, CHIEF, OFF, (403, "no_grant")),
        ({ROLE + "new": {"permissions": {"rbac": "deny"}}}, {**CHIEF, "by": "chief new"}, OFF, (403, "denied_by_rule")),
        ({"tenants/a/groups/staff": ["spare"]}, {**CHIEF, "by": "", "groups": ["staff"]}, OFF, (403, "no_grant")),
        ({ROLE + "held": FENCED}, CHIEF, {"roles": []}, (403, "escalation")),
        ({ROLE + "spare": BILLER}, CHIEF, {"roles": ["spare"]}, (403, "escalation")),
    ],
)
def test_a_change_is_judged_on_roles_that_are_not_in_force_yet(stalled, news, caller, body, outcome):
    assert stalled.one(f"PATCH {ANA}?preview", body, **caller).status == 200
    stalled.writer.put(news, **MASTER)
    assert stalled.one(f"PATCH {ANA}", body, **caller).outcome == outcome


@sqlite_only
def test_a_role_is_given_at_once_but_never_counts_in_an_older_and_wider_version(stalled):
    stalled.writer.put({ROLE + "spare": {"permissions": {"wiki/open": "read"}}}, **MASTER)
    assert stalled.one("PUT tenants/a/users/bo", {"roles": ["spare"]}, **CHIEF).status == 201
    assert stalled.one.reason("bo", "read", "wiki", tenant="a") == "no_roles"
    stalled.release.set()
    eventually(lambda: stalled.other.reason("bo", "read", "wiki/open", tenant="a") == "allowed", 20)


@sqlite_only
@pytest.mark.parametrize(
    ("body", "afterwards"),
    [
        ({"source_ip_filter": ["allow 11.0.0.0/8"]}, "address_refused"),
        ({"roles": [{"role": "held", "until": "2001-01-01T00:00:00Z"}]}, "no_roles"),
    ],
)
def test_a_user_is_shut_out_until_a_restriction_can_be_compiled(stalled, body, afterwards):
    stalled.writer.put({ROLE + "spare": BILLER}, **MASTER)
    assert stalled.one(f"PATCH {ANA}", body, **CHIEF).status == 200
    eventually(lambda: reason(stalled.other) == "user_disabled", 20)
    stalled.release.set()
    eventually(lambda: reason(stalled.other) == afterwards, 20)


@sqlite_only
def test_taking_a_role_counts_at_once_though_its_version_in_force_has_a_deny(stalled):
    stalled.release.set()
    stalled.writer.put({ROLE + "held": FENCED}, **MASTER)
    eventually(lambda: stalled.other(f"GET {ROLE}held", **MASTER).json == FENCED, 20)
    stalled.release.clear()
    stalled.writer.put({ROLE + "held": READER}, **MASTER)
    assert stalled.one(f"PATCH {ANA}", {"roles": []}, **CHIEF).status == 200
    eventually(lambda: reason(stalled.other) == "user_disabled", 20)


@sqlite_only
def test_an_old_password_ends_at_once(stalled):
    def password(api):
        return api.store._stored.current.model.tenants["a"].users["ana"].password_hash

    assert stalled.writer(f"PUT {ANA}/password", {"password": "old"}, **MASTER).status == 204
    eventually(lambda: password(stalled.other), 20)
    stalled.writer.put({ROLE + "spare": BILLER}, **MASTER)
    assert stalled.one(f"PUT {ANA}/password", {"password": "new"}, **CHIEF).status == 204
    eventually(lambda: password(stalled.other) is None, 20)


@sqlite_only
def test_a_role_that_does_not_fit_this_workers_file_locks_its_holder_out(manage):
    follower = manage(ROLES.replace("billing", "sales"))
    follower.close()
    follower.put({ANA: {}}, **MASTER)
    manage(ROLES).put({ROLE + "odd": BILLER}, **MASTER)
    assert follower(f"PATCH {ANA}", OFF, tenant="a", by="boss odd").outcome == (403, "role_disabled")


@sqlite_only
def test_a_password_that_a_dn_has_retired_does_not_come_back_while_the_dn_changes(stalled):
    def ways_in():
        user = stalled.other.store._stored.current.model.tenants["a"].users["ana"]
        return user.dn, user.password_hash

    assert stalled.writer(f"PUT {ANA}/password", {"password": "old"}, **MASTER).status == 204
    assert stalled.writer(f"PATCH {ANA}", {"dn": "cn=one"}, **MASTER).status == 200
    eventually(lambda: ways_in()[0], 20)
    stalled.writer.put({ROLE + "spare": BILLER}, **MASTER)
    assert stalled.writer(f"PATCH {ANA}", {"dn": "cn=two"}, **MASTER).status == 200
    eventually(lambda: ways_in() == (None, None), 20)


@sqlite_only
def test_a_user_is_disabled_in_a_new_tenant_that_still_counts_as_unlisted(stalled):
    def outcome():
        return stalled.other.reason("zed", "read", "wiki", roles=["boss"], tenant="new")

    assert outcome() == "allowed"
    stalled.writer.put({ROLE + "spare": BILLER}, **MASTER)
    eventually(stalled.other.store._stored._compiling.locked, 20)
    stalled.writer.put({"tenants/new": {"ceiling": "unlimited"}, "tenants/new/users/zed": OFF}, **MASTER)
    eventually(lambda: outcome() == "user_disabled", 20)


@sqlite_only
def test_a_user_is_read_as_it_is_stored_and_so_can_be_changed_again(stalled):
    stalled.writer.put({ROLE + "spare": BILLER}, **MASTER)
    written = {"roles": ["held", "boss"], "source_ip_filter": ["allow 10.0.0.0/8"]}
    etag = stalled.one(f"PUT {ANA}", written, **CHIEF).headers["etag"]
    read, [listed] = stalled.one(f"GET {ANA}", **CHIEF), stalled.one("GET tenants/a/users", **CHIEF).json["items"]
    assert (read.json, read.headers["etag"]) == (listed["entry"], listed["etag"]) == (written, etag)


LARGE = {"permissions": {f"wiki/{n}": "read" for n in range(600)}}


@sqlite_only
@pytest.mark.parametrize(
    ("line", "body"),
    [
        (f"PATCH {ANA}", OFF),
        (f"PATCH {ANA}", {"roles": []}),
        (f"DELETE {ANA}", None),
        ("POST tenants/a/assignments", {"take": "held", "users": ["ana", "bo"]}),
    ],
)
def test_the_console_previews_a_revocation_without_waiting_and_says_the_same(stalled, line, body):
    stalled.writer.put({ROLE + "spare": LARGE, "tenants/a/users/bo": {"roles": ["held"]}}, **MASTER)
    stalled.writer.put({ROLE + "held": {"permissions": {"wiki/{subject}": "read"}}}, **MASTER)
    assert stalled.one(f"GET {ANA}/refusals", **CHIEF).json == {}
    shown = stalled.one(f"{line}?preview", body, **CHIEF).json
    assert shown == stalled.writer(f"{line}?preview", body, **CHIEF).json
    assert "wiki/ana" in str(shown["changes"]) and not shown["warnings"]
    assert "spare" not in stalled.alone


@sqlite_only
def test_a_preview_is_incomplete_rather_than_wait_for_the_users_own_large_role(stalled):
    stalled.writer.put({ROLE + "held": LARGE}, **MASTER)
    assert stalled.one(f"GET {ANA}/refusals", **CHIEF).json == {}
    shown = stalled.one(f"PATCH {ANA}?preview", OFF, **CHIEF).json
    assert [each["what"] for each in shown["changes"]] == ["is disabled, and is refused everything"]
    assert [each["kind"] for each in shown["warnings"]] == ["incomplete"]
    assert stalled.alone == []
