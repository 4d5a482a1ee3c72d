"""Contenders take turns for some rounds, and each keeps its best. A wrong answer stops the run."""

import time
from collections.abc import Callable, Mapping, Sequence
from math import inf

# Called before the clock starts. It gives the work to time, and the answers that the work must return.
Contender = Callable[[], tuple[Callable[[], Sequence[object]], Sequence[object]]]


def race(
    contenders: Mapping[str, Contender], rounds: int, batches: int = 1, clock: Callable[[], float] = time.process_time
) -> dict[str, float]:
    """Each contender's seconds for one answer.

    The clock counts this process's CPU time, which leaves out the time that a busy machine gives to others. Work that
    waits for a server needs `time.perf_counter`.
    """
    best = dict.fromkeys(contenders, inf)
    for _ in range(rounds):
        # Several batches in a row, so that each is timed with its own data in the CPU's caches, not the last one's.
        for name, prepare in (each for each in contenders.items() for _ in range(batches)):
            work, expected = prepare()
            started = clock()
            answers = work()
            best[name] = min(best[name], (clock() - started) / len(expected))
            if answers != expected:
                raise AssertionError(f"{name} gave a wrong answer")
    return best


def show(best: Mapping[str, float], base: str, *names: str) -> None:
    """Print times, and their ratios to that of `base`."""
    for name in (base, *names):
        print(f"  {name:<46}{best[name] * 1e6:12,.2f} µs {best[name] / best[base]:8.2f}x")
    print()
