"""What an operator is told of a guard. All of it is read from memory."""

import time
from collections.abc import Iterator
from typing import Literal, TypedDict

from .checkpoint.checkpoint import Checkpoint
from .protocols import StoredEntries
from .reload.watcher import Watcher

_LATE = 5  # seconds without an answer after which a store counts as out of reach, even if its call has not failed yet


class Status(TypedDict):
    """What `guard.status()` gives."""

    ready: bool
    problems: list[str]
    revision: int | None
    store_age: float | None
    limit_storage: Literal["memory", "up", "down"]
    event_backlog: int


def status_of(checkpoint: Checkpoint, store: StoredEntries | None, watcher: Watcher | None) -> Status:
    """A probe is often public, so a problem quotes no file, address or name. The log has those."""
    source, limiter = checkpoint.source, checkpoint.limiter
    source.wake()
    policy, storage = source.active, limiter.storage_state
    age = None if store is None or store.read_at is None else round(time.monotonic() - store.read_at, 3)
    refuses = storage == "down" and limiter.on_error == "refuse" and policy.model.rate_limits is not None
    problems = list(_of_store(store, age, policy.is_available)) if store else []
    if watcher and watcher.is_failing:
        problems.append("The role file has changed, but cannot be used, so the last good policy stays.")
    if storage == "down":
        outcome = "limited requests get 503" if refuses else "on_limit_error applies"
        problems.append(f"The rate-limit storage is out of reach, so {outcome}.")
    return Status(
        ready=policy.is_available and not refuses,
        problems=problems,
        revision=store.revision if store else None,
        store_age=age,
        limit_storage=storage,
        event_backlog=store.backlog if store else 0,
    )


def _of_store(store: StoredEntries, age: float | None, is_available: bool) -> Iterator[str]:
    if store.revision is None:
        yield "The store has not been read yet, so guarded routes answer 503."
    elif not is_available:
        yield "The store has been out of reach for longer than max_staleness, so guarded routes answer 503."
    elif "follow" in store.failing or (age or 0) > _LATE:
        yield "The store is out of reach, so the last policy stays."
    if "flush" in store.failing:
        yield "Audit events cannot be stored, so they wait in memory."
    if "sign_ins" in store.failing:
        yield "Sign-ins cannot be stored, so they wait in memory."
    if store.has_conflicts:
        yield "Some stored entries have a conflict, and are not in force."
