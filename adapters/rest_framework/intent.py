"""What a view with `RBACMixin` is doing for a request."""

import sys
from collections.abc import Sequence
from typing import Any

from django.db.models import Model
from rest_framework.fields import Field
from rest_framework.relations import PrimaryKeyRelatedField

from rbac_middleware.guard.request.state import RequestState
from rbac_middleware.orm.django.models import DjangoModel, spellings_of
from rbac_middleware.policy.requirements import Mark, Requirement, Template

from ..django.views import STANDARD_ACTIONS, marks_of_handler


class Intent:
    def __init__(self, view: Any, guarded: DjangoModel, state: RequestState) -> None:
        self._view, self._guarded, self._state = view, guarded, state

    def is_detail(self) -> bool:
        view = self._view
        if getattr(view, "detail", None) is not None:  # a router has said
            return bool(view.detail)
        return (view.lookup_url_kwarg or view.lookup_field) in view.kwargs or not hasattr(view, "list")

    def is_rendering(self) -> bool:
        return "response" in vars(self._view)

    def is_probing(self) -> bool:
        """OPTIONS and the browsable API try other methods, to learn which forms to offer."""
        return bool(self._view.request.method != self._state.request.method or self.is_rendering())

    def extra_action(self) -> str | None:
        name: str | None = getattr(self._view, "action_map", {}).get(self._method().lower())
        return None if name in STANDARD_ACTIONS else name

    def own_marks(self) -> tuple[Mark, ...]:
        name = self.extra_action()
        return marks_of_handler(self._view.__class__, name) if name else ()

    def has_own(self, *names: str) -> bool:
        """Whether the app has put code of its own in the place of any of these methods of the view."""
        return _overrides(self._view, names)

    def action(self) -> str:
        """What the request does to a row. If an `@action`'s mark is about some other target, that is `read`."""
        guarded, method, usual = self._guarded, self._view.request.method, self._state.policy.model.routes.methods
        if marks := self.own_marks():
            mark = next((each for each in marks if isinstance(each, Requirement) and self._is_about_rows(each)), None)
            return "read" if mark is None else mark.action_for(method, usual) or ""
        mark = guarded.detail_requirement if self.extra_action() and self._view.detail else guarded.requirement
        return mark.action_for(method, usual) or ""

    def _method(self) -> str:
        """The view has no request until it is dispatched."""
        return str(getattr(self._view, "request", self._state.request).method)

    def _is_about_rows(self, mark: Requirement) -> bool:
        """Whether a mark's target may be the view's own, or lie above it."""
        if not isinstance(mark.target, Template):
            return True
        its, ours = (text.strip("/").split("/") for text in (mark.target.text, self._guarded.target))
        return len(its) <= len(ours) and all(a == b or "{" in a + b for a, b in zip(its, ours, strict=False))


def shows_only_fields(serializer: Any) -> bool:
    """Whether it shows a row by its stored fields alone, so that no code of the app's runs as it does."""
    if not isinstance(serializer.instance, Model) or _overrides(serializer, ("data", "to_representation")):
        return False
    shown = (field for field in getattr(serializer, "fields", {}).values() if not field.write_only)
    return all(_is_plain(field) and spellings_of(type(serializer.instance), field.source) for field in shown)


def _is_plain(field: Any) -> bool:
    if inner := getattr(field, "child_relation", None) or getattr(field, "child", None):
        return not _overrides(field, ("to_representation",)) and _is_plain(inner)
    return type(field).__module__ == Field.__module__ or type(field) is PrimaryKeyRelatedField


def _overrides(obj: object, names: Sequence[str]) -> bool:
    return any(name in vars(each) for each in type(obj).__mro__ if not _is_stock(each) for name in names)


def _is_stock(kind: type) -> bool:
    """A serializer that the app makes with `type` gives REST framework's module as its own."""
    is_claimed = kind.__module__.startswith(("rest_framework.", "django.views.", __package__))
    return is_claimed and getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
