"""Finds the apps inside middleware, and tells which of them have an adapter. Imports no framework."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager
from typing import Any

from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.startup.routes import Route

from .dry_run import DryRun, Routed

EXTENSION = "rbac_middleware"  # the adapter's key in Flask's `app.extensions`, and on a request


class MarkReader:
    """An adapter that enforces marks. The underscore keeps its hook out of the public names of a subclass."""

    def _inventory(self, owner: object) -> tuple[GuardCore, list[Route]]:
        """Run the start-up check for `rbac routes`. `owner` is the nearest app around the adapter."""
        raise NotImplementedError

    def _dry_run(self, owner: object, run: DryRun) -> AbstractContextManager[Routed]:
        """Find where a request would go, for `rbac explain`. Within the block, the marks' callables can be given it."""
        raise NotImplementedError


class TableReader:
    """An adapter that goes by the `routes` table alone."""

    def _table_core(self) -> GuardCore:
        """Run the start-up check for `rbac routes`."""
        raise NotImplementedError


def _is_instance(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_router(value: object) -> bool:
    return _is_instance(value, "starlette.routing", "Router")


def is_starlette(value: object) -> bool:
    return _is_instance(value, "starlette.applications", "Starlette")


def is_flask(value: object) -> bool:
    return _is_instance(value, "flask.app", "Flask")


def is_django(value: object) -> bool:
    return _is_instance(value, "django.core.handlers.base", "BaseHandler")


def django_middleware() -> type[MarkReader] | None:
    """The Django adapter's class, if the settings have it."""
    from django.conf import settings
    from django.utils.module_loading import import_string

    listed = map(import_string, settings.MIDDLEWARE)
    return next((each for each in listed if MarkReader in getattr(each, "__mro__", ())), None)


def enforces_marks(value: Any) -> bool:
    if is_django(value):
        return django_middleware() is not None
    if is_starlette(value):
        return any(MarkReader in getattr(each.cls, "__mro__", ()) for each in value.user_middleware)
    if is_router(value):
        return any(enforces_marks(each) for each in layers_of(value.middleware_stack)[:-1])
    return EXTENSION in value.extensions if is_flask(value) else issubclass(type(value), MarkReader)


def layers_of(app: Any) -> list[Any]:
    """`app` and the apps inside it, down to a router. By convention, middleware keeps the next one as `.app`."""
    links: list[Any] = []
    while app is not None and len(links) < 100:
        app = app.__self__ if inspect.ismethod(app) else app
        links.append(app)
        if is_router(app):
            break
        app = app.router if is_starlette(app) else getattr(app, "app", None)
    return links


def is_in_debug_mode(app: object) -> bool:
    """Whether Flask, Starlette or Django is in debug mode, in `app` or in the layers inside it."""
    return any(
        sys.modules["django.conf"].settings.DEBUG if is_django(link) else getattr(link, "debug", None) is True
        for link in layers_of(app)
    )


def own_prefix(app: object) -> str | None:
    """The prefix that FastAPI or Django puts in place of the server's, once it is called."""
    for link in layers_of(app):
        if prefix := _django_prefix() if is_django(link) else getattr(link, "root_path", None):
            return str(prefix)
    return None


def _django_prefix() -> object:
    """It asks Django and not the settings, because under ASGI 4.2 leaves `FORCE_SCRIPT_NAME` in the path."""
    from django.core.handlers.asgi import ASGIRequest

    return ASGIRequest({"method": "GET", "path": "/"}, None).script_name


def apps_within(app: object) -> Iterator[Any]:
    """The routers, Flask apps and Django handlers that `app` holds in any way, unless they guard themselves."""
    return (each for each in callables_within(app) if is_app(each))


def is_app(value: object) -> bool:
    return is_router(value) or is_flask(value) or is_django(value)


def callables_within(app: object) -> Iterator[Any]:
    """`app`, and what it may pass a request to, down to the first app of a known kind."""
    seen: set[int] = set()
    pending = [app]
    while pending and len(seen) < 1000:
        value: Any = pending.pop()
        if id(value) in seen or isinstance(value, type) or not callable(value):
            continue
        seen.add(id(value))
        if enforces_marks(value):
            continue
        yield value
        if not is_app(value):
            pending += [value.router] if is_starlette(value) else _held_by(value)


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
