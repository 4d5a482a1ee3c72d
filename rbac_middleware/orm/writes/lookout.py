"""Notices when a model becomes guarded, so that its library can be left alone until one is."""

import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ..models import is_guarded


class Lookout:
    """Calls `found` each time that one of a library's models may have become guarded.

    A class can be given its target at any time, by itself or through a base. If the class has one of the library's
    `metaclasses`, that is noticed at once. Nothing tells of an assignment to a plain class, so `glance` looks for it.
    """

    def __init__(self, metaclasses: tuple[type, ...], found: Callable[[], None]) -> None:
        self._metaclasses, self._found = metaclasses, found
        self._lock = threading.Lock()
        self._plain: dict[type, Mapping[str, object]] = {}  # the attributes of each plain class that has no target yet
        for metaclass in metaclasses:
            self._follow_assignments(metaclass)

    def add(self, models: Iterable[type]) -> None:
        """Call it with the models that exist already, and then with each new one as it is defined."""
        for model in models:
            bases = (base for base in model.__mro__[:-1] if not isinstance(base, self._metaclasses))
            with self._lock:
                self._plain = self._plain | {base: vars(base) for base in bases if not _guards(vars(base))}
            if is_guarded(model):
                self._found()

    def glance(self) -> None:
        if any(map(_guards, self._plain.values())):
            with self._lock:
                left = {base: attributes for base, attributes in self._plain.items() if not _guards(attributes)}
                self._found()
                self._plain = left

    def _follow_assignments(self, metaclass: Any) -> None:
        own = vars(metaclass).get("__setattr__")

        def assign(model: Any, name: str, value: object) -> None:
            if own:
                own(model, name, value)
            else:
                super(metaclass, model).__setattr__(name, value)
            if _guards({name: value}):
                self._found()

        metaclass.__setattr__ = assign


def _guards(attributes: Mapping[str, object]) -> bool:
    return attributes.get("rbac_target") is not None or attributes.get("rbac_parent") is not None
