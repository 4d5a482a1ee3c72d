"""What a request's subject may do to the rows of a guarded model."""

import functools
import operator
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ..errors import ConfigurationError
from ..facade import Policy, engine_of
from ..orm.model_reader import ModelReader
from ..orm.models import GuardedModel
from ..orm.questions import RowQuestion, questions
from ..orm.reader import RowReader
from ..orm.where import where_for
from ..policy.decision import Decision
from ..policy.requirements import Requirement, action_on_parent
from .request.deferred import DeferredCheck, settle
from .request.denial import RowCheck, denial
from .request.state import Check, RequestState


class Verdict(NamedTuple):
    """The decision on a row."""

    decision: Decision
    check: Check  # the one that refused, which may be about a parent. If none did, the one about the row
    deferred: Sequence[DeferredCheck] = ()  # those of the route that it would meet


class RowAccess:
    """Like `Access`, but a row takes the place of a target, a scope and a tenant.

    With `in_view`, the rows are those of a view or an admin. Its queryset may then be trusted for the tenant, and the
    route's scope and tenant stand in for those that the model does not state. `reader` replaces the request's own.
    """

    def __init__(
        self, state: RequestState, guarded: GuardedModel, *, in_view: bool = True, reader: RowReader | None = None
    ) -> None:
        self._state, self._guarded, self._in_view, self._reader = state, guarded, in_view, reader

    def judge(
        self,
        action: str,
        row: object,
        fields: Iterable[str] | None = None,
        *,
        meets_deferred: bool = False,
        is_kept: bool = False,
        mark: Requirement | None = None,
    ) -> Verdict:
        """The decision, parents included. Parents come first, so that a refusal tells nothing of a row beneath one.

        With `meets_deferred`, it takes on the fields of the deferred checks that it would meet. With `is_kept`, an open
        connection depends on it. `mark` is the one that asks, if any.
        """
        state = self._state
        own, *above = map(self._check, self._questions(action, row, fields, state.policy.model.has_tenants))
        own.mark = mark
        deferred = state.deferred.met_by(own.action, own.target, by_row=True) if meets_deferred else ()
        for check in (*reversed(above), *(self._on_route(own, route) for route in deferred or [usual_route(state)])):
            if not (decision := state.judge(check, is_kept)):
                break
        return Verdict(decision, check, deferred)

    def can(self, action: str, row: object, fields: Iterable[str] | None = None) -> bool:
        return self.judge(action, row, fields).decision.allowed

    def actions(self, row: object) -> list[str]:
        return [action for action in self._state.policy.model.actions.bits if self.can(action, row)]

    def enforce(self, action: str, row: object, fields: Iterable[str] | None = None) -> None:
        verdict = self.judge(action, row, fields, meets_deferred=True, is_kept=True)
        if not verdict.decision:
            error = denial(self._state, verdict.check, verdict.decision)
            self._state.log_unknowns(verdict.check)
            raise error
        settle(verdict.deferred)

    def where(self, action: str, table: Any, fields: Iterable[str] | None = None, *, settles: bool = True) -> Any:
        """With `settles`, it is the check that the route has deferred."""
        state, guarded = self._state, self._guarded
        deferred = state.deferred.met_by(self._asked(action), guarded.target, has_columns=True, by_row=True)
        conditions = [
            where_for(
                state.policy.engine,
                state.subject,
                action,
                guarded,
                table,
                ip=state.request.client,
                fields=route.with_fields(fields),
                at=state.at,
                context=state.context,
                in_view=self._in_view,
                route_scope=route.scope if self._in_view else None,
                route_names_tenant=self._in_view and bool(route.tenant or state.tenant),
            )
            for route in deferred or [usual_route(state)]
        ]
        settle(deferred if settles else ())
        return functools.reduce(operator.and_, conditions)

    def count_as_checked(self, action: str) -> None:
        """Meet the route's deferred check, for a list that was judged row by row or has no rows."""
        settle(self._state.deferred.met_by(action, None))

    # Questions that Django's mixins and backend ask.

    def could(self, action: str) -> bool:
        """Whether the action might be allowed on some row. Use it to choose what to show, never to let a request in."""
        return self._could(action, None, None).allowed

    def refuse_outsider(self, action: str, parameters: Mapping[str, object]) -> None:
        """Raise AccessDenied if the route names a scope or a tenant in which no row could allow the action."""
        scope, tenant = self._guarded.scope_and_tenant_in(parameters)
        if (scope, tenant) != (None, None) and not (best := self._could(action, scope, tenant)):
            raise denial(self._state, Check(None, self._asked(action), self._guarded.collection, scope, tenant), best)

    def is_outsider(self, action: str, row: object) -> bool:
        """Whether no row in the scope of this one, or of a parent, could be read or allow the action."""
        state = self._state
        for asked in self._questions(action, row, None, state.policy.model.has_tenants):
            guarded, client = asked.guarded, state.request.client
            place = guarded.collection, client, None, state.at, asked.scope, False
            if guarded.scope and not any(
                state.policy.engine.could(state.subject, each, *place) for each in (asked.action, "read")
            ):
                return True
        return False

    def decide(self, action: str, row: object) -> Decision:
        """The decision on a row, or with None on the whole collection. The route's scope and tenant play no part."""
        state = self._state
        if row is None:
            return state.decide(self._asked(action), self._guarded.collection, None, None, None, None)
        for asked in reversed(self._questions(action, row, None, has_tenants=False)):
            if not (decision := state.judge(self._check(asked), is_kept=False)):
                break
        return decision

    def _could(self, action: str, scope: str | None, tenant: str | None) -> Decision:
        state, collection = self._state, self._guarded.collection
        return state.policy.engine.could(
            state.subject, self._asked(action), collection, state.request.client, tenant, state.at, scope
        )

    def _asked(self, action: str) -> str:
        """What the action on a row asks for on the model's collection."""
        return action_on_parent(action) if self._guarded.is_field else action

    def _questions(
        self, action: str, row: object, fields: Iterable[str] | None, has_tenants: bool
    ) -> list[RowQuestion]:
        facts = self._state.facts(action, row)
        facts.reader = ModelReader(self._reader or facts.reader, self._guarded)
        return list(questions(self._guarded, action, facts, fields, has_tenants, self._in_view))

    def _check(self, asked: RowQuestion) -> Check:
        place = asked.action, asked.target, asked.scope, asked.tenant
        about = asked.fields, asked.facts.obj, asked.facts, asked.fault
        return RowCheck(None, *place, *about, model=self._guarded, judged=asked.guarded, in_view=self._in_view)

    def _on_route(self, check: Check, route: DeferredCheck) -> Check:
        check = replace(check, fields=route.with_fields(check.fields))
        if self._in_view:
            check.scope, check.tenant = place_on_route(self._guarded, check.scope, check.tenant, route, self._state)
        return check


def usual_route(state: RequestState) -> DeferredCheck:
    """The route's scope and tenant, for a decision that meets none of its deferred checks."""
    return DeferredCheck("", "", state.scope, state.tenant, None)


def place_on_route(
    guarded: GuardedModel, scope: str | None, tenant: str | None, route: DeferredCheck, state: RequestState
) -> tuple[str | None, str | None]:
    """The scope and tenant of a view's row. The route's stand in for those that the model does not state."""
    if guarded.is_field:
        return scope, tenant
    has_tenant = guarded.tenant is not None and not guarded.trusts_queryset
    return route.scope if guarded.scope is None else scope, tenant if has_tenant else route.tenant or state.tenant


def check_model(guarded: GuardedModel, policy: Policy) -> None:
    """For a view or an admin. Raises ConfigurationError for what would otherwise fail on the first list."""
    guarded.check(engine_of(policy).model.has_tenants, in_view=True)
    try:
        if guarded.model is not None:
            where_for(engine_of(policy), None, "read", guarded, guarded.model, in_view=True)
    except ConfigurationError as error:
        raise ConfigurationError(f"{guarded.owner}: {error}") from None
