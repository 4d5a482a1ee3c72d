"""Finds an app's guard and routes, for the `rbac` command. Imports no framework."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import NamedTuple

from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.request.request import NO_ROUTER
from rbac_middleware.guard.startup.routes import Route, table_routes

from .dry_run import DryRun, Routed
from .wrapped_apps import (
    EXTENSION,
    MarkReader,
    TableReader,
    django_middleware,
    enforces_marks,
    is_django,
    is_flask,
    is_starlette,
    layers_of,
)
from .wsgi.messages import WSGIRequest


class Inventory(NamedTuple):
    core: GuardCore
    routes: list[Route]
    route: Callable[[DryRun], AbstractContextManager[Routed]]
    sees_router: bool = True


def _without_router(run: DryRun) -> AbstractContextManager[Routed]:
    return nullcontext((WSGIRequest(run.environ()), NO_ROUTER))


def inventory(app: object, owner: object = None) -> Inventory | None:
    """An app's guard and routes, for the `rbac` command. None if no adapter guards it."""
    for link in layers_of(app):
        if is_starlette(link) and enforces_marks(link):
            return inventory(link.build_middleware_stack(), link)
        adapter = link.extensions.get(EXTENSION) if is_flask(link) else link
        if is_django(link) and (middleware := django_middleware()):
            adapter = middleware(link)  # type: ignore[call-arg]
        if isinstance(adapter, MarkReader):
            return Inventory(*adapter._inventory(owner), partial(adapter._dry_run, owner))  # noqa: SLF001
    for link in layers_of(app):
        if isinstance(link, TableReader):
            core = link._table_core()  # noqa: SLF001
            return Inventory(core, table_routes(core.source.active.model), _without_router, sees_router=False)
    return None
