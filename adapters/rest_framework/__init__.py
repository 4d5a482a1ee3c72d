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
from .schemas import Unpublished, described_permissions

__all__ = ["ActionsField", "RBACMixin", "on_refusal"]


class RBACMixin(GuardsObjects):
    """Guards a generic view or a viewset whole, as its first base: `class Notes(RBACMixin, ModelViewSet)`.

    It filters lists, and checks each row that is read, created, changed or deleted. The view needs no mark.

    `rbac_target`, `rbac_scope` and `rbac_tenant` say where a row is, as in `"app/notes/{slug}"`. `rbac_columns` gives
    conditions more names. `rbac_conceal` answers 404 for a row that may not be read, and `rbac_hide_fields` leaves out
    the fields that may not be read. Each is taken from the model, unless the view sets it.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        """`args` and `kwargs` go to REST framework's view."""
        super().__init__(*args, **kwargs)
        vars(self)["dispatch"] = functools.partial(_check_early_304, self, self.dispatch)

    def dispatch(self, request: Any, *args: Any, **kwargs: Any) -> Any:
        """Serve `request` with the checks in place. `args` and `kwargs` are the route's parameters."""
        return Checks(self).around(super().dispatch, request, *args, **kwargs)  # type: ignore[misc]

    def get_permissions(self) -> list[Any]:
        """The view's own. While a schema is being made, they also show whether the guard needs a sign-in."""
        permissions: list[Any] = super().get_permissions()  # type: ignore[misc]
        return described_permissions(self, permissions) if getattr(self, "swagger_fake_view", False) else permissions


RBACMixin.__doc__ = Unpublished(RBACMixin.__doc__ or "")


def _check_early_304(view: Any, dispatch: Callable[..., Any], request: Any, /, *args: Any, **kwargs: Any) -> Any:
    """A decorator on the app's `dispatch` may answer 304 ahead of the mixin. Check it as if the handler had."""
    response, method = dispatch(request, *args, **kwargs), request.method
    is_early = response.status_code == 304 and method in ("GET", "HEAD") and not hasattr(view, "response")
    if is_early and current_state().deferred.forgotten(method, 304):
        setattr(view, method.lower(), lambda *_, **__: response)
        return RBACMixin.dispatch(view, request, *args, **kwargs)
    return response
