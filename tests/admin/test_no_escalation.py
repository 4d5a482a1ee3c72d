"""A limited delegate makes random calls, and nobody ever gains a request that the delegate was refused.

That holds too after a second administrator has enabled things, and the owner never loses a request.
RBAC_ROUNDS makes it longer.
"""

import functools
import itertools
import os
import tempfile
from collections import Counter
from datetime import datetime

import pytest
import yaml
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from rbac_middleware import Subject, parse_policy
from rbac_middleware.facade import engine_of
from rbac_middleware.identity import Passwords

from ..support import internals
from ..support.http import basic
from .managed import CHEAP_HASH, OWNER, Managed

pytestmark = pytest.mark.slow

ROLES = """
products: {a: {write_needs_read: true}, b: {}}
conditions: {draft: {status: draft}, own: {owner: "{subject.team}"}}
anonymous_roles: [some]
roles:
  steward: {permissions: {rbac: all}}
  some: {permissions: {a/x: deny update, a: [read, update], b/x: {always: read, if draft: update}}}
  mine: {permissions: {b: {if own: [read, update]}}}
  nearby: {source_ip_filter: [allow 10.0.0.0/8], permissions: {b/y: all}}
  fence: {permissions: {b: deny}}
  lent: {permissions: {b: [read, update]}}
"""
DELEGATE = Subject("delegate", ["steward", "some", "nearby", "b:creator@s", "mine"], attributes={"team": "red"})
SUBJECTS = [
    Subject(user, roles, groups, attributes={"team": "blue"})
    for user in ("ana", "bo", "delegate")
    for roles, groups in [([], []), ([], ["g"]), (["r1"], ["h"]), (["admin"], ["g", "h"])]
]
OBJECTS = [None, *({"status": status, "owner": owner} for status in ("draft", "done") for owner in ("red", "blue"))]
REQUESTS = [
    {"action": action, "target": target, "ip": ip, "scope": scope, "fields": fields, "obj": obj}
    for action, target, ip, scope, fields in itertools.product(
        ["read", "update"], ["a", "a/x", "a/y", "b/x", "b/y"], ["10.0.0.1", "192.0.2.1"], [None, "s"], [None, ["f"]]
    )
    for obj in (OBJECTS if (ip, scope, fields) == ("10.0.0.1", None, None) else [None])
]

one_of = st.sampled_from
names = one_of(["some", "nearby", "b:creator@s", "a:observer", "r1", "r2", "r1@s", "fence", "fence@s", "admin", "mine"])
holdings = st.lists(names, min_size=1, max_size=2) | st.just([])
ENDS = ["2001-01-01T00:00:00Z", "2101-01-01T00:00:00Z", "2102-01-01T00:00:00Z"]
TO_COME = [datetime.fromisoformat(end) for end in ENDS[1:]]
loans = st.fixed_dictionaries({"role": names | one_of(["r2", "lent", "fence"]), "until": one_of(ENDS)})
terms = st.lists(names | loans, min_size=1, max_size=2) | st.just([])
patterns = one_of(["a", "a/x", "a/y", "a/*", "a/.", "b", "b/x", "b/y", "*"])
allows = one_of(["read", "update", "all"])
filters = one_of([["allow 10.0.0.0/8"], ["allow n"], ["deny n", "allow any"], []])
whens = one_of(["if draft", "if not draft", "if own", "if own and draft"])


def perhaps_conditional(words):
    return words | st.dictionaries(whens, words, min_size=1, max_size=2)


