"""All the names of Flask and Werkzeug that are not public, and a check that they still mean what they did."""

import io
from collections.abc import Callable, Mapping
from urllib.parse import urlencode

import flask
from werkzeug.routing import BaseConverter, Map, Rule

from rbac_middleware.errors import ConfigurationError

# The object behind the proxy, on which the adapter keeps what it knows of the request.
current_request: Callable[[], flask.Request] = flask.request._get_current_object  # type: ignore[attr-defined]


def converters_of(rule: Rule) -> Mapping[str, BaseConverter]:
    return rule._converters


def body_already_read(request: flask.Request) -> bytes:
    if "form" in vars(request) and request.form:
        return urlencode(list(request.form.items(multi=True))).encode()
    return bytes(vars(request).get("_cached_data") or b"")


def is_static(view: object) -> bool:
    return getattr(view, "__module__", None) in ("flask.app", "flask.blueprints")


def is_automatic(rule: Rule, method: str | None) -> bool:
    return method == "OPTIONS" and getattr(rule, "provide_automatic_options", False)


def check_internals() -> None:
    request = flask.Request({"wsgi.input": io.BytesIO(b"body"), "CONTENT_LENGTH": "4"})
    Map([rule := Rule("/<id>")])
    if request.get_data() != body_already_read(request) or "id" not in getattr(rule, "_converters", ()):
        raise ConfigurationError("this release of Flask cannot be guarded: upgrade rbac-middleware")
