"""A set of roles' rulings by path, which spare most targets the walk.

The paths are made of the rules' literals, so each that has a ruling is a valid target. They are added as walks
reach them, and never removed.
"""

from collections.abc import Iterable
from typing import Any, Generic, TypeVar

from .memo import Memo
from .targets import SURELY_SHORT

R = TypeVar("R")

LONGEST_PARENT = SURELY_SHORT - 2  # beneath a shorter path, one more segment is never too many


class Listing(Generic[R]):
    __slots__ = ("_memo", "beneath", "further")

    def __init__(self, memo: Memo[Any]) -> None:
        self._memo = memo
        self.beneath: dict[str, R | None] = {}  # on `path/*`. None if that takes a walk
        self.further: dict[str, R] = {}  # on `path/*/*`, unless `beneath` has the target's parent
        memo.grow(4)

    def add_beneath(self, path: str, ruling: R) -> None:
        self.beneath[self._shared(path)] = ruling

    def add_further(self, path: str, ruling: R, but_for: Iterable[str] = ()) -> None:
        for literal in but_for:  # first, so that a thread that finds the ruling then finds these too
            self.beneath.setdefault(self._shared(f"{path}/{literal}"), None)
        self.further[self._shared(path)] = ruling

    def _shared(self, path: str) -> str:
        """Many sets of roles have the same paths."""
        self._memo.grow(1)
        known: str = self._memo.get((Listing, path)) or self._memo.keep((Listing, path), path, 4 + len(path) // 16)
        return known
