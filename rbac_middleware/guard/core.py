"""The side of a guard that adapters use: its checkpoint, the start-up check and the administration site."""

import weakref
from collections.abc import Callable, Iterable, Sequence

from ..errors import ConfigurationError
from ..facade import Policy, engine_of
from ..orm.writes.watch import watch_writes
from .checkpoint.checkpoint import Checkpoint
from .checkpoint.context import warn_if_never_given
from .protocols import PolicyStore, Site, parts_of
from .startup.routes import Route, check_marks, warn_of_gaps
from .waiting import run_now
from .writes import current_writes

RouteLister = Callable[[], Iterable[Route]]


class GuardCore:
    def __init__(self, checkpoint: Checkpoint, file: Policy, store: PolicyStore | None) -> None:
        self.checkpoint = checkpoint
        self.source = checkpoint.source
        self._store = None if store is None else parts_of(store)
        self._apps: list[weakref.WeakMethod[RouteLister]] = []
        warn_if_never_given(engine_of(file), checkpoint.context)
        if self._store is not None:
            self._store.entries.serve(file, checkpoint)
            self.source.follow(self._store.entries.follow)

    @property
    def policy(self) -> Policy:
        if self.source.is_stale():
            run_now(self.source.catch_up(is_async=False))
        return self.source.active.policy

    def check_routes(self, routes: Sequence[Route], *, warn: bool = True) -> None:
        """Raises ConfigurationError for a mark that cannot work."""
        check_marks(self.source.active.model, routes)
        if self.checkpoint.checks_writes:  # a class may have been given its `rbac_target` since it was defined
            watch_writes(current_writes)
        if warn:
            warn_of_gaps(self.source.active.model, routes)

    def serve_app(self, routes: RouteLister) -> None:
        """Note an app, so that no later role file is adopted which its marks cannot work with."""
        self._apps = [*(app for app in self._apps if app() is not None), weakref.WeakMethod(routes)]

    def routes(self) -> list[Route]:
        """Of every app that it guards, as far as the adapters can see them."""
        return [route for app in self._apps if (routes := app()) for route in routes()]

    def reload(self, path: str, file: Policy) -> None:
        for app in self._apps:
            if routes := app():
                check_marks(engine_of(file).model, routes())
        (self._store.entries.reloaded if self._store else self.source.publish)(file)
        warn_if_never_given(engine_of(file), self.checkpoint.context)
        self.checkpoint.audit.record("policy_change", detail=f"reloaded {path}")

    def admin_site(self, prefix: str | None) -> Site | None:
        if prefix is None:
            return None
        if self._store is None:
            raise ConfigurationError('admin needs a store: pass Guard(..., store=Store("sqlite:///rbac.db"))')
        return self._store.make_site(self.checkpoint, prefix, self.routes)
