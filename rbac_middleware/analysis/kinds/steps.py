"""Counts the work of an analysis in steps, so that a server can limit it and can serve others meanwhile.

Steps are counted instead of seconds so that a change gets the same answer on any machine, however busy.
Each loop whose length a policy's author can choose calls `spend`. A step is roughly one look at one rule.
"""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass

MOST_STEPS = 1_500_000
STEPS_PER_HOLDER = 10_000
LONG = 150_000  # steps after which a limited analysis counts as long

_BETWEEN_PAUSES = 5000
_PAUSE = 0.0005  # seconds. Under gevent, a sleep of 0 would not let the worker look at its sockets


class TooComplex(Exception):
    """The budget is spent. Unlike `TooIntricate`, it leaves no answer at all, so no analysis catches it."""


@dataclass(slots=True)
class Meter:
    """The work of one call to the server."""

    on_long: Callable[[], None]  # is called at each pause of a long analysis, and may raise to end it
    left: float = math.inf
    spent: int = 0  # under a budget
    until_pause: int = _BETWEEN_PAUSES


_meter: ContextVar[Meter | None] = ContextVar("rbac meter", default=None)


@contextlib.contextmanager
def metered(on_long: Callable[[], None]) -> Iterator[Meter]:
    """Analysis in this block pauses now and then, to let other threads and greenlets run."""
    token = _meter.set(meter := Meter(on_long))
    try:
        yield meter
    finally:
        _meter.reset(token)


@contextlib.contextmanager
def budgeted(steps: int | None = None) -> Iterator[None]:
    """Within `metered`, analysis in this block raises TooComplex after `steps`, or `MOST_STEPS`."""
    meter = _meter.get() or Meter(lambda: None)
    outer, meter.left = meter.left, steps or MOST_STEPS
    try:
        yield
    finally:
        meter.left = outer


def next_holder() -> None:
    """Give back some spent steps, so that a simple change may affect any number of users, roles and tenants."""
    if (meter := _meter.get()) is not None and 0 <= meter.left < MOST_STEPS:
        meter.left = min(meter.left + STEPS_PER_HOLDER, MOST_STEPS)


def spend(steps: int) -> None:
    if (meter := _meter.get()) is None:
        return
    if meter.left < math.inf:
        meter.left -= steps
        meter.spent += steps
        if meter.left < 0:
            raise TooComplex
    meter.until_pause -= steps
    if meter.until_pause < 0:
        meter.until_pause = _BETWEEN_PAUSES
        if meter.spent > LONG:
            meter.on_long()
        time.sleep(_PAUSE)
