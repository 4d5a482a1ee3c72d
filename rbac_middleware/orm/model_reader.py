"""What a guarded model adds to the reading of its rows: keys from assigned links, and `rbac_columns`."""

import inspect

from ..policy.conditions import MISSING, AnyItem, Inputs, ObjectReader, Unknown
from .libraries import guarded_model
from .models import GuardedModel
from .reader import RowReader

_UNSAVED = Unknown("it is the key of a row that is not saved")


class ModelReader(ObjectReader):
    """Reads through `inner`. `own` has a view's settings, which come before those of its rows' class."""

    __slots__ = ("_inner", "_own")

    def __init__(self, inner: ObjectReader, own: GuardedModel | None = None) -> None:
        self._inner, self._own = inner if isinstance(inner, RowReader) else RowReader(), own

    def attribute(self, obj: object, name: str) -> object:
        guarded = self._own if self._own is not None and self._own.covers(obj) else guarded_model(obj)
        if guarded is None:
            return self._inner.attribute(obj, name)
        if assigned := guarded.assigned_link(obj, name):
            linked, key = assigned
            found = None if linked is None else self.attribute(linked, key)
            return _UNSAVED if found is None and linked is not None else found
        if guarded.columns and name in guarded.columns and _lacks(obj, name):
            return self._inner.computed(obj, name, guarded.columns[name])
        return self._inner.attribute(obj, name)

    def link(self, owner: Inputs, name: str) -> object:
        return self._inner.link(owner, name)

    def any_item(self, owner: Inputs, test: AnyItem) -> bool | Unknown:
        return self._inner.any_item(owner, test)


def _lacks(row: object, name: str) -> bool:
    """Whether neither the row nor its class has the name. A property is not run to find out."""
    return inspect.getattr_static(row, name, MISSING) is MISSING
