"""The app's routes, for the console: the targets to pick from, and the permissions matrix."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from ...analysis.kinds.holders import Holder, Who
from ...analysis.review.cells import NO, Column, Need, need_of, needs_of
from ...analysis.review.matrix import Matrix
from ...analysis.review.operations import Operation, operations
from ...analysis.review.reach import Targets
from ...analysis.review.target_warnings import asked_by, signs_of_pasting
from ...guard.startup.routes import RouteDemand, table_routes
from ...policy.engine import Engine
from ...policy.model import NO_TENANT, Model
from ...policy.requirements import Requirement
from ...policy.rules.patterns import Pattern, parse_pattern
from ...policy.targets import RESERVED, quoted
from ..delegation.authority import AdminError, not_found
from ..store.entries import REGULAR_EXPRESSION, Key
from .calls import Call, Reply, as_json, report_key
from .explain import doubts_about
from .visibility import Visibility


class _VisibleRoutes:
    """What a caller is told of the app. A tenant learns nothing of what is unmapped, or wholly above its ceiling."""

    def __init__(self, call: Call) -> None:
        self._call = call
        self._model = model = call.overlay.model
        holder = Holder(Engine(model), Who(tenant=call.subject.tenant))
        self._ceiling = None
        if holder.ceiling and not call.authority.sees_all:
            holder.collected, holder.is_locked_out = holder.ceiling, False  # it holds all that the tenant may have
            self._ceiling = Column(holder)

    @cached_property
    def operations(self) -> list[Operation]:
        listed = operations(self._model, self._call.routes() or table_routes(self._model))
        return [each for each in listed if self._call.authority.sees_all or self._has(each)]

    def _has(self, operation: Operation) -> bool:
        needs = needs_of(self._model, operation.demands)
        return needs is not None and self._is_under_ceiling([each for each in needs if each.targets])

    def has_product(self, name: str) -> bool:
        anything = Need(Targets((name,), open_ended=True), self._model.actions.all, True, (0, 2), True)
        return self._is_under_ceiling([anything])

    def _is_under_ceiling(self, needs: list[Need]) -> bool:
        return self._ceiling is None or self._ceiling.cell(needs) != NO


def visible_products(call: Call, names: Sequence[str]) -> list[str]:
    return [*filter(_VisibleRoutes(call).has_product, names)] if names else []


def targets(call: Call) -> Reply:
    """For whoever may read roles, or ask about access."""
    authority, model = call.authority, call.overlay.model
    if not authority.decide("read", report_key(authority, "explain"), []):
        authority.require("read", Key(authority.own_key.tenant, "roles", ""), [])
    visible = _VisibleRoutes(call)
    routes = [
        {"method": each.method, "path": each.path, "requirements": [_requirement(model, one) for one in each.demands]}
        for each in visible.operations
    ]
    asked = asked_by(model, (one for each in visible.operations for one in each.demands))
    unreached: list[str] = []
    pasted: list[dict[str, str]] = []
    for text, pattern in _checkable(call.query.get("pattern", ())):
        by_field = [fields for each, fields in asked if each.may_meet(pattern)]
        pasted += ({"pattern": text, "message": each} for each in signs_of_pasting(pattern, any(by_field)))
        if asked and not by_field:
            unreached.append(text)
    products = [name for name in model.products or () if visible.has_product(name)]
    return as_json({"products": products, "routes": routes, "unreached": unreached, "pasted": pasted})


def _requirement(model: Model, demand: RouteDemand) -> dict[str, str | None]:
    """`pattern` is the rule's pattern that covers all the route's targets."""
    if not isinstance(demand.mark, Requirement):
        return {"open": demand.mark.value, "action": None, "target": None, "pattern": None}
    found = need_of(model, demand).targets
    segments = [_literally(each) if isinstance(each, str) else str(each) for each in found.segments] if found else []
    return {"open": None, "action": demand.action, "target": demand.target, "pattern": "/".join(segments) or None}


def _literally(segment: str) -> str:
    """A pattern that matches this segment. `#`, `{` and `}` cannot be escaped, so `?` stands in for them."""
    return "".join(f"[{each}]" if each in "*?[,~" else "?" if each in "#{}" else each for each in segment)


def _checkable(texts: Iterable[str]) -> Iterator[tuple[str, Pattern]]:
    """Skips invalid patterns, which the loader reports, and those under `rbac`, which need no route."""
    for text in texts:
        if REGULAR_EXPRESSION.search(text):  # a caller's regular expression could stall the app
            continue
        try:
            pattern = parse_pattern(text)
        except ValueError:
            continue
        if pattern.segments[0] != RESERVED:
            yield text, pattern


def matrix(call: Call) -> Reply:
    """Each page has more roles, as columns. A tenant's matrix includes its own roles, and is limited by its ceiling."""
    call.authority.require("read", report_key(call.authority, "explain"), [])
    model, tenant, visibility = call.overlay.model, call.tenant(call.text("tenant")), Visibility(call.authority)
    home = NO_TENANT if tenant is None else model.tenant_of(tenant)
    if home is None:
        raise not_found(Key("", "tenants", tenant or ""))
    roles = {name: role for name, role in {**model.roles, **home.roles}.items() if not role.ceiling_only}
    readable = [name for name in sorted(roles) if visibility.sees_role(tenant or "", name, "permissions", "overrides")]
    chosen, after = call.query.get("role", []), call.text("after") or ""
    if unknown := [name for name in chosen if name not in readable]:
        raise AdminError(404, "not_found", f"There is no role {quoted(unknown[0])} that you may read.")
    names = [name for name in readable if name > after and (not chosen or name in chosen)]
    page = names if call.wants_csv else names[: call.limit]
    books = [roles[name].rulebook for name in readable] + [
        each.rulebook
        for name, each in model.capabilities.items()
        if call.authority.decide("read", Key("", "capabilities", name), ["permissions"])
    ]
    columns = {name: Who((name,), tenant=tenant, shared=tenant is None) for name in page}
    found = Matrix(model, _VisibleRoutes(call).operations, books, columns, with_visitors=not (chosen or after))
    visibility.has_withheld = not chosen and len(readable) < len(roles)
    warnings = [*doubts_about(call, "", None, tenant), *visibility.warnings]
    if call.wants_csv:
        return call.as_csv("matrix", found.head, found.rows, warnings)
    return as_json(found.as_data() | {"next": page[-1] if len(page) < len(names) else None, "warnings": warnings})
