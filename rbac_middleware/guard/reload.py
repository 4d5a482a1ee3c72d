"""Follows a role file as it changes."""

import contextlib
import logging
import os
import stat
import time
from collections.abc import Callable, Collection

from ..errors import PolicyError, RBACError
from ..policy.policy import Policy
from ..rolefile.loading import compile_files, list_files, logged, read_files
from .background import Ticker

log = logging.getLogger("rbac_middleware")

POLL = 0.1  # seconds between looks
SETTLE = 1.0  # seconds for which files must stay as they are, since half a file can be valid and more generous

Stamp = tuple[tuple[object, ...], ...]


def stamp(path: str) -> Stamp:
    """Changes when any of the files does, whether it is written, renamed over, or reached by a new symlink."""
    try:
        stats = {name: os.stat(name) for name in list_files(path)}
    except (OSError, ValueError, PolicyError):
        return ()
    return tuple((name, s.st_dev, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for name, s in stats.items())


class Watcher:
    """Loads on its own thread, so no request waits. `adopt` may refuse a policy by raising an RBACError."""

    def __init__(self, path: str, loaded: Stamp, adopt: Callable[[Policy], None]) -> None:
        self._path = path
        self._adopt = adopt
        self._loaded = self._seen = loaded
        self._since = time.monotonic()
        self._waiting = False
        self._ticker = Ticker(self._look, POLL)

    def _look(self) -> None:
        current = stamp(self._path)
        if current != self._seen:
            self._seen, self._since = current, time.monotonic()
        if current == self._loaded or time.monotonic() - self._since < SETTLE:
            return
        if _open_for_writing({os.path.realpath(str(name)) for name, *_ in current}):
            if not self._waiting:
                log.warning("%s has changed, and will be loaded once its writer closes it", self._path)
            self._waiting, self._since = True, time.monotonic() - SETTLE / 2
            return
        self._waiting = False
        try:
            files = read_files(self._path)
            if stamp(self._path) != current:
                return
            self._adopt(logged(*compile_files(files)))
        except RBACError as error:
            log.error("%s has changed, but cannot be used, so the last good policy stays:\n%s", self._path, error)
        self._loaded = current


def _open_for_writing(files: Collection[str]) -> bool:
    """Whether a process that this one can see in /proc is writing to any of the files. False without /proc."""
    for pid in filter(str.isdigit, _listing("/proc")):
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
