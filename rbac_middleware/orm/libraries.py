"""Finds the library that a model belongs to. Its folder is imported only then, since both libraries are optional."""

import functools
import sys
from collections.abc import Mapping

from ..errors import ConfigurationError
from .lists.listing import Table
from .rows import Rows


def table_of(table: object, columns: Mapping[str, object]) -> Table:
    django = sys.modules.get("django.db.models")
    if django and isinstance(table, type) and issubclass(table, django.Model):
        from .django.lists import DjangoTable

        return DjangoTable(table, columns)
    if (sqlalchemy := sys.modules.get("sqlalchemy")) and (
        found := sqlalchemy.inspect(table, raiseerr=False)
    ) is not None:
        from .sqlalchemy.lists import SQLAlchemyTable, is_table

        if is_table(found):
            return SQLAlchemyTable(found, columns)
    given = f"the class {table.__name__}" if isinstance(table, type) else f"a {type(table).__name__}"
    raise ConfigurationError(f"`where` needs a SQLAlchemy mapped class, alias or table, or a Django model, not {given}")


@functools.lru_cache(maxsize=1024)
def rows_of(kind: type) -> Rows | None:
    """What reads the objects of a class, or None if they are not rows."""
    if (django := sys.modules.get("django.db.models")) and issubclass(kind, django.Model):
        from .django.rows import DjangoRows

        return DjangoRows()
    if (sqlalchemy := sys.modules.get("sqlalchemy")) and getattr(sqlalchemy.inspect(kind, False), "is_mapper", False):
        from .sqlalchemy.rows import SQLAlchemyRows

        return SQLAlchemyRows()
    return None