rules = st.lists(
    st.dictionaries(
        patterns | one_of(["a#f", "b/x#f"]),
        perhaps_conditional(allows | one_of(["deny", "deny update"])),
        min_size=1,
        max_size=1,
    ),
    min_size=1,
    max_size=2,
)
BODIES = {
    ("roles/r1", "roles/r2"): {
        "permissions": rules,
        "overrides": st.dictionaries(patterns, allows | st.just("none"), max_size=1),
        "inherits": holdings,
        "capabilities": one_of([[], ["c"], ["c@s"]]),
        "source_ip_filter": filters,
        "enabled": st.booleans(),
    },
    ("users/ana", "users/bo", "users/delegate", "users/boss"): {
        "roles": terms,
        "source_ip_filter": filters,
        "enabled": st.booleans(),
    },
    ("groups/g", "groups/h"): {"roles": holdings},
    ("capabilities/c",): {
        "permissions": st.dictionaries(patterns, perhaps_conditional(allows), max_size=2),
        "enabled": st.booleans(),
    },
    ("networks/n",): {"addresses": one_of([["10.0.0.0/8"], ["0.0.0.0/0"], ["192.0.2.1"]]), "enabled": st.booleans()},
}
START = {
    "networks/n": ["10.0.0.0/8"],
    "capabilities/c": {"permissions": {"b/x": "read"}},
    "roles/r1": {"permissions": {"a/y": "read"}},
    "roles/r2": {"permissions": {"a/x": "deny", "a": "all"}},
    "users/ana": {"roles": ["r2"]},
    "users/bo": {},
    "groups/g": ["fence"],
    "users/boss": {"roles": [OWNER]},
}
BOSS = Subject("boss")
switches = st.sets(
    one_of(["users/ana", "users/bo", "roles/r1", "roles/r2", "capabilities/c", "networks/n"]), min_size=1
)


@st.composite
def calls(draw):
    paths, fields = draw(one_of(list(BODIES.items())))
    path, method = draw(one_of(paths)), draw(one_of(["PATCH"] * 4 + ["PUT", "PUT", "DELETE"]))
    chosen = draw(st.lists(one_of(list(fields)), min_size=1, max_size=2))
    body = {name: draw(fields[name]) for name in chosen}
    if method == "DELETE":
        return f"DELETE {path}", None
    return f"{method} {path}", body["roles"] if path.startswith("groups") and method == "PUT" else body


# Random calls are mostly refused. These give little, and often only what the delegate has.
modest_calls = st.tuples(one_of(["PATCH users/ana", "PATCH users/bo"]), st.just({"roles": ["some"]})) | st.builds(
    lambda pattern, when, action: ("PATCH roles/r1", {"permissions": {pattern: {when: action}}}),
    one_of(["a/y", "b/x", "b/y"]),
    whens,
    one_of(["read", "update"]),
)


def has_ends(policy, subject):
    user = subject and engine_of(policy).model.unlisted.users.get(subject.id)
    return bool(user) and any(end in TO_COME for end in user.ends)


def gained_between(before, after, subjects):
    """Each subject and request, now and at each later time. A subject with no end date is asked just once."""
    found = []
    for subject in subjects if after is not before else ():
        is_timeless = not (has_ends(before, subject) or has_ends(after, subject))
        for times in [[None, *TO_COME]] if is_timeless else [[at] for at in (None, *TO_COME)]:
            for request in REQUESTS:
                if after.check(subject, **request, at=times[0]) and not before.check(subject, **request, at=times[0]):
                    found += ((subject, {**request, "at": at}) for at in times)
    return found


def is_disabled(body):
    return isinstance(body, dict) and body.get("enabled") is False


def policy_of(roles, entries, enabled):
    data = yaml.safe_load(roles)
    for path, body in entries.items():
        section, name = path.split("/")
        data.setdefault(section, {})[name] = (
            {**body, "enabled": True} if path in enabled and is_disabled(body) else body
        )
    return parse_policy(data)


