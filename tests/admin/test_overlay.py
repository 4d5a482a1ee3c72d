"""However a worker came by the entries, it has the policy that a new worker would have."""

import gc
import json
import random

import pytest

from rbac_middleware import Subject, parse_policy
from rbac_middleware.admin.store.database import numbered
from rbac_middleware.admin.store.entries import Key, is_disabled
from rbac_middleware.admin.store.layering import File
from rbac_middleware.admin.store.lookups import Lookups
from rbac_middleware.admin.store.overlay import Overlay
from rbac_middleware.admin.store.snapshot import NOTHING

from .managed import CHEAP_HASH, OWNER

COMMON = "products: [wiki, billing]\nroles: {filed: {permissions: {wiki: read}}}\n"
FILES = [
    COMMON + "users: {ana: {roles: filed}}",
    COMMON + "tenants: {a: {users: {ana: {roles: filed}}, roles: {one: {inherits: filed}}}, '*': {ceiling: admin}}",
    COMMON + "tenants: {a: {}, b: {}}",
]
FILES_WITH_COPIES = [*FILES, COMMON + "tenants: {a: {roles: {one: {overrides: {wiki: read}}}}, b: {}}"]
ROLES, TENANTS, USERS = ["one", "two", "filed", "wiki:typed"], ["", "a", "b"], ["ana", "bo"]


def change(pick):
    role, tenant = pick(ROLES), pick(TENANTS)
    rules = {"permissions": {pick(["wiki", "billing"]): pick(["read", "all", "deny"])}}
    filtered = {"source_ip_filter": ["allow office"]}
    roles = [
        rules,
        rules,
        rules,
        {"inherits": pick(ROLES)},
        rules | filtered,
        rules | {"enabled": False},
        rules | {"locked": True},
        rules | {"locked": {"except": ["wiki"]}},
        {"overrides": {"wiki": pick(["read", "none"])}},
        rules | {"ceiling_only": True},
        {"capabilities": "able"},
    ]
    ended = {"role": role, "until": "2001-01-01T00:00:00Z"}
    users = [
        {"roles": [role]},
        {"roles": [role, "admin"]},
        {"roles": [OWNER]},
        {"roles": [ended, "filed"]},
        {"roles": ["admin"], "enabled": False},
        {"roles": ["admin"]} | filtered,
        {},
    ]
    key, bodies = pick(
        [(Key(tenant, "roles", pick(ROLES)), roles)] * 4
        + [(Key(tenant, "users", pick(USERS)), users)] * 4
        + [
            (Key(tenant, "groups", "g"), [[role]]),
            (Key("", "tenants", pick(["b", "*"])), [{"ceiling": "unlimited"}, {"ceiling": role}]),
            (Key("", "networks", "office"), [["10.0.0.0/8"], ["11.0.0.0/8"]]),
            (Key("", "capabilities", "able"), [{"permissions": {pick(["wiki", "billing"]): "read"}}]),
        ]
    )
    return {key: pick([*bodies, *bodies, None])}


def answers(overlay, tenants=TENANTS):
    subjects = [
        Subject(name, groups=groups, tenant=tenant or None)
        for tenant in tenants
        for name in USERS
        for groups in ([], ["g"])
    ]
    subjects += [Subject("cy", [role], tenant=tenant or None) for tenant in tenants for role in ROLES]
    requests = [(action, target) for action in ("read", "delete") for target in ("wiki", "billing")]
    return [overlay.policy.check(each, *request, ip="10.0.0.1").reason for each in subjects for request in requests]


def meaning(overlay):
    return answers(overlay), overlay.conflicts, json.dumps(overlay.document(secrets=True).to_data(), sort_keys=True)


@pytest.mark.slow
@pytest.mark.parametrize("text", FILES, ids=["no tenants", "unlisted", "listed"])
def test_every_way_to_the_same_entries_gives_the_same_policy(text):
    file, pick = File(policy := parse_policy(text)), random.Random(text).choice
    for _ in range(15):
        entries = NOTHING
        exact = lagging = Overlay.of(file, entries)
        for _ in range(20):
            entries = entries.updated(numbered(entries.position, change(pick)))
            fresh = Overlay.of(File(policy), entries)
            assert answers(exact.only(["b"]).laid(entries), ["b"]) == answers(fresh, ["b"]) or fresh.conflicts
            if not (exact.conflicts or fresh.conflicts):
                assert answers(exact.only(TENANTS).laid(entries, lookups=Lookups())) == answers(fresh)
            exact = exact.laid(entries)
            assert meaning(exact) == meaning(fresh)
            before, lagging = answers(lagging), lagging.advanced(entries, file, pick([[], [], [exact]]))
            if lagging.entries is entries:
                assert meaning(lagging) == meaning(fresh)
            # While it lags, it allows nothing that it did not allow before, and that the store does not allow now.
            assert all(
                "allowed" in (was, due)
                for was, due, now in zip(before, answers(fresh), answers(lagging), strict=True)
                if now == "allowed"
            )


