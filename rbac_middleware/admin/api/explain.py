"""The API's `explain`: one request, decided step by step."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from ...analysis.kinds.holders import unused_name
from ...analysis.review import doubts
from ...analysis.review.people import distinct_sign_ins
from ...policy import clock
from ...policy.addresses import to_number
from ...policy.subject import Subject
from ...policy.targets import quoted
from ..delegation.authority import AdminError
from ..store.entries import REGULAR_EXPRESSION, listed
from .calls import Call, Reply, as_json, report_key
from .visibility import without_plans

_SIGN_INS = "This user has signed in with roles or groups, which this answer leaves out. Name them to count them."


def explain(call: Call) -> Reply:
    authority, model = call.authority, call.overlay.model
    authority.require("read", report_key(authority, "explain"), [])
    given = call.body() if call.method == "POST" else call.query
    if not isinstance(given, dict):
        raise AdminError(400, "invalid_body", "The body must be a JSON object.")

    def many(*names: str) -> list[str]:
        return [str(value) for name in names for value in listed(given.get(name)) if value != ""]

    def one(name: str) -> str | None:
        return next(reversed(many(name)), None)

    tenant, action, target = call.tenant(one("tenant")) or call.subject.tenant, one("action"), one("target")
    user, roles, groups = one("user"), many("role", "roles"), many("group", "groups")
    is_visitor = (one("visitor") or "").lower() == "true"
    try:
        if action is None or target is None:
            raise ValueError("send an `action` and a `target`")
        if is_visitor == bool(user or roles or groups):
            raise ValueError("say whom to ask about: send a `user`, `role` or `group`, or else `visitor=true`")
        # To ask about a role or a group alone, use an id that no user has and that is not in the target.
        home = model.tenant_of(tenant)
        id = user or unused_name("a holder", {*target.split("/"), *(home.users if home else ())})
        limit = None if given.get("limited_to") is None else many("limited_to")
        subject = None if is_visitor else Subject(id, roles, groups, tenant, limited_to=limit)
        at = _instant(text) if (text := one("at")) else call.at
    except ValueError as error:
        raise AdminError(
            422, "invalid_query", "The request to explain is incomplete or not valid.", [str(error)]
        ) from None
    ip, in_tenant = one("ip"), one("in_tenant")
    fields = many("field", "fields") or None
    details: dict[str, Any] = {"ip": ip, "scope": one("scope"), "tenant": in_tenant, "fields": fields, "at": at}
    policy = call.overlay.policy
    decision = policy.check(subject, action, target, **details)
    steps, omissions = without_plans(authority, policy.explain(subject, action, target, **details).split("\n")[:-1])
    warnings = [*doubts_about(call, action, target, tenant, in_tenant)]
    if user and subject and not (roles or groups) and _has_sign_ins(call, subject):
        warnings.append(_SIGN_INS)
    else:
        warnings += doubts.about_subject(model, subject, is_named=bool(user))
    if ip is not None and to_number(ip) is None:
        warnings.append(f"{quoted(ip)} is not an address, so it counts as an unknown one.")
    found = {"allowed": decision.allowed, "reason": decision.reason, "steps": steps}
    return as_json({**found, "warnings": warnings + omissions})


def doubts_about(call: Call, action: str, target: str | None, *tenants: str | None) -> Iterator[str]:
    """Only the master tenant is told of products and tenants that it did not name."""
    model, sees_all = call.overlay.model, call.authority.sees_all
    if target is not None and not REGULAR_EXPRESSION.search(target):  # a caller's own could stall the app
        yield from doubts.about_target(model, call.routes(), action, target, suggests=sees_all)
    if sees_all:
        yield from doubts.about_tenants(model, *tenants)


def _has_sign_ins(call: Call, subject: Subject) -> bool:
    model = call.overlay.model
    with call.store.database.engine.connect() as connection:
        seen = call.store.sign_ins.of_user(connection, (subject.tenant or "") if model.has_tenants else "", subject.id)
    home = model.tenant_of(subject.tenant)
    return home is not None and bool(distinct_sign_ins(model, home, seen))


def _instant(text: str) -> datetime:
    try:
        return clock.parse_instant(text)
    except ValueError as error:
        raise ValueError(f"`at` {error}") from None
