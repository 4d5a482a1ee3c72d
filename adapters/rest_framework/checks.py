"""The checks of one request to a view with `RBACMixin`."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

from django.db import router, transaction
from django.http import HttpResponse
from rest_framework.exceptions import PermissionDenied
from rest_framework.permissions import SAFE_METHODS

from rbac_middleware.errors import AccessDenied
from rbac_middleware.policy.requirements import Mark, Requirement, Template

from ..django.objects import Rules, current_visit, note_filtered
from ..django.views import STANDARD_ACTIONS, marks_of_handler
from .choices import narrow_choices

Method = Callable[..., Any]

_HOOKS = (
    "check_permissions",
    "check_object_permissions",
    "get_queryset",
    "get_object",
    "get_serializer",
    "perform_create",
    "perform_update",
    "perform_destroy",
    "handle_exception",
)


class Checks:
    """Each of `_HOOKS` is set on the view's instance, so that it is around the app's own override."""

    def __init__(self, view: Any) -> None:
        self._view, self._state = view, current_visit()
        self._rules = Rules.of_view(type(view).__qualname__, lambda name: getattr(view, name, None))
        self._filters = True
        for name in _HOOKS:
            if method := getattr(view, name, None):
                setattr(view, name, functools.partial(getattr(self, name), method))

    def around(self, dispatch: Method, request: Any, *args: Any, **kwargs: Any) -> Any:
        """A write that is refused, or that nothing has checked, is rolled back."""
        state, writes = self._state, self._state.request.method not in SAFE_METHODS
        database = router.db_for_write(self._rules.model) if self._rules.model else None
        with transaction.atomic(database) if writes else contextlib.nullcontext():
            response = dispatch(request, *args, **kwargs)
            if state.is_shadow or state.deferred.forgotten(state.request.method, response.status_code) is None:
                self._prepare_form(response)
                return response
            if writes:
                transaction.set_rollback(True, database)
        # The middleware withholds it. Rendering the browsable API would pass for the check that was forgotten.
        return HttpResponse(status=response.status_code)

    def check_permissions(self, check: Method, request: Any) -> None:
        with self._unfiltered():  # a permission class that looks for the model has checked no row
            check(request)
        if self._is_asking() and not self._rules.could(self._state, self._action()):
            raise PermissionDenied

    def check_object_permissions(self, check: Method, request: Any, obj: Any) -> None:
        check(request, obj)
        self._check_object(obj)

    def get_queryset(self, get: Method, *args: Any, **kwargs: Any) -> Any:
        rows, action = get(*args, **kwargs), self._action()
        if not self._filters or rows is None:
            return rows
        return self._rules.filter(self._state, "read" if action == "create" else action, rows)

    def get_object(self, get: Method, *args: Any, **kwargs: Any) -> Any:
        with self._unfiltered():
            obj = get(*args, **kwargs)
        self._check_object(obj)
        if self._action() == "create" and getattr(obj, "pk", None) is not None:  # to copy or show a row is to read it
            self._check_object(obj, "read")
        return obj

    def get_serializer(self, get: Method, *args: Any, **kwargs: Any) -> Any:
        serializer = get(*args, **kwargs)
        if "response" in vars(self._view):
            narrow_choices(serializer, serializer.instance, self._rules)
        if not self._own_marks():
            serializer.save = functools.partial(self._saving, serializer, serializer.save)
        return serializer

    def perform_create(self, perform: Method, serializer: Any, *args: Any, **kwargs: Any) -> Any:
        """Again, since the app may save in its own way, or change the object afterwards."""
        if self._own_marks():
            return perform(serializer, *args, **kwargs)
        return self._saving(serializer, perform, serializer, *args, **kwargs)

    perform_update = perform_create

    def perform_destroy(self, perform: Method, instance: Any, *args: Any, **kwargs: Any) -> Any:
        """The app may have routed another method to it."""
        if not self._own_marks():
            self._check_object(instance, "delete")
        return perform(instance, *args, **kwargs)

    def handle_exception(self, handle: Method, error: Exception) -> Any:
        """The app's exception handler might report a refusal as a crash, and let the transaction commit."""
        if isinstance(error, AccessDenied):
            raise error
        return handle(error)

    def _prepare_form(self, response: Any) -> None:
        """The browsable API shows the form of the serializer that has just been used."""
        if getattr(response, "accepted_media_type", "").startswith("text/html"):
            serializer = getattr(response.data, "serializer", None)
            narrow_choices(serializer, getattr(serializer, "instance", None), self._rules)

    def _saving(self, serializer: Any, save: Method, /, *args: Any, **kwargs: Any) -> Any:
        """A row must allow the change as it is and as it becomes. A new row is judged as it is saved."""
        state, rules = self._state, self._rules
        before = self._rows_of(serializer)
        for row in before:
            rules.enforce(state, "create" if row.pk is None else "update", row)
        known = {row.pk for row in before} - {None}
        with transaction.atomic(router.db_for_write(rules.model) if rules.model else None):
            result = save(*args, **kwargs)
            for row in self._rows_of(serializer):
                rules.enforce(state, "update" if row.pk in known else "create", row)
        if serializer.instance == []:
            note_filtered(state, self._action())
        return result

    def _rows_of(self, serializer: Any) -> list[Any]:
        held = serializer.instance
        rows = held if getattr(serializer, "many", False) and held is not None else [held]
        return [row for row in rows if self._rules.covers(row)]

    def _check_object(self, obj: Any, action: str | None = None) -> None:
        if not self._rules.covers(obj):
            return
        action = action or self._action()
        if not self._is_asking():
            self._rules.enforce(self._state, action, obj)
        elif not self._rules.can(self._state, action, obj):
            raise PermissionDenied

    def _is_asking(self) -> bool:
        """OPTIONS and the browsable API try other methods, to learn which forms to offer."""
        view = self._view
        return bool(view.request.method != self._state.request.method or "response" in vars(view))

    def _extra_action(self) -> str | None:
        name: str | None = getattr(self._view, "action_map", {}).get(self._view.request.method.lower())
        return None if name in STANDARD_ACTIONS else name

    def _own_marks(self) -> tuple[Mark, ...]:
        name = self._extra_action()
        return marks_of_handler(self._view.__class__, name) if name else ()

    def _action(self) -> str:
        """What the request does to a row. An action that is marked with some other target only reads it."""
        rules, method, usual = self._rules, self._view.request.method, self._state.policy.model.routes.methods
        if marks := self._own_marks():
            mark = next((each for each in marks if isinstance(each, Requirement) and self._is_about_rows(each)), None)
            return "read" if mark is None else mark.action_for(method, usual) or ""
        mark = rules.changing if self._extra_action() and self._view.detail else rules.requirement
        return mark.action_for(method, usual) or ""

    def _is_about_rows(self, mark: Requirement) -> bool:
        if not isinstance(mark.target, Template):
            return True
        its, ours = (text.strip("/").split("/") for text in (mark.target.text, self._rules.target))
        return len(its) <= len(ours) and all(a == b or "{" in a + b for a, b in zip(its, ours, strict=False))

    @contextlib.contextmanager
    def _unfiltered(self) -> Iterator[None]:
        before, self._filters = self._filters, False
        try:
            yield
        finally:
            self._filters = before
