"""Pauses the cycle collector during a load.

A load makes millions of objects and frees no cycle. Scanning them again and again as they pile up
would double its time, and make that grow faster than the file does.

A load can run in any thread at any time. So the pause sets the collector's first threshold to 0, and leaves
`gc.disable()` to the app. If the app sets a threshold meanwhile, that one stays.
"""

import contextlib
import gc
import os
from collections.abc import Iterator

_pause: dict[str, list[int]] = {}  # the threshold to go back to, if it is paused


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """The pause ends with the load that began it, so loads that keep overlapping cannot make it last."""
    mine: list[int] = []
    try:
        if _pause.setdefault("threshold", mine) is mine:  # only one thread gets in, and none waits
            mine.append(gc.get_threshold()[0])
            gc.set_threshold(0)
        yield
    finally:
        if _pause.get("threshold") is mine:
            _resume()


def _resume() -> None:
    if (earlier := _pause.get("threshold")) and gc.get_threshold()[0] == 0:
        gc.set_threshold(*earlier)
    _pause.clear()


if hasattr(os, "register_at_fork"):  # the thread that would resume it does not exist in a child
    os.register_at_fork(after_in_child=_resume)
