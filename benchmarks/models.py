"""`actions_each` on a page of rows, against `actions` on each of them, through SQLAlchemy and Django on SQLite."""

import contextlib
import tempfile
import time
from typing import Any

from tests.models.worlds import ANA, DjangoWorld, SQLAlchemyWorld, in_request

WAYS = {
    "actions_each": lambda access, rows: access.actions_each(rows),
    "actions, row by row": lambda access, rows: [access.actions(row) for row in rows],
}


def measure(world: Any, way: str, size: int) -> tuple[object, int, float]:
    """The answers, the number of queries, and the best time in seconds."""

    def once(access: Any) -> tuple[object, int, float]:
        world.forget()
        rows = world.page(world.Task, size)
        with world.queries() as sent:
            started = time.process_time()
            answers = WAYS[way](access, rows)
            seconds = time.process_time() - started
        return answers, len(sent), seconds

    return min((in_request(ANA, once) for _ in range(3)), key=lambda result: result[2])


def main() -> None:
    for kind in SQLAlchemyWorld, DjangoWorld:
        with tempfile.TemporaryDirectory() as folder, contextlib.closing(kind(f"sqlite:///{folder}/db")) as world:
            print(f"{kind.__name__.removesuffix('World')}: rows with a parent, an `any`, a link and `rbac_columns`")
            for size in 10, 100:
                results = {way: measure(world, way, size) for way in WAYS}
                expected, _, base = results["actions_each"]
                for way, (answers, queries, seconds) in results.items():
                    if answers != expected:
                        raise AssertionError(f"{way} gave a wrong answer")
                    print(f"  {size:3} rows, {way:<22}{queries:5} queries{seconds * 1e3:9.1f} ms{seconds / base:7.1f}x")
            print()


if __name__ == "__main__":
    main()
