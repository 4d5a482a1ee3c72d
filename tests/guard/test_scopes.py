"""A role in one scope does not show what exists in another."""

import pytest

from rbac_middleware import current_access

from ..support.apps import Endpoint, Site

ROLES = "roles: {member: {permissions: {app/files: read}}}"
REFUSED = (403, "no_grant")

pytestmark = pytest.mark.parametrize("kind", ["flask-marks", "starlette-marks"])


def statuses(site, roles):
    return [site(f"GET /teams/blue/files/{name}", roles).status for name in ("plan", "absent")]


def files(kind, handler=lambda params, body: "ok", **rule):
    return Site(kind, ROLES, [Endpoint("GET /teams/{team}/files/{name}", rule, handler)])


def load(request, params):
    return {"size": 1} if params["name"] == "plan" else None


def test_an_object_is_loaded_only_for_a_role_that_counts_in_the_marks_scope(kind):
    site = files(kind, target="app/files/{name}", scope="{team}", obj=load)
    assert statuses(site, "member@blue") == statuses(site, "member") == [200, 404]
    assert statuses(site, "member@red") == statuses(site, "member@blue/drafts") == [403, 403]


def test_a_scoped_role_loads_nothing_under_a_mark_with_no_scope(kind):
    assert statuses(files(kind, target="app/files/{name}", obj=load), "member@blue") == [403, 403]


def test_a_target_is_looked_up_only_for_a_role_that_counts_in_the_marks_scope(kind):
    site = files(kind, target=lambda request, params: load(request, params) and "app/files/7", scope="{team}")
    assert (statuses(site, "member@blue"), statuses(site, "member@red")) == ([200, 404], [403, 403])


def test_a_deferred_endpoint_runs_only_for_a_role_at_or_beneath_the_marks_scope(kind):
    def drafts(params, body):
        current_access().enforce("read", "app/files", scope="blue/drafts")

    site = files(kind, drafts, target="app/files", scope="{team}", deferred=True)
    assert statuses(site, "member@blue/drafts") == statuses(site, "member@blue") == [200, 200]
    assert (site("GET /teams/blue/files/plan", "member@red").outcome, site.reached) == (REFUSED, False)


@pytest.mark.parametrize("rule", [{"obj": load}, {"deferred": True}], ids=["obj", "deferred"])
@pytest.mark.parametrize("scope", ["blue\\..\\red", "blue\ufffd"])
def test_an_ambiguous_scope_from_a_function_is_refused_before_the_app_is_reached(kind, rule, scope):
    site = files(kind, target="app/files/{name}", scope=lambda request, params: scope, **rule)
    assert site("GET /teams/blue/files/plan", "member").outcome == (400, "invalid_path")
