"""Writes rows a batch at a time, so that a row which the database refuses holds up no other."""

import json
import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

import sqlalchemy as sql
from sqlalchemy.exc import DBAPIError

from ...guard.background import acquire
from ...policy.targets import printable
from .database import LONGEST_WAIT, Database, cause, is_about_values

log = logging.getLogger("rbac_middleware")

BACKLOG = 10_000
BATCH = 500  # rows in a statement, so that each ends well within its deadline

T = TypeVar("T")
Rows = Sequence[Mapping[str, object]]


@contextmanager
def only_writer(lock: threading.Lock) -> Iterator[None]:
    if not acquire(lock, LONGEST_WAIT / 2):
        raise sql.exc.TimeoutError("an earlier write of audit events or sign-ins has not ended")
    try:
        yield
    finally:
        lock.release()


def drain(database: Database, waiting: deque[T], insert: sql.Insert, rows_of: Callable[[T], Rows], what: str) -> None:
    """Write what is waiting, oldest first. What cannot be written stays there. Raises SQLAlchemyError."""

    def write(batch: list[Rows]) -> None:
        try:
            with database.engine.begin() as connection:
                connection.execute(insert, [row for rows in batch for row in rows])
        except DBAPIError as error:
            if not is_about_values(error):
                raise
            if half := len(batch) // 2:  # the one that is refused is found by halving
                write(batch[:half])
                write(batch[half:])
                return
            log.error("The store refuses this %s (%s): %s", what, printable(cause(error)), json.dumps(batch[0][0]))
        for _ in batch:
            waiting.popleft()

    for _ in range(0, len(waiting), BATCH):
        write([rows_of(each) for each in islice(waiting.copy(), BATCH)])
