"""Has each ORM report its writes. Nothing here runs until a guard asks for `check_writes`."""

from importlib.util import find_spec

from ..libraries import need_sqlalchemy_2
from .request import Current


def watch_writes(current: Current) -> None:
    """It may be called any number of times. A library is imported if it is installed, since models may come later."""
    if find_spec("sqlalchemy"):
        need_sqlalchemy_2("`check_writes`")
        from .sqlalchemy.events import watch

        watch(current)
    if find_spec("django"):
        from .django import hooks

        hooks.watch(current)
