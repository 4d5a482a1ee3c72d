"""Finds the apps inside middleware, and marks in them that nothing would enforce. Imports no framework."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.guard.marks import marks_of

EXTENSION = "rbac_middleware"  # the key of the Flask adapter in `app.extensions`


def _is(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_router(value: object) -> bool:
    return _is(value, "starlette.routing", "Router")


def _is_starlette(value: object) -> bool:
    return _is(value, "starlette.applications", "Starlette")


def _is_flask(value: object) -> bool:
    return _is(value, "flask.app", "Flask")


def _is_django(value: object) -> bool:
    return _is(value, "django.core.handlers.base", "BaseHandler")


def enforces_marks(value: Any) -> bool:
    if _is_starlette(value):
        return any(getattr(each.cls, "_enforces_marks", False) for each in value.user_middleware)
    if is_router(value):
        return any(enforces_marks(each) for each in chain(value.middleware_stack)[:-1])
    return EXTENSION in value.extensions if _is_flask(value) else hasattr(type(value), "_enforces_marks")


def chain(app: Any) -> list[Any]:
    """`app`, and each that it wraps by the convention of keeping it as `.app`, down to a router."""
    links: list[Any] = []
    while app is not None and len(links) < 100:
        app = app.__self__ if inspect.ismethod(app) else app
        links.append(app)
        if is_router(app):
            break
        app = app.router if _is_starlette(app) else getattr(app, "app", None)
    return links


def own_prefix(app: object) -> str | None:
    """The prefix that FastAPI or Django puts in place of the server's, once it is called."""
    for link in chain(app):
        prefix = (
            sys.modules["django.conf"].settings.FORCE_SCRIPT_NAME
            if _is_django(link)
            else getattr(link, "root_path", None)
        )
        if prefix:
            return str(prefix)
    return None


def apps_within(app: object) -> Iterator[Any]:
    """The routers, Flask apps and Django handlers that `app` holds in any way, unless they guard themselves."""
    seen: set[int] = set()
    pending = [app]
    while pending and len(seen) < 1000:
        value: Any = pending.pop()
        if id(value) in seen or isinstance(value, type) or not callable(value):
            continue
        seen.add(id(value))
        if enforces_marks(value):
            continue
        if is_router(value) or _is_flask(value) or _is_django(value):
            yield value
        else:
            pending += [value.router] if _is_starlette(value) else _held_by(value)


def _held_by(value: Any) -> Iterator[object]:
    if inspect.ismethod(value):
        yield value.__self__
        return
    held = list(getattr(value, "__dict__", {}).values())
    if isinstance(value, functools.partial):
        held += value.func, *value.args, *value.keywords.values()
    if inspect.isfunction(value):
        held += (value.__globals__.get(name) for name in value.__code__.co_names)
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that is not assigned yet
                held.append(cell.cell_contents)
    for each in held:
        if type(each) in (dict, list, tuple):
            yield from list(each.values() if type(each) is dict else each)[:1000]
        elif not inspect.isfunction(value) or not inspect.isfunction(each) or each.__closure__:
            yield each


def refuse_marks(app: object, *, started: bool = False) -> None:
    """Raise ConfigurationError if `app` has marked endpoints, since only the `routes` table guards it."""
    marked = [app] if marks_of(app) else []
    for inner in apps_within(app):
        marked += (each for each in endpoints(inner, started, set()) if marks_of(each))
    if marked:
        raise ConfigurationError(
            f"{getattr(marked[0], '__qualname__', marked[0])} has a mark, but nothing here would enforce it. Use "
            "rbac_middleware.adapters.flask or .starlette for its app, or move the mark to the `routes` table"
        )


def endpoints(app: Any, started: bool, seen: set[int]) -> Iterator[object]:
    if id(app) in seen:
        return
    seen.add(id(app))
    if _is_flask(app):
        yield from app.view_functions.values()
    elif is_router(app):
        for route in app.routes:
            yield getattr(route, "endpoint", None)
            inner = (
                getattr(route, "original_router", None)
                or getattr(route, "endpoint", None)
                or getattr(route, "app", None)
            )
            yield inner
            for each in () if inspect.isfunction(inner) and hasattr(route, "endpoint") else apps_within(inner):
                yield from endpoints(each, started, seen)
    elif started:  # Django imports its URLs late, and doing so early can break an app
        yield from _django_views(sys.modules["django.urls"].get_resolver().url_patterns)


def _django_views(patterns: Iterable[Any]) -> Iterator[object]:
    for pattern in patterns:
        yield from (_django_views(pattern.url_patterns) if hasattr(pattern, "url_patterns") else [pattern.callback])


def inventory(app: Any) -> Any:
    """An app's guard and routes, for the `rbac` command. None if neither framework adapter guards it."""
    for link in chain(app):
        if _is_flask(link) and EXTENSION in link.extensions:
            return link.extensions[EXTENSION]._inventory()
        if _is_starlette(link) and enforces_marks(link):
            return inventory(link.build_middleware_stack())
        if hasattr(type(link), "_inventory"):
            return link._inventory()
    return None
