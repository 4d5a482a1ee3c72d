"""One rule or override, and the fields that it speaks of."""

from enum import Enum
from operator import attrgetter
from typing import NamedTuple

from ..conditions import When
from ..source import Source
from .patterns import Pattern, segment_covers


class Extent(Enum):
    """How much of an object a request means, when it is not one named field."""

    WHOLE = "every field rule counts, for its denies only"
    BARE = "no field rule counts"


class Spellings(str):
    """One field that has several names, such as `owner_id` and `owner`. As text, it is the first."""

    names: tuple[str, ...]

    @classmethod
    def of(cls, names: tuple[str, ...]) -> str:
        if len(names) == 1:
            return names[0]
        field = cls(names[0])
        field.names = names
        return field


WHOLE, BARE = Extent.WHOLE, Extent.BARE
Field = str | Extent


class Rule(NamedTuple):
    """A rule or an override. `allow` and `deny` are sets of action bits that never overlap."""

    order: int
    pattern: Pattern
    allow: int
    deny: int
    words: str  # for people: all that follows the pattern, the condition included
    source: Source
    is_override: bool = False
    when: When = ()

    def speaks_of(self, field: Field) -> bool:
        """Whether it counts in a request about this field."""
        named = self.pattern.field
        return named is None or field is WHOLE or (isinstance(field, str) and segment_covers(named, field))

    def covers_part_of(self, field: Field) -> bool:
        """Whether it names one field, while the request is about the whole object."""
        return field is WHOLE and self.pattern.field is not None

    def only_denies(self, field: Field) -> bool:
        """Whether it may not apply: its condition is still unknown, or it names one field of the whole object."""
        return bool(self.when) or self.covers_part_of(field)

    def __str__(self) -> str:
        return f"{self.pattern}: {self.words}"


by_order = attrgetter("order")
