"""Guards a generic view or viewset of Django REST framework whole. It needs the Django middleware."""

import functools
from collections.abc import Callable
from typing import Any

from rbac_middleware.errors import missing_extra

try:
    import rest_framework  # noqa: F401
except ImportError as error:
    raise missing_extra("rest-framework", error) from error

from ..django.objects import GuardsObjects, current_state
from .checks import Checks
from .fields import ActionsField
from .refusals import on_refusal
from .schemas import described_permissions

__all__ = ["ActionsField", "RBACMixin", "on_refusal"]


# `class Notes(RBACMixin, ModelViewSet): rbac_target = "app/notes/{slug}"`
# It has no docstring, because drf-spectacular would publish that as the description of the app's views.
class RBACMixin(GuardsObjects):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        vars(self)["dispatch"] = functools.partial(_check_early_304, self, self.dispatch)

    def dispatch(self, request: Any, *args: Any, **kwargs: Any) -> Any:
        return Checks(self).around(super().dispatch, request, *args, **kwargs)  # type: ignore[misc]

    def get_permissions(self) -> list[Any]:
        """The view's own. While a schema is being made, they also show whether the guard needs a sign-in."""
        permissions: list[Any] = super().get_permissions()  # type: ignore[misc]
        return described_permissions(self, permissions) if getattr(self, "swagger_fake_view", False) else permissions


def _check_early_304(view: Any, dispatch: Callable[..., Any], request: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A decorator on the app's `dispatch` may answer 304 ahead of the mixin. Check it as if the handler had."""
    response, method = dispatch(request, *args, **kwargs), request.method
    is_early = response.status_code == 304 and method in ("GET", "HEAD") and not hasattr(view, "response")
    if is_early and current_state().deferred.forgotten(method, 304):
        setattr(view, method.lower(), lambda *_, **__: response)
        return RBACMixin.dispatch(view, request, *args, **kwargs)
    return response
