"""Audit events, shadow mode and `acting_as`."""

import dataclasses
import json
import logging
import time

import pytest
from starlette.routing import WebSocketRoute
from starlette.testclient import TestClient
from werkzeug.test import Client

from rbac_middleware import AuthenticationError, ConfigurationError, Subject, current_access, require
from rbac_middleware.testing import acting_as

from ..support.apps import ADAPTERS, Endpoint, Site, who


@pytest.fixture(params=ADAPTERS)
def kind(request):
    return request.param


ROLES = """
products: app
roles:
  office: {source_ip_filter: allow 10.0.0.0/8, permissions: {app: read}}
  hasty: {permissions: {app: read}}
rate_limits: {roles: {hasty: 1/hour}}
"""
ENDPOINTS = [
    Endpoint("GET,DELETE /posts/{id}", "app/posts/{id}", lambda params, body: current_access().subject.id),
    Endpoint("GET /enforce", "authenticated", lambda params, body: current_access().enforce("grant", "app/x")),
    Endpoint("GET /forgotten", None),
]


def identity(request):
    if token := request.headers.get("authorization"):
        raise AuthenticationError(f"bad token {token}")
    return who(request)


def make(kind, **options):
    events = []
    return Site(kind, ROLES, ENDPOINTS, **{"identity": identity, "audit": events.append, **options}), events


def test_each_kind_of_outcome_is_an_event(kind):
    site, events = make(kind)
    site("DELETE /posts/7?token=s3cret", "observer", tenant="acme")
    site("GET /posts/7", "observer", tenant="acme")
    site("GET /posts/7", "office", tenant="acme")
    site("GET /posts/7", headers={"Authorization": "Bearer s3cret"})
    site("GET /posts/7")
    site("GET /forgotten")
    site("GET /enforce", "observer")
    site("GET /posts/7", "hasty")
    site("GET /posts/7", "hasty")
    assert [(each.kind, each.subject, each.action, each.target, each.reason) for each in events] == [
        ("authenticate", "ana", None, None, None),
        ("refuse", "ana", "delete", "app/posts/7", "no_grant"),
        ("fail_address", "ana", "read", "app/posts/7", "address_refused"),
        ("fail_authentication", None, None, None, "invalid_credentials"),
        ("fail_authentication", None, None, None, "unauthenticated"),
        ("refuse", None, None, None, "unmapped_route"),
        ("authenticate", "ana", None, None, None),
        ("refuse", "ana", "grant", "app/x", "no_grant"),
        ("rate_limit", "ana", "read", "app/posts/7", "rate_limited"),
    ]
    assert (events[1].tenant, events[1].ip, events[1].method, events[1].path) == (
        "acme",
        "127.0.0.1",
        "DELETE",
        "/posts/7",
    )
    assert "s3cret" not in repr(events)
    with pytest.raises(dataclasses.FrozenInstanceError):
        events[0].kind = "allow"


def test_signing_in_is_an_event_once_per_subject_and_address_in_15_minutes(kind, monkeypatch):
    site, events = make(kind, audit_allowed=True)
    clock, now = time.monotonic, []
    for later, user, peer in [
        (0, "a", "::1"),
        (890, "a", "::1"),
        (890, "b", "::1"),
        (890, "a", "::2"),
        (901, "a", "::1"),
    ]:
        monkeypatch.setattr(time, "monotonic", lambda later=later: clock() + later)
        site("GET /posts/7", "admin", user=user, peer=peer)
        now.append([event.kind for event in events])
        events.clear()
    assert now == [["authenticate", "allow"], ["allow"], *[["authenticate", "allow"]] * 3]


def test_by_default_events_are_lines_of_json_that_a_caller_cannot_forge(kind, caplog):
    site, _ = make(kind, audit=None)
    name = 'x"}\n{"kind": "allow\u2028%s'
    with caplog.at_level(logging.INFO, "rbac_middleware.audit"):
        site("DELETE /posts/7", "observer", user=name)
    lines = [record.getMessage() for record in caplog.records if record.name == "rbac_middleware.audit"]
    assert all(line.isascii() and line.isprintable() for line in lines)
    assert [(event["kind"], event["subject"]) for event in map(json.loads, lines)] == [
        ("authenticate", name),
        ("refuse", name),
    ]
    assert json.loads(lines[0])["time"].endswith("+00:00")


def test_a_failing_sink_is_logged_and_changes_nothing(kind, caplog):
    events = []
    site, _ = make(kind, audit=[lambda event: 1 / 0, events.append], audit_allowed=True)
    assert [site(f"{method} /posts/7", "observer").status for method in ("GET", "DELETE")] == [200, 403]
    assert len(events) == caplog.text.count("The audit sink") == 3


def test_an_async_sink_or_an_unknown_mode_is_an_error(kind):
    async def sink(event): ...

    for options in ({"audit": sink}, {"mode": "Shadow"}):
        with pytest.raises(ConfigurationError):
            make(kind, **options)


def test_a_websocket_connects_and_disconnects():
    @require("app")
    async def feed(websocket):
        await websocket.accept()
        await websocket.receive()

    site, events = make("starlette-marks")
    site.app.routes.append(WebSocketRoute("/feed", feed))
    with acting_as(site.guard, Subject("ana", ["admin"])), TestClient(site.app).websocket_connect("/feed"):
        pass
    assert [(event.kind, event.path) for event in events] == [
        (each, "/feed") for each in ("authenticate", "connect", "disconnect")
    ]


def test_shadow_mode_records_a_403_or_429_and_lets_it_through(kind, caplog):
    site, events = make(kind, mode="shadow", audit_allowed=True)
    assert "SHADOW MODE" in caplog.text
    answers = [site("DELETE /posts/7", "observer"), site("GET /posts/7", "hasty"), site("GET /posts/7", "hasty")]
    assert [answer.json for answer in answers] == ["ana"] * 3
    assert "retry-after" not in answers[-1].headers
    assert site("GET /forgotten").status == 200
    assert [(event.kind, event.reason, event.detail) for event in events[1:]] == [
        ("refuse", "no_grant", "shadow mode: let through"),
        ("allow", "allowed", None),
        ("rate_limit", "rate_limited", "shadow mode: let through"),
        ("refuse", "unmapped_route", "shadow mode: let through"),
    ]


def test_shadow_mode_covers_nothing_else(kind):
    site, _ = make(kind, mode="shadow")
    assert site("GET /posts/7").status == site("GET /posts/7", headers={"Authorization": "x"}).status == 401
    assert (site("GET /posts/..", "admin").status, site.ran) == (400, [])
    assert site("GET /enforce", "observer").outcome == (403, "no_grant")


def test_acting_as_works_with_the_frameworks_test_clients(kind):
    site, _ = make(kind)
    client = TestClient(site.app) if site.is_asgi else getattr(site.app, "test_client", lambda: Client(site.app))()
    with acting_as(site.guard, Subject("bo", ["observer"])):
        with acting_as(site.guard, None):
            assert client.get("/posts/7").status_code == 401
        assert (client.get("/posts/7").text, client.delete("/posts/7").status_code) == ('"bo"', 403)
    assert client.get("/posts/7").status_code == 401
