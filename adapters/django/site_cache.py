"""Keeps Django's site-wide cache from answering ahead of the guard.

`FetchFromCacheMiddleware` answers before any `process_view`, and `cache_page` fills the very keys that it reads.
Django has no hook between the two, so the middleware's `process_request` is wrapped: a page that it finds is left on
the request, and the guard sends it once the request has been let in.
"""

import functools
from typing import Any

from django.middleware.cache import FetchFromCacheMiddleware
from django.utils.cache import patch_cache_control

from ..wrapped_apps import django_middleware

_FOUND = "rbac_cached_page"  # on a request
_IS_PUBLIC = "rbac_is_public"  # on a response, with which it goes into the cache
_wrapped: set[type] = set()


def put_behind_guard(middleware: Any) -> None:
    """Does nothing unless this entry of MIDDLEWARE reads the cache."""
    if not isinstance(middleware, type) or not issubclass(middleware, FetchFromCacheMiddleware):
        return
    if middleware in _wrapped:
        return
    kind: Any = middleware
    fetch = kind.process_request

    @functools.wraps(fetch)
    def process_request(self: Any, request: Any) -> Any:
        page = fetch(self, request)
        is_site_wide = type(self) is kind and request.resolver_match is None  # `cache_page` uses a subclass, later
        if page is None or not is_site_wide or django_middleware() is None:
            return page
        if getattr(page, _IS_PUBLIC, False):
            setattr(request, _FOUND, page)
        return None

    kind.process_request = process_request
    _wrapped.add(kind)


def found_page(request: Any) -> Any:
    """The public page that the cache has for this request, if any."""
    return vars(request).get(_FOUND)


def label(response: Any, *, is_public: bool) -> None:
    """Say whether the cache may keep a response, and give it to other callers."""
    setattr(response, _IS_PUBLIC, is_public)
    if not is_public:
        patch_cache_control(response, private=True)
