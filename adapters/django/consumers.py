"""Walks Channels' routers, and refuses a marked consumer that is reached with no guard before it.

Channels passes no Django middleware, and has no hook of its own for this. So `close_unguarded` wraps the `__call__`
of its consumers and routers. What has no mark runs as it did. Channels need not be installed.
"""

import copy
import functools
import importlib
import logging
import sys
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any

from django.conf import settings
from django.urls import re_path
from django.utils.module_loading import import_string

from rbac_middleware.errors import ConfigurationError, RBACError
from rbac_middleware.guard.marks import marks_of, placements_on
from rbac_middleware.guard.refusal import Refusal, render
from rbac_middleware.guard.request.state import get_current
from rbac_middleware.policy.requirements import Mark

from ..asgi.connections import close_socket
from ..asgi.messages import App, Receive, Scope, Send, reply
from ..wrapped_apps import TableReader, enforces_marks
from .urls import Chain

log = logging.getLogger("rbac_middleware")

PROTOCOLS = ("http", "websocket")
ADVICE = "For Channels, wrap the router in rbac_middleware.adapters.channels.RBACRouter."
_UNCHECKED = f"has a mark that no guard has checked, so it is refused. {ADVICE}"
_WENT_ROUND = (
    "was reached through middleware that RBACRouter cannot follow, so it is refused. "
    "Put that middleware around RBACRouter, not inside it."
)
_IS_COPY = "_rbac_is_copy"  # on what `with_endpoints` makes
# The marks that `RBACRouter` has checked for the connection in progress.
CHECKED: ContextVar[tuple[Mark, ...] | None] = ContextVar("rbac_middleware.checked_marks", default=None)
# True from the start of `RBACRouter` until the connection reaches the guard of one of its endpoints.
ROUTING: ContextVar[bool] = ContextVar("rbac_middleware.routing", default=False)

# For each router that has been called, a copy that refuses its marked endpoints. None if it has no marks.
_closed_copies: weakref.WeakKeyDictionary[Any, Any] = weakref.WeakKeyDictionary()
_SLASHES = re_path("^/*", print)  # each `URLRouter` drops the slashes at the start of what is left of the path


def _is(app: object, name: str) -> bool:
    return isinstance(app, getattr(sys.modules.get("channels.routing"), name, ()))


def _is_router(app: object) -> bool:
    return _is(app, "URLRouter") or _is(app, "ProtocolTypeRouter")


def _inner_attribute(app: object, depth: int = 0) -> str | None:
    """Where middleware keeps its app, if that leads to a router, a consumer or an app with a guard of its own."""
    if depth > 100 or enforces_marks(app) or isinstance(app, TableReader) or placements_on(app):
        return None
    for name in ("inner", "application", "app"):
        inner = getattr(app, "__dict__", {}).get(name)
        if callable(inner):
            is_known = _is_router(inner) or hasattr(inner, "consumer_class") or enforces_marks(inner)
            if is_known or placements_on(inner) or _inner_attribute(inner, depth + 1):
                return name
    return None


def endpoints(app: Any, chain: Chain = ()) -> Iterator[tuple[Any, Chain]]:
    """Each app that the routers and middleware in `app` lead to, with the patterns on the way to it."""
    if _is(app, "URLRouter"):
        for route in app.routes:
            yield from endpoints(route.callback, (*chain, _SLASHES, route))
    elif _is(app, "ProtocolTypeRouter"):
        for protocol in filter(app.application_mapping.__contains__, PROTOCOLS):
            yield from endpoints(app.application_mapping[protocol], chain)
    elif name := _inner_attribute(app):
        yield from endpoints(getattr(app, name), chain)
    else:
        yield app, chain


