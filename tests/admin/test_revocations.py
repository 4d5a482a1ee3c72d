"""A revocation gets through whatever else is going on, and other changes are never stored on a stale check."""

import contextlib
import threading
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from rbac_middleware.admin.delegation.checks import Checks
from rbac_middleware.admin.store import database, layering, lookups, stored

from ..support import internals
from ..support.servers import eventually
from .managed import OWNER, sqlite_only

ROLES = """
products: [wiki, billing]
roles:
  boss: {permissions: {rbac: all, wiki: all}}
  fence: {permissions: {billing: deny}}
tenants: {hq: {master: true}, a: {ceiling: unlimited}, b: {ceiling: unlimited}}
"""
MASTER, A, B = {"tenant": "hq"}, {"tenant": "a", "by": "boss"}, {"tenant": "b", "by": "boss"}
READER, OFF = {"permissions": {"wiki": "read"}}, {"enabled": False}
ANA = "tenants/a/users/ana"


def reason(api, user="ana", target="wiki", action="read"):
    return api.reason(user, action, target, tenant="a")


@contextlib.contextmanager
def locked(url, table):
    with psycopg.connect(url.replace("+psycopg", "")) as connection:
        connection.execute(f"LOCK TABLE {table}")
        yield


@pytest.fixture
def meanwhile(monkeypatch):
    """Gives a list of functions. One is taken from it and called after each check that passes."""
    run, actions, inside = Checks.run, [], threading.Lock()

    def run_and_act(self, author):
        run(self, author)
        if actions and inside.acquire(blocking=False):
            actions.pop(0)()
            inside.release()

    monkeypatch.setattr(Checks, "run", run_and_act)
    return actions


@pytest.fixture
def compiled(monkeypatch):
    """The tenants whose roles have been compiled."""
    layer, names = layering.Shared.layer, []

    def noting(self, name, part):
        names.extend([name] if part.definitions else [])
        return layer(self, name, part)

    monkeypatch.setattr(layering.Shared, "layer", noting)
    return names


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_changes_are_stored_while_events_and_sign_ins_cannot_be(url, manage):
    api = manage(ROLES).put({ANA: {"roles": ["wiki:observer"]}, "tenants/a/users/bo": {}}, **MASTER)
    other = manage(ROLES)
    internals.read_owners(api.store)
    other.site("GET /app/wiki", OWNER, user="bo", tenant="a")
    internals.flush_events(other.store)
    internals.read_owners(api.store)
    with locked(url, "rbac_events, rbac_sign_ins"):
        assert api.site("GET /app/wiki", "", user="eve", tenant="a").status == 403
        assert api(f"PATCH {ANA}", OFF, **A).status == 200
        assert api("PUT tenants/a/roles/reader", READER, **A).status == 201
        assert api("PATCH tenants/a/users/bo", OFF, **A).outcome == (403, "escalation")  # an owner
    assert reason(api) == "user_disabled"
    assert len(api("GET events?kind=policy_change", **MASTER).json["items"]) == 4


@sqlite_only
def test_the_checks_count_a_sign_in_that_is_not_written_yet(manage):
    api = manage(ROLES).put({ANA: {}}, **MASTER)
    api.close()
    api.site("GET /app/wiki", OWNER, user="ana", tenant="a")
    assert api(f"PATCH {ANA}", OFF, **A).outcome == (403, "escalation")


@pytest.mark.slow
@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_thousands_of_waiting_sign_ins_are_written(url, manage):
    api = manage(ROLES)
    api.close()
    internals.note_sign_ins(api.store, "a", [f"user{n}" for n in range(5000)], ["wiki:observer"])
    internals.flush_events(api.store)
    assert manage(ROLES)("GET tenants/a/users/user4999/access", **MASTER).json["sign_ins"][0]["roles"] == [
        "wiki:observer"
    ]


def test_no_check_runs_during_the_writers_turn(manage, meanwhile):
    one, other = manage(ROLES), manage(ROLES)
    meanwhile += [
        lambda: other.put({"tenants/a/roles/first": READER}, **A),
        lambda: other.put({"tenants/b/users/bo": OFF}, **B),
    ]
    one.put({"tenants/a/roles/second": READER}, **A)
    assert [each["name"] for each in one("GET revisions", **MASTER).json["items"]] == ["second", "bo", "first"]
    assert one("GET tenants/a/roles/second", **A).headers["etag"] == '"3"'


