"""A public route answers a caller whom sign-in turns away."""

import flask
import pytest
from django.core.exceptions import BadRequest, PermissionDenied, SuspiciousOperation
from django.http import Http404
from rest_framework.exceptions import AuthenticationFailed
from starlette.exceptions import HTTPException

from rbac_middleware import Subject, current_access

from ..support.apps import Endpoint, Site

ROLES = "roles: {member: {permissions: {app: read}}}"
ENDPOINTS = [
    Endpoint("GET /open", "public", lambda params, body: current_access().subject is None),
    Endpoint("GET /closed", "app"),
]


def raising(error):
    def identity(request):
        raise error

    return identity


@pytest.mark.parametrize("kind", ["flask-marks", "starlette-marks"])
@pytest.mark.parametrize("mode", ["enforce", "shadow"])
@pytest.mark.parametrize("more", [{"roles": ["member"] * 2049}, {"attributes": {"teams": list(range(2049))}}])
def test_a_subject_that_is_too_large_counts_as_nobody(kind, mode, more):
    site = Site(kind, ROLES, ENDPOINTS, identity=lambda request: Subject("ana", **more), mode=mode)
    assert site("GET /open").json is True
    assert site("GET /closed").outcome == (503, "unavailable")


@pytest.mark.parametrize(("status", "answer"), [(400, 200), (401, 200), (404, 200), (429, 503), (500, 503)])
def test_a_frameworks_4xx_counts_as_nobody(status, answer):
    for kind, identity in (
        ("flask-marks", lambda request: flask.abort(status)),
        ("flask-marks", lambda request: flask.abort(flask.Response("No", status))),
        ("starlette-marks", raising(HTTPException(status))),
    ):
        site = Site(kind, ROLES, ENDPOINTS, identity=identity)
        assert (site("GET /open").status, site("GET /closed").status) == (answer, 503)


@pytest.mark.parametrize(
    "error", [Http404(), PermissionDenied(), BadRequest(), SuspiciousOperation(), AuthenticationFailed("No")]
)
def test_djangos_4xx_counts_as_nobody(error):
    site = Site("django-marks", ROLES, ENDPOINTS, identity=raising(error))
    assert (site("GET /open").json, site("GET /closed").status) == (True, 503)


def test_no_later_source_signs_in_a_caller_whom_an_earlier_one_turned_away():
    site = Site("flask-marks", ROLES, ENDPOINTS, identity=[lambda request: flask.abort(404), lambda _: Subject("bo")])
    assert site("GET /open").json is True
