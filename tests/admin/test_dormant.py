"""Nobody can leave access behind for another administrator to switch on."""

import pytest

ROLES = """
products: [wiki, billing]
roles:
  delegate: {permissions: {rbac: all, wiki: all}}
  steward: {permissions: {rbac: all, "*": all}}
"""
TENANTS = ROLES + "tenants: {hq: {master: true}, acme: {ceiling: [delegate]}}"
WIKI, BILLING = {"permissions": {"wiki": "read"}}, {"permissions": {"billing": "read"}}
CLERK, OFF = {"roles": ["billing:admin"]}, {"enabled": False}
NETWORK = {"networks/n": {"addresses": ["10.0.0.0/8"], **OFF}}
IN_N, SHUT = {"source_ip_filter": ["allow n"]}, {"source_ip_filter": ["deny any", "allow any"]}
CAPABLE = {"capabilities/c": BILLING | OFF, "roles/r": {"capabilities": ["c"]}}
LOCK = {"roles/lock": OFF}

# Each: what the owner has stored, then the delegate's request, which gives nothing as things stand.
STAGED = {
    "a disabled user": ({"users/bo": OFF}, "PATCH users/bo", CLERK),
    "a new disabled user": ({}, "PUT users/bo", CLERK | OFF),
    "a disabled user's deny": (
        {"roles/r": {"permissions": {"billing": "deny"}}, "users/bo": {"roles": ["r"], **OFF}},
        "PUT users/bo",
        OFF,
    ),
    "a disabled user's filter": ({"users/bo": CLERK | SHUT | OFF}, "PUT users/bo", CLERK | OFF),
    "a disabled user's lock": (
        {**LOCK, "users/bo": {"roles": ["admin", "lock"], **OFF}},
        "PATCH users/bo",
        {"roles": ["admin"]},
    ),
    "a disabled role": ({"roles/r": WIKI | OFF}, "PATCH roles/r", BILLING),
    "beside a disabled role": (LOCK, "PUT users/bo", {"roles": ["admin", "lock"]}),
    "a group with a disabled role": (LOCK, "PUT groups/g", ["admin", "lock"]),
    "an heir of a disabled role": (LOCK, "PUT roles/r", {"inherits": ["lock"], **BILLING}),
    "editing a disabled capability": (CAPABLE, "PATCH capabilities/c", {"permissions": {"billing": "all"}}),
    "giving a disabled capability": (CAPABLE, "PUT users/bo", {"roles": ["r"]}),
    "what a disabled capability would also give": (
        {**CAPABLE, "users/bo": {"roles": ["r"], **OFF}},
        "PATCH users/bo",
        {"roles": ["r", "billing:observer"]},
    ),
    "a user on a disabled network": (NETWORK, "PUT users/bo", CLERK | IN_N),
    "a role on a disabled network": (NETWORK, "PUT roles/r", BILLING | IN_N),
    "widening a disabled network": (
        {**NETWORK, "users/bo": CLERK | IN_N},
        "PATCH networks/n",
        {"addresses": ["0.0.0.0/0"]},
    ),
    "moving to another disabled network": (
        {**NETWORK, "networks/m": NETWORK["networks/n"], "roles/r": BILLING | IN_N},
        "PATCH roles/r",
        {"source_ip_filter": ["allow m"]},
    ),
    "a user that no address admits": ({}, "PUT users/bo", CLERK | SHUT),
    "a role that no address admits": ({}, "PUT roles/r", BILLING | SHUT),
    "several at once": (CAPABLE | NETWORK | LOCK, "PUT users/bo", {"roles": ["r", "lock"], **IN_N, **OFF}),
    "a password, and a capability": (
        {**CAPABLE, "users/bo": {"roles": ["r"]}},
        "PUT users/bo/password",
        {"password": "x"},
    ),
    "a dn, and a network": ({**NETWORK, "users/bo": CLERK | IN_N}, "PATCH users/bo", {"dn": "uid=caller"}),
}


@pytest.fixture
def url(tmp_path):
    return f"sqlite:///{tmp_path}/rbac.db"


@pytest.fixture
def api(manage):
    return manage(ROLES)


