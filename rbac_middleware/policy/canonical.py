"""One spelling for each value of a route parameter or a column, so that one object has one target."""

from datetime import UTC, date, datetime, time
from decimal import Decimal
from enum import Enum
from pathlib import PurePath
from uuid import UUID

BASIC = (str, int, float, UUID)  # what the frameworks' own converters give


def canonical_text(value: object) -> str | None:
    """The canonical text of a plain value, or None for an object of the app's own."""
    if type(value) is int:  # the commonest, so it comes first
        return str(value)
    if isinstance(value, Enum):
        return canonical_text(value.value)
    if isinstance(value, str):
        return value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, int | UUID):
        return str(value)
    if isinstance(value, float):
        return str(value + 0.0)  # the sum turns -0.0 into 0.0
    if isinstance(value, Decimal):
        return _decimal(value)
    if isinstance(value, datetime) and value.tzinfo is not None:
        return value.astimezone(UTC).isoformat()
    if isinstance(value, date | time):
        return value.isoformat()
    return value.as_posix() if isinstance(value, PurePath) else None


def _decimal(value: Decimal) -> str:
    if abs(value.adjusted()) > 1000:
        raise ValueError("the number is too long to write out")
    text = format(value, "f") if value else "0"
    return text.rstrip("0").removesuffix(".") if "." in text else text