@sqlite_only
@pytest.mark.parametrize(
    "news", [{"tenants/b/roles/new": READER}, {"tenants/a/users/bo": {"roles": ["wiki:observer"]}}]
)
def test_a_change_is_not_checked_again_for_another_tenants_change_or_a_bystanders(manage, meanwhile, news):
    api = manage(ROLES)
    meanwhile += [lambda: api.put(news, **MASTER), lambda: pytest.fail("it was checked again")]
    api.put({"tenants/a/roles/reader": READER}, **A)
    assert len(meanwhile) == 1


@sqlite_only
@pytest.mark.parametrize(
    ("line", "body", "news", "outcome"),
    [
        (f"PATCH {ANA}", OFF, {"tenants/a/users/caller": OFF}, (403, "user_disabled")),
        (f"PATCH {ANA}", OFF, {ANA: {"roles": [OWNER]}}, (403, "escalation")),
        (
            f"PATCH {ANA}",
            {"roles": []},
            {"tenants/a/roles/held": {"permissions": {"billing": "deny"}}},
            (403, "escalation"),
        ),
        (
            "PUT tenants/a/users/bo",
            {"roles": "spare"},
            {"tenants/a/roles/spare": {"permissions": {"billing": "all"}}},
            (403, "escalation"),
        ),
        (f"PATCH {ANA}", OFF, {"tenants/a/roles/boss": READER}, (403, "no_grant")),
        ("DELETE tenants/a/roles/spare", None, {"tenants/a/users/bo": {"roles": ["spare"]}}, (409, "in_use")),
    ],
)
def test_a_change_is_checked_again_when_what_it_relied_on_has_changed(manage, meanwhile, line, body, news, outcome):
    one, other = manage(ROLES), manage(ROLES)
    one.put({"tenants/a/roles/held": READER, "tenants/a/roles/spare": READER, ANA: {"roles": ["held"]}}, **MASTER)
    meanwhile.append(lambda: other.put(news, **MASTER))
    assert one(line, body, **A).outcome == outcome


@sqlite_only
def test_a_shared_change_is_checked_again_for_a_tenant_that_has_changed(manage, meanwhile):
    api = manage(ROLES).put({"roles/spare": READER}, **MASTER)
    meanwhile.append(lambda: api.put({"tenants/b/roles/heir": {"inherits": "spare"}}, **B))
    assert api("DELETE roles/spare", **MASTER).outcome == (409, "in_use")
    meanwhile.append(lambda: api.put({"tenants/b/roles/other": {"inherits": "spare"}}, **B))
    assert api("PUT roles/spare", {"permissions": {"wiki": "all"}}, **MASTER).status == 200
    assert api.reason("bo", "delete", "wiki", roles=["heir", "other"], tenant="b") == "allowed"


@sqlite_only
def test_a_tenant_that_keeps_saving_heirs_of_a_shared_role_does_not_hold_up_its_change(manage, meanwhile):
    api = manage(ROLES).put({"roles/spare": READER, "tenants/b/roles/heir": {"inherits": "spare"}}, **MASTER)
    news = {"tenants/b/roles/heir": {"inherits": "spare", **READER}, "tenants/b/groups/staff": ["spare"]}
    meanwhile += [lambda: api.put(news, **B), lambda: pytest.fail("it was checked again")]
    api.put({"roles/spare": {"permissions": {"wiki": "all"}}}, **MASTER)
    assert len(meanwhile) == 1
    assert api.reason("bo", "delete", "wiki", roles=["heir"], tenant="b") == "allowed"


@sqlite_only
@pytest.mark.parametrize(
    ("line", "body", "news", "outcome"),
    [
        ("PUT roles/spare", {"permissions": {"billing": "read"}}, {"wiki:heir": {"inherits": "spare"}}, 422),
        ("PUT capabilities/pay", {"permissions": {"billing": "all"}}, {"able": {"capabilities": "pay"}}, 403),
        ("PATCH roles/spare", {"inherits": "base"}, {"base": {"permissions": {"billing": "all"}}}, 403),
    ],
)
def test_a_shared_change_is_checked_again_where_a_tenants_new_role_matters(
    manage, meanwhile, line, body, news, outcome
):
    shared = {"roles/spare": READER, "roles/base": READER}
    api = manage(ROLES).put({**shared, "capabilities/pay": {"permissions": {"billing": "read"}}}, **MASTER)
    meanwhile.append(lambda: api.put({f"tenants/b/roles/{name}": each for name, each in news.items()}, **MASTER))
    assert api(line, body, tenant="hq", by="boss billing:observer").status == outcome
    assert not meanwhile  # so the first check passed


