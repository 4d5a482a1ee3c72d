"""Two ways of mixing marks with FastAPI's `Depends` that would start, and then fail at every request."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from rbac_middleware.guard.marks import require
from rbac_middleware.policy.requirements import Mark, Requirement


def slips(route: str, marks: Iterable[Mark], dependencies: Iterable[object]) -> Iterator[str]:
    """What is wrong with one route, and how to mend it."""
    if any(getattr(getattr(each, "func", each), "__module__", None) == require.__module__ for each in dependencies):
        yield (
            f"{route}: a mark in Depends(...) does nothing. Put it on the endpoint as a decorator, "
            "or cover a router's prefix with an entry in the `routes` table"
        )
    for mark in marks:
        for part in (mark.obj, mark.target, mark.tenant, mark.scope) if isinstance(mark, Requirement) else ():
            if callable(part) and (name := _asked_with_depends(part)):
                yield (
                    f"{route}: `{getattr(part, '__name__', part)}` asks for `{name}` with Depends, "
                    "but a mark's callable runs before FastAPI's dependencies. "
                    "Use deferred=True, and call access.enforce in the endpoint"
                )


def _asked_with_depends(function: Callable[..., Any]) -> str | None:
    """The first parameter that has `Depends` as its default or in its annotation."""
    depends = getattr(sys.modules.get("fastapi.params"), "Depends", ())
    for name, each in inspect.signature(function).parameters.items():
        if any(isinstance(value, depends) for value in (each.default, *getattr(each.annotation, "__metadata__", ()))):
            return name
    return None