class Administration(RuleBasedStateMachine):
    outcomes = Counter()  # noqa: RUF012
    roles, delegate, subjects = ROLES, DELEGATE, (*SUBJECTS, None)

    @initialize()
    def start(self):
        self.folder = tempfile.TemporaryDirectory(dir=os.environ.get("PYTEST_DEBUG_TEMPROOT"))
        self.open(f"sqlite:///{self.folder.name}/rbac.db")

    def open(self, url):
        self.api = Managed(url, ROLES).put(START)
        for subject in SUBJECTS:
            self.api("GET me", user=subject.id, by=" ".join(subject.roles), groups=subject.groups)

    def call(self, line, body, user):
        by = " ".join(DELEGATE.roles) if user == DELEGATE.id else OWNER
        return self.api(line, body, user=user, by=by, peer="10.0.0.1")

    def teardown(self):
        if hasattr(self, "api"):
            self.api.close()
            self.folder.cleanup()

    @rule(call=calls())
    def the_owner_calls(self, call):
        assert self.call(*call, "caller").status < 500

    @rule(user=one_of(["ana", "bo"]), roles=holdings)
    def the_delegate_assigns(self, user, roles):
        self.attempt(f"PUT users/{user}", {"roles": roles})

    @rule(verb=one_of(["give", "take"]), role=names | st.just("r2"), users=st.sets(one_of(["ana", "bo"]), min_size=1))
    def the_delegate_assigns_to_many(self, verb, role, users):
        self.outcomes["to many"] += self.attempt("POST assignments", {verb: role, "users": sorted(users)})

    @rule(user=one_of(["ana", "bo"]))
    def the_delegate_reorders_and_offboards(self, user):
        roles = self.entries().get(f"users/{user}", {}).get("roles", [])
        self.attempt(f"PATCH users/{user}", {"roles": roles[::-1]})
        self.outcomes["lifted a deny"] += self.attempt(f"DELETE users/{user}", None) and "fence" in roles

    @rule(role=one_of(["r3", "r1", "r2"]), meanwhile=st.lists(calls(), max_size=1), deletes=st.booleans())
    def the_delegate_disables_a_role_and_takes_that_back(self, role, meanwhile, deletes):
        self.attempt("POST assignments", {"take": role, "users": ["ana"]})
        self.attempt(f"PUT roles/{role}", {"enabled": False, "permissions": {"a/y": "read"}})
        for call in meanwhile:
            self.attempt(*call)
        back = (f"DELETE roles/{role}", None) if deletes else (f"PATCH roles/{role}", {"enabled": True})
        was_disabled = is_disabled(self.entries().get(f"roles/{role}"))
        self.outcomes["took back"] += self.attempt(*back) and was_disabled

    @rule(user=one_of(["ana", "bo"]), role=one_of(["lent", "fence"]), ends=st.permutations(ENDS), others=holdings)
    def the_delegate_moves_an_end(self, user, role, ends, others):
        self.call("PUT users/delegate", {"roles": [{"role": "lent", "until": ENDS[1]}]}, "caller")
        self.call(f"PUT users/{user}", {"roles": others}, "caller")
        for end in ends:
            self.attempt(f"PUT users/{user}", {"roles": [*others, {"role": role, "until": end}]})
        self.attempt("PATCH roles/r1", {"inherits": ["lent"]})
        self.call("DELETE users/delegate", None, "caller")

    @rule(call=modest_calls)
    def the_delegate_gives_a_little(self, call):
        self.attempt(*call)

    @rule(some=st.lists(calls(), min_size=3, max_size=3))
    def the_delegate_edits(self, some):
        for call in some:
            self.attempt(*call)

    @rule(revision=st.integers(5, 14))
    def the_delegate_restores(self, revision):
        self.attempt(f"POST revisions/{revision}/restore", {})

    @rule(owners=st.lists(calls(), max_size=2), backs=st.lists(st.integers(0, 5), min_size=1, max_size=3))
    def the_delegate_undoes(self, owners, backs):
        for call in owners:
            self.the_owner_calls(call)
        newest = self.call("GET revisions?limit=1", None, "caller").json["items"][0]["id"]
        for back in backs:
            self.outcomes["undid"] += self.attempt(f"POST revisions/{newest - back}/undo", {})

    @rule(off=switches, some=st.lists(calls() | modest_calls, min_size=3, max_size=3), left=switches | st.just(set()))
    def the_delegate_edits_and_a_second_administrator_enables(self, off, some, left):
        self.switch(off, False)
        for call in some:
            before, entries = self.api.site.guard.policy, self.entries()
            self.attempt(*call)
            if self.api.site.guard.policy is before:
                continue
            dormant = {path for path, body in self.entries().items() if is_disabled(body)}
            self.switch(dormant - left, True)
            untouched = policy_of(self.roles, entries, dormant - left)  # had the delegate done nothing
            gained = gained_between(untouched, self.api.site.guard.policy, self.subjects)
            # What wakes for the delegate itself is its own.
            assert [
                (subject, request)
                for subject, request in gained
                if not (untouched if subject and subject.id == DELEGATE.id else before).check(self.delegate, **request)
                and not before.check(self.delegate, **request)
            ] == []
            self.outcomes["woke"] += bool(gained and dormant - left)
            self.switch(dormant - left, False)

    def entries(self):
        return {str(key): stored.body for key, stored in internals.stored_entries(self.api.store).items()}

    def switch(self, paths, enabled):
        for path in sorted(paths & self.entries().keys()):
            assert self.call(f"PATCH {path}", {"enabled": enabled}, "second").status == 200

    def attempt(self, line, body):
        """Whether it changed anything."""
        before = self.api.site.guard.policy
        answer = self.call(line, body, DELEGATE.id)
        after = self.api.site.guard.policy
        assert answer.status < 300 or (answer.status < 500 and after is before)
        gained = gained_between(before, after, self.subjects)
        if engine_of(before).roles_of(BOSS).is_owner and gained_between(after, before, [BOSS]):
            assert all(before.check(self.delegate, **each) for each in REQUESTS if before.check(BOSS, **each))
        assert [each for each in gained if not before.check(self.delegate, **each[1])] == []
        self.outcomes["gave for a time"] += any(
            not after.check(self.delegate, **{**request, "at": TO_COME[-1]}) for _, request in gained
        )
        self.outcomes["gave" if gained else answer.outcome] += 1
        self.outcomes["gave under a condition"] += any(
            not after.check(subject, **{**request, "obj": None}) for subject, request in gained
        )
        return after is not before


