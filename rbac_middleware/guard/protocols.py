"""All that the guard knows of a store and its site. `admin/` provides them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from ..facade import Policy
from .checkpoint.checkpoint import Checkpoint
from .request.state import RequestState
from .startup.routes import Route


class Site(Protocol):
    """Answers for some paths in place of the app."""

    def owns(self, path: str) -> bool: ...

    async def respond(self, state: RequestState) -> tuple[int, list[tuple[str, str]], bytes]:
        """The status, headers and body."""


class StoredEntries(Protocol):
    """Entries that are laid over the role file."""

    read_at: float | None  # when the store last answered, by the monotonic clock
    failing: set[str]  # of "follow", "flush" and "sign_ins": the background tasks whose last try failed

    @property
    def revision(self) -> int | None:
        """The latest one that is in force. None until the store has been read."""

    @property
    def backlog(self) -> int:
        """The audit events that wait to be written."""

    @property
    def has_conflicts(self) -> bool:
        """Whether any entry is set aside."""

    def serve(self, file: Policy, checkpoint: Checkpoint) -> None:
        """Publish the whole policy as soon as it can be read, and again at each change."""

    def reloaded(self, file: Policy) -> None:
        """The role file has changed."""

    def follow(self) -> None:
        """Look for changes now."""


class StoreParts(NamedTuple):
    entries: StoredEntries
    make_site: Callable[[Checkpoint, str, Callable[[], Sequence[Route]]], Site]  # given its path and the app's routes


class PolicyStore:
    """What `Guard(store=)` takes."""

    def __init__(self, parts: StoreParts) -> None:
        self._parts = parts


def parts_of(store: PolicyStore) -> StoreParts:
    return store._parts  # noqa: SLF001
