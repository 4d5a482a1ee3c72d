"""Requests that write through SQLAlchemy and through Django on SQLite, checked and unchecked."""

import functools
import tempfile
import time
from collections.abc import Callable, Sequence
from math import inf
from typing import Any

import sqlalchemy as sa

from tests.writes import django_costs, django_tracker
from tests.writes.costs import UPDATES, add_projects, changing
from tests.writes.tracker import Base, Server, fill, statements


def compare(name: str, requests: Sequence[Callable[[], int]], listen: Callable[[], Any], rounds: int) -> None:
    """The unchecked and the checked request take turns, and each keeps its best CPU time."""
    best, queries = [inf, inf], [0, 0]
    for _ in range(rounds):
        for place, request in enumerate(requests):
            with listen() as sent:
                started = time.process_time()
                status = request()
                best[place] = min(best[place], time.process_time() - started)
            if status != 200:
                raise AssertionError(f"{name} was answered {status}")
            queries[place] = len(sent)
    times = f"{best[0] * 1e3:8.2f} ms{best[1] * 1e3:9.2f} ms{best[1] / best[0]:7.1f}x"
    print(f"  {name:<44}{queries[0]:4}{queries[1]:4}{times}")


def with_sqlalchemy(engine: sa.Engine) -> None:
    def request(server: Server, work: Callable[[Any], object]) -> int:
        return server.commit(engine, work).status

    print("Flask and SQLAlchemy. Statements and time for a request: unchecked, then checked")
    for count, rounds in (1, 100), (1000, 3):
        for name, (model, field, _) in UPDATES.items():
            work = changing(model, field, count)
            requests = [functools.partial(request, Server(check_writes=each), work) for each in (False, True)]
            compare(
                f"{count:,} {'row' if count == 1 else 'rows'}, {name}", requests, lambda: statements(engine), rounds
            )


def with_django(engine: sa.Engine) -> None:
    with django_tracker.connected(engine.url), django_costs.without_django_users():
        for view in django_costs.VIEWS:
            print(f"Django, with {view}")
            for name, (model, field, _) in UPDATES.items():
                requests = [django_costs.updating(view, model.__name__, field, each) for each in (False, True)]
                compare(f"1 row, {name}", requests, django_tracker.statements, 100)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        engine = sa.create_engine(f"sqlite:///{folder}/db")
        Base.metadata.create_all(engine)
        fill(engine)
        add_projects(engine, 1000)
        with_sqlalchemy(engine)
        with_django(engine)
        engine.dispose()


if __name__ == "__main__":
    main()