def change_to_a_user(pick):
    roles = [pick([*ROLES, "admin"]) for _ in range(pick([0, 1, 1, 2]))]
    limit = pick([{}, {}, {"enabled": False}, {"source_ip_filter": ["allow 11.0.0.0/8"]}])
    ways_in = pick([{}, {"dn": pick(["cn=one", "cn=two"])}]) | pick([{}, {"password_hash": CHEAP_HASH}])
    return {Key(pick(TENANTS), "users", pick(USERS)): {"roles": roles} | limit | ways_in}


def rights(overlay):
    """The requests that are allowed, and the way in which each user can sign in."""
    users = [(tenant, *each) for tenant, home in overlay.homes() for each in home.users.items()]
    ways_in = {(tenant, name, way) for tenant, name, user in users if (way := user.dn or user.password_hash)}
    return {number for number, reason in enumerate(answers(overlay)) if reason == "allowed"} | ways_in


@pytest.mark.slow
@pytest.mark.parametrize("text", FILES, ids=["no tenants", "unlisted", "listed"])
def test_a_worker_whose_compiles_end_late_invents_no_right_and_catches_up(text):
    texts, pick = [text, text.replace("wiki: read", "billing: all")], random.Random(text).choice
    kinds = [change, change_to_what_is_shared, change_to_a_user, change_to_a_user]
    for _ in range(8):
        entries, file = NOTHING, File(parse_policy(text))
        worker = fresh = Overlay.of(file, entries)
        compiled, since_it_began = None, set()
        for _ in range(60):
            if pick(range(15)) == 0:
                file = File(parse_policy(pick(texts)))
            stored = entries.updated(numbered(entries.position, pick(kinds)(pick)))
            entries = entries if fresh.laid(stored, file).conflicts else stored  # as the API would refuse it
            fresh = Overlay.of(file, entries)
            since_it_began |= (due := rights(fresh))
            had, ends = rights(worker), compiled is not None and pick(range(4)) == 0
            worker = worker.advanced(entries, file, [compiled] if ends else [])
            assert rights(worker) <= had | (since_it_began if ends else due)
            for key in entries:
                if key.collection == "users" and is_disabled(key, entries[key].body):
                    subject = Subject(key.name, ["admin"], tenant=key.tenant or None)
                    assert not worker.policy.check(subject, "read", "wiki", ip="11.0.0.1")
            if ends or compiled is None:
                compiled, since_it_began = worker.laid(entries, file), due
        worker = worker.advanced(entries, file, [worker.laid(entries, file)])
        assert worker.entries is entries and meaning(worker) == meaning(fresh)


def change_to_what_is_shared(pick):
    while True:
        [(key, body)] = change(pick).items()
        if key.collection != "users":
            return {key._replace(tenant=""): body}


def held(overlay):
    """What a check relies on besides decisions: who may hold what, and what is dormant."""
    model, homes = overlay.model, dict(overlay.homes())
    found = [overlay.model.unlisted and overlay.model.unlisted.ceiling, sorted(overlay.shared.plans)]
    for name, home in sorted(homes.items()):
        roles = [model.role(home, each) for each in ROLES]
        found += [name, home.ceiling, [model.can_be_held(home, each) for each in ROLES]]
        found += [each and (each.enabled, each.inherits, list(map(str, each.rulebook.rules))) for each in roles]
    return found