@pytest.mark.parametrize(("stored", "line", "body"), STAGED.values(), ids=STAGED)
@pytest.mark.slow
def test_what_is_given_is_judged_as_if_it_were_enabled(api, stored, line, body):
    answer = api.put(stored)(line, body, by="delegate")
    assert answer.outcome == (403, "escalation")
    assert ", once the " in answer.json["problems"][0]
    assert api(line, body, by="steward").status in (200, 201, 204)


def test_the_answer_says_what_would_bring_it_to_life(api):
    answer = api.put(CAPABLE)("PUT users/bo", {"roles": ["r"], **OFF}, by="delegate")
    assert answer.json["problems"] == [
        "user bo would gain read on billing, once the capability c is enabled and the user is enabled"
    ]


def test_a_delegate_prepares_what_it_has_and_switches_off_what_it_lacks(api):
    api.put({**CAPABLE, **NETWORK, "roles/books": BILLING, "users/cy": {"roles": ["r", "books"]}})
    entries = {
        "roles/later": WIKI | OFF | IN_N,
        "users/bo": {"roles": ["later", "wiki:admin"], **OFF},
        "users/cy": {"roles": ["r", "books", "wiki:admin"], **OFF, **SHUT},
        "roles/books": BILLING | OFF,
    }
    api.put(entries, by="delegate")


def test_the_callers_own_dormant_access_excuses_nothing_but_its_own_password(api):
    api.put(CAPABLE | {"users/lead": {"roles": ["delegate", "r"]}})
    for roles in (["billing:observer"], ["r"]):
        assert api("PUT users/bo", {"roles": roles, **OFF}, by="", user="lead").outcome == (403, "escalation")
    assert api("PUT users/lead/password", {"password": "x"}, by="", user="lead").status == 204


def test_enabling_a_user_gives_back_the_dormant_roles_of_its_sign_in(api):
    api.put(CAPABLE)("GET me", user="bo", by="r")
    assert api.put({"users/bo": OFF})("PUT users/bo", {}, by="delegate").outcome == (403, "escalation")


def test_with_too_many_combinations_it_refuses_to_give_but_still_disables(api):
    names = [f"c{number}" for number in range(6)]
    api.put({f"capabilities/{name}": BILLING | OFF for name in names} | {"roles/r": {"capabilities": names}})
    assert api("PUT users/bo", {"roles": ["r"]}, by="delegate").outcome == (403, "escalation")
    assert api.put({"users/bo": {"roles": ["r"]}})("PATCH users/bo", OFF, by="delegate").status == 200


def test_a_restore_cannot_stage_either(api):
    api.put({"users/bo": CLERK | OFF}).put({"users/bo": OFF})
    assert api("POST revisions/1/restore", {}, by="delegate").outcome == (403, "escalation")


@pytest.mark.parametrize("tenant", ["hq", "acme"])
@pytest.mark.parametrize(("path", "body"), [("users/bo", CLERK), ("roles/r", BILLING), ("groups/g", ["admin"])])
def test_what_a_ceiling_cuts_off_is_given_all_the_same(manage, tenant, path, body):
    api = manage(TENANTS)
    answer = api(f"PUT tenants/acme/{path}", body, by="delegate", tenant=tenant)
    assert answer.outcome == (403, "escalation")
    assert answer.json["problems"][0].endswith("once the ceiling is lifted")
    assert api(f"PUT tenants/acme/{path}", body, by="steward", tenant=tenant).status == 201


@pytest.mark.parametrize("dormant", [OFF, SHUT])
def test_a_tenants_copy_of_a_dormant_role_is_a_new_gift(manage, dormant):
    api = manage(TENANTS).put({"roles/r": BILLING | dormant}, tenant="hq")
    assert api("PUT tenants/hq/roles/r", BILLING | dormant, by="delegate", tenant="hq").outcome == (403, "escalation")


@pytest.mark.parametrize("master", [False, True])
def test_a_ceiling_is_judged_as_if_its_roles_were_enabled(manage, master):
    api = manage(TENANTS).put(LOCK | {"tenants/old": {"ceiling": ["admin", "lock"]}}, tenant="hq")
    limited = {"by": "delegate", "tenant": "hq"}
    assert api("PUT tenants/new", {"ceiling": ["admin", "lock"], "master": master}, **limited).status == 403
    assert api("PUT tenants/new", {"ceiling": ["wiki:admin", "lock"], "master": master}, **limited).status == 201
    assert api("PATCH tenants/old", {"master": master}, **limited).status == (403 if master else 200)
