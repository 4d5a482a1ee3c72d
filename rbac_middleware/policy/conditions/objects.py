"""How the app's objects are read. An ORM's rows need a database, so their reader is handed in from outside."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .inputs import Inputs
    from .related import AnyItem

COLLECTIONS = (list, tuple, set, frozenset)


@dataclass(frozen=True, slots=True)
class Unknown:
    """In place of what cannot be read or answered. `why` is logged, so it quotes no value and no exception's text."""

    why: str


MISSING = Unknown("the object lacks it")
TO_MANY = Unknown("a link on the way is a collection: write `any` to test its items")


class ObjectReader:
    """Reads mappings and plain objects. A subclass may read other kinds, and leave the rest to these methods.

    Each method may return an `Unknown`, or raise. Within one decision, none is asked the same thing twice.
    """

    __slots__ = ()

    def attribute(self, obj: object, name: str) -> object:
        if isinstance(obj, Mapping):
            return obj[name] if name in obj else MISSING  # noqa: SIM401 - a defaultdict would invent a value
        return getattr(obj, name, MISSING)

    def link(self, owner: "Inputs", name: str) -> object:
        """The one object that `owner.obj` links to, or None if it links to none."""
        return owner.attribute(name)

    def any_item(self, owner: "Inputs", test: "AnyItem") -> bool | Unknown:
        """Whether some item of the collection `test.attribute` of `owner.obj` passes all of `test.tests`."""
        return test.answer_for(owner.attribute(test.attribute), owner)


PLAIN_READER = ObjectReader()


def raised(error: Exception) -> Unknown:
    return Unknown(f"reading it raised {type(error).__name__}")
