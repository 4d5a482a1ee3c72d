"""A cache that callers cannot make fill memory."""

from collections.abc import Hashable
from typing import Any, Generic, TypeVar

V = TypeVar("V")


class Memo(dict[Hashable, V], Generic[V]):
    """It starts afresh when its contents weigh too much."""

    __slots__ = ("capacity", "index", "weight")

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.weight = 0
        # For its owner to find some of the values by quicker keys. It is emptied with the rest.
        self.index: dict[Any, Any] = {}

    def keep(self, key: Hashable, value: V, weight: int = 1) -> V:
        self.grow(weight)
        self[key] = value
        return value

    def grow(self, weight: int) -> None:
        """Count what has been added, whether to the cache or to a value in it."""
        if self.weight + weight > self.capacity:
            self.clear()
            self.index.clear()
            self.weight = 0
        self.weight += weight
