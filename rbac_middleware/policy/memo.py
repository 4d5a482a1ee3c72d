"""A cache that callers cannot make fill memory."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

V = TypeVar("V")


class Memo(dict[Hashable, V], Generic[V]):
    """A dictionary that empties itself when its contents weigh more than its capacity."""

    __slots__ = ("_on_clear", "capacity", "weight")

    def __init__(self, capacity: int, on_clear: Callable[[], None] | None = None) -> None:
        """`on_clear` lets go of whatever else refers to the values, so that they can be freed."""
        self.capacity = capacity
        self._on_clear = on_clear
        self.weight = 0

    def keep(self, key: Hashable, value: V, weight: int = 1) -> V:
        self.grow(weight)
        self[key] = value
        return value

    def grow(self, weight: int) -> None:
        """Count what has been added, whether to the cache or to a value in it."""
        if self.weight + weight > self.capacity:
            self.clear()
        self.weight += weight

    def clear(self) -> None:
        super().clear()
        self.weight = 0
        if self._on_clear is not None:
            self._on_clear()
