from datetime import date
from decimal import Decimal

import pytest

from rbac_middleware import PolicyError
from rbac_middleware.rolefile.expectations import read_cases


def cases(tmp_path, test):
    (tmp_path / "roles.yaml").write_text("products: blog")
    (tmp_path / "a_test.yaml").write_text(f"policy: roles.yaml\ntests: [{test}]")
    return read_cases(str(tmp_path / "a_test.yaml"))


@pytest.mark.parametrize(
    ("claim", "wrong"),
    [
        ("allow: read, reason: no_grant", []),
        ("allow: none", [("read", "refused", "allowed")]),
        ("allow: [read, grant]", [("grant", "allowed", "no_grant")]),
        (
            "allow: read, reason: overridden",
            [(each, "overridden", "no_grant") for each in ("create", "update", "delete", "grant")],
        ),
    ],
)
def test_every_action_is_tried(tmp_path, claim, wrong):
    (case,) = cases(tmp_path, f"{{subject: {{roles: observer}}, target: blog, {claim}}}")
    assert [mismatch[:3] for mismatch in case.mismatches()] == wrong


@pytest.mark.parametrize(
    ("test", "message"),
    [
        ("", "`tests` is empty"),
        ("{subject: {}, target: blog}", "a test has no `allow`"),
        ("{subject: {role: admin}, target: blog, allow: none}", "did you mean `roles`?"),
        ("{subject: {}, target: blog, allow: write}", "`write` is not an action"),
        ("{subject: {}, target: blog, allow: none, ip: 10.0.0}", "`ip` is `10.0.0`"),
        ("{subject: , target: blog, allow: none}", "or `null` for an anonymous user"),
        ("{subject: {attributes: {a: {b: 1}}}, target: blog, allow: none}", "the attribute `a` has a dict"),
        ("{subject: {}, target: blog, allow: none, obj: post}", "`obj` is `post`"),
        ("{subject: {}, target: blog, allow: none, obj: {a: }}", "`a` has no value"),
        ("{subject: {}, target: blog, allow: none, obj: {a: 010}}", "`a` is `010`"),
        ("{subject: {}, target: blog, allow: none, obj: {a: 2026-02-30}}", "`a` is `2026-02-30`"),
    ],
)
def test_a_wrong_test_does_not_load(tmp_path, test, message):
    with pytest.raises(PolicyError) as raised:
        cases(tmp_path, test)
    assert message in str(raised.value)


def test_an_objects_values_have_their_yaml_types(tmp_path):
    written = '[7, "7", 0.10, 1e3, no, "no", null, "null", 2026-01-31, draft, -.inf]'
    (case,) = cases(tmp_path, f"{{subject: null, target: blog, allow: none, obj: {{a: {written}}}}}")
    expected = [7, "7", Decimal("0.10"), Decimal("1e3"), False, "no", None, "null", date(2026, 1, 31), "draft"]
    assert repr(case.details["obj"]["a"]) == repr([*expected, Decimal("-Inf")])
    assert case.subject is None
