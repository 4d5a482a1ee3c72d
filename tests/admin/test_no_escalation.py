"""A limited delegate makes random calls, and nobody ever gains a request that the delegate was refused."""

import itertools
import os
import tempfile
from collections import Counter

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from rbac_middleware import Subject

from .managed import Managed

ROLES = """
products: {a: {write_needs_read: true}, b: {}}
roles:
  steward: {permissions: {rbac: all}}
  some: {permissions: {a/x: deny update, a: [read, update], b/x: read}}
  nearby: {source_ip_filter: [allow 10.0.0.0/8], permissions: {b/y: all}}
  fence: {permissions: {b: deny}}
"""
DELEGATE = Subject("delegate", ["steward", "some", "nearby", "b:creator@s"])
SUBJECTS = [
    Subject(user, roles, groups)
    for user in ("ana", "bo", "delegate")
    for roles, groups in [([], []), ([], ["g"]), (["r1"], ["h"]), (["admin"], ["g", "h"])]
]
REQUESTS = [
    {"action": action, "target": target, "ip": ip, "scope": scope, "fields": fields}
    for action, target, ip, scope, fields in itertools.product(
        ["read", "update"], ["a", "a/x", "a/y", "b/x", "b/y"], ["10.0.0.1", "192.0.2.1"], [None, "s"], [None, ["f"]]
    )
]

one_of = st.sampled_from
names = one_of(["some", "nearby", "b:creator@s", "a:observer", "r1", "r2", "r1@s", "fence", "fence@s", "admin"])
holdings = st.lists(names, min_size=1, max_size=2) | st.just([])
patterns = one_of(["a", "a/x", "a/y", "a/*", "a/.", "b", "b/x", "b/y", "*"])
allows = one_of(["read", "update", "all"])
filters = one_of([["allow 10.0.0.0/8"], ["allow n"], ["deny n", "allow any"], []])
rules = st.lists(
    st.dictionaries(
        patterns | one_of(["a#f", "b/x#f"]), allows | one_of(["deny", "deny update"]), min_size=1, max_size=1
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
    ("users/ana", "users/bo", "users/delegate"): {
        "roles": holdings,
        "source_ip_filter": filters,
        "enabled": st.booleans(),
    },
    ("groups/g", "groups/h"): {"roles": holdings},
    ("capabilities/c",): {"permissions": st.dictionaries(patterns, allows, max_size=2), "enabled": st.booleans()},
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
}


@st.composite
def calls(draw):
    paths, fields = draw(one_of(list(BODIES.items())))
    path, method = draw(one_of(paths)), draw(one_of(["PATCH"] * 4 + ["PUT", "PUT", "DELETE"]))
    chosen = draw(st.lists(one_of(list(fields)), min_size=1, max_size=2))
    body = {name: draw(fields[name]) for name in chosen}
    if method == "DELETE":
        return f"DELETE {path}", None
    return f"{method} {path}", body["roles"] if path.startswith("groups") and method == "PUT" else body


class Administration(RuleBasedStateMachine):
    outcomes = Counter()  # noqa: RUF012

    @initialize()
    def start(self):
        self.folder = tempfile.TemporaryDirectory()
        self.api = Managed(f"sqlite:///{self.folder.name}/rbac.db", ROLES).put(START)
        for subject in SUBJECTS:
            self.api("GET me", user=subject.id, by=" ".join(subject.roles), groups=subject.groups)

    def teardown(self):
        if hasattr(self, "api"):
            self.api.close()
            self.folder.cleanup()

    @rule(call=calls())
    def the_owner_calls(self, call):
        assert self.api(*call).status < 500

    @rule(user=one_of(["ana", "bo"]), roles=holdings)
    def the_delegate_assigns(self, user, roles):
        self.attempt(f"PUT users/{user}", {"roles": roles})

    @rule(some=st.lists(calls(), min_size=3, max_size=3))
    def the_delegate_edits(self, some):
        for call in some:
            self.attempt(*call)

    @rule(revision=st.integers(5, 14))
    def the_delegate_restores(self, revision):
        self.attempt(f"POST revisions/{revision}/restore", {})

    def attempt(self, line, body):
        before = self.api.site.guard.policy
        answer = self.api(line, body, user=DELEGATE.id, by=" ".join(DELEGATE.roles), peer="10.0.0.1")
        after = self.api.site.guard.policy
        assert answer.status < 300 or (answer.status < 500 and after is before)
        gained = [
            (subject, request)
            for subject in (SUBJECTS if after is not before else ())
            for request in REQUESTS
            if after.check(subject, **request) and not before.check(subject, **request)
        ]
        assert [each for each in gained if not before.check(DELEGATE, **each[1])] == []
        self.outcomes["gave" if gained else answer.outcome] += 1


def test_no_subject_ever_gains_what_the_delegate_lacked():
    rounds = int(os.environ.get("RBAC_ROUNDS", 40))
    run_state_machine_as_test(
        Administration,
        settings=settings(
            max_examples=rounds,
            stateful_step_count=25,
            deadline=None,
            derandomize="RBAC_ROUNDS" not in os.environ,
            database=None,
            suppress_health_check=list(HealthCheck),
        ),
    )
    print(Administration.outcomes)
    assert Administration.outcomes["gave"], "the delegate never gave anything, so nothing was shown"
    assert Administration.outcomes[403, "escalation"]
