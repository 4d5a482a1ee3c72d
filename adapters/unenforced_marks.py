"""Stops start-up if an app holds a mark that no adapter would enforce. Imports no framework."""

import sys
from collections.abc import Collection, Iterable, Iterator
from typing import Any

from rbac_middleware.guard.background import PerProcess
from rbac_middleware.guard.checkpoint.checkpoint import Checkpoint
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.marks import ALL_PLACEMENTS, Placement, marks_of, placements_on, placements_read
from rbac_middleware.guard.startup.unenforced import held_marks, refuse

from .wrapped_apps import MarkReader, callables_within, enforces_marks, is_app, is_django, layers_of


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

    `own`: the apps and routers that the adapter guards.
    `endpoints`: those whose marks it reads. They may have handlers for unusual `methods`.
    `read`: the marks that it reads, for an adapter that lists those in place of `endpoints`.
    `helpers`: hooks and dependencies. A mark on one is refused, even if it is also an endpoint.
    """
    read = set(read).union(*(placements_read(endpoint, methods) for endpoint in _by_id(endpoints).values()))
    unread = {placement for each in _by_id(helpers).values() if marks_of(each) for placement in placements_read(each)}
    roots = [each for app in apps for each in callables_within(app)]
    ours = _by_id(own)
    if read:  # an app with no adapter may share its views with this one
        others = [each for each in roots if is_app(each) and id(each) not in ours]
        unread |= _held_marks(others, started, {}, skipped=ours)
    if len(ALL_PLACEMENTS) > sum(placement in ALL_PLACEMENTS for placement in read):
        unread |= _held_marks([*apps, *own, *roots], started, ours, skipped={}) - read
    refuse(unread)


def _by_id(values: Iterable[object]) -> dict[int, object]:
    return {id(value): value for value in values}


def _held_marks(
    roots: list[object], started: bool, ours: dict[int, object], skipped: dict[int, object]
) -> set[Placement]:
    """The marks that can be reached from `roots`, except those in apps that another adapter guards."""
    if started and any(map(is_django, roots)):  # Django imports its URLs late, and doing so early can break an app
        roots = [*roots, *_django_patterns(sys.modules["django.urls"].get_resolver())]
    # A blueprint serves nothing itself, and an extension that two apps share may hold the other's.
    blueprints = sys.modules.get("flask.sansio.blueprints") or sys.modules.get("flask.blueprints")  # Flask 3, or 2
    parts_of_a_guard = GuardCore, Checkpoint, PerProcess
    idle = *parts_of_a_guard, getattr(blueprints, "Blueprint", GuardCore)
    theirs: dict[int, object] = {}

    def enters(value: object) -> bool:
        if id(value) in skipped or issubclass(type(value), idle):
            return False
        if id(value) not in ours and _may_be_guarded(type(value)) and enforces_marks(value):
            theirs.update(_by_id(link for link in layers_of(value) if id(link) not in ours))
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
