"""Pauses the cycle collector during a load.

A load makes millions of objects and frees no cycle. Scanning them again and again as they pile up
would double its time, and make that grow faster than the file does.
"""

import contextlib
import gc
import os
from collections.abc import Iterator

_paused = False


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    global _paused
    if not gc.isenabled():  # by the app, or by another load
        yield
        return
    _paused = True
    gc.disable()
    try:
        yield
    finally:
        _resume()


def _resume() -> None:
    global _paused
    if _paused:
        _paused = False
        gc.enable()


if hasattr(os, "register_at_fork"):  # the thread that would resume it does not exist in a child
    os.register_at_fork(after_in_child=_resume)