def with_endpoints(app: Any, replacements: Iterator[App]) -> Any:
    """A copy of `app` with other apps in place of its `endpoints`, given in the same order."""
    if not _is_router(app) and not _inner_attribute(app):
        return next(replacements)
    twin = copy.copy(app)
    vars(twin)[_IS_COPY] = True
    if _is(app, "URLRouter"):
        twin.routes = [copy.copy(route) for route in app.routes]
        for route in twin.routes:
            route.callback = with_endpoints(route.callback, replacements)
    elif _is(app, "ProtocolTypeRouter"):
        mapping = twin.application_mapping = dict(app.application_mapping)
        for protocol in filter(mapping.__contains__, PROTOCOLS):
            mapping[protocol] = with_endpoints(mapping[protocol], replacements)
    elif name := _inner_attribute(app):
        setattr(twin, name, with_endpoints(getattr(app, name), replacements))
    return twin


def asgi_application() -> Any:
    """The project's ASGI_APPLICATION. None without Channels, or if it cannot be imported now, as before `migrate`."""
    name = getattr(settings, "ASGI_APPLICATION", None)
    if not name or not close_unguarded():
        return None
    try:
        return import_string(name)
    except RBACError:
        raise
    except Exception:
        log.debug("ASGI_APPLICATION could not be imported, so its consumers were not checked", exc_info=True)
        return None


@functools.cache
def close_unguarded() -> bool:
    """False if Channels is not installed."""
    try:
        consumer, routing = (importlib.import_module(f"channels.{name}") for name in ("consumer", "routing"))
    except ImportError:
        return False
    consumer.AsyncConsumer.__call__ = _closing_consumer(consumer.AsyncConsumer.__call__)
    for router in routing.URLRouter, routing.ProtocolTypeRouter:
        router.__call__ = _closing_router(router.__call__)
    return True


def _has_other_guard() -> bool:
    """As when a Starlette app mounts the consumer or the router, and has read its marks."""
    return CHECKED.get() is None and get_current() is not None


def _closing_consumer(call: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(call)
    async def closing(self: Any, scope: Scope, receive: Receive, send: Send) -> Any:
        is_denier = type(self).__module__ == "channels.security.websocket"  # it answers a wrong origin
        if ROUTING.get() and not is_denier:
            return await _refuse(type(self), scope, receive, send, _WENT_ROUND)
        if _has_other_guard() or _restrictions_of(self.__class__).issubset(CHECKED.get() or ()):
            return await call(self, scope, receive, send)
        return await _refuse(type(self), scope, receive, send)

    return closing


def _closing_router(call: Callable[..., Any]) -> Callable[..., Any]:
    """For marks that a consumer cannot see: on the result of `as_asgi()`, on middleware, or on a plain function."""

    @functools.wraps(call)
    async def closing(self: Any, scope: Scope, receive: Receive, send: Send) -> Any:
        if ROUTING.get() and scope["type"] in PROTOCOLS and not vars(self).get(_IS_COPY):
            return await _refuse(self, scope, receive, send, _WENT_ROUND)
        if placements_on(self) and marks_of(self).restrictions() and not _has_other_guard():
            return await _refuse(self, scope, receive, send)
        if self not in _closed_copies:
            apps = [app for app, _ in endpoints(self)]
            kept = [_Closed(app) if marks_of(app).restrictions() else app for app in apps]
            _closed_copies[self] = None if kept == apps else with_endpoints(self, iter(kept))
        return await call(_closed_copies[self] or self, scope, receive, send)

    return closing


@functools.lru_cache(maxsize=4096)
def _restrictions_of(consumer: Hashable) -> frozenset[Mark]:
    return marks_of(consumer).restrictions()


class _Closed:
    def __init__(self, marked: object) -> None:
        self._marked = marked

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await _refuse(self._marked, scope, receive, send)


async def _refuse(marked: object, scope: Scope, receive: Receive, send: Send, why: str = _UNCHECKED) -> None:
    name = getattr(marked, "__qualname__", type(marked).__qualname__)
    message = f"`{name}` {why}"
    if scope["type"] not in PROTOCOLS:
        raise ConfigurationError(message)
    log.error("%s", message)
    refusal = Refusal(500, "not_checked")
    if scope["type"] == "http":
        return await reply(refusal.status, *render(refusal))(scope, receive, send)
    await close_socket(send, refusal)
