"""Filters the rows of a view or an admin."""

from collections.abc import Iterable
from typing import Any

from django.db import models

from rbac_middleware.guard.rows import RowAccess
from rbac_middleware.orm.django.models import filtered


class JudgedRows(list[Any]):
    """The allowed rows of something that SQL cannot filter, such as a slice. `source` is what they came from."""

    def __init__(self, rows: Iterable[Any], source: Any) -> None:
        super().__init__(rows)
        self.source = source


def allowed_rows(access: RowAccess, action: str, rows: Any) -> Any:
    """A queryset where SQL can do the filtering, and otherwise `JudgedRows`."""
    if isinstance(rows, models.Manager):
        rows = rows.all()
    if isinstance(rows, models.QuerySet) and (kept := filtered(rows, access.where(action, rows.model))) is not None:
        return kept
    access.count_as_checked(action)
    return JudgedRows((row for row in rows if access.can(action, row)), rows)
