"""`telemetry=True`, with OpenTelemetry's SDK and its Prometheus exporter."""

import gc
import subprocess
import sys
import time
from contextlib import closing
from importlib.metadata import version

import pytest
from opentelemetry import metrics
from opentelemetry.exporter.prometheus import PrometheusMetricReader
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.trace import TracerProvider
from opentelemetry.trace import StatusCode
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from rbac_middleware import current_access

from ..admin.managed import Managed
from ..support.apps import ADAPTERS, Endpoint, Site

ROLES = "products: [wiki]\n"
READER = "wiki:observer"
ENDPOINTS = [
    Endpoint("GET,DELETE /wiki/{page}", "wiki/{page}"),
    Endpoint("GET /do/{what}", "wiki", lambda params, body: current_access().enforce(params["what"], "wiki")),
    Endpoint("GET /forgets", {"target": "wiki", "deferred": True}),
    Endpoint("GET /open", "public"),
]
needs_mixed_labels = pytest.mark.skipif(
    version("opentelemetry-sdk").startswith("1.30."),
    reason="the Prometheus exporter that goes with this SDK misplaces labels when series have different ones",
)


@pytest.fixture(autouse=True)
def provider(monkeypatch):
    """A process can set its provider only once, so each test puts its own in that one's place."""
    gc.collect()  # the guards of earlier tests
    provider = MeterProvider([PrometheusMetricReader()])
    monkeypatch.setattr(metrics, "get_meter", provider.get_meter)
    yield provider
    provider.shutdown()


def scraped():
    families = text_string_to_metric_families(generate_latest().decode())
    return [sample for family in families for sample in family.samples if sample.name.startswith("rbac_")]


def decisions():
    found, names = {}, ("rbac_reason", "rbac_action", "http_route")
    for sample in (each for each in scraped() if each.name == "rbac_decisions_total"):
        assert all(label in names or label.startswith("otel_scope") for label in sample.labels)
        found[tuple(sample.labels.get(name) or None for name in names)] = sample.value
    return found


def gauges():
    return {sample.name: sample.value for sample in scraped() if not sample.name.endswith("_total")}


@needs_mixed_labels
def test_each_request_is_counted_once_by_its_last_word(kind):
    site = Site(kind, ROLES, ENDPOINTS, telemetry=True)
    lines = ["GET /wiki/a", "GET /wiki/b", "DELETE /wiki/a", "GET /do/update", "GET /forgets", "GET /open"]
    assert [site(line, READER).status for line in lines] == [200, 200, 403, 403, 500, 200]
    assert site("GET /wiki/a").status == 401
    assert decisions() == {
        ("allowed", "read", "/wiki/{page}"): 2,
        ("no_grant", "delete", "/wiki/{page}"): 1,
        ("no_grant", "update", "/do/{what}"): 1,
        ("not_checked", "read", "/forgets"): 1,
        ("allowed", None, "/open"): 1,
        ("unauthenticated", None, "/wiki/{page}"): 1,
    }


@needs_mixed_labels
def test_callers_cannot_add_series():
    site = Site("werkzeug-table", ROLES, ENDPOINTS, telemetry=True)
    for n in range(3):
        site(f"GET /nowhere{n}", READER, user=f"user{n}")
        site(f"GET /do/made-up{n}", READER, user=f"user{n}")
    assert decisions() == {("unmapped_route", None, None): 3, ("unknown_action", None, "/do/{what}"): 3}


@pytest.mark.parametrize("kind", ADAPTERS)
def test_shadow_mode_counts_what_the_guard_would_have_said(kind):
    site = Site(kind, ROLES, ENDPOINTS, telemetry=True, mode="shadow")
    assert [site(f"{method} /wiki/a", READER).status for method in ("GET", "DELETE")] == [200, 200]
    assert decisions() == {("allowed", "read", "/wiki/{page}"): 1, ("no_grant", "delete", "/wiki/{page}"): 1}


@pytest.mark.parametrize("kind", ADAPTERS)
@pytest.mark.parametrize(
    ("line", "reason", "action"), [("GET /wiki/a", "allowed", "read"), ("GET /do/update", "no_grant", "update")]
)
def test_the_current_span_gets_the_reason_and_no_error(kind, line, reason, action):
    site = Site(kind, ROLES, ENDPOINTS, telemetry=True)
    with TracerProvider().get_tracer("test").start_as_current_span("request") as span:
        site(line, READER)
    assert dict(span.attributes) == {"rbac.reason": reason, "rbac.action": action}
    assert (span.status.status_code, span.events) == (StatusCode.UNSET, ())


def test_the_gauges_report_on_every_guard_and_the_api_is_not_counted(tmp_path):
    plain = Site("flask-marks", ROLES, ENDPOINTS, telemetry=True)
    assert gauges() == {"rbac_ready": 1, "rbac_problems": 0, "rbac_event_backlog": 0}
    began = time.monotonic()
    with closing(Managed(f"sqlite:///{tmp_path}/rbac.db", ROLES, telemetry=True)) as api:
        api.put({"users/ana": {}})
        assert api("GET users", by=READER).status == 403
        assert gauges()["rbac_revision"] == api.site.guard.status()["revision"] > 0
        assert 0 <= gauges()["rbac_store_age_seconds"] <= time.monotonic() - began  # it was read during this test
    assert (plain("GET /open").status, decisions()) == (200, {("allowed", None, "/open"): 1})


def test_failing_telemetry_changes_no_answer(monkeypatch, caplog):
    site = Site("flask-marks", ROLES, ENDPOINTS, telemetry=True)
    monkeypatch.setattr("opentelemetry.trace.get_current_span", lambda: 1 / 0)
    assert [site(f"{method} /wiki/a", READER).status for method in ("GET", "DELETE")] == [200, 403]
    assert "Telemetry failed" in caplog.text


WITHOUT_THE_EXTRA = """
import sys
import time
sys.modules["opentelemetry"] = None
from rbac_middleware import Guard, parse_policy
Guard(parse_policy("products: [wiki]"), identity=lambda request: None)
print("started")
Guard(parse_policy("products: [wiki]"), identity=lambda request: None, telemetry=True)
"""


@pytest.mark.slow
def test_only_a_guard_with_telemetry_needs_the_extra():
    done = subprocess.run([sys.executable, "-c", WITHOUT_THE_EXTRA], capture_output=True, text=True, timeout=60)
    assert done.stdout == "started\n"
    assert "ConfigurationError: telemetry needs OpenTelemetry: install rbac-middleware[otel]" in done.stderr
