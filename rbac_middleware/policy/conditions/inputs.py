"""What a test may look at. This is the only place where the app's object is read."""

from collections.abc import Mapping
from enum import Enum

from ..subject import Subject

MISSING = object()  # in place of an attribute that cannot be read


class Inputs:
    """The subject and the object of one request. An attribute is read when a test first needs it, and only once."""

    __slots__ = ("_read", "creating", "obj", "subject")

    def __init__(self, subject: Subject, obj: object, creating: bool) -> None:
        self.subject, self.obj, self.creating = subject, obj, creating
        self._read: dict[str, object] = {}

    def attribute(self, name: str) -> object:
        if name not in self._read:
            self._read[name] = _read(self.obj, name)
        return self._read[name]


def _read(obj: object, name: str) -> object:
    try:
        if not isinstance(obj, Mapping):
            found = getattr(obj, name)
        elif name in obj:  # a defaultdict would invent a value
            found = obj[name]
        else:
            return MISSING
        return found.value if isinstance(found, Enum) else found
    except Exception:
        return MISSING