@sqlite_only
def test_a_change_that_never_gets_its_turn_is_given_up(manage, meanwhile, monkeypatch):
    api = manage(ROLES)
    monkeypatch.setattr(database, "LONGEST_WAIT", 0)
    meanwhile += [lambda n=n: api.put({f"tenants/a/roles/r{n}": READER}, **A) for n in range(3)]
    assert api("PUT tenants/a/roles/late", READER, **A).outcome == (503, "unavailable")
    assert api("GET tenants/a/roles/late", **A).status == 404


@sqlite_only
def test_a_change_compiles_only_what_it_touches(manage, compiled):
    api = manage(ROLES)
    api.close()
    api.put({"tenants/a/roles/one": READER, "tenants/b/roles/one": {"inherits": "boss"}}, **MASTER)
    assert compiled == ["a", "b"]
    api.put({ANA: {"roles": ["one"]}, "roles/new": READER}, **MASTER).put(
        {"roles/new": {"permissions": {"wiki": "all"}}}, **MASTER
    )
    api.put({"networks/office": ["10.0.0.0/8"]}, **MASTER)
    assert api("DELETE roles/new", **MASTER).status == 204
    assert compiled == ["a", "b"]


@sqlite_only
@pytest.mark.parametrize("slow", [{"tenants/b/roles/slow": {}}, {"tenants/*": {"ceiling": "boss"}}])
def test_revocations_pass_roles_that_are_being_compiled(manage, monkeypatch, slow):
    monkeypatch.setattr(stored, "POLL", 0.02)
    users = {f"tenants/a/users/{name}": {"roles": ["wiki:observer"]} for name in ("ana", "bo", "cy")}
    writer = manage(ROLES).put({"tenants/b/roles/slow": READER, **users}, **MASTER)
    writer.close()
    follower, layer, is_stuck, release = manage(ROLES), layering.Shared.layer, threading.Event(), threading.Event()

    def stuck(self, name, part):
        if name == "b" and threading.current_thread() is not threading.main_thread():
            is_stuck.set()
            release.wait(60)
        return layer(self, name, part)

    monkeypatch.setattr(layering.Shared, "layer", stuck)
    try:
        writer.put(slow, **MASTER)
        assert is_stuck.wait(60)
        writer.put({ANA: OFF, "tenants/a/users/bo": {"roles": []}}, **A)
        eventually(lambda: (reason(follower), reason(follower, "bo")) == ("user_disabled", "no_roles"), 20)
        with ThreadPoolExecutor(1) as pool:
            assert pool.submit(follower, "PATCH tenants/a/users/cy", OFF, **A).result(20).status == 200
        assert reason(follower, "cy") == "user_disabled"
    finally:
        release.set()
    whole = manage(ROLES)("GET policy", **MASTER).body
    eventually(lambda: follower("GET policy", **MASTER).body == whole, 20)


@sqlite_only
def test_taking_a_role_with_a_deny_is_checked_in_full(manage):
    api = manage(ROLES).put(
        {"tenants/a/roles/heir": {"inherits": "fence"}, ANA: {"roles": ["admin", "heir"]}}, **MASTER
    )
    assert api(f"PATCH {ANA}", {"roles": ["admin"]}, **A).outcome == (403, "escalation")
    assert api(f"PATCH {ANA}", {"roles": ["heir"]}, **A).status == 200


@sqlite_only
def test_a_tenant_over_its_quota_opens_whole_and_can_only_shrink_or_revoke(manage):
    large = {"permissions": {f"wiki/{n}": "read" for n in range(20)}}
    manage(ROLES).put({"tenants/a/roles/large": large, ANA: {"roles": ["large", "wiki:creator"]}}, **MASTER)
    api = manage(ROLES, store={"role_quota": 200, "user_quota": 30})
    assert reason(api, target="wiki/19") == "allowed"
    for line in ("PUT tenants/a/roles/more", "PUT tenants/a/roles/more?preview", "PUT tenants/a/users/bo"):
        assert (answer := api(line, {}, **A)).outcome == (409, "over_quota")
    assert "its quota is 30" in answer.json["detail"]
    assert api("PUT tenants/b/roles/more", READER, **B).status == 201
    assert api(f"PATCH {ANA}", OFF, **A).status == api(f"PATCH {ANA}", {"roles": ["large"]}, **A).status == 200
    assert api("PUT tenants/a/users/unlisted", OFF, **MASTER).status == 201
    assert api("PATCH tenants/a/roles/large", OFF, **A).status == 200
    assert api("PUT tenants/a/roles/large", READER, **MASTER).status == 200


