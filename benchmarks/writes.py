"""Requests that write through SQLAlchemy on SQLite, with `check_writes` and without."""

import tempfile
import time
from collections.abc import Callable
from math import inf
from typing import Any

import sqlalchemy as sa

from tests.writes.costs import UPDATES, add_projects, changing
from tests.writes.tracker import Base, Server, fill, statements


def compare(name: str, engine: sa.Engine, work: Callable[[Any], object], rounds: int) -> None:
    """The two take turns, and each keeps its best CPU time."""
    servers = [Server(check_writes=False), Server()]
    best, queries = [inf, inf], [0, 0]
    for _ in range(rounds):
        for place, server in enumerate(servers):
            with statements(engine) as sent:
                started = time.process_time()
                status = server.commit(engine, work).status
                best[place] = min(best[place], time.process_time() - started)
            if status != 200:
                raise AssertionError(f"{name} was answered {status}")
            queries[place] = len(sent)
    times = f"{best[0] * 1e3:8.2f} ms{best[1] * 1e3:9.2f} ms{best[1] / best[0]:7.1f}x"
    print(f"  {name:<44}{queries[0]:4}{queries[1]:4}{times}")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        engine = sa.create_engine(f"sqlite:///{folder}/db")
        Base.metadata.create_all(engine)
        fill(engine)
        add_projects(engine, 1000)
        print("Flask and SQLAlchemy. Statements and time for a request: unchecked, then checked")
        for count, rounds in (1, 100), (1000, 3):
            for name, (model, field, _) in UPDATES.items():
                compare(
                    f"{count:,} {'row' if count == 1 else 'rows'}, {name}",
                    engine,
                    changing(model, field, count),
                    rounds,
                )
        engine.dispose()


if __name__ == "__main__":
    main()
