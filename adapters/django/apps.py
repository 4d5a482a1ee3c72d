"""In INSTALLED_APPS, it adds the start-up check to `manage.py check`, which loads no middleware."""

from typing import Any

from django.apps import AppConfig
from django.core import checks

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
    return [] if application is None else _check_consumers(application, project.core.source.active.model.routes)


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
