"""Has each ORM report its writes, once it has a guarded model. Nothing here runs until a guard has `check_writes`."""

import threading
from importlib.util import find_spec

from ..libraries import need_sqlalchemy_2
from .lookout import Lookout
from .request import Current

_lock = threading.Lock()
_lookouts: dict[str, Lookout] = {}


def watch_writes(current: Current) -> None:
    """It may be called any number of times. A library is imported if it is installed, since models may come later."""
    with _lock:
        if "sqlalchemy" not in _lookouts and find_spec("sqlalchemy"):
            need_sqlalchemy_2("`check_writes`")
            from .sqlalchemy import events

            _lookouts["sqlalchemy"] = events.lookout(current)
        if "django" not in _lookouts and find_spec("django"):
            from .django import hooks

            _lookouts["django"] = hooks.lookout(current)


def notice_new_targets() -> None:
    """Look for a plain class that has been given a target. The guard calls this as each request begins."""
    for each in _lookouts.values():
        each.glance()
