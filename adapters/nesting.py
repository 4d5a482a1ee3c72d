"""Finds the apps inside middleware, and marks in them that nothing would enforce. Imports no framework."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

from rbac_middleware.guard.checkpoint.checkpoint import Checkpoint
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.marks import ALL_PLACEMENTS, Placement, marks_of, placements_on, placements_read
from rbac_middleware.guard.startup.routes import Route, table_routes
from rbac_middleware.guard.startup.unenforced import held_marks, refuse

EXTENSION = "rbac_middleware"  # the adapter's key in Flask's `app.extensions`, and on a request


class MarkReader:
    """An adapter that enforces marks. The underscore keeps its hook out of the public names of a subclass."""

    def _inventory(self, owner: object) -> tuple[GuardCore, list[Route]]:
        """Run the start-up check for `rbac routes`. `owner` is the nearest app around the adapter."""
        raise NotImplementedError


class TableReader:
    """An adapter that goes by the `routes` table alone."""

    def _table_core(self) -> GuardCore:
        """Run the start-up check for `rbac routes`."""
        raise NotImplementedError


class Inventory(NamedTuple):
    core: GuardCore
    routes: list[Route]
    sees_router: bool = True


def _is(value: object, module: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def is_router(value: object) -> bool:
    return _is(value, "starlette.routing", "Router")


def _is_starlette(value: object) -> bool:
    return _is(value, "starlette.applications", "Starlette")


def _is_flask(value: object) -> bool:
    return _is(value, "flask.app", "Flask")


def _is_django(value: object) -> bool:
    return _is(value, "django.core.handlers.base", "BaseHandler")


def django_middleware() -> type[MarkReader] | None:
    """The Django adapter's class, if the settings have it."""
    from django.conf import settings
    from django.utils.module_loading import import_string

    listed = map(import_string, settings.MIDDLEWARE)
    return next((each for each in listed if MarkReader in getattr(each, "__mro__", ())), None)


def enforces_marks(value: Any) -> bool:
    if _is_django(value):
        return django_middleware() is not None
    if _is_starlette(value):
        return any(MarkReader in getattr(each.cls, "__mro__", ()) for each in value.user_middleware)
    if is_router(value):
        return any(enforces_marks(each) for each in chain(value.middleware_stack)[:-1])
    return EXTENSION in value.extensions if _is_flask(value) else issubclass(type(value), MarkReader)


def chain(app: Any) -> list[Any]:
    """`app`, and each that it wraps by the convention of keeping it as `.app`, down to a router."""
    links: list[Any] = []
    while app is not None and len(links) < 100:
        app = app.__self__ if inspect.ismethod(app) else app
        links.append(app)
        if is_router(app):
            break
        app = app.router if _is_starlette(app) else getattr(app, "app", None)
    return links


def own_prefix(app: object) -> str | None:
    """The prefix that FastAPI or Django puts in place of the server's, once it is called."""
    for link in chain(app):
        if prefix := _django_prefix() if _is_django(link) else getattr(link, "root_path", None):
            return str(prefix)
    return None


def _django_prefix() -> object:
    """Django is asked, since 4.2 does not cut `FORCE_SCRIPT_NAME` from the path under ASGI."""
    from django.core.handlers.asgi import ASGIRequest

    return ASGIRequest({"method": "GET", "path": "/"}, None).script_name


def apps_within(app: object) -> Iterator[Any]:
    """The routers, Flask apps and Django handlers that `app` holds in any way, unless they guard themselves."""
    return (each for each in _callables_within(app) if _is_app(each))


def _is_app(value: object) -> bool:
    return is_router(value) or _is_flask(value) or _is_django(value)


def _callables_within(app: object) -> Iterator[Any]:
    """`app`, and what it may pass a request to, down to the first app of a known kind."""
    seen: set[int] = set()
    pending = [app]
    while pending and len(seen) < 1000:
        value: Any = pending.pop()
        if id(value) in seen or isinstance(value, type) or not callable(value):
            continue
        seen.add(id(value))
        if enforces_marks(value):
            continue
        yield value
        if not _is_app(value):
            pending += [value.router] if _is_starlette(value) else _held_by(value)


