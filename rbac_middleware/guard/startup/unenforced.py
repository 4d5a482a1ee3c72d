"""Finds the marks that an app holds and its guard will not read, whatever the framework.

Each use of a mark leaves a `Placement` on what it marks. This follows the references that the garbage
collector knows of from the app to those, so it runs none of the app's code.
"""

import asyncio
import functools
import gc
import logging
import threading
import types
from collections import deque
from collections.abc import Callable, Iterable, Iterator

from ...errors import ConfigurationError
from ..marks import PLACEMENTS, Placement

log = logging.getLogger("rbac_middleware")

_MOST_OBJECTS = 500_000
_CACHE: type = type(functools.cache(id))
# These lead to all that the process holds, which is more than the app does.
_SHARED = (
    types.ModuleType,
    types.FrameType,
    types.GeneratorType,
    types.CoroutineType,
    types.AsyncGeneratorType,
    logging.Logger,
    logging.Handler,
    threading.Thread,
    asyncio.AbstractEventLoop,
    asyncio.Future,
)
_ADVICE = (
    "A mark does nothing unless it is on an endpoint that an adapter for its framework dispatches to. Move it to "
    "such an endpoint, or give its app that adapter. Or remove the mark, and write an entry for its path in the "
    "`routes` table. If no path leads to it, as with a socket's events, call `guard.policy.check` in its code."
)


def held_marks(roots: Iterable[object], enters: Callable[[object], bool]) -> set[Placement]:
    """The marks on all that `roots` hold, nearest first and up to a limit. `enters` is asked about each object."""
    seen = {id(root): root for root in roots}  # it keeps each alive, so that no id is used twice
    pending = deque(seen.values())
    found: set[Placement] = set()
    while pending:
        value = pending.popleft()
        if type(value) is Placement:
            found.add(value)
        elif not issubclass(type(value), _SHARED) and enters(value):  # `isinstance` would wake a lazy proxy
            for each in filter(gc.is_tracked, _held(value)):
                if id(each) not in seen and len(seen) < _MOST_OBJECTS:
                    seen[id(each)] = each
                    pending.append(each)
    if len(seen) >= _MOST_OBJECTS:
        log.warning("The app holds over %d objects: the rest were not searched for unenforced marks", _MOST_OBJECTS)
    return found


def _held(value: object) -> Iterable[object]:
    if type(value) is _CACHE and value.__module__ == "typing":  # it remembers each `Generic[...]` in the process
        return ()
    if type(value) is types.FunctionType:
        namespaces = id(value.__globals__), id(value.__builtins__)  # type: ignore[attr-defined, unused-ignore]
        return [each for each in gc.get_referents(value) if id(each) not in namespaces]
    return _held_by_class(value) if issubclass(type(value), type) else gc.get_referents(value)  # type: ignore[arg-type]


def _held_by_class(kind: type) -> Iterator[object]:
    """Its marks, bases, marked or wrapped methods, and lists of functions or classes, such as an admin's `actions`.

    Its other attributes are as shared as a module's.
    """
    yield from kind.__bases__
    for name, member in list(vars(kind).items()):
        if type(member) is types.FunctionType:
            if member.__closure__ or hasattr(member, PLACEMENTS):
                yield member
        elif name == PLACEMENTS or type(member) is staticmethod or type(member) is classmethod:
            yield member
        elif type(member) in (list, tuple):
            yield from (each for each in member if issubclass(type(each), type | types.FunctionType))


def refuse(unread: Iterable[Placement]) -> None:
    if placements := sorted(unread, key=lambda each: (each.file, each.line)):
        lines = (f"{each} has a mark, but nothing here would enforce it" for each in placements)
        raise ConfigurationError("\n".join([*dict.fromkeys(lines), _ADVICE]))
