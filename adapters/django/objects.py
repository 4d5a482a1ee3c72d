"""What the two mixins and the backend share."""

from collections.abc import Iterable, Mapping
from typing import Any

from django.db import models

from rbac_middleware.guard.access import current_state as current_state
from rbac_middleware.guard.rows import RowAccess
from rbac_middleware.orm.django.models import DjangoModel
from rbac_middleware.orm.models import Settings

ACTIONS = {"add": "create", "view": "read", "change": "update", "delete": "delete"}  # for Django's permissions


# The base of both mixins. Each `{name}` is a field of the model, and None leaves the choice to the model.
# It has no docstring, because drf-spectacular would publish that as the description of the app's views.
class GuardsObjects:
    rbac_target: str | None = None
    rbac_scope: str | None = None
    rbac_tenant: str | None = None
    rbac_conceal: bool | None = None
    rbac_columns: Mapping[str, Any] | None = None


def access_to(guarded: DjangoModel) -> RowAccess:
    return RowAccess(current_state(), guarded)


def model_of_view(kind: type, settings: Settings) -> DjangoModel:
    """The model of a REST framework view: that of its `queryset`, or else that of its serializer."""
    serializer, of_class = settings("serializer_class"), getattr(kind, "serializer_class", None)
    if hasattr(kind, "get_extra_actions") and (_model_of(of_class) or settings("rbac_target")):
        serializer = of_class  # an action of a viewset may bring a serializer of some other model
    model = getattr(settings("queryset"), "model", None) or _model_of(serializer)
    return DjangoModel(kind.__qualname__, model, settings)


def _model_of(serializer: object) -> Any:
    return getattr(getattr(serializer, "Meta", None), "model", None)


def readable_choices(guarded: DjangoModel, rows: Any, key: str = "pk", present: Iterable[Any] = ()) -> Any:
    """The readable rows, and those whose `key` a form holds already: saving the form would otherwise drop them."""
    kept = models.Q(**{f"{key}__in": [each for each in present if each not in (None, "")]})
    return rows.filter(access_to(guarded).where("read", rows.model) | kept)
