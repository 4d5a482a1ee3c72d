"""Follows a role file as it changes."""

import contextlib
import logging
import os
import stat
import threading
import time
from collections.abc import Callable

from ...errors import PolicyError, Problem, RBACError
from ...facade import Policy
from ...rolefile.loading import compile_files, list_files, logged, read_files
from ..background import PerProcess, Ticker, acquire

log = logging.getLogger("rbac_middleware")

POLL = 0.1  # seconds between looks
SETTLE = 1.0  # seconds for which files must stay as they are, since half a file can be valid and more generous
PATIENCE = 5.0  # seconds for which start-up waits for a writer to finish

Stamp = tuple[tuple[object, ...], ...]


def anchored(path: str) -> str:
    """Absolute in case the process changes folder, but with its symlinks kept, so that a swap is seen."""
    return path if os.path.isabs(path) else os.path.join(os.getcwd(), path)


def stamp(path: str) -> Stamp:
    """Changes when any of the files does, whether it is written, renamed over, or reached by a new symlink."""
    try:
        stats = {name: os.stat(name) for name in list_files(anchored(path))}
    except (OSError, ValueError, PolicyError):
        return ()
    return tuple((name, s.st_dev, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in stats.items())


def load_whole(path: str) -> tuple[Policy, Stamp]:
    """The first policy, from files that nobody is writing, and their stamp. Raises PolicyError."""
    deadline = time.monotonic() + PATIENCE
    while True:
        before = stamp(path)
        # This process cannot wait for itself, and may well be holding a temporary file open. Nor can it wait for
        # the shell that started it, which may hold its output open, as in `rbac routes --suggest >> roles.yaml`.
        if not _open_for_writing(_without_own_output(before), ignored=os.getpid()):
            files = read_files(path)
            if stamp(path) == before:
                return logged(*compile_files(files)), before
        if time.monotonic() >= deadline:
            advice = "close the program that has it open, or write a new file and rename it over this one"
            raise PolicyError([Problem(path, 1, 1, f"is still being written: {advice}")])
        time.sleep(POLL)


class Watcher(PerProcess):
    """Loads on its own thread, so no request waits. `adopt` may refuse a policy by raising an RBACError."""

    def __init__(
        self, path: str, loaded: Stamp, adopt: Callable[[Policy], None], on_failure: Callable[[], None]
    ) -> None:
        self._path = path
        self._adopt, self._on_failure = adopt, on_failure
        self._is_broken = self._is_unreadable = False
        self._loaded = self._seen = loaded
        self._since = time.monotonic()
        self._waiting = False
        self._reported = ""
        super().__init__()
        self._ticker = Ticker(self._tick, POLL)

    def _begin(self) -> None:
        self._lock = threading.Lock()

    @property
    def is_failing(self) -> bool:
        """Whether the policy in force is older than the files, because they cannot be used."""
        return self._is_broken or (self._is_unreadable and self._seen != self._loaded)

    def _tick(self) -> None:
        self._look_in_turn(was_away=False)

    def catch_up(self) -> None:
        """After a freeze or a fork. Nobody was watching, so the files' own times say how long they have been still."""
        self._look_in_turn(was_away=True)

    def _look_in_turn(self, was_away: bool) -> None:
        if acquire(self._lock, PATIENCE):
            try:
                self._look(was_away)
            finally:
                self._lock.release()

    def _look(self, was_away: bool) -> None:
        current = stamp(self._path)
        if current != self._seen:
            self._seen, self._since, self._reported = current, time.monotonic(), ""
        if was_away and current != self._loaded:
            self._since = min(self._since, time.monotonic() - _age(self._path, current))
        if current == self._loaded or time.monotonic() - self._since < SETTLE:
            return
        if _open_for_writing(current):
            if not self._waiting:
                log.warning("%s has changed, and will be loaded once its writer closes it", self._path)
            self._waiting, self._since = True, time.monotonic() - SETTLE / 2
            return
        self._waiting = False
        try:
            files = read_files(self._path)
        except PolicyError as error:  # the cause may pass while the files stay as they are, so they are tried again
            self._since, self._is_unreadable = time.monotonic(), True
            return self._report(error)
        if stamp(self._path) != current:
            return
        try:
            self._adopt(logged(*compile_files(files)))
            self._is_broken = False
        except RBACError as error:
            self._is_broken = True
            self._report(error)
        self._loaded, self._is_unreadable = current, False

    def _report(self, error: RBACError) -> None:
        if self._reported != str(error):
            log.error("%s has changed, but cannot be used, so the last good policy stays:\n%s", self._path, error)
            self._on_failure()
        self._reported = str(error)


def _age(path: str, stamped: Stamp) -> float:
    """Seconds since the last change to any of the files, or to the folder's list of them."""
    try:
        return time.time() - max(os.stat(name).st_ctime for name in (path, *(str(name) for name, *_ in stamped)))
    except OSError:
        return 0


def _without_own_output(stamped: Stamp) -> Stamp:
    try:
        output = os.fstat(1)
    except OSError:
        return stamped
    return tuple(file for file in stamped if file[1:3] != (output.st_dev, output.st_ino))


def _open_for_writing(stamped: Stamp, ignored: int | None = None) -> bool:
    """Whether a process that this one can see in /proc is writing to any of the files. False without /proc."""
    files = {os.path.realpath(str(name)) for name, *_ in stamped}
    for pid in set(filter(str.isdigit, _listing("/proc"))) - {str(ignored)}:
        for descriptor in _listing(f"/proc/{pid}/fd"):
            link = f"/proc/{pid}/fd/{descriptor}"
            with contextlib.suppress(OSError):
                if os.readlink(link) in files and os.lstat(link).st_mode & stat.S_IWUSR:
                    return True
    return False


def _listing(folder: str) -> list[str]:
    try:
        return os.listdir(folder)
    except OSError:
        return []
