"""Reads the guard from the settings, and checks the order of MIDDLEWARE."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from django.conf import settings
from django.middleware.cache import UpdateCacheMiddleware
from django.utils.module_loading import import_string

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.guard import core_of
from rbac_middleware.guard.refusal import Refusal
from rbac_middleware.guard.request.request import Request

from .site_cache import put_behind_guard


def configured_core() -> GuardCore:
    guard = getattr(settings, "RBAC_GUARD", None)
    if guard is None:
        raise ConfigurationError('set RBAC_GUARD to the dotted path of a guard, such as "mysite.access.guard"')
    return core_of(_imported("RBAC_GUARD", guard))


def configured_handler() -> Callable[[Request, Refusal], Any] | None:
    handler = _imported("RBAC_ON_REFUSAL", getattr(settings, "RBAC_ON_REFUSAL", None))
    if handler is not None and (not callable(handler) or inspect.iscoroutinefunction(handler)):
        raise ConfigurationError(
            f"RBAC_ON_REFUSAL must be a plain function of (request, refusal) or its dotted path, not {handler!r}"
        )
    return handler


def _imported(setting: str, value: object) -> object:
    try:
        return import_string(value) if isinstance(value, str) else value
    except ImportError as error:
        raise ConfigurationError(f"{setting} is {value!r}, which cannot be imported: {error}") from error


class Neighbours(NamedTuple):
    """What the rest of MIDDLEWARE means for the guard."""

    may_call_views: bool  # a `process_view` of the app's runs before the guard's, and could run the view itself
    caches_pages: bool


def neighbours_of(own: type) -> Neighbours:
    """Raises ConfigurationError for middleware that comes after `own`, and must come before it."""
    listed = [(path, import_string(path)) for path in settings.MIDDLEWARE]
    place = next((place for place, (_, each) in enumerate(listed) if each is own), len(listed))
    if faults := [
        f"put RBACMiddleware after {path}: {why}"
        for path, each in listed[place + 1 :]
        for why in _reasons_to_go_first(each)
    ]:
        raise ConfigurationError("\n".join(faults))
    for _, each in listed:
        put_behind_guard(each)
    earlier = [each for _, each in listed[:place]]
    return Neighbours(any(map(_hooks_views, earlier)), any(map(_stores_pages, earlier)))


def _reasons_to_go_first(middleware: Any) -> Iterator[str]:
    if _hooks_views(middleware):
        yield "its `process_view` could change a call that the guard has let in"
    if _stores_pages(middleware):
        yield "it would keep one subject's page for the next"
    if any(base.__module__ == "django.contrib.auth.middleware" for base in getattr(middleware, "__mro__", ())):
        yield "the guard needs its user"


def _hooks_views(middleware: Any) -> bool:
    """Whether it has a `process_view` other than one of Django's, which can only refuse a request."""
    if hook := getattr(middleware, "process_view", None):
        return not hook.__module__.startswith("django.")
    # Middleware that is written as a function sets the hook on what it returns, so its code has the name.
    return "process_view" in getattr(getattr(middleware, "__code__", None), "co_names", ())


def _stores_pages(middleware: Any) -> bool:
    return isinstance(middleware, type) and issubclass(middleware, UpdateCacheMiddleware)
