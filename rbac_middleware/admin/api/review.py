"""The API's answers to a review: who can do this, who holds that role, and what can this user do?"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from functools import partial
from typing import Any
from urllib.parse import quote, unquote

from ...analysis.kinds.holders import Who
from ...analysis.review import doubts
from ...analysis.review.people import (
    KINDS,
    Person,
    SignIn,
    TenantPeople,
    distinct_sign_ins,
    people,
    sign_in_as_data,
    sign_in_in_words,
)
from ...analysis.review.queries import is_url, parse_query
from ...analysis.review.what_can import what_can
from ...analysis.review.who_can import COLUMNS, WhoCan, rows_of
from ...analysis.review.who_holds import WhoHolds
from ...policy.engine import Engine
from ...policy.model import NO_TENANT
from ...policy.subject import MAX_NAMES
from ...policy.targets import printable
from ..delegation.authority import AdminError, not_found
from ..store import database
from ..store.entries import REGULAR_EXPRESSION, Key
from ..store.sign_ins import BroughtIn
from .calls import Call, Reply, as_json, report_key
from .explain import doubts_about
from .visibility import Visibility

Item = dict[str, Any]

_SIGNED_IN = "Roles and groups that a token or a proxy brings are known only for those who have signed in with them."
_READABLE = "Only the users, groups, roles and rules that you may read are shown."
_HIDDEN_SIGN_IN = (
    "This user has signed in with roles or groups that you may not read. They are left out, so its access may differ."
)
_EFFORT = 120_000  # the most work that one page may take, where looking at one person costs 1
_SIGN_IN_COST = 10  # a person who has recorded sign-ins
_CHECK_COST = 150  # a question to the engine


def who_can(call: Call) -> Reply:
    call.authority.require("read", report_key(call.authority, "explain"), [])
    model, tenant = call.overlay.model, call.tenant(call.text("tenant"))
    action, target = call.text("action"), call.text("target")
    try:
        if action is None or target is None:
            raise ValueError("send an `action` and a `target`, or a method and a URL in their places")
        if REGULAR_EXPRESSION.search(target) and not is_url(action, target):
            raise ValueError("a regular expression can stall the app: write a glob, or `[~]` for a tilde")
        asked = parse_query(model, call.routes(), action, target, call.text("in_tenant"))
    except ValueError as error:
        raise AdminError(
            422, "invalid_query", "The request to ask about is incomplete or not valid.", [str(error)]
        ) from None
    search, visibility = WhoCan(model, asked.request_sets, _at(call)), Visibility(call.authority)

    def items(place: TenantPeople, person: Person) -> list[Item]:
        return [visibility.finding(each).as_data() for each in search.findings(place, person)]

    found, following = _page(call, _people(call, tenant, asked.tenant), visibility, items, lambda: search.inquiries)
    doubted = None if is_url(action, target) else target
    warnings = [*doubts_about(call, action, doubted, tenant, asked.tenant), *visibility.warnings]
    if call.wants_csv:
        return call.as_csv("who-can", COLUMNS, (row for each in found for row in rows_of(each)), warnings)
    page = {"items": found, "next": following, "notes": [_SIGNED_IN, _READABLE], "warnings": warnings}
    return as_json({"needs": asked.needs, "route": asked.route, **page})


def holders(call: Call, key: Key) -> Reply:
    call.authority.require("read", key, [])
    model, tenant = call.overlay.model, call.tenant(key.tenant or call.text("tenant"))
    home = model.tenants.get(key.tenant)
    if (key.tenant and home is None) or not model.can_be_held(home or NO_TENANT, key.name):
        raise not_found(key)
    search, visibility = WhoHolds(model, key.name, _at(call)), Visibility(call.authority)

    def items(place: TenantPeople, person: Person) -> list[Item]:
        return [each.as_data() for each in map(visibility.held, search.findings(place, person)) if each]

    found, following = _page(call, _people(call, tenant), visibility, items, lambda: 0)
    warnings = [*doubts_about(call, "", None, tenant), *visibility.warnings]
    if call.wants_csv:
        rows = (
            [
                *(each[name] for name in Person._fields),
                sign_in_in_words(each["signed_in_with"]),
                each["holding"],
                each["until"] or "",
            ]
            for each in found
        )
        return call.as_csv("holders", [*Person._fields, "signed in with", "holding", "until"], rows, warnings)
    return as_json({"items": found, "next": following, "notes": [_SIGNED_IN, _READABLE], "warnings": warnings})


def _at(call: Call) -> datetime:
    return call.instant("at") or call.at


def _people(call: Call, tenant: str | None, in_tenant: str | None = None) -> Iterator[tuple[TenantPeople, Person]]:
    kinds, after = call.query.get("kind", KINDS), call.text("after")
    if not {*kinds} <= {*KINDS}:
        raise AdminError(400, "invalid_query", f"`kind` must be one of {', '.join(KINDS)}.")
    parts = [unquote(part) for part in after.split("/")] if after else []
    if parts and (len(parts) != len(Person._fields) or parts[1] not in KINDS):
        raise AdminError(400, "invalid_query", "`after` must be the `next` of the previous page.")
    call.store.sign_ins.flush()
    start = Person(*parts) if parts else None
    return people(call.overlay.model, tenant, kinds, start, partial(_sign_ins, call), in_tenant)


def _sign_ins(call: Call, tenant: str) -> Mapping[str, Sequence[SignIn]]:
    with call.store.database.engine.connect() as connection:
        return BroughtIn(connection, tenant)


def _page(
    call: Call,
    everyone: Iterator[tuple[TenantPeople, Person]],
    visibility: Visibility,
    items: Callable[[TenantPeople, Person], list[Item]],
    inquiries: Callable[[], int],
) -> tuple[list[Item], str | None]:
    """The items, and the cursor of the next page. CSV has no pages.

    A page ends when it is full, or when it has taken too much work. The cursor names the last person, so a page ends
    only at someone whom the caller may see.
    """
    found: list[Item] = []
    limit, is_paged, last = call.limit, not call.wants_csv, None
    effort = 0
    for place, person in everyone:
        effort += _SIGN_IN_COST if person.name in place.sign_ins else 1
        own, is_spent = items(place, person), is_paged and effort + _CHECK_COST * inquiries() > _EFFORT
        if not ((own or is_spent) and visibility.sees(person)):
            visibility.has_withheld |= bool(own)
            continue
        if is_paged and last and len(found) >= limit:
            return found, _cursor(last)
        found += own
        last = person
        if is_spent:
            return found, _cursor(last)
    return found, None


def _cursor(person: Person) -> str:
    return "/".join(quote(part, safe="", errors="backslashreplace") for part in person)


def access(call: Call, key: Key) -> Reply:
    """What a user can do. Any `role` and `group` in the query count as if the user had signed in with them."""
    authority, model, visibility = call.authority, call.overlay.model, Visibility(call.authority)
    authority.require("read", report_key(authority, "explain"), [])
    authority.require("read", key, ["roles"])
    home = model.tenant_of(key.tenant or None) if bool(key.tenant) == model.has_tenants else None
    with call.store.database.engine.connect() as connection:
        seen = call.store.sign_ins.of_user(connection, key.tenant, key.name)
    if home is None or not (seen or key.name in home.users):
        raise not_found(key)
    roles, groups = (tuple(call.query.get(name, ())) for name in ("role", "group"))
    if len(roles + groups) > MAX_NAMES:
        raise AdminError(400, "invalid_query", f"A subject has at most {MAX_NAMES:,} roles and groups.")
    if visibility.names(key.tenant, (roles, groups)) != (roles, groups):  # an answer without them would be wrong
        raise AdminError(403, "no_grant", "This needs `read` on each role and group that you name.")
    who = Who(roles, groups, key.name, key.tenant or None)
    found = what_can(Engine(model), who, _at(call))
    known = distinct_sign_ins(model, home, seen)
    sign_ins = distinct_sign_ins(model, home, (visibility.names(key.tenant, each) for each in known))
    warnings = [*doubts.about_groups(model, home, groups), *[_HIDDEN_SIGN_IN] * (sign_ins != known)]
    if sign_ins and not (roles or groups):
        warnings.append("This leaves out the roles and groups that the user has signed in with.")
    if not found.is_complete:
        warnings.append("Some overlaps of patterns were not tried. Rows may be missing.")
    if call.wants_csv:
        return call.as_csv("access", *found.table(), warnings)
    more = {"sign_ins": [*map(sign_in_as_data, sign_ins)], "notes": [_SIGNED_IN], "warnings": warnings}
    return as_json(found.as_data() | more | _last_sign_in(call, key))


def _last_sign_in(call: Call, key: Key) -> Item:
    """Empty for a caller who may not read it in the events."""
    place = report_key(call.authority, "events")
    if not call.authority.decide("read", place, ["time", "kind", "subject"]):
        return {}
    equal = {"kind": "authenticate", "subject": printable(key.name)} | (
        {"tenant": printable(key.tenant)} if key.tenant else {}
    )
    call.store.events.flush()
    with call.store.database.engine.connect() as connection:
        rows = database.newest(connection, database.events, equal, {}, None, 1)
    shown = [name for name in ("time", "ip") if call.authority.decide("read", place, [name])]
    return {"last_sign_in": {name: rows[0][name] for name in shown} if rows else None}