@sqlite_only
@pytest.mark.parametrize(
    "uses",
    [
        {"tenants/a/users/ana": {"roles": ["heir"]}},
        {"tenants/a/roles/own": {"inherits": "heir"}, "tenants/a/users/ana": {"roles": ["own"]}},
        {"tenants/a/groups/staff": ["heir"]},
        {"tenants/c": {"ceiling": "heir"}},
    ],
)
def test_a_shared_change_is_checked_for_the_tenants_that_it_reaches(manage, monkeypatch, uses):
    shared = {"roles/base": READER, "roles/heir": {"inherits": "base"}, "tenants/b/roles/other": READER}
    api, run, checked = manage(ROLES).put({**shared, "tenants/a/roles/other": READER, **uses}, **MASTER), Checks.run, []
    monkeypatch.setattr(Checks, "run", lambda self, by: checked.append({*self.after.model.tenants}) or run(self, by))
    api.put({"roles/base": {"permissions": {"wiki": "all"}}}, **MASTER)
    assert checked == [{"hq", next(iter(uses)).split("/")[1]}]


@sqlite_only
def test_a_tenants_overrides_no_longer_bring_the_rules_of_a_shared_role_that_is_deleted(manage):
    shared = {"permissions": {"wiki": "read"}, "locked": {"except": ["billing"]}}
    api = manage(ROLES).put({"roles/s": shared, "tenants/a/roles/s": {"overrides": {"billing": "none"}}}, **MASTER)
    assert api.reason("bo", "read", "wiki", roles=["s"], tenant="a") == "allowed"
    assert api("DELETE roles/s", **MASTER).status == 204
    assert {each.reason("bo", "read", "wiki", roles=["s"], tenant="a") for each in (api, manage(ROLES))} == {"no_grant"}


@sqlite_only
def test_a_quota_does_not_refuse_disabling_a_user_and_taking_its_role_at_once(manage):
    manage(ROLES).put({"tenants/a/roles/r": READER, ANA: {"roles": ["r"]}}, **MASTER)
    assert manage(ROLES, store={"user_quota": 1})(f"PATCH {ANA}", {"roles": [], **OFF}, **A).status == 200


@sqlite_only
@pytest.mark.parametrize(
    ("line", "body", "author"),
    [
        (f"PATCH {ANA}", OFF, MASTER),
        (f"PATCH {ANA}", {"roles": []}, A),
        (f"PATCH {ANA}", OFF, {"tenant": "a", "user": "temp", "by": ""}),
        (f"PATCH {ANA}", {"roles": ["wiki:creator"]}, A),
        ("PATCH roles/plan", READER, MASTER),
    ],
)
def test_a_tenant_that_keeps_saving_roles_holds_up_no_revocation_and_no_plan(manage, meanwhile, line, body, author):
    plan = {"roles/plan": {"ceiling_only": True, "permissions": {"wiki": "all"}}, "tenants/c": {"ceiling": "plan"}}
    temp = {"roles": [{"role": "boss", "until": "2999-01-01T00:00:00Z"}]}
    api = manage(ROLES).put({**plan, ANA: {"roles": ["wiki:observer"]}, "tenants/a/users/temp": temp}, **MASTER)
    news = {"tenants/a/roles/new": READER, "tenants/a/groups/new": ["new"], "tenants/c/roles/new": READER}
    meanwhile += [lambda: api.put(news, **MASTER), lambda: pytest.fail("it was checked again")]
    assert api(line, body, **author).status == 200
    assert len(meanwhile) == 1


