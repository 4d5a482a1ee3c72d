"""What the caller has sent to a serializer, and which rows it holds."""

from collections.abc import Callable, Mapping
from typing import Any

from django.db import models, router
from rest_framework.fields import HiddenField

from rbac_middleware.guard.request.denial import denial
from rbac_middleware.guard.request.state import Check
from rbac_middleware.orm.django.models import DjangoModel, spellings_of
from rbac_middleware.policy.decision import WRONG_TENANT

from ..django.objects import current_state


def sent_sources(serializer: Any) -> set[str]:
    """The attributes that the caller's data sets, in any of its rows."""
    fields = getattr(getattr(serializer, "child", serializer), "fields", {})
    own = {field.source for field in fields.values() if isinstance(field, HiddenField)}
    return {name for row in _sent_rows(serializer) for name in row} - own


def refuse_keys_outside(serializer: Any, guarded: DjangoModel, get_queryset: Callable[[], Any]) -> None:
    """`rbac_tenant = "own"` trusts the view's queryset. A key that is sent could make the save land outside it."""
    if not guarded.trusts_queryset or guarded.model is None:
        return
    names = ("pk", *spellings_of(guarded.model, "pk"))
    keys = [getattr(row[name], "pk", row[name]) for row in _sent_rows(serializer) for name in names if name in row]
    if keys:
        stored = models.QuerySet(guarded.model, using=router.db_for_write(guarded.model)).filter(pk__in=keys)
        found = set(stored.values_list("pk", flat=True))
        if found and found - set(get_queryset().filter(pk__in=found).values_list("pk", flat=True)):
            raise denial(current_state(), Check(None, "update", guarded.collection, None, None), WRONG_TENANT)


def many_of(serializer: Any) -> Any:
    """The rows of a serializer with `many`, and None for any other."""
    rows = serializer.instance if getattr(serializer, "many", False) else None
    return rows.all() if isinstance(rows, models.Manager) else rows


def rows_of(serializer: Any, guarded: DjangoModel) -> list[Any]:
    """Those of the serializer's rows that are of this model."""
    rows = many_of(serializer)
    return [row for row in ([serializer.instance] if rows is None else rows) if guarded.covers(row)]


def _sent_rows(serializer: Any) -> list[Mapping[str, Any]]:
    try:
        data = serializer.validated_data
    except AssertionError:  # the app has not validated it, so it saves none of that
        return []
    return [row for row in (data if isinstance(data, list) else [data]) if isinstance(row, Mapping)]