def _held_by(value: Any) -> Iterator[object]:
    if inspect.ismethod(value):
        yield value.__self__
        return
    held = list(getattr(value, "__dict__", {}).values())
    if isinstance(value, functools.partial):
        held += value.func, *value.args, *value.keywords.values()
    if inspect.isfunction(value):
        held += (value.__globals__.get(name) for name in value.__code__.co_names)
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that is not assigned yet
                held.append(cell.cell_contents)
    for each in held:
        if type(each) in (dict, list, tuple):
            yield from list(each.values() if type(each) is dict else each)[:1000]
        elif not inspect.isfunction(value) or not inspect.isfunction(each) or each.__closure__:
            yield each


def refuse_marks(
    *apps: object,
    started: bool = False,
    own: Collection[object] = (),
    endpoints: Iterable[object] = (),
    methods: Collection[str | None] = (),
    helpers: Iterable[object] = (),
    read: Iterable[Placement] = (),
) -> None:
    """Raise ConfigurationError if `apps` hold a mark that the calling adapter will not read.

    It guards the apps and routers in `own`, and reads the marks of `endpoints`, which may have handlers for unusual
    `methods`. `helpers` are hooks and dependencies: their marks are refused even if they are endpoints too. An
    adapter whose endpoints each have their own handlers gives the marks that it will `read` instead.
    """
    read = set(read).union(*(placements_read(endpoint, methods) for endpoint in _by_id(endpoints).values()))
    unread = {placement for each in _by_id(helpers).values() if marks_of(each) for placement in placements_read(each)}
    roots = [each for app in apps for each in _callables_within(app)]
    ours = _by_id(own)
    if read:  # an app with no adapter may share its views with this one
        others = [each for each in roots if _is_app(each) and id(each) not in ours]
        unread |= _held_marks(others, started, {}, skipped=ours)
    if len(ALL_PLACEMENTS) > sum(placement in ALL_PLACEMENTS for placement in read):
        unread |= _held_marks([*apps, *own, *roots], started, ours, skipped={}) - read
    refuse(unread)


def _by_id(values: Iterable[object]) -> dict[int, object]:
    return {id(value): value for value in values}


def _held_marks(
    roots: list[object], started: bool, ours: dict[int, object], skipped: dict[int, object]
) -> set[Placement]:
    """An app with an adapter of its own is left to that one, unless it is `ours`."""
    if started and any(map(_is_django, roots)):  # Django imports its URLs late, and doing so early can break an app
        roots = [*roots, *_django_patterns(sys.modules["django.urls"].get_resolver())]
    # A blueprint serves nothing itself, and an extension that two apps share may hold the other's.
    idle = GuardCore, Checkpoint, getattr(sys.modules.get("flask.sansio.blueprints"), "Blueprint", GuardCore)
    theirs: dict[int, object] = {}

    def enters(value: object) -> bool:
        if id(value) in skipped or issubclass(type(value), idle):
            return False
        if id(value) not in ours and _may_be_guarded(type(value)) and enforces_marks(value):
            theirs.update(_by_id(link for link in chain(value) if id(link) not in ours))
        return id(value) not in theirs

    held = held_marks(roots, enters)
    if held and theirs:  # the search may have entered an app by another way before it met that app's guard
        held = held_marks(roots, enters)
    return held.union(*map(placements_on, theirs.values()))


def _may_be_guarded(kind: type) -> bool:
    """Judged by the class alone, since asking a lazy proxy anything runs the app's code."""
    return kind.__module__ != "builtins" and any(
        base.__name__ in ("Flask", "Starlette", "Router", "BaseHandler") or base is MarkReader for base in kind.__mro__
    )


def _django_patterns(resolver: Any) -> Iterator[object]:
    for pattern in resolver.url_patterns:
        yield from _django_patterns(pattern) if hasattr(pattern, "url_patterns") else [pattern]


def inventory(app: object, owner: object = None) -> Inventory | None:
    """An app's guard and routes, for the `rbac` command. None if no adapter guards it."""
    for link in chain(app):
        if _is_starlette(link) and enforces_marks(link):
            return inventory(link.build_middleware_stack(), link)
        adapter = link.extensions.get(EXTENSION) if _is_flask(link) else link
        if _is_django(link) and (middleware := django_middleware()):
            adapter = middleware(link)  # type: ignore[call-arg]
        if isinstance(adapter, MarkReader):
            return Inventory(*adapter._inventory(owner))  # noqa: SLF001
    for link in chain(app):
        if isinstance(link, TableReader):
            core = link._table_core()  # noqa: SLF001
            return Inventory(core, table_routes(core.source.active.model), sees_router=False)
    return None
