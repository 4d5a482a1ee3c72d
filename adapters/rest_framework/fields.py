"""A serializer field that tells a front end which buttons to show."""

from typing import Any

from django.db.models import QuerySet
from rest_framework import serializers

from rbac_middleware.guard.access import access_of
from rbac_middleware.guard.rows import RowAccess
from rbac_middleware.orm.pages import PageReader

from ..django.objects import GuardsObjects, current_state, model_of_view


class ActionsField(serializers.ListField):  # type: ignore[misc]
    """A read-only serializer field that lists the actions which the caller may do to a row: `actions = ActionsField()`.

    The row is one of a guarded model, or of the view's `RBACMixin`. A longer page makes no more queries.

    Args:
        **options: Those of REST framework's `ListField`, such as `help_text`.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**{**options, "child": serializers.CharField(), "source": "*", "read_only": True})
        self._answers: dict[int, tuple[object, list[str]]] = {}  # by a row's id. Keeping the row stops the id's reuse

    def to_representation(self, row: object) -> list[str]:
        """The actions that the caller may do to `row`."""
        if id(row) not in self._answers:
            rows = self._page_with(row)
            self._answers = dict(zip(map(id, rows), zip(rows, self._actions(rows), strict=True), strict=True))
        return self._answers[id(row)][1]

    def _page_with(self, row: object) -> list[object]:
        """All the rows that are being serialized together, if this is one of them."""
        page = getattr(self.parent.parent, "instance", None)
        rows = page if isinstance(page, list | tuple | QuerySet) else ()
        return list(rows) if any(each is row for each in rows) else [row]

    def _actions(self, rows: list[object]) -> list[list[str]]:
        state, view = current_state(), self.context.get("view")
        if isinstance(view, GuardsObjects):
            guarded = model_of_view(type(view), lambda name: getattr(view, name, None))
            if all(map(guarded.covers, rows)):  # the view's settings come before the model's
                access = RowAccess(state, guarded, reader=PageReader(rows))
                return [access.actions(row) for row in rows]
        return access_of(state).actions_each(rows)
