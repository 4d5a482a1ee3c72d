"""A project's guard, and the start-up check of each set of URLs that it serves."""

import contextlib
import weakref
from collections.abc import Iterator, Sequence
from typing import Any

from django.conf import settings
from django.core.exceptions import ViewDoesNotExist
from django.urls import get_resolver
from django.utils.module_loading import import_string

from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.marks import marks_of
from rbac_middleware.guard.startup.routes import Route

from ..unenforced_marks import refuse_marks
from .backend import check_backends
from .configuration import configured_core, configured_handler, neighbours_of
from .internals import check_internals, error_handler
from .mixin_checks import check_mixins
from .urls import Chain, chains, names_of
from .views import View


class _CheckedURLs:
    """The URLs that have passed one guard's start-up check.

    They are kept apart from the middleware, which Django's test client loads anew for each test.
    """

    def __init__(self) -> None:
        self.by_id: dict[int, tuple[Sequence[Any], list[Route]]] = {}  # the patterns are kept, so no id is reused
        self.views: dict[int, View] = {}  # by the id of the view's callback

    def routes(self) -> Iterator[Route]:
        return (route for _, routes in list(self.by_id.values()) for route in routes)


_CHECKED: weakref.WeakKeyDictionary[GuardCore, _CheckedURLs] = weakref.WeakKeyDictionary()


class Project:
    def __init__(self, middleware: type) -> None:
        self.core = configured_core()
        self.site = self.core.admin_site(getattr(settings, "RBAC_ADMIN", None))
        self.on_refusal = configured_handler()
        self.neighbours = neighbours_of(middleware)
        check_backends()
        if self.core not in _CHECKED:
            check_internals()
            _CHECKED[self.core] = _CheckedURLs()
            self.core.serve_app(_CHECKED[self.core].routes)
        self._checked, self._views = _CHECKED[self.core].by_id, _CHECKED[self.core].views

    def view_of(self, callback: object) -> View:
        return self._views.get(id(callback)) or self._views.setdefault(id(callback), View(callback))

    def start(self, urlconf: object = None) -> None:
        """Raises ConfigurationError. URLs that a middleware picks for a request are checked when it first does."""
        patterns = get_resolver(urlconf).url_patterns
        if id(patterns) not in self._checked:
            self._checked[id(patterns)] = patterns, self.checked_routes(urlconf, warn=True)

    def checked_routes(self, urlconf: object = None, *, warn: bool = False) -> list[Route]:
        found = list(chains(get_resolver(urlconf).url_patterns))
        views = [self.view_of(chain[-1].callback) for chain in found]
        refuse_marks(
            own=[*(chain[-1] for chain in found), *(each for each in _hooks(urlconf) if marks_of(each).restrictions())],
            read=[each for view in views for each in view.placements()],
        )
        check_mixins(views, self.core.source.active.policy, warn=warn)
        routes = [route for pair in zip(found, views, strict=True) for route in _routes_of(*pair)]
        self.core.check_routes(routes, warn=warn)
        # A format suffix repeats its route.
        distinct = {(route.method, route.path.rstrip("/"), route.marks): route for route in reversed(routes)}
        return sorted(distinct.values(), key=lambda route: (route.path, route.method or ""))


def _hooks(urlconf: object) -> Iterator[object]:
    """The middleware and the error views, which Django calls with no check."""
    yield from map(import_string, settings.MIDDLEWARE)
    for status in 400, 403, 404, 500:
        with contextlib.suppress(ImportError, ViewDoesNotExist):  # Django's own check reports it
            yield error_handler(urlconf, status)


def _routes_of(chain: Chain, view: View) -> Iterator[Route]:
    path, names = view.template(chain), names_of(chain)
    is_admin = any(getattr(link, "app_name", None) == "admin" for link in chain)
    for method in view.listed_methods():
        yield Route(method, path, view.marks_for(method or ""), names, view.endpoint, view.handler(method), is_admin)
