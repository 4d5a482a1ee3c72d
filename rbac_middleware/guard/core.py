"""The side of a guard that adapters use: its checkpoint, the start-up check and the administration site."""

import time
import weakref
from collections.abc import Callable, Iterable, Sequence
from functools import partial

from ..errors import ConfigurationError
from ..facade import Policy, engine_of
from .checkpoint.checkpoint import Checkpoint
from .checkpoint.context import warn_if_never_given
from .protocols import PolicyStore, Site, StoredEntries, parts_of
from .reload.watcher import Stamp, Watcher
from .startup.routes import Route, check_marks, warn_of_gaps
from .status import Status, status_of
from .waiting import run_now

RouteLister = Callable[[], Iterable[Route]]


class GuardCore:
    def __init__(
        self, checkpoint: Checkpoint, file: Policy, store: PolicyStore | None, max_staleness: float | None
    ) -> None:
        self.checkpoint = checkpoint
        self.source = checkpoint.source
        self._store = None if store is None else parts_of(store)
        self._apps: list[weakref.WeakMethod[RouteLister]] = []
        self._watcher: Watcher | None = None
        warn_if_never_given(engine_of(file), checkpoint.context)
        if self._store is not None:
            self._store.entries.serve(file, checkpoint)
            if max_staleness is not None:
                self.source.is_too_old = partial(_is_older, self._store.entries, max_staleness)
            self.source.follow(self._store.entries.follow)

    def watch(self, path: str, loaded: Stamp) -> None:
        """The event of a failure leaves the cause to the log, since that may quote the file."""
        failed = partial(self.checkpoint.audit.record, "policy_error", detail=f"could not reload {path}: see the log")
        self._watcher = Watcher(path, loaded, partial(self.reload, path), failed)
        self.source.follow(self._watcher.catch_up)

    def status(self) -> Status:
        return status_of(self.checkpoint, self._store.entries if self._store else None, self._watcher)

    @property
    def policy(self) -> Policy:
        if self.source.is_stale():
            run_now(self.source.catch_up(is_async=False))
        return self.source.active.policy

    def check_routes(self, routes: Sequence[Route], *, warn: bool = True) -> None:
        """Raises ConfigurationError for a mark that cannot work."""
        check_marks(self.source.active.model, routes)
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


def _is_older(store: StoredEntries, seconds: float) -> bool:
    return store.read_at is not None and time.monotonic() - store.read_at > seconds
