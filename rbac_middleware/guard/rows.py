"""What a request's subject may do to the rows of a guarded model."""

from collections.abc import Mapping
from typing import Any

from ..errors import ConfigurationError
from ..facade import Policy, engine_of
from ..orm.models import GuardedModel
from ..orm.reader import AfterSavingReader
from ..policy.decision import Decision
from .access import access_of
from .request.denial import denial
from .request.state import Check, RequestState


class RowAccess:
    """Like `Access`, but a row takes the place of a target, a scope and a tenant."""

    def __init__(self, state: RequestState, guarded: GuardedModel) -> None:
        self._state, self._guarded = state, guarded

    def could(self, action: str) -> bool:
        """Whether the action might be allowed on some row. Use it to choose what to show, never to let a request in."""
        state = self._state
        collection, client = self._guarded.collection, state.request.client
        return bool(state.policy.engine.could(state.subject, action, collection, client, None, state.at))

    def refuse_outsider(self, action: str, parameters: Mapping[str, object]) -> None:
        """Raise AccessDenied if the route names a scope or a tenant in which no row could allow the action."""
        state, collection = self._state, self._guarded.collection
        scope, tenant = self._guarded.scope_and_tenant_in(parameters)
        if scope is None and tenant is None:
            return
        best = state.policy.engine.could(
            state.subject, action, collection, state.request.client, tenant, state.at, scope
        )
        if not best:
            raise denial(state, Check(None, action, collection, scope, tenant), best)

    def is_outsider(self, action: str, row: object) -> bool:
        """Whether no row in this one's scope and tenant could be read, or allow the action."""
        state, keywords = self._state, self._locate(action, row)[1]
        place = keywords.get("tenant"), state.at, keywords.get("scope"), "scope" not in keywords
        return bool(keywords) and not any(
            state.policy.engine.could(state.subject, each, self._guarded.collection, state.request.client, *place)
            for each in (action, "read")
        )

    def can(self, action: str, row: object) -> bool:
        target, keywords = self._locate(action, row)
        return access_of(self._state).can(action, target, obj=row, **keywords)

    def enforce(self, action: str, row: object) -> None:
        target, keywords = self._locate(action, row)
        access_of(self._state).enforce(action, target, obj=row, **keywords)

    def enforce_saved(self, action: str, row: object) -> None:
        """`enforce`, on a row that has just been written. The write must not vouch for itself."""
        with self._state.reading(AfterSavingReader()):
            self.enforce(action, row)

    def where(self, action: str, table: Any) -> Any:
        self._guarded.check_tenant(self._state.policy.model.has_tenants)
        return access_of(self._state).where(action, self._guarded.target, table, **self._guarded.where_keywords())

    def count_as_checked(self, action: str) -> None:
        """Meet the route's deferred check, for a list that was judged row by row or has no rows."""
        access_of(self._state).filter([], action, str)

    def decide(self, action: str, row: object) -> Decision:
        """The decision on a row, or with None on the whole collection. The route's scope and tenant play no part."""
        if row is None:
            return self._state.decide(action, self._guarded.collection, None, None, None, None)
        target, keywords = self._guarded.locate(action, row)
        return self._state.decide(action, target, keywords.get("scope"), keywords.get("tenant"), None, row)

    def _locate(self, action: str, row: object) -> tuple[str, dict[str, Any]]:
        self._guarded.check_tenant(self._state.policy.model.has_tenants)
        return self._guarded.locate(action, row)


def check_model(guarded: GuardedModel, policy: Policy) -> None:
    """Raises ConfigurationError for what would otherwise fail on the first list."""
    guarded.check_tenant(engine_of(policy).model.has_tenants)
    try:
        if guarded.model is not None:
            policy.where(None, "read", guarded.target, guarded.model, **guarded.where_keywords())
    except ConfigurationError as error:
        raise ConfigurationError(f"{guarded.owner}: {error}") from None
