"""All the undocumented names of Django and REST framework, and a check that they still mean what they did."""

import inspect
import io
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any

from django.http import FileResponse, HttpRequest, HttpResponse
from django.template import engines
from django.urls import URLResolver, get_resolver, include, path
from django.urls.resolvers import RegexPattern
from django.utils.regex_helper import normalize

from rbac_middleware.errors import ConfigurationError

_SIGN_IN = ("_user", "_auth", "_authenticator")


def chain_of(match: Any) -> Sequence[Any]:
    """The patterns that led to a view."""
    chain: Sequence[Any] = match.tried[-1]
    return chain


def with_placeholders(regex: str) -> str:
    """The longest path that a regular expression matches, with `{name}` for each group."""
    return re.sub(r"%\((\w+)\)s", r"{\1}", max((form for form, _ in normalize(regex)), key=len))


def error_handler(urlconf: object, status: int) -> Any:
    return get_resolver(urlconf).resolve_error_handler(status)


def close_with(response: Any, replaced: Any) -> None:
    """Have `response` close what `replaced` holds. `replaced.close()` would tell Django that the request is over."""
    response._resource_closers += replaced._resource_closers


def iterator_of(response: Any) -> Any:
    """The view's own iterator. `streaming_content` wraps it in a generator that does not pass `aclose` on."""
    return getattr(response, "_iterator", response.streaming_content)


def is_sent_as_file(response: Any) -> bool:
    return getattr(response, "file_to_stream", None) is not None


def add_context_processor(processor: Callable[[Any], dict[str, object]]) -> None:
    """It goes first, so that the project's own names win."""
    for backend in engines.all():
        engine = getattr(backend, "engine", backend)
        if processor not in getattr(engine, "template_context_processors", [processor]):
            engine.template_context_processors = (processor, *engine.template_context_processors)


def registered_admin(site: Any, model: Any) -> Any:
    return site._registry.get(model)


def registered_admins(site: Any) -> list[Any]:
    return list(site._registry.values())


def function_of_api_view(kind: type, handler: str) -> Any:
    """The function beneath `@api_view`, if this is the class that it made."""
    method = vars(kind).get(handler)
    if inspect.isfunction(method) and method.__module__ == "rest_framework.decorators":
        return inspect.getclosurevars(method).nonlocals.get("func")
    return None


def hand_over_sign_in(rest: Any, request: Any) -> None:
    """Copy a sign-in to Django's request. The view's own request finds it there, and does not authenticate again."""
    vars(request).update({name: getattr(rest, name) for name in _SIGN_IN})


def withdraw_sign_in(request: Any) -> None:
    for name in _SIGN_IN:
        vars(request).pop(name, None)


def check_internals() -> None:
    checks = {"Django": _django_is_known}
    if "rest_framework.views" in sys.modules:
        checks["REST framework"] = _rest_framework_is_known
    for name, check in checks.items():
        try:
            is_known = check()
        except (AttributeError, LookupError, TypeError):
            is_known = False
        if not is_known:
            raise ConfigurationError(f"this release of {name} cannot be guarded: upgrade rbac-middleware")


def _django_is_known() -> bool:
    outer = path("a/", include([path("b", print), inner := path("<int:id>", print)]))
    resolver = URLResolver(RegexPattern("^/"), [path("z", print), outer])
    close_with(HttpResponse(), file := FileResponse(io.BytesIO()))
    return (
        list(chain_of(resolver.resolve("/a/1"))) == [outer, inner]
        and with_placeholders(inner.pattern.regex.pattern) == "{id}"
        and callable(resolver.resolve_error_handler(403))
        and is_sent_as_file(file)
    )


def _rest_framework_is_known() -> bool:
    from rest_framework.decorators import api_view
    from rest_framework.request import ForcedAuthentication, Request

    request, authenticator = HttpRequest(), ForcedAuthentication("user", "token")
    (first := Request(request, authenticators=[authenticator])).user  # noqa: B018
    hand_over_sign_in(first, request)
    second = Request(request)
    return (second.user, second.auth, second.successful_authenticator) == ("user", "token", authenticator) and (
        function_of_api_view(api_view()(check_internals).cls, "get") is check_internals
    )