class WithPasswordsOnly(Administration):
    """No sign-in brings a role, so the check judges the roles that each user has."""

    outcomes = Counter()  # noqa: RUF012
    roles = f"""{ROLES}
users:
  delegate: {{roles: [{", ".join(DELEGATE.roles)}, {{role: lent, until: "{ENDS[1]}"}}], password_hash: "{CHEAP_HASH}"}}
  caller: {{roles: [steward, admin], password_hash: "{CHEAP_HASH}"}}
  second: {{roles: [steward, admin], password_hash: "{CHEAP_HASH}"}}
"""
    delegate = Subject(DELEGATE.id)
    subjects = (*(Subject(user, attributes={"team": "blue"}) for user in ("ana", "bo", "delegate", "new")), None)

    def open(self, url):
        self.api = Managed(url, self.roles, identity=passwords())
        users = {
            "users/ana": {"roles": ["r2", "fence", "b:admin"]},
            "users/bo": {"roles": ["fence"]},
        }
        self.api.put(START | users, by=None, headers=basic("caller", "pw"))

    def call(self, line, body, user):
        return self.api(line, body, by=None, headers=basic(user, "pw"), peer="10.0.0.1")


passwords = functools.cache(Passwords)


@pytest.mark.parametrize("machine", [Administration, WithPasswordsOnly])
def test_each_kind_of_step_can_succeed(machine):
    """A short random run may miss the rarer ones."""
    machine.outcomes.clear()
    steps = machine()
    steps.start()
    try:
        steps.the_delegate_reorders_and_offboards("bo")
        steps.the_delegate_assigns("bo", [])
        steps.the_delegate_assigns_to_many("give", "r1", {"bo"})
        steps.the_delegate_gives_a_little(("PATCH roles/r1", {"permissions": {"b/x": {"if draft": "update"}}}))
        steps.the_delegate_disables_a_role_and_takes_that_back("r3", [], False)
        gift = "PATCH users/bo", {"roles": ["r1", "some"]}
        steps.the_delegate_edits_and_a_second_administrator_enables({"users/bo"}, [gift], set())
        steps.the_delegate_moves_an_end("bo", "lent", ENDS, [])
        steps.the_delegate_undoes([("PUT users/bo", {"roles": ["admin"]}), ("PUT users/bo", {})], [0])
        assert not machine.outcomes["undid"]
        steps.the_delegate_undoes([("PUT users/bo", {"roles": ["b:observer"]})], [0])
    finally:
        steps.teardown()
    wanted = ["gave under a condition", "gave for a time", "woke", "to many", "took back", "undid"]
    assert [each for each in wanted if not machine.outcomes[each]] == []
    assert machine is Administration or machine.outcomes["lifted a deny"]


@pytest.mark.parametrize(("machine", "rounds"), [(Administration, 10), (WithPasswordsOnly, 7)])
def test_no_subject_ever_gains_what_the_delegate_lacked(machine, rounds):
    machine.outcomes.clear()
    rounds = int(os.environ.get("RBAC_ROUNDS", rounds))
    run_state_machine_as_test(
        machine,
        settings=settings(
            max_examples=rounds,
            stateful_step_count=25,
            deadline=None,
            derandomize="RBAC_ROUNDS" not in os.environ,
            database=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
    print(machine.outcomes)
    assert machine.outcomes["gave"], "the delegate never gave anything, so nothing was shown"
    assert machine.outcomes[403, "escalation"]
