"""What drf-spectacular is told of a view with `RBACMixin`."""

from typing import Any

from rest_framework.permissions import AllowAny, IsAuthenticated, IsAuthenticatedOrReadOnly

from rbac_middleware.facade import engine_of
from rbac_middleware.guard.marks import marks_of
from rbac_middleware.policy.requirements import PUBLIC, Mark, Requirement, Template

from ..django.configuration import configured_core
from ..django.objects import model_of_view
from ..django.views import STANDARD_ACTIONS, marks_of_handler


class Unpublished(str):
    """A docstring for `help` alone. drf-spectacular describes an app's view by the first true one among its bases."""

    def __bool__(self) -> bool:
        return False


def described_permissions(view: Any, permissions: list[Any]) -> list[Any]:
    """A schema says that no sign-in is needed if it finds one of two classes. Those go where the guard needs one."""
    method = getattr(getattr(view, "request", None), "method", None) or "GET"
    if all(_admits_visitors(mark, method) for mark in _marks(view, method)):
        return permissions
    return [IsAuthenticated() if type(each) in (AllowAny, IsAuthenticatedOrReadOnly) else each for each in permissions]


def _marks(view: Any, method: str) -> list[Mark]:
    kind, action = view.__class__, getattr(view, "action", None)
    own, is_extra = marks_of_handler(kind, action or method.lower()), action not in (None, *STANDARD_ACTIONS)
    guarded = model_of_view(kind, lambda name: getattr(view, name, None))
    of_rows = guarded.detail_requirement if is_extra and view.detail else guarded.requirement
    return [*marks_of(kind).always, *own, *([] if is_extra and own else [of_rows])]


def _admits_visitors(mark: Mark, method: str) -> bool:
    if not isinstance(mark, Requirement):
        return mark is PUBLIC
    engine = engine_of(configured_core().policy)
    action = mark.action_for(method, engine.model.routes.methods) or ""
    target = mark.target.text if isinstance(mark.target, Template) and not mark.target.names else None
    return not mark.states_tenant and engine.could(None, action, target, None, None).allowed
