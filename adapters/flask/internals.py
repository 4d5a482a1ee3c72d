"""All the names of Flask and Werkzeug that are not public, and a check that they still mean what they did."""

import io
from collections.abc import Callable, Iterable, Mapping
from urllib.parse import urlencode

import flask
from werkzeug.routing import BaseConverter, Map, Rule
from werkzeug.wsgi import ClosingIterator

from rbac_middleware.errors import ConfigurationError

# The object behind the proxy, on which the adapter keeps what it knows of the request.
current_request: Callable[[], flask.Request] = flask.request._get_current_object  # type: ignore[attr-defined]


def converters_of(rule: Rule) -> Mapping[str, BaseConverter]:
    return rule._converters


def body_already_read(request: flask.Request) -> bytes:
    if "form" in vars(request) and request.form:
        return urlencode(list(request.form.items(multi=True))).encode()
    return bytes(vars(request).get("_cached_data") or b"")


def is_whole(body: Iterable[bytes]) -> bool:
    """Whether this is the body of a stock response that is in memory, and calls nothing when it is closed."""
    callbacks = type(body) is ClosingIterator and getattr(body, "_callbacks", None)
    response = callbacks and getattr(callbacks[-1], "__self__", None)
    return type(response) is flask.Response and type(response.response) is list and not response._on_close


def is_static(view: object) -> bool:
    return getattr(view, "__module__", None) in ("flask.app", "flask.blueprints", "flask.scaffold")  # the last in 2.x


def is_automatic(rule: Rule, method: str | None) -> bool:
    return method == "OPTIONS" and getattr(rule, "provide_automatic_options", False)


def check_internals() -> None:
    request = flask.Request({"wsgi.input": io.BytesIO(b"body"), "CONTENT_LENGTH": "4"})
    Map([rule := Rule("/<id>")])
    has_names = "id" in getattr(rule, "_converters", ()) and hasattr(flask.Response(), "_on_close")
    if not has_names or request.get_data() != body_already_read(request):
        raise ConfigurationError("this release of Flask cannot be guarded: upgrade rbac-middleware")
