"""A subject's attributes and a request's context, which conditions test, and compare with an object's attributes."""

from collections.abc import Mapping
from decimal import Decimal
from enum import Enum
from typing import NoReturn
from uuid import UUID

from .targets import quoted

MAX_VALUES = 2048


class SubjectTooLarge(ValueError):
    """A subject has more roles and groups, or more attribute values, than it may."""


class Attributes(dict[str, str | tuple[str, ...]]):
    """A dict that never changes. Unlike a mapping proxy, it can be hashed, pickled and written as JSON."""

    __slots__ = ()

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[object, ...]:
        return Attributes, (dict(self),)

    def _refuse(self, *args: object, **kwargs: object) -> NoReturn:
        raise TypeError("a subject never changes: make another, with dataclasses.replace(subject, attributes=...)")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse


NO_ATTRIBUTES = Attributes()


def as_attributes(given: Mapping[str, object]) -> Attributes:
    """Each value as text, and each list as a tuple of text. Raises TypeError or ValueError, with advice."""
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError("attributes must be a mapping from names to values: write {'teams': ['red', 'blue']}")
    kept: dict[str, str | tuple[str, ...]] = {}
    count = 0
    for name, value in given.items():
        if isinstance(value, list | tuple | set | frozenset):
            texts = [_text(name, item) for item in value if item is not None]
            kept[name] = tuple(texts if isinstance(value, list | tuple) else sorted(texts))
            count += len(texts) or 1
        elif value is not None:
            kept[name] = _text(name, value)
            count += 1
        if count > MAX_VALUES:
            raise SubjectTooLarge(f"a subject's attributes can have at most {MAX_VALUES:,} values in all")
    return Attributes(kept)


def as_context(given: Mapping[str, object] | None) -> Attributes:
    """As `as_attributes`, but empty text is lacking, so an empty token matches nothing. No error quotes a value."""
    if given is None:
        return NO_ATTRIBUTES
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError("the context must be a mapping from names to values: write {'uploads': True}")
    try:
        attributes = as_attributes(given)
    except SubjectTooLarge:
        raise ValueError(f"the context can have at most {MAX_VALUES:,} values in all") from None
    kept: dict[str, str | tuple[str, ...]] = {}
    for name, value in attributes.items():
        texts = value if isinstance(value, str) else tuple(filter(None, value))
        if texts or value == ():
            kept[name] = texts
    return Attributes(kept)


def _text(name: str, value: object) -> str:
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str | int | UUID):
        return str(value)
    if isinstance(value, float | Decimal):
        number = Decimal(str(value))
        return format(number, "f") if abs(number.adjusted()) < 100 else str(number)  # 1e999999 would fill memory
    advice = "give text, a number, a UUID or a boolean, or a list of them"
    raise TypeError(f"the attribute {quoted(name)} has a {type(value).__name__}: {advice}")
