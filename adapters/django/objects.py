"""What the two mixins and the backend share."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from django.db import models

from rbac_middleware.guard.access import current_state as current_state
from rbac_middleware.guard.rows import RowAccess, Verdict
from rbac_middleware.orm.django.models import DjangoModel, field_names, spellings_of
from rbac_middleware.orm.models import Settings
from rbac_middleware.orm.pages import PageReader
from rbac_middleware.policy.rules import Spellings

ACTIONS = {"add": "create", "view": "read", "change": "update", "delete": "delete"}  # for Django's permissions


# The base of both mixins. Each `{name}` is a field of the model, and None leaves the choice to the model.
# It has no docstring, because drf-spectacular would publish that as the description of the app's views.
class GuardsObjects:
    rbac_target: str | None = None
    """Each row's target, such as `"blog/posts/{slug}"`, in which each `{name}` is a field."""
    rbac_scope: str | None = None
    """Each row's scope, such as `"{folder}"`."""
    rbac_tenant: str | None = None
    """Each row's tenant, such as `"{org_id}"`, or `"own"` if the queryset keeps to the subject's tenant."""
    rbac_conceal: bool | None = None
    """Whether a row that may not be read is said not to exist."""
    rbac_hide_fields: bool | None = None
    """Whether a row is shown without the fields that may not be read."""
    rbac_columns: Mapping[str, Any] | None = None
    """More names for conditions to test, such as `{"org": "project__org_id"}`."""


class ViewAccess(RowAccess):
    """Under `rbac_hide_fields`, a row may be read whatever the rules say of its fields."""

    def judge(self, action: str, row: object, fields: Iterable[str] | None = None, **options: Any) -> Verdict:
        return super().judge(action, row, self._fields(action, fields), **options)

    def where(self, action: str, table: Any, fields: Iterable[str] | None = None, **options: Any) -> Any:
        return super().where(action, table, self._fields(action, fields), **options)

    def updatable_field(self, row: Any) -> Sequence[str] | None:
        """The `fields` with which the row allows `update`: none, or one that has a grant. None if there are no such.

        It lets a request in whose changes are then judged field by field.
        """
        if self.can("update", row, ()):
            return ()
        access = RowAccess(self._state, self._guarded, reader=self._reader or PageReader([row]))
        names = (name for names in field_names(row.__class__) for name in names)
        return next(([name] for name in names if access.can("update", row, [name])), None)

    def can_update(self, row: Any, name: str) -> bool:
        """A deny on either spelling of the field refuses, and a grant on either suffices."""
        return self.can("update", row, [Spellings.of(spellings_of(row.__class__, name) or (name,))])

    def _fields(self, action: str, fields: Iterable[str] | None) -> Iterable[str] | None:
        hides = self._guarded.hides_fields and not self._guarded.is_field
        return () if fields is None and action == "read" and hides else fields


def access_to(guarded: DjangoModel) -> ViewAccess:
    return ViewAccess(current_state(), guarded)


def model_of_admin(admin: Any) -> DjangoModel:
    """For an admin or an inline, or the class of one."""
    known: DjangoModel | None = vars(admin).get("_rbac_guarded")
    kind = admin if isinstance(admin, type) else type(admin)
    return known or DjangoModel(kind.__qualname__, admin.model, functools.partial(getattr, admin))


def model_of_view(kind: type, settings: Settings) -> DjangoModel:
    """The model of a REST framework view: that of its `queryset`, or else that of its serializer."""
    serializer, of_class = settings("serializer_class"), getattr(kind, "serializer_class", None)
    if hasattr(kind, "get_extra_actions") and (model_of_serializer(of_class) or settings("rbac_target")):
        serializer = of_class  # an action of a viewset may bring a serializer of some other model
    model = getattr(settings("queryset"), "model", None) or model_of_serializer(serializer)
    return DjangoModel(kind.__qualname__, model, settings)


def model_of_serializer(serializer: object) -> Any:
    return getattr(getattr(serializer, "Meta", None), "model", None)


def readable_choices(guarded: DjangoModel, rows: Any, key: str = "pk", present: Iterable[Any] = ()) -> Any:
    """The readable rows, and those whose `key` a form holds already: saving the form would otherwise drop them."""
    kept = models.Q(**{f"{key}__in": [each for each in present if each not in (None, "")]})
    return rows.filter(access_to(guarded).where("read", rows.model) | kept)