@pytest.mark.slow
@pytest.mark.parametrize("text", FILES_WITH_COPIES, ids=["no tenants", "unlisted", "listed", "copy"])
def test_a_worker_whose_compiles_end_late_judges_a_change_to_a_user_on_the_latest_entries(text):
    file, pick = File(parse_policy(text)), random.Random(text).choice
    for _ in range(6):
        entries = NOTHING.updated(numbered(NOTHING.position, {Key("", "networks", "office"): ["10.0.0.0/8"]}))
        worker = compiled = fresh = Overlay.of(file, entries)
        lookups, tries = Lookups(), ()
        for _ in range(80):
            kind = pick([change, change_to_what_is_shared, change_to_what_is_shared, change_to_a_user])
            stored = entries.updated(numbered(entries.position, kind(pick)))
            if fresh.laid(stored).conflicts:  # as the API would refuse it
                continue
            entries, ends = stored, pick(range(6)) == 0
            fresh, worker = Overlay.of(file, entries), worker.advanced(entries, file, [compiled] if ends else [])
            compiled = worker.laid(entries) if ends else compiled
            way = pick(["first try", "next try", "next try", "in the writers' turn"])
            if way == "first try" or not tries:
                lookups, tries = Lookups(), ()
            seen = tries[0] if tries and way == "in the writers' turn" else worker.only(TENANTS)
            tries = (seen.laid(entries, file, tries, lookups),)
            assert (answers(tries[0]), held(tries[0])) == (answers(fresh), held(fresh))
        worker = worker.advanced(entries, file, [worker.laid(entries)])
        assert worker.entries is entries and meaning(worker) == meaning(fresh)


def test_a_tenants_copy_of_a_shared_role_follows_it_and_its_network_before_they_are_compiled():
    one, office = Key("", "roles", "one"), Key("", "networks", "office")
    locked = {"locked": {"except": ["wiki"]}, "source_ip_filter": ["allow office"], "permissions": {"billing": "all"}}
    written = {office: ["10.0.0.0/8"], one: locked, Key("b", "roles", "one"): {"overrides": {"wiki": "read"}}}
    file, entries = File(parse_policy(FILES_WITH_COPIES[3])), NOTHING.updated(numbered(NOTHING.position, written))
    worker = Overlay.of(file, entries)
    for news in ({office: ["11.0.0.0/8"]}, {one: locked | {"permissions": {"billing": "read"}}}):
        later = entries.updated(numbered(entries.position, news))
        for tenant in "ab":
            seen = worker.only([tenant]).laid(later, lookups=Lookups())
            assert answers(seen, [tenant]) == answers(Overlay.of(file, later), [tenant]) != answers(worker, [tenant])


def with_role(body, tenant="a"):
    entries = NOTHING.updated(numbered(NOTHING.position, {Key(tenant, "roles", "one"): body}))
    return Overlay.of(File(parse_policy(FILES[2] + "\nconditions: {draft: {status: draft}}")), entries)


@pytest.mark.parametrize("tenant", ["a", ""], ids=["a tenant's", "shared"])
def test_the_rules_of_a_role_that_nobody_has_used_cost_the_collector_nothing(tenant):
    def tracked(rules):
        gc.collect()
        before = len(gc.get_objects())
        overlay = with_role({"permissions": {f"wiki/{n}": "read" for n in range(rules)}}, tenant)
        gc.collect()
        return len(gc.get_objects()) - before, overlay

    few, (many, overlay) = min(tracked(1)[0] for _ in range(2)), tracked(200)
    assert many < few + 200  # a rule with its part of the tree is eight objects
    assert overlay.policy.check(Subject("ana", ["one"], tenant="a"), "read", "wiki/199")


def test_a_stored_role_keeps_every_part_of_its_rules():
    rules = {"wiki/*/x#secret": "deny read", "wiki/a/.": "all", "billing": {"if draft": "update"}, "rbac": "read"}
    overlay = with_role({"permissions": rules, "overrides": {"wiki/b": "none"}})
    written = parse_policy(overlay.document(secrets=False).to_data())
    stored, filed = (
        [rule._replace(source=None, when=len(rule.when)) for rule in model.tenants["a"].roles["one"].rulebook.rules]
        for model in (overlay.model, File(written).model)
    )
    assert stored == filed and len(stored) == 5


@pytest.mark.parametrize("tenant", ["a", ""], ids=["a tenant's", "shared"])
def test_compiling_roles_starts_no_collection_but_the_one_that_follows_it(tenant):
    phases, role = [], {"permissions": {f"wiki/{n}/*/page": "read" for n in range(4000)}}
    gc.callbacks.append(note := lambda phase, _: phases.append(phase))
    try:
        with_role(role, tenant)
    finally:
        gc.callbacks.remove(note)
    assert phases.count("start") <= 2
