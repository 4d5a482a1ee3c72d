"""Sends a browser that is not signed in to the app's login page."""

from urllib.parse import parse_qsl, quote, unquote, urlencode, urlsplit

import flask
from werkzeug.routing import BuildError

from rbac_middleware.errors import ConfigurationError

from ..browsers import is_browser, is_token

_PLAIN = "/!$&'()*+,:;=@"  # not the backslash, which browsers read as a slash


class LoginView:
    """An endpoint's name, or a URL."""

    def __init__(self, view: str) -> None:
        if not isinstance(view, str) or not view.isprintable() or not view:
            raise ConfigurationError(f'login_view must be a URL or an endpoint such as "auth.login", not {view!r}')
        self._view = view
        self._is_url = view.startswith(("/", "http://", "https://"))

    def check(self, app: flask.Flask) -> None:
        if self._is_url:
            return
        rules = [rule for rule in app.url_map.iter_rules() if rule.endpoint == self._view]
        if not rules:
            raise ConfigurationError(
                f"login_view is `{self._view}`, but the app has no such endpoint: name it as for url_for, or give a URL"
            )
        if not any(app.url_default_functions.values()) and all(r.arguments - set(r.defaults or ()) for r in rules):
            raise ConfigurationError(f"login_view is `{self._view}`, whose route needs arguments: give its URL")

    def location(self, request: flask.Request) -> str | None:
        """Where to send the request. None for an API client, and for the login page itself, which would loop."""
        accept, authorization = request.headers.get("Accept"), request.headers.get("Authorization")
        # Flask's test client sends no `Accept`, and an app's tests expect the redirect that Flask-Login gave them.
        may_be_test = accept is None and authorization is None and not request.is_json
        if is_token(authorization) or not (is_browser(accept) or may_be_test) or request.endpoint == self._view:
            return None
        try:
            login = urlsplit(self._view if self._is_url else flask.url_for(self._view))
        except BuildError:
            flask.current_app.logger.exception("The URL of login_view could not be built, so the answer is 401")
            return None
        path = "/" + (request.script_root + request.path).lstrip("/")  # `//name` would be another site
        is_same_host = login.netloc.lower() in ("", request.host.lower())
        if is_same_host and unquote(login.path).rstrip("/") == path.rstrip("/"):
            return None
        back = quote(path, _PLAIN)
        if request.query_string:
            back += "?" + quote(request.query_string, _PLAIN + "?%")
        if not is_same_host or login.scheme not in ("", request.scheme):
            back = f"{request.scheme}://{request.host}{back}"
        kept = [pair for pair in parse_qsl(login.query, keep_blank_values=True) if pair[0] != "next"]
        return login._replace(query=urlencode([*kept, ("next", back)])).geturl()
