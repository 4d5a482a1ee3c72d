"""The undocumented name of Django's that the mixin uses, and a check that it still means what it did."""

from types import SimpleNamespace
from typing import Any

from django.middleware.cache import UpdateCacheMiddleware

from rbac_middleware.errors import ConfigurationError


def keep_out_of_cache(request: Any) -> bool:
    """Tell Django's cache not to store the answer to this request. Returns whether it was going to."""
    was_wanted = bool(vars(request).get("_cache_update_cache"))
    request._cache_update_cache = False
    return was_wanted


def _check_internals() -> None:
    request, stores = SimpleNamespace(), getattr(UpdateCacheMiddleware, "_should_update_cache", lambda *_: None)
    request._cache_update_cache = True
    if not (stores(None, request, None) and keep_out_of_cache(request) and not stores(None, request, None)):
        raise ConfigurationError("this release of Django cannot be guarded: upgrade rbac-middleware")


_check_internals()
