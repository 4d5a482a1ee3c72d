"""`Guard(context=...)`: what the app knows of a request."""

import logging

import pytest

from rbac_middleware import ConfigurationError, Guard, current_access, parse_policy
from tests.support.apps import ADAPTERS, KINDS, Endpoint, Site, who

SECRET = "s3cr3t-t0ken"
ROLES = """
conditions:
  uploads-on: {"{context.uploads}": true}
  frozen: {"{context.frozen}": true}
  linked: {token: "{context.token}"}
roles:
  user:
    permissions:
      app/files: {if uploads-on: create}
      app/notes: {if not frozen: read}
      app/links: {if linked: read}
anonymous_roles: [user]
"""
ENDPOINTS = [
    Endpoint("POST /files/{folder}", {"target": "app/files/{folder}", "action": "create"}),
    Endpoint("GET /notes", "app/notes"),
    Endpoint("GET /open", "public", lambda *_: current_access().can("read", "app/notes")),
]
sync_and_async = pytest.mark.parametrize("kind", ["flask-marks", "starlette-marks"])


@pytest.mark.parametrize("kind", KINDS)
def test_it_decides_a_route_with_no_object_and_runs_once_after_identity(kind, caplog):
    calls = []

    def context(request, params):
        subject = current_access().subject
        calls.append((subject and subject.id, params))
        return {"uploads": params["folder"] == "inbox"}

    site = Site(kind, ROLES, ENDPOINTS, context=context)
    assert site("POST /files/inbox", "user").status == 200
    assert site("POST /files/vault", "user").outcome == (403, "no_grant")
    assert (site("POST /files/inbox").status, site("POST /files/vault").status) == (200, 401)
    assert calls == [(id, {"folder": folder}) for id in ("ana", None) for folder in ("inbox", "vault")]
    assert [each.message for each in caplog.records if each.name == "rbac_middleware"] == []


@pytest.mark.parametrize("kind", ADAPTERS)
def test_it_may_be_async_where_the_adapter_can_wait(kind):
    async def context(request, params):
        return {"frozen": False}

    site = Site(kind, ROLES, ENDPOINTS, context=context)
    assert site("GET /notes", "user").status == (200 if site.runs_async else 503)


@sync_and_async
def test_it_does_not_run_unless_the_policy_names_the_context(kind):
    site = Site(kind, "roles: {user: {permissions: {app: read}}}", ENDPOINTS, context=lambda *_: 1 / 0)
    assert site("GET /notes", "user").status == 200


@sync_and_async
@pytest.mark.parametrize("context", [lambda *_: int(SECRET), lambda *_: SECRET, lambda *_: {"token": SECRET.encode()}])
def test_if_it_fails_only_a_public_route_goes_on(kind, context, caplog):
    site = Site(kind, ROLES, ENDPOINTS, context=context)
    assert site("GET /notes", "user").outcome == (503, "unavailable")
    assert site("GET /open", "user").json is False
    assert "The context callable" in caplog.text
    assert SECRET not in caplog.text


@sync_and_async
def test_each_method_of_access_has_it(kind):
    docs = [{"token": SECRET}, {"token": "other"}]

    def handler(*_):
        access = current_access()
        access.enforce("read", "app/links/0", obj=docs[0])
        return [
            access.can("read", "app/links/0", obj=docs[0]),
            access.actions("app/files"),
            access.filter(docs, "read", lambda _: "app/links", obj=lambda doc: doc) == docs[:1],
            access.readable("app/notes", {"text": 1}),
        ]

    known = {"token": SECRET, "uploads": True, "frozen": False}
    site = Site(kind, ROLES, [Endpoint("GET /", "public", handler)], context=lambda *_: known)
    assert site("GET /").json == [True, ["create"], True, {"text": 1}]


@sync_and_async
@pytest.mark.parametrize("mode", ["enforce", "shadow"])
def test_no_event_log_line_or_refusal_holds_a_secret(kind, mode, caplog):
    caplog.set_level(logging.DEBUG, "rbac_middleware")
    docs, events = [{"token": SECRET}, {"token": SECRET + "2"}, {"token": 7}, {}], []
    endpoint = Endpoint("GET /{id:int}", {"target": "app/links/{id}", "obj": lambda _, params: docs[params["id"]]})
    options = {"audit": events.append, "audit_allowed": True, "mode": mode}
    site = Site(kind, ROLES, [endpoint], context=lambda *_: {"token": SECRET}, **options)
    answers = [site(f"GET /{id}", "user") for id in range(4)]
    assert [each.status for each in answers] == ([200, 403, 403, 403] if mode == "enforce" else [200] * 4)
    assert "`linked`" in caplog.text
    assert SECRET not in f"{answers}{events}{caplog.text}"


def test_start_up_warns_of_a_context_that_nobody_gives(caplog):
    Guard(parse_policy(ROLES), identity=who, context=lambda *_: {})
    assert caplog.messages == []
    Guard(parse_policy(ROLES), identity=who)
    assert ["names the context" in each for each in caplog.messages] == [True]
    with pytest.raises(ConfigurationError, match="context must be a callable"):
        Guard(parse_policy(ROLES), identity=who, context={"uploads": True})
