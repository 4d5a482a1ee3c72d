"""What ten times the size costs to load, and how soon a bomb is refused."""

import contextlib
import gc
import time
import tracemalloc

from rbac_middleware import PolicyError, parse_policy

from .shapes import BOMBS, SHAPES


def seconds(text: str) -> float:
    gc.collect()
    start = time.process_time()
    with contextlib.suppress(PolicyError) if text in BOMBS.values() else contextlib.nullcontext():
        parse_policy(text)
    return time.process_time() - start


def peak_bytes(text: str) -> int:
    """The lesser of two tries, since now and then Python rebuilds its whole table of interned strings."""
    return min(_peak_bytes(text), _peak_bytes(text))


def _peak_bytes(text: str) -> int:
    tracemalloc.start()
    try:
        parse_policy(text)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def main() -> None:
    for shape, size in SHAPES.items():
        small, large = shape(size // 10), shape(size)
        rounds = [(seconds(small), seconds(large)) for _ in range(3)]
        quick, slow = (min(column) for column in zip(*rounds, strict=True))
        memory = peak_bytes(large) / peak_bytes(small)
        print(
            f"{shape.__name__:<18}{size:>8,}: {slow:5.2f} s, "
            f"{slow / quick:4.1f}x the time and {memory:4.1f}x the memory of a tenth"
        )
    for name, text in BOMBS.items():
        print(f"{name:<18} refused in {seconds(text) * 1000:.0f} ms")


if __name__ == "__main__":
    main()
