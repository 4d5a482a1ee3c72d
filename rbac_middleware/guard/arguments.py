"""The arguments that the methods of `Access` share."""

from collections.abc import Iterable
from enum import Enum


class Default(Enum):
    ROUTE = "the route's"

    def __repr__(self) -> str:
        return "<the route's>"


ROUTE = Default.ROUTE
Place = str | Default | None


def copied(fields: Iterable[str] | None) -> Iterable[str] | None:
    """Copy the fields, which are read more than once. A bare string is left for the engine to refuse."""
    return fields if fields is None or isinstance(fields, str) else tuple(fields)


def field_name(key: object) -> str:
    return key if isinstance(key, str) else str(key)
