"""Refusals as Django's responses: pages for a browser, and the problem document for any other client."""

import contextlib
from collections.abc import Iterable
from typing import Any
from urllib.parse import urlsplit

from django.apps import apps
from django.conf import settings
from django.core.exceptions import PermissionDenied
from django.http import Http404, HttpResponse, HttpResponseBase
from django.shortcuts import resolve_url
from django.urls import NoReverseMatch, reverse
from django.utils.cache import add_never_cache_headers

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.guard.refusal import Refusal, render

from ..browsers import is_browser, is_token
from .internals import error_handler
from .views import View

_ERRORS = {403: PermissionDenied, 404: Http404}


def response_of(request: Any, status: int, headers: Iterable[tuple[str, str]], body: bytes) -> Any:
    response = HttpResponse(b"" if request.method == "HEAD" else body, status=status)
    del response["Content-Type"]
    # Django sends one line for each header, and browsers read only the first challenge of a line.
    for name, value in sorted(headers, key=lambda header: not header[1].startswith("Basic ")):
        response[name] = f"{response[name]}, {value}" if name in response else value
    return response


def problem(request: Any, refusal: Refusal) -> Any:
    return response_of(request, refusal.status, *render(refusal))


def page(request: Any, view: View | None, match: Any, refusal: Refusal) -> Any:
    """The project's login redirect or error page, for a browser. None if the problem document is to be sent."""
    accept, response = request.META.get("HTTP_ACCEPT"), None
    if refusal.reason == "unauthenticated":
        own = _own_login(view, match)
        # Django's test client sends no `Accept`, and an app's tests expect the redirect of `login_required`.
        is_person = is_browser(accept) and not is_token(request.META.get("HTTP_AUTHORIZATION"))
        if is_person or (own and (accept is None or is_browser(accept))):
            response = _to_login(request, own or settings.LOGIN_URL)
    elif refusal.status in _ERRORS and is_browser(accept):
        error = _ERRORS[refusal.status](refusal.detail)
        describe_in(error, refusal)
        handler = error_handler(getattr(request, "urlconf", None), refusal.status)
        response = handler(request, exception=error)
    return response and completed(response, refusal)


def completed(response: Any, refusal: Refusal) -> Any:
    """The app's own answer to a refusal, with the guard's headers that it lacks."""
    if not isinstance(response, HttpResponseBase):
        raise ConfigurationError(f"the handler of a refusal must return a response, not a {type(response).__name__}")
    add_never_cache_headers(response)
    for name, value in refusal.headers.items():
        if name != "WWW-Authenticate" or response.status_code == 401:
            response.setdefault(name, str(value))
    return rendered(response)


def describe_in(error: Any, refusal: Refusal) -> None:
    """Give the framework's error what the app's handler may want to know of the refusal."""
    for name in "reason", "action", "target", "conditions":
        setattr(error, name, getattr(refusal, name))


def _own_login(view: View | None, match: Any) -> Any:
    """Where the view itself would send a visitor, if anywhere."""
    if view is None:
        return None
    if match.app_name == "admin":
        with contextlib.suppress(NoReverseMatch):
            return reverse("admin:login", current_app=match.namespace)
    stated = getattr(view.callback, "login_url", None) or view.setting("login_url")
    return (stated or settings.LOGIN_URL) if view.asks_for_login else None


def _to_login(request: Any, login: Any) -> Any:
    if not login or not apps.is_installed("django.contrib.auth"):
        return None
    from django.contrib.auth.views import redirect_to_login  # it imports models

    url = urlsplit(resolve_url(login))
    if url.netloc:
        return redirect_to_login(request.build_absolute_uri(), login)
    return None if url.path == request.path else redirect_to_login(request.get_full_path(), login)


def rendered(response: Any) -> Any:
    return response if getattr(response, "is_rendered", True) else response.render()
