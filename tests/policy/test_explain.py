from pathlib import Path

from rbac_middleware import Subject, load_policy

from ..support.expected import assert_expected

HERE = Path(__file__).parent
REQUESTS = [
    (
        Subject("ana", ["typo"], ["staff"], "acme"),
        "update",
        "crm/leads/7",
        {"ip": "10.0.0.7", "fields": ["name", "owner"]},
    ),
    (Subject("ana", ["editor"], tenant="acme"), "update", "crm/leads/7", {"ip": "203.0.113.9"}),
    (Subject("bo", ["editor", "reporter@emea"], tenant="acme"), "read", "crm/reports/q1", {"scope": "emea/sales"}),
    (Subject("bo", ["auditor", "admin"], tenant="acme"), "read", "crm/vault", {}),
    (Subject("bo", ["editor"], tenant="hq"), "update", "crm/leads/7", {"ip": "203.0.113.9", "fields": []}),
    (Subject("bo", ["admin"], tenant="other"), "delete", "crm", {}),
    (Subject("bo", ["crm:agent"], tenant="hq"), "update", "crm/calls", {}),
    (Subject("bo", ["retired", "identity:user-admin"], tenant="hq"), "grant", "rbac/roles/x", {"tenant": "acme"}),
    (Subject("bo", ["retired"], tenant="hq"), "read", "crm", {}),
    (Subject("bo", tenant="acme"), "read", "crm", {"tenant": "hq"}),
    (Subject("bo\nallowed"), "read", "crm", {}),
    (Subject("bo"), "fly", "crm", {}),
    (Subject("bo"), "read", "crm/../x", {}),
]


def test_explanations(monkeypatch):
    monkeypatch.chdir(HERE)
    policy = load_policy("explained.yaml")
    texts = [policy.explain(*request, **details) for *request, details in REQUESTS]
    assert_expected(HERE / "explained.txt", "\n\n".join(texts) + "\n")
