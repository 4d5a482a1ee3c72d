"""The name of the code that answers a route, and where it is written."""

import functools
import inspect
import os
from types import FunctionType
from typing import Any, NamedTuple

from ..analysis.review.operations import Operation


class Place(NamedTuple):
    """Each part is None where it is not known, as for a mounted app."""

    name: str | None = None
    file: str | None = None  # relative to the current folder, if it is inside that
    line: int | None = None  # of its first decorator, if it has any

    @property
    def source(self) -> str:
        """The file and the line, for a table. An installed package's file is named from the package's own folder."""
        return f"{self.file.rpartition(f'-packages{os.sep}')[2]}:{self.line}" if self.file else ""


def place_of(operation: Operation) -> Place:
    code: Any = operation.route.handler or operation.route.endpoint
    while isinstance(code, functools.partial):
        code = code.func
    if code is None:
        return Place()
    code = getattr(code, "view_class", None) or inspect.unwrap(code)
    if isinstance(code, type):
        code = vars(code).get(operation.method.lower(), code)
    elif not inspect.isroutine(code):
        code = type(code)
    return _place(inspect.unwrap(code))


def _place(code: type | FunctionType) -> Place:
    name = str(getattr(code, "__qualname__", code)).rpartition("<locals>.")[2]
    try:
        file = inspect.getfile(code)
        line = _line_of_class(code) if isinstance(code, type) else code.__code__.co_firstlineno
    except (OSError, TypeError, AttributeError):  # it has no source, or is made at run time
        return Place(name)
    return Place(name, file.removeprefix(os.getcwd() + os.sep), line)


@functools.cache
def _line_of_class(kind: type) -> int:
    """Remembered, because Python parses the whole file to find it."""
    return inspect.getsourcelines(kind)[1]
