"""Finds the library that a model belongs to. Its folder is imported only then, since both libraries are optional."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator, Mapping

from ..errors import ConfigurationError
from .lists.listing import Table
from .models import GuardedModel, is_guarded
from .rows import Rows


def _has_sqlalchemy_2() -> bool:
    """Whether the app has imported a version that this package can use. An older one's rows count as plain objects."""
    return "sqlalchemy" in sys.modules and not sys.modules["sqlalchemy"].__version__.startswith(("0.", "1."))


def need_sqlalchemy_2(feature: str) -> None:
    """Raises ConfigurationError if the one that is installed is older."""
    import sqlalchemy

    if not _has_sqlalchemy_2():
        raise ConfigurationError(f"{feature} needs SQLAlchemy 2.0 or later, and {sqlalchemy.__version__} is installed")


def table_of(table: object, columns: Mapping[str, object]) -> Table:
    django = sys.modules.get("django.db.models")
    if django and isinstance(table, type) and issubclass(table, django.Model):
        from .django.lists import DjangoTable

        return DjangoTable(table, columns)
    if (sqlalchemy := sys.modules.get("sqlalchemy")) and (
        found := sqlalchemy.inspect(table, raiseerr=False)
    ) is not None:
        need_sqlalchemy_2("`where`")
        from .sqlalchemy.lists import SQLAlchemyTable, is_table

        if is_table(found):
            return SQLAlchemyTable(found, columns)
    given = f"the class {table.__name__}" if isinstance(table, type) else f"a {type(table).__name__}"
    raise ConfigurationError(f"`where` needs a SQLAlchemy mapped class, alias or table, or a Django model, not {given}")


def _rows_of(kind: type) -> Rows | None:
    """What reads the objects of a class, or None if they are not rows."""
    if (django := sys.modules.get("django.db.models")) and issubclass(kind, django.Model):
        from .django.rows import DjangoRows

        return DjangoRows()
    if _has_sqlalchemy_2() and getattr(sys.modules["sqlalchemy"].inspect(kind, False), "is_mapper", False):
        from .sqlalchemy.rows import SQLAlchemyRows

        return SQLAlchemyRows()
    return None


rows_of: Callable[[type], Rows | None] = functools.lru_cache(maxsize=1024)(_rows_of)


def guarded_model(model_or_row: object) -> GuardedModel | None:
    """None if it is not guarded. Raises ConfigurationError for a setting that makes no sense."""
    model = model_or_row if isinstance(model_or_row, type) else model_or_row.__class__
    return _guarded_model(model) if is_guarded(model) else None


@functools.lru_cache(maxsize=1024)
def _guarded_model(model: type) -> GuardedModel:
    library = rows_of(model)
    return (GuardedModel if library is None else library.guarded_model)(model.__name__, model)


def guarded_table(table: object) -> GuardedModel:
    """For a class or an alias of one. Raises ConfigurationError if it is not guarded."""
    if not isinstance(table, type) and (sqlalchemy := sys.modules.get("sqlalchemy")):
        found = sqlalchemy.inspect(table, raiseerr=False)
        table = found.class_ if getattr(found, "is_aliased_class", False) else table
    if not isinstance(table, type):
        raise TypeError(f"give a guarded model, or else a target and a table: not a {type(table).__name__} alone")
    return guarded_model(table) or GuardedModel(table.__name__, table)  # the second raises, with advice


def declared_models() -> Iterator[GuardedModel]:
    """Every guarded model that an ORM knows in this process, but for those that cannot be used."""
    models: list[type] = []
    if (django := sys.modules.get("django.apps")) and django.apps.models_ready:
        models += django.apps.get_models()
    if "sqlalchemy.orm" in sys.modules and _has_sqlalchemy_2():
        from .sqlalchemy.internals import mapped_classes

        models += mapped_classes()
    for model in sorted(filter(is_guarded, models), key=lambda each: each.__name__):
        with contextlib.suppress(ConfigurationError):  # it may be another app's, and raises where it is used
            yield _guarded_model(model)
