"""Lists from the database: the decision, as a condition that selects exactly the rows which `check` allows."""

from collections.abc import Hashable, Iterable, Mapping
from datetime import datetime
from enum import Enum
from typing import NamedTuple, cast
from weakref import WeakKeyDictionary

from ..errors import ConfigurationError
from ..policy.addresses import Address
from ..policy.attributes import NO_ATTRIBUTES, Attributes
from ..policy.engine import Engine, field_list
from ..policy.memo import Memo
from ..policy.model import Model
from ..policy.requirements import action_on_parent
from ..policy.rules import WHOLE, Field
from ..policy.subject import VISITOR, Subject
from .columns import Columns, NotInSQL, Relation
from .libraries import table_of
from .lists.formula import Formula, all_of, related
from .lists.listing import Listing, Table
from .lists.plan import plan
from .models import GuardedModel

# Listings and plans are kept until their policy is freed. One that referred to its model would keep that alive.
_MEMOS: WeakKeyDictionary[Model, Memo[object]] = WeakKeyDictionary()


class Unsaid(Enum):
    """The default of an argument for which None means something."""

    UNSAID = "unsaid"

    def __repr__(self) -> str:
        return "UNSAID"


UNSAID = Unsaid.UNSAID


def where(
    engine: Engine,
    subject: Subject | None,
    action: str,
    target: str,
    table: object,
    *,
    ip: Address | None = None,
    scope: str | Unsaid | None = UNSAID,
    tenant: str | Unsaid | None = UNSAID,
    fields: Iterable[str] | None = None,
    columns: Mapping[str, object] | None = None,
    at: datetime | None = None,
    context: Attributes = NO_ATTRIBUTES,
    route_scope: str | None = None,
    route_names_tenant: bool = False,
) -> object:
    """The condition, in the library of `table`. Raises ConfigurationError where it could not be exact."""
    if tenant is UNSAID and (engine.model.has_tenants or route_names_tenant):
        raise ConfigurationError(
            f"{'the policy has tenants' if engine.model.has_tenants else 'the route names a tenant'}, so `where` must "
            'know whose each row is: pass tenant="{column}", or tenant=None for rows that belong to no tenant'
        )
    # The route's scope may come from the caller, so braces in it name no column.
    scope, plain_scope = (None, route_scope) if scope is UNSAID else (scope, None)
    tenant = None if tenant is UNSAID else tenant
    key = table, target, scope, plain_scope, tenant
    memo = _memo_of(engine.model)
    # A SQL expression cannot serve as a key, so nothing is remembered for a call with `columns`.
    keep = not columns and isinstance(table, Hashable)
    listing = memo.get(key) if keep else None
    if not isinstance(listing, Listing):
        listing = Listing(table_of(table, columns or {}), target, scope, plain_scope, tenant)
        if keep:
            memo.keep(key, listing, listing.weight)
    formula = plan(
        engine,
        VISITOR if subject is None else subject,
        action,
        listing,
        _parts(fields),
        ip,
        at,
        context,
        memo if keep else Memo(0),
    )
    return listing.table.condition(formula)


class _Level(NamedTuple):
    """A guarded model in a list: the listed one, or a parent of it."""

    guarded: GuardedModel
    table: Table
    listing: Listing | None  # None for a field of its parent
    link: Relation | None  # to the next level


def where_for(
    engine: Engine,
    subject: Subject | None,
    action: str,
    guarded: GuardedModel,
    table: object,
    *,
    ip: Address | None = None,
    fields: Iterable[str] | None = None,
    at: datetime | None = None,
    context: Attributes = NO_ATTRIBUTES,
    in_view: bool = False,
    route_scope: str | None = None,
    route_names_tenant: bool = False,
) -> object:
    """`where`, for a guarded model. It asks of each row what `questions` does. `table` is its class, or an alias."""
    guarded.check(engine.model.has_tenants, in_view=in_view)
    if route_names_tenant and not guarded.states_tenant:
        raise ConfigurationError(f'{guarded.owner}: the route names a tenant: set rbac_tenant = "{{field}}", or "own"')
    for each in guarded.chain:
        each.check_listable()
    # A view may make its `rbac_columns` anew for each request.
    memo: Memo[object] = Memo(0) if in_view and guarded.columns else _memo_of(engine.model)
    texts = guarded.target, guarded.link, guarded.is_field, str(guarded.scope), str(guarded.tenant)
    key = table, texts, bool(guarded.columns), route_scope
    levels = memo.get(key)
    if not isinstance(levels, list):
        levels = _levels(guarded, table_of(table, {}), route_scope)
        memo.keep(key, levels, 100 * len(levels) + len(route_scope or "") // 50)
    who, at = VISITOR if subject is None else subject, at or engine.instant_for(subject)

    def allowed(place: int, action: str, fields: Iterable[str] | None) -> Formula:
        guarded, _, listing, link = levels[place]
        own = listing is None or plan(engine, who, action, listing, _parts(fields), ip, at, context, memo)
        if link is None:
            return own
        asked = action_on_parent(action) if guarded.is_field else "read"
        return all_of([own, related(link, allowed(place + 1, asked, guarded.fields_in(levels[place + 1].guarded)))])

    return levels[0].table.condition(allowed(0, action, fields))


def _levels(guarded: GuardedModel, table: Table, route_scope: str | None) -> list[_Level]:
    table = table.with_columns(guarded.columns) if guarded.columns else table
    listing = None
    if not guarded.is_field:
        tenant = None if guarded.tenant is None or guarded.trusts_queryset else guarded.tenant.text
        scope, plain_scope = (None, route_scope) if guarded.scope is None else (guarded.scope.text, None)
        listing = Listing(table, guarded.target, scope, plain_scope, tenant)
    if guarded.link is None:
        return [_Level(guarded, table, listing, None)]
    try:
        link = Columns(table).relation(guarded.link)
    except NotInSQL as why:
        raise ConfigurationError(f"{guarded.owner}: `rbac_parent` names `{guarded.link}`, {why}") from None
    if link is None or guarded.parent is None:
        raise ConfigurationError(f"{guarded.owner}: `rbac_parent` names `{guarded.link}`, which SQL cannot follow")
    return [_Level(guarded, table, listing, link), *_levels(guarded.parent, cast(Table, link.columns.source), None)]


def _memo_of(model: Model) -> Memo[object]:
    memo = _MEMOS.get(model)
    if memo is None:
        memo = _MEMOS[model] = Memo(capacity=100_000)  # a unit of weight is some 200 bytes
    return memo


def _parts(fields: Iterable[str] | None) -> tuple[Field, ...]:
    return (WHOLE,) if fields is None else field_list(fields)