@sqlite_only
def test_a_temporary_administrator_cannot_disable_the_last_lasting_one_in_a_race(manage, meanwhile):
    temp = {"roles": [{"role": "boss", "until": "2999-01-01T00:00:00Z"}]}
    users = {ANA: {"roles": ["boss"]}, "tenants/a/users/bo": {"roles": ["boss"]}, "tenants/a/users/temp": temp}
    api, author = manage(ROLES).put(users, **MASTER), {"tenant": "a", "user": "temp", "by": ""}
    meanwhile.append(lambda: api.put({"tenants/a/users/bo": {"roles": ["boss"], **OFF}}, **author))
    assert api(f"PATCH {ANA}", OFF, **author).outcome == (409, "lock_out")


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)
def test_slow_reports_cannot_take_the_connections_that_a_change_needs(manage):
    api = manage(ROLES)
    api.close()
    with contextlib.ExitStack() as reports:
        for _ in range(15):  # the whole pool
            reports.enter_context(internals.database_engines(api.store)[0].connect())
        assert api(f"PUT {ANA}", OFF, **A).status == 201


@sqlite_only
def test_a_tenant_restores_many_entries_in_steps(manage):
    api = manage(ROLES, store={"change_quota": 2}).put({f"tenants/a/users/u{n}": {} for n in range(5)}, **A)
    assert api("POST revisions/1/restore", {}, **A).outcome == (422, "too_complex")
    assert api("POST revisions/1/restore?preview", {}, **MASTER).status == 200
    assert [api(f"POST revisions/{n}/restore", {}, **A).status for n in (3, 1)] == [200, 200]


@sqlite_only
def test_a_tenant_writes_only_so_much_at_once_but_can_always_revoke(manage):
    large, take = {"name": "x" * 1000, "roles": ["boss"]}, {"take": "boss", "users": ["ana", "bo"]}
    api = manage(ROLES, store={"change_quota": 2}).put({ANA: large, "tenants/a/users/bo": large}, **MASTER)
    for line, body in [("POST tenants/a/assignments", take), ("POST revisions/0/restore", {}), (f"PUT {ANA}2", large)]:
        assert (answer := api(line, body, **A)).outcome == (422, "too_complex")
        assert "may change 1,000 at a time" in answer.json["detail"]
    assert api(f"PATCH {ANA}", OFF, **A).status == 200
    assert api("POST tenants/a/assignments", {**take, "users": ["bo"]}, **A).status == 200
    assert api("DELETE tenants/a/users/bo", **A).status == 204
    assert api("PUT tenants/a/roles/long", {**READER, "description": "x" * 1000}, **A).status == 201


def test_a_user_whose_entry_keeps_changing_is_disabled_at_the_second_try(manage, meanwhile, monkeypatch):
    one, other = manage(ROLES).put({ANA: {"roles": ["boss"]}}, **MASTER), manage(ROLES)
    monkeypatch.setattr(stored, "_LEAST_TRIES", 1)
    monkeypatch.setattr(database, "LONGEST_WAIT", 0)  # so there is no further try outside the writers' turn
    meanwhile.append(lambda: other.put({ANA: {"roles": ["boss"], "name": "Ana"}}, **MASTER))
    assert one(f"PATCH {ANA}", OFF, **A).json == {"roles": ["boss"], "name": "Ana", **OFF}
    assert reason(one) == "user_disabled"
    eventually(lambda: reason(other) == "user_disabled")


@sqlite_only
@pytest.mark.parametrize(
    ("permissions", "status", "checks_left"),
    [({"rbac": "all"}, 200, 0), ({"wiki": "all"}, 403, 1), ({"rbac": "all", "wiki/" + "x" * 200: "read"}, 503, 1)],
)
def test_a_small_change_to_the_callers_role_is_judged_during_the_writers_turn(
    manage, meanwhile, monkeypatch, permissions, status, checks_left
):
    chief = "tenants/a/roles/chief"
    one, other = manage(ROLES).put({chief: {"inherits": "boss"}, ANA: {}}, **MASTER), manage(ROLES)
    one.close()
    monkeypatch.setattr(stored, "_LEAST_TRIES", 1)
    monkeypatch.setattr(lookups, "_A_MOMENT", 100)
    monkeypatch.setattr(database, "LONGEST_WAIT", 0)
    meanwhile += [lambda: other.put({chief: {"permissions": permissions}}, **MASTER), lambda: None]
    assert one(f"PATCH {ANA}", OFF, tenant="a", by="chief").status == status
    assert len(meanwhile) == checks_left
