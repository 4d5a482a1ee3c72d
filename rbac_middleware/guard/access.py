"""What an endpoint can ask about the caller of the current request."""

import functools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from ..errors import ConfigurationError
from ..orm.libraries import guarded_table, rows_of
from ..orm.pages import PageReader
from ..orm.questions import is_row, model_of_row, refuse_beside_row
from ..orm.where import UNSAID, where
from ..policy.subject import Subject
from .arguments import ROUTE, Default, Place, copied, field_name
from .request.deferred import DeferredCheck, settle
from .request.denial import denial
from .request.state import Check, Question, RequestState, get_current
from .rows import RowAccess
from .why import explanation_of
from .writes import writes_of

K = TypeVar("K")
T = TypeVar("T")


class Access:
    """The current request's subject, and what it may do. `current_access()` gives it.

    Most methods take a row of a guarded model in place of a target. The row gives its own scope, tenant and object.
    """

    def __init__(self, state: RequestState) -> None:
        self._request_state = state

    @property
    def _state(self) -> RequestState:
        state = self._request_state
        if state.refresh is not None:
            state.refresh()
        return state

    @property
    def subject(self) -> Subject | None:
        """The signed-in caller, or None for an anonymous user."""
        return self._state.subject

    @property
    def obj(self) -> Any:
        """What the mark's `obj=` loaded, or None."""
        return next((each.obj for each in self._state.loaded), None)

    @property
    def roles(self) -> tuple[str, ...]:
        """The roles that count in the route's scope and from this address, inherited ones included.

        They are the user's, whatever the subject is `limited_to`.
        """
        state = self._state
        return state.policy.engine.counting_roles(state.subject, state.request.client, state.scope, state.at)

    @property
    def primary_role(self) -> str | None:
        """The subject's first role, for display, or None if it has none."""
        return self._state.policy.engine.primary_role(self.subject, self._state.at)

    @property
    def landing_url(self) -> str | None:
        """The first landing URL that any of the subject's roles has."""
        return self._state.policy.engine.landing_url(self.subject, self._state.at)

    def can(
        self,
        action: str,
        target: Any,
        *,
        scope: Place = ROUTE,
        tenant: Place = ROUTE,
        obj: object = ROUTE,
        fields: Iterable[str] | None = None,
    ) -> bool:
        """Whether the caller may do `action` to `target`, as in `access.can("delete", "blog/posts/7")`.

        Args:
            action: An action, such as `"read"`.
            target: A target, or a row of a guarded model.
            scope: The scope that the target is in. It is the route's by default.
            tenant: The tenant that the target belongs to. It is the route's by default.
            obj: The object for conditions to test. On the route's own target, it is `access.obj` by default.
            fields: The fields to ask about, in place of the whole object.
        """
        if is_row(target):
            refuse_beside_row(ROUTE, scope=scope, tenant=tenant, obj=obj)
            return self._rows_like(target).can(action, target, copied(fields))
        (question,) = self._questions((), action, target, scope, tenant, fields, obj)
        return self._state.decide(*question).allowed

    def could(self, action: str, target: Any) -> bool:
        """False only if `action` could be allowed on nothing at or beneath `target`, which may be a guarded model.

        Use it to choose what a menu shows. A true answer is not a permit: the object, scope and fields are not known.
        """
        state = self._state
        if isinstance(target, type):
            return RowAccess(state, guarded_table(target), in_view=False).could(action)
        if not isinstance(target, str):
            raise TypeError(
                f"could takes a target or a guarded model, not a {type(target).__name__}: use can for a row"
            )
        return state.policy.engine.could(state.subject, action, target, state.request.client, None, state.at).allowed

    def explain(
        self,
        action: str,
        target: Any,
        *,
        scope: Place = ROUTE,
        tenant: Place = ROUTE,
        obj: object = ROUTE,
        fields: Iterable[str] | None = None,
    ) -> str:
        """The decision of `can`, step by step. It names roles and rules, so log it and never send it to a caller.

        `action`, `target`, `scope`, `tenant`, `obj` and `fields` are as in `can`.
        """
        state = self._state
        if is_row(target):
            refuse_beside_row(ROUTE, scope=scope, tenant=tenant, obj=obj)
            check = self._rows_like(target).judge(action, target, copied(fields)).check
        else:
            (question,) = self._questions((), action, target, scope, tenant, fields, obj)
            state.make(check := Check(None, *question), is_kept=False)
        return "\n".join(filter(None, (check.fault, str(explanation_of(state, check)))))

    def enforce(
        self,
        action: str,
        target: Any,
        *,
        scope: Place = ROUTE,
        tenant: Place = ROUTE,
        obj: object = ROUTE,
        fields: Iterable[str] | None = None,
    ) -> None:
        """Raise `AccessDenied` unless the caller may do `action` to `target`.

        The adapter then answers 403, or 401 to an anonymous user. `scope`, `tenant`, `obj` and `fields` are as in
        `can`.
        """
        if is_row(target):
            refuse_beside_row(ROUTE, scope=scope, tenant=tenant, obj=obj)
            return self._rows_like(target).enforce(action, target, copied(fields))
        state = self._state
        deferred = state.deferred.met_by(action, target)
        for question in self._questions(deferred, action, target, scope, tenant, fields, obj):
            decision = state.make(check := Check(None, *question))
            if not decision.allowed:
                error = denial(state, check, decision)
                state.log_unknowns(check)
                raise error
        settle(deferred)

    def actions(self, target: Any, *, scope: Place = ROUTE, tenant: Place = ROUTE, obj: object = ROUTE) -> list[str]:
        """The actions that the caller may do to `target`. `scope`, `tenant` and `obj` are as in `can`."""
        if is_row(target):
            refuse_beside_row(ROUTE, scope=scope, tenant=tenant, obj=obj)
            return self.actions_each([target])[0]
        every, can = self._state.policy.model.actions.bits, self._asker(target, scope, tenant, obj)
        return [action for action in every if can(action, None)]

    def actions_each(self, rows: Iterable[object]) -> list[list[str]]:
        """The allowed actions for each of `rows`, which are of guarded models. More rows make no more queries."""
        reader = self._page(listed := list(rows))
        return [self._rows_like(row, reader).actions(row) for row in listed]

    def filter(
        self,
        items: Iterable[T],
        action: str,
        target: Callable[[T], str] | None = None,
        *,
        scope: Place | Callable[[T], str | None] = ROUTE,
        tenant: Place | Callable[[T], str | None] = ROUTE,
        obj: Callable[[T], object] | None = None,
        fields: Iterable[str] | None = None,
    ) -> list[T]:
        """The items to which the caller may do `action`.

        ```python
        visible = access.filter(posts, "read", lambda post: f"blog/posts/{post.id}")
        ```

        Args:
            items: What to filter.
            action: An action, such as `"read"`.
            target: A function that gives an item's target. Rows of guarded models need none.
            scope: The scope of all the items, or a function that gives an item's.
            tenant: Their tenant, or a function that gives an item's. An item for which it gives None is left out.
            obj: A function that gives an item's object, for conditions to test.
            fields: The fields to ask about, in place of the whole object.
        """
        if target is None:
            refuse_beside_row(ROUTE, scope=scope, tenant=tenant, obj=ROUTE if obj is None else obj)
            return self._filter_rows(list(items), action, copied(fields))
        state, listed, kept = self._state, copied(fields), []
        every, refused = list(items), []
        made = [] if every else state.deferred.met_by(action, None)
        for item in every:
            made += (deferred := state.deferred.met_by(action, path := target(item)))
            its_tenant = tenant(item) if callable(tenant) else tenant
            if its_tenant is None and callable(tenant):
                continue
            its_scope, its_obj = scope(item) if callable(scope) else scope, ROUTE if obj is None else obj(item)
            questions = self._questions(deferred, action, path, its_scope, its_tenant, listed, its_obj)
            checks = [Check(None, *question) for question in questions]
            if failed := [check for check in checks if not state.make(check, is_kept=False)]:
                refused = failed
            else:
                kept.append(item)
        if refused:
            state.log_unknowns(refused[0])
        settle(made)
        return kept

    def where(
        self,
        action: str,
        target: Any,
        table: Any = None,
        *,
        scope: Place = ROUTE,
        tenant: Place = ROUTE,
        fields: Iterable[str] | None = None,
        columns: Mapping[str, Any] | None = None,
    ) -> Any:
        """A SQLAlchemy or Django condition that selects the rows to which the caller may do `action`.

        ```python
        query = select(Post).where(access.where("read", "blog/posts/{id}", Post))
        ```

        Args:
            action: An action, such as `"read"`.
            target: A guarded model, or a target in which each `{name}` stands for a column.
            table: The model or table to select from. A guarded model, as `target`, needs none.
            scope: Each row's scope, such as `"{folder}"`. It is the route's by default.
            tenant: Each row's tenant, such as `"{org_id}"`, or None for rows that belong to no tenant. It is required
                if the role file has `tenants`, or the route names one.
            fields: The fields to ask about, in place of the whole object.
            columns: Columns to add or replace, by the name that the target or a condition uses.
        """
        state = self._state
        if not isinstance(target, str) and (table is None or is_row(target)):
            refuse_beside_row(ROUTE, scope=scope, tenant=tenant)
            refuse_beside_row(None, table=table, columns=columns)
            return RowAccess(state, guarded_table(target), in_view=False).where(action, target, copied(fields))
        deferred = state.deferred.met_by(action, target, has_columns=True)
        conditions = [
            where(
                state.policy.engine,
                state.subject,
                action,
                target,
                table,
                ip=state.request.client,
                scope=UNSAID if scope is Default.ROUTE else scope,
                tenant=UNSAID if tenant is Default.ROUTE else tenant,
                fields=route.fields,
                columns=columns,
                at=state.at,
                context=state.context,
                route_scope=route.scope,
                route_names_tenant=route.tenant is not None,
            )
            for route in self._questions(deferred, action, target, ROUTE, ROUTE, fields, None)
        ]
        settle(deferred)
        return functools.reduce(operator.and_, conditions)

    def readable(
        self,
        target: Any,
        record: Mapping[K, T],
        *,
        scope: Place = ROUTE,
        tenant: Place = ROUTE,
        obj: object = ROUTE,
    ) -> dict[K, T]:
        """A copy of the mapping `record`, without the fields of `target` that the caller may not read.

        `scope`, `tenant` and `obj` are as in `can`.
        """
        if is_row(target):
            refuse_beside_row(ROUTE, scope=scope, tenant=tenant, obj=obj)
            access = self._rows_like(target, self._page([target]))
            return {key: value for key, value in record.items() if access.can("read", target, [field_name(key)])}
        can = self._asker(target, scope, tenant, obj)
        return {key: value for key, value in record.items() if can("read", [field_name(key)])}

    def exempt(self, row_or_model: object, *fields: str) -> None:
        """Say that a write is the app's own doing, so that it is not judged for the rest of this request.

        `row_or_model` is one row, or a class for all its rows. With `fields`, only changes to those are exempt.
        """
        model = row_or_model if isinstance(row_or_model, type) else row_or_model.__class__
        if rows_of(model) is None:
            raise TypeError(f"exempt takes a row or a model of SQLAlchemy or Django, not a {model.__name__}")
        if not all(isinstance(name, str) for name in fields):
            raise TypeError('give each field as a name of its own: exempt(post, "status", "published_at")')
        writes_of(self._state).exemptions.add(row_or_model, fields)

    def _asker(
        self, target: str, scope: Place, tenant: Place, obj: object
    ) -> Callable[[str, Iterable[str] | None], bool]:
        """`can`, for any action and fields of one object. What its conditions need is read once for them all."""
        state = self._state
        (asked,) = self._questions((), "read", target, scope, tenant, None, obj)
        existing, new = state.facts("read", asked.obj), state.facts("create", asked.obj)
        existing.reader = new.reader = state.reader or self._page([asked.obj])

        def can(action: str, fields: Iterable[str] | None) -> bool:
            facts = new if action == "create" else existing
            check = Check(None, action, target, asked.scope, asked.tenant, fields, asked.obj, facts)
            return state.judge(check, is_kept=False).allowed

        return can

    def _page(self, rows: Iterable[object]) -> PageReader:
        return PageReader(rows, beside=self._state.policy.engine.reader)

    def _rows_like(self, row: object, reader: PageReader | None = None) -> RowAccess:
        return RowAccess(self._state, model_of_row(row), in_view=False, reader=reader)

    def _filter_rows(self, rows: list[T], action: str, fields: Iterable[str] | None) -> list[T]:
        state, reader = self._state, self._page(rows)
        verdicts = [self._rows_like(row, reader).judge(action, row, fields, meets_deferred=True) for row in rows]
        if refused := [each.check for each in verdicts if not each.decision]:
            state.log_unknowns(refused[-1])
        is_empty = all(each.check.fault for each in verdicts)  # a row that has no target counts for nothing
        settle(state.deferred.met_by(action, None) if is_empty else (met for each in verdicts for met in each.deferred))
        return [row for row, verdict in zip(rows, verdicts, strict=True) if verdict.decision]

    def _questions(
        self,
        deferred: Sequence[DeferredCheck],
        action: str,
        target: str,
        scope: Place,
        tenant: Place,
        fields: Iterable[str] | None,
        obj: object,
    ) -> list[Question]:
        """What to ask: a question for each deferred check that this meets, or else one with the route's defaults."""
        state, fields = self._state, copied(fields)
        if obj is ROUTE:
            obj = next((each.obj for each in state.loaded if each.target == str(target).strip("/")), None)
        return [
            Question(
                action,
                target,
                route.scope if scope is Default.ROUTE else scope,
                (route.tenant or state.tenant) if tenant is Default.ROUTE else tenant,
                route.with_fields(fields),
                obj,
            )
            for route in deferred or [DeferredCheck(action, target, state.scope, state.tenant, None)]
        ]


def access_of(state: RequestState) -> Access:
    if not isinstance(state.view, Access):
        state.view = Access(state)
    return state.view


def current_state() -> RequestState:
    state = get_current()
    if state is None:
        raise ConfigurationError("current_access() works only while a guarded app serves a request")
    return state


def current_access() -> Access:
    """The `Access` of the request being served. It lasts through a streamed response.

    ```python
    current_access().enforce("delete", "blog/posts/7")
    ```

    Raises:
        ConfigurationError: No guarded app is serving a request.
    """
    return access_of(current_state())
