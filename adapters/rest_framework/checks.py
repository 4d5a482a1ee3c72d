"""The checks of one request to a view with `RBACMixin`."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from django.db import models
from django.http import Http404, HttpResponse
from rest_framework.exceptions import NotFound, PermissionDenied
from rest_framework.permissions import SAFE_METHODS

from rbac_middleware.errors import AccessDenied
from rbac_middleware.guard.request.denial import may_read
from rbac_middleware.guard.request.state import Denial
from rbac_middleware.guard.rows import RowAccess
from rbac_middleware.orm.django.models import DjangoModel, is_part_of

from ..django.configuration import configured_core
from ..django.hidden_fields import HiddenInRow
from ..django.lists import JudgedRows, allowed_rows
from ..django.objects import access_to, current_state, model_of_serializer, model_of_view
from ..django.view_writes import ViewWrites, database_of, fields_beside_columns
from .answer import Answer
from .choices import narrow_choices
from .hiding import Hiding
from .intent import Intent, shows_only_fields
from .sent import many_of, refuse_keys_outside, rows_of, sent_sources

Method = Callable[..., Any]

_HOOKS = (
    "check_permissions",
    "check_object_permissions",
    "get_queryset",
    "filter_queryset",
    "paginate_queryset",
    "get_object",
    "get_serializer",
    "perform_create",
    "perform_update",
    "perform_destroy",
    "handle_exception",
    "finalize_response",
)
_HANDLERS = "post", "put", "patch", "delete", "create", "update", "partial_update"
_AFTER_SAVING = *_HANDLERS, "dispatch", "get_success_headers", "finalize_response"


class Checks:
    """Wraps each of `_HOOKS` on the view's instance, so that a check runs around the app's own override too.

    Each wrapper is the method of the same name here. Its first argument is the view's own.
    """

    def __init__(self, view: Any) -> None:
        self._view, self._state = view, current_state()
        self._guarded = model_of_view(type(view), lambda name: getattr(view, name, None))
        self._access, self._intent = access_to(self._guarded), Intent(view, self._guarded, self._state)
        self._writes: ViewWrites
        self._hiding = Hiding(self._guarded) if self._guarded.hides_fields else None
        self._filters = True
        self._queried_model: Any = None  # that of the latest `get_queryset()`
        self._answer = Answer(view, self._guarded, self._intent)
        self._filtered: list[Any] = []  # each list of rows that has only allowed ones
        self._not_found: tuple[Denial, Http404] | None = None  # an outsider's refusal, and what they are told
        for name in _HOOKS:
            if method := getattr(view, name, None):
                setattr(view, name, functools.partial(getattr(self, name), method))

    def around(self, dispatch: Method, request: Any, *args: Any, **kwargs: Any) -> Any:
        """Run the view. Someone from another scope or tenant gets the view's own answer for a row that is missing."""
        try:
            return self._in_transaction(dispatch, request, *args, **kwargs)
        except AccessDenied as error:
            if self._not_found is None or error is not self._not_found[0].error:
                raise
        view, (denial, not_found) = self._view, self._not_found
        self._state.denial = None
        action, target, self._state.refused = denial.check.action, denial.check.target, denial.refused
        configured_core().checkpoint.audit.record(
            "refuse", self._state, action=action, target=target, reason=denial.error.decision.reason
        )
        view.response = view.finalize_response(view.request, view.handle_exception(not_found), *args, **kwargs)
        return self._answer.without_hidden_rows(view.response)

    def _in_transaction(self, dispatch: Method, request: Any, *args: Any, **kwargs: Any) -> Any:
        """A write that is refused, or that nothing has checked, is rolled back."""
        state, is_unsafe = self._state, self._state.request.method not in SAFE_METHODS
        judges, database = is_unsafe and not self._intent.own_marks(), database_of(self._guarded) if is_unsafe else None
        self._writes = ViewWrites([self._guarded], judges=judges, database=database)
        with self._writes:
            response = dispatch(request, *args, **kwargs)
            if response.status_code < 400:
                self._writes.before_success()
            if state.deferred.forgotten(state.request.method, response.status_code):
                self._writes.settle()  # an insert is the check that a creation owes
            if state.is_shadow or state.deferred.forgotten(state.request.method, response.status_code) is None:
                if not self._writes.is_left_to_framework:
                    return self._answer.without_hidden_rows(response)
                with self._writes.reading():
                    return self._answer.without_hidden_rows(response)
            self._writes.roll_back()
        # The middleware turns this into a 500. The view's own answer is dropped unrendered, because the browsable API
        # makes checks as it renders, and those would count as the one that was forgotten.
        return HttpResponse(status=response.status_code)

    def check_permissions(self, check: Method, request: Any) -> None:
        with self._unfiltered():  # a permission class may call `get_queryset` for its model, which is no check
            check(request)
        if self._intent.is_probing() and not self._access.could(self._intent.action()):
            raise PermissionDenied

    def check_object_permissions(self, check: Method, request: Any, obj: Any) -> None:
        if self._guarded.covers(obj):
            self._refuse_outsider(obj)  # first, since the refusal of a permission class would tell that the row exists
        check(request, obj)
        if self._guarded.covers(obj):
            self._check(self._access, self._intent.action(), obj)

    def get_queryset(self, get: Method, *args: Any, **kwargs: Any) -> Any:
        rows = get(*args, **kwargs)
        self._queried_model = getattr(rows, "model", None)
        return self._allowed(rows) if self._filters and rows is not None else rows

    def filter_queryset(self, apply: Method, queryset: Any, *args: Any, **kwargs: Any) -> Any:
        """A filter may add rows, or start from the model's manager. Its result is then filtered again.

        Filter backends need a queryset. So rows that were judged one by one are fetched and judged again.
        """
        if self._hiding:
            self._hiding.in_backends(self._view)
        if isinstance(queryset, JudgedRows) and isinstance(queryset.source, models.QuerySet):
            source = queryset.source
            if (rows := apply(source, *args, **kwargs)) is source:
                return queryset
            return self._allowed(rows)
        rows = apply(queryset, *args, **kwargs)
        if not self._is_filtered(queryset):
            return rows
        return self._in_order(rows) if self._is_filtered(rows) else self._allowed(rows)

    def paginate_queryset(self, paginate: Method, queryset: Any, *args: Any, **kwargs: Any) -> Any:
        if getattr(self._view, "paginator", True) is not None and self._is_apps_own_query(queryset):
            queryset = allowed_rows(self._access, "read", self._in_order(queryset))
        if self._hiding:
            self._hiding.in_paginator(getattr(self._view, "paginator", None))
        return paginate(queryset, *args, **kwargs)

    def get_object(self, get: Method, *args: Any, **kwargs: Any) -> Any:
        try:
            with self._unfiltered():
                obj = get(*args, **kwargs)
            self._check_loaded(obj)
        except (Http404, NotFound, AccessDenied) as error:
            if not self._intent.is_probing():  # an outsider gets the same answer whether or not the row exists
                self._access.refuse_outsider(self._intent.action(), self._view.kwargs)
            if self._guarded.conceals and not isinstance(error, AccessDenied):
                raise self._missing(None) from error  # the app's own words would tell the two apart
            raise
        return obj

    def get_serializer(self, get: Method, *args: Any, **kwargs: Any) -> Any:
        serializer = get(*args, **kwargs)
        if not hasattr(serializer, "initial_data") and self._is_apps_own_query(rows := many_of(serializer)):
            serializer.instance = [
                row for row in self._in_order(rows) if not self._guarded.covers(row) or self._access.can("read", row)
            ]
        if self._hiding:
            self._hiding.in_serializer(serializer, is_form=self._intent.is_rendering())
        if self._intent.is_rendering():
            narrow_choices(serializer, serializer.instance, self._guarded)
        else:
            self._answer.serializers.append(serializer)
        if not self._intent.own_marks():
            serializer.save = functools.partial(self._saving, serializer, serializer.save)
        return serializer

    def perform_create(self, perform: Method, serializer: Any, *args: Any, **kwargs: Any) -> Any:
        """Checked as well as `serializer.save`, since the app may save in its own way, or change the row afterwards."""
        if self._intent.own_marks():
            return perform(serializer, *args, **kwargs)
        is_checked_by_save = getattr(vars(serializer).get("save"), "func", None) == self._saving
        if is_checked_by_save and not self._intent.has_own("perform_create", "perform_update"):
            result = perform(serializer, *args, **kwargs)
        else:
            result = self._saving(serializer, perform, serializer, *args, **kwargs)
        has_own_code = self._intent.extra_action() or self._intent.has_own(*_AFTER_SAVING)
        self._writes.is_left_to_framework = not has_own_code and shows_only_fields(serializer)
        return result

    perform_update = perform_create

    def perform_destroy(self, perform: Method, instance: Any, *args: Any, **kwargs: Any) -> Any:
        """It needs `delete` even if the app has routed some other method than DELETE to it."""
        if not self._intent.own_marks() and self._guarded.covers(instance):
            self._check(self._access, "delete", instance)
            self._writes.deletion_is_checked([instance])
        return perform(instance, *args, **kwargs)

    def handle_exception(self, handle: Method, error: Exception) -> Any:
        """The app's exception handler might report a refusal as a crash, and let the transaction commit."""
        if isinstance(error, AccessDenied):
            raise error
        return handle(error)

    def finalize_response(self, finalize: Method, request: Any, response: Any, *args: Any, **kwargs: Any) -> Any:
        """A 304 may come before any row is loaded. It shows no rows, but it does tell of the one in the URL."""
        is_unchanged = getattr(response, "status_code", None) == 304 and request.method in SAFE_METHODS
        if is_unchanged and self._state.deferred.forgotten(request.method, 304):
            try:
                if self._intent.is_detail():
                    self._view.get_object()
                else:
                    self._access.count_as_checked(self._intent.action())
            except Exception as error:
                response = self._view.handle_exception(error)
        if self._hiding:
            self._hiding.in_answer(getattr(response, "data", None))
        return finalize(request, response, *args, **kwargs)

    # Rows.

    def _allowed(self, rows: Any) -> Any:
        self._answer.keep_out_of_cache()
        action = self._intent.action()
        rows = self._in_order(rows)
        if other := self._access_to_other(getattr(rows, "model", None)):
            rows = allowed_rows(other, "read", rows)
        self._filtered.append(allowed_rows(self._access, "read" if action == "create" else action, rows))
        return self._filtered[-1]

    def _in_order(self, rows: Any) -> Any:
        return self._hiding.in_order(rows) if self._hiding else rows

    def _is_filtered(self, rows: Any) -> bool:
        return any(is_part_of(rows, each) for each in self._filtered)

    def _is_apps_own_query(self, rows: Any) -> bool:
        """Whether these are rows of the view's model that no check has seen, such as `note.replies.all()`."""
        own = self._guarded.model
        if own is None or not isinstance(rows, models.QuerySet) or self._intent.own_marks():
            return False
        return issubclass(rows.model, own._meta.concrete_model) and not self._is_filtered(rows)

    def _access_to_other(self, model: Any) -> RowAccess | None:
        """For a guarded model that is not the view's own. An action may load such rows."""
        own = self._guarded.model
        if own is None or not hasattr(model, "_meta") or issubclass(model, own._meta.concrete_model):
            return None
        guarded = DjangoModel.if_guarded(model)
        return None if guarded is None else RowAccess(self._state, guarded)

    def _check_loaded(self, obj: Any) -> None:
        action = self._intent.action()
        if self._guarded.covers(obj):
            self._refuse_outsider(obj)
            self._check(self._access, action, obj)
            if action == "create" and obj.pk is not None:  # a POST that loads a row may copy it or show it
                self._check(self._access, "read", obj)
        elif other := self._access_to_other(type(obj)):
            self._check(other, "read", obj)
        elif type(obj) is self._queried_model and self._declared_model() in (None, type(obj)):
            self._check(self._access, action, obj)  # a serializer or an action named another model than the view's

    def _refuse_outsider(self, row: Any) -> None:
        """The view sees a refusal, not a 404: some views create the row that they cannot find."""
        if self._intent.is_probing():
            return
        action = self._intent.action()
        is_outsider = self._access.is_outsider(action, row)
        if not (is_outsider or self._guarded.conceals):
            return
        try:
            self._access.enforce(action, row, self._fields(action, row))
            if action == "create" and row.pk is not None:
                self._access.enforce("read", row)
        except AccessDenied:
            assert self._state.denial is not None
            if is_outsider or (row.pk is not None and not may_read(self._state, self._state.denial.check)):
                self._not_found = self._state.denial, self._missing(row)
            raise

    def _missing(self, row: Any) -> Http404:
        """Django's own 404. Under `rbac_conceal` it names the view's model, as it must when there is no row."""
        named = self._guarded.model if self._guarded.conceals else row
        return Http404(f"No {named._meta.object_name} matches the given query.") if named is not None else Http404()

    def _check(self, access: RowAccess, action: str, row: Any) -> None:
        self._answer.keep_out_of_cache()
        if self._intent.is_probing():
            if not access.can(action, row, self._fields(action, row)):
                raise PermissionDenied
            return
        if access is self._access:
            self._writes.watch(self._guarded, row)  # first, so that the row is locked as it is judged
        with self._writes.reading():
            access.enforce(action, row, self._fields(action, row))
            if action == "update" and id(row) not in self._answer.updated:
                self._answer.updated[id(row)] = row, access.can("read", row)

    def _fields(self, action: str, row: Any) -> Iterable[str] | None:
        """Those on which `update` is asked before any change is known. Each change is then judged by its own.

        An `@action` may do anything else besides, so a grant on one field does not open it.
        """
        is_judged = self._intent.is_probing() or self._writes.judges
        if action != "update" or not is_judged or self._intent.own_marks():
            return None
        return () if self._intent.extra_action() else self._access.updatable_field(row) or ()

    def _saving(self, serializer: Any, save: Method, /, *args: Any, **kwargs: Any) -> Any:
        """The rows of a serializer are judged under any method, however they are stored, before any code runs on."""
        guarded, before = self._guarded, rows_of(serializer, self._guarded)
        for row in before:
            self._check(self._access, "create" if row.pk is None else "update", row)
        with self._unfiltered():
            refuse_keys_outside(serializer, guarded, self._view.get_queryset)
        known, sent = {row.pk for row in before} - {None}, sent_sources(serializer)
        with ViewWrites([guarded], judges=True, database=database_of(guarded)) as writes:
            if guarded.model is None and (model := model_of_serializer(getattr(serializer, "child", serializer))):
                writes.include(guarded, model)
            for row in before:
                writes.watch(guarded, row)
                with writes.reading():
                    unreadable = HiddenInRow(guarded, row).among(sent)
                writes.count_as_changed(guarded, row, [*fields_beside_columns(type(row), sent), *unreadable])
            with writes.saving():
                result = save(*args, **kwargs)
            for row in rows_of(serializer, guarded):
                if row.pk not in known:
                    writes.saved_as_new(guarded, row)
        if serializer.instance == []:
            self._access.count_as_checked(self._intent.action())
        return result

    def _declared_model(self) -> Any:
        return getattr(getattr(type(self._view), "queryset", None), "model", None)

    @contextlib.contextmanager
    def _unfiltered(self) -> Iterator[None]:
        before, self._filters = self._filters, False
        try:
            yield
        finally:
            self._filters = before
