"""In INSTALLED_APPS, it adds the start-up check to `manage.py check`, which loads no middleware."""

from typing import Any
from urllib.parse import unquote, urlsplit

from django.apps import AppConfig, apps
from django.conf import settings
from django.core import checks
from django.shortcuts import resolve_url
from django.urls import NoReverseMatch, get_script_prefix, is_valid_path
from django.utils.translation import get_language

from rbac_middleware.errors import RBACError
from rbac_middleware.policy.requirements import PUBLIC
from rbac_middleware.policy.routes import RouteTable, path_segments

from ..unenforced_marks import refuse_marks
from ..wrapped_apps import TableReader, django_middleware, enforces_marks
from .consumers import ADVICE, asgi_application, close_unguarded, endpoints
from .project import Project
from .urls import path_of


class RBACConfig(AppConfig):  # type: ignore[misc]
    name = __package__
    label = "rbac_middleware"

    def ready(self) -> None:
        checks.register(check_project, checks.Tags.security, checks.Tags.urls)
        close_unguarded()


def check_project(**_: Any) -> list[Any]:
    middleware = django_middleware()
    if middleware is None:
        return [checks.Error(f"Nothing is guarded: add {__package__}.RBACMiddleware to MIDDLEWARE", id="rbac.E002")]
    try:
        project = Project(middleware)
        project.checked_routes()
        application = asgi_application()
    except RBACError as error:
        return [checks.Error(str(error), id="rbac.E001")]
    table = project.core.source.active.model.routes
    return [*_check_login_url(), *([] if application is None else _check_consumers(application, table))]


def _check_login_url() -> list[Any]:
    """A project that is only an API has Django's default LOGIN_URL, and no page there."""
    if not settings.LOGIN_URL or not apps.is_installed("django.contrib.auth") or _is_routed(settings.LOGIN_URL):
        return []
    message = f"A browser with no sign-in is sent to LOGIN_URL, {settings.LOGIN_URL}, which the project does not route"
    return [checks.Warning(message, "Set LOGIN_URL to the login page, or to None to answer 401.", id="rbac.W002")]


def _is_routed(login: Any) -> bool:
    """Middleware may add a slash or a language to it. A page on another host is taken on trust."""
    try:
        url = urlsplit(resolve_url(login))
    except NoReverseMatch:
        return False
    path = "/" + unquote(url.path).removeprefix(get_script_prefix()).lstrip("/")
    starts = "", f"/{get_language()}"
    return bool(url.netloc) or any(is_valid_path(start + path + end) for start in starts for end in ("", "/"))


def _check_consumers(application: Any, table: RouteTable) -> list[Any]:
    """Finds the marks and the table's entries that are meant for consumers which no guard stands before."""
    try:
        refuse_marks(application)
    except RBACError as error:
        return [checks.Error(str(error), hint=ADVICE, id="rbac.E001")]
    paths = [
        path_of(chain, None)
        for app, chain in endpoints(application)
        if chain and not enforces_marks(app) and not isinstance(app, TableReader)
    ]
    return [
        checks.Warning(f"`{entry.text}` in `routes` does nothing for the consumer at {path}", ADVICE, id="rbac.W001")
        for path in paths
        if (entry := table.find("GET", path_segments(path))) and entry.mark is not PUBLIC
    ]
