"""Stored rules, with conditions that reach related objects, the time, the subject and the context."""

import pytest

from rbac_middleware import Subject, parse_policy
from rbac_middleware.analysis.compare.diff import diff

from ..support.apps import Endpoint

ROLES = """
products: [app]
stored_time_zone: Europe/Berlin
conditions:
  active: {project.tags: {any: {name: active, removed_at: null}}}
  fresh: {created_at: {above: "{now - 15m}", below: 2099-01-01T00:00:00Z}}
  member: {project.members: {any: {user.id: "{subject}"}}}
  linked: {links: {any: {token: "{context.token}"}}}
  verified: {"{subject.verified}": true}
  spelled: {"{context.uploads}": ["true", false]}
roles:
  steward: {permissions: {rbac: all}}
  holder:
    permissions:
      app: {if active: read, if fresh: read, if member: read, if linked: read, if verified: read, if spelled: read}
  wary: {permissions: {"*": {if not verified: deny}}}
"""


@pytest.mark.parametrize(
    ("name", "status"),
    [("active", 201), ("fresh", 201), ("member", 403), ("linked", 403), ("verified", 403), ("spelled", 403)],
)
def test_a_delegate_cannot_pass_on_a_condition_that_names_the_subject_or_the_context(manage, name, status):
    answer = manage(ROLES)("PUT roles/r", {"permissions": {"app": {f"if {name}": "read"}}}, by="steward holder")
    assert answer.status == status, answer.json


def test_the_policy_report_means_what_the_file_and_the_store_do(manage):
    api = manage(ROLES).put({"roles/r": {"permissions": {"app": {"if verified and spelled": "update"}}}})
    exported = parse_policy(api("GET policy").body.decode())
    assert list(diff(api.site.guard.policy, exported)) == []
    ana = Subject("ana", ["r"], attributes={"verified": "yes"})
    allowed = [exported.check(ana, "update", "app", context={"uploads": each}).allowed for each in ("off", "on")]
    assert allowed == [True, False]


def test_a_preview_keeps_a_gain_that_has_no_example(manage):
    changes = manage(ROLES)("PUT roles/r?preview", {"permissions": {"app": {"if fresh": "read"}}}).json["changes"]
    note = "no example request could be made up for the condition fresh"
    assert changes == [{"who": "role r", "gain": True, "what": f"may gain read on app if fresh ({note})"}]


def test_the_api_answers_no_condition(manage):
    api = manage(ROLES, endpoints=[Endpoint("GET /plain", "app")])
    verified = {"attributes": {"verified": True}}
    assert api.site("GET /plain", "holder wary", **verified).status == 200
    assert api("GET roles", by="steward wary", **verified).outcome == (403, "denied_by_rule")
