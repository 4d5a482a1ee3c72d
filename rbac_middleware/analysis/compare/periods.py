"""Divides the future into periods, at each instant at which someone's role ends."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from ...policy.clock import spelled
from ..kinds.holders import Holder


class Period(NamedTuple):
    start: datetime | None = None  # None is now
    end: datetime | None = None  # None is never

    def describe(self) -> str:
        """Words to end a sentence with, such as `, until ...`. They are empty for `FOREVER`."""
        words = [f"{word} {spelled(instant)}" for word, instant in zip(("from", "until"), self, strict=True) if instant]
        return f", {' '.join(words)}" if words else ""


FOREVER = Period()


def periods(holders: Sequence[Holder]) -> Iterator[tuple[Period, list[Holder]]]:
    """Each stretch in which no role ends, with the holders as they are during it."""
    ends = sorted({end for holder in holders for end in holder.ends})
    for start, end in zip([None, *ends], [*ends, None], strict=True):
        yield Period(start, end), [holder.frozen(start) for holder in holders]
