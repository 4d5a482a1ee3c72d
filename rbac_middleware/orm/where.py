"""Lists from the database: the decision, as a condition that selects exactly the rows which `check` allows."""

from collections.abc import Hashable, Iterable, Mapping
from datetime import datetime
from enum import Enum
from typing import Any
from weakref import WeakKeyDictionary

from ..errors import ConfigurationError
from ..policy.addresses import Address
from ..policy.attributes import NO_ATTRIBUTES, Attributes
from ..policy.engine import Engine, field_list
from ..policy.memo import Memo
from ..policy.model import Model
from ..policy.rules import WHOLE
from ..policy.subject import VISITOR, Subject
from .libraries import table_of
from .lists.listing import Listing
from .lists.plan import plan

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
) -> Any:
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
    memo = _MEMOS.get(engine.model)
    if memo is None:
        memo = _MEMOS[engine.model] = Memo(capacity=100_000)  # a unit of weight is some 200 bytes
    # A SQL expression cannot serve as a key, so nothing is remembered for a call with `columns`.
    keep = not columns and isinstance(table, Hashable)
    listing = memo.get(key) if keep else None
    if not isinstance(listing, Listing):
        listing = Listing(table_of(table, columns or {}), target, scope, plain_scope, tenant)
        if keep:
            memo.keep(key, listing, listing.weight)
    parts = (WHOLE,) if fields is None else field_list(fields)
    formula = plan(
        engine,
        VISITOR if subject is None else subject,
        action,
        listing,
        parts,
        ip,
        at,
        context,
        memo if keep else Memo(0),
    )
    return listing.table.condition(formula)
