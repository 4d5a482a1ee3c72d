"""The roles and groups that users have signed in with, written to the store off the request's path."""

import hashlib
import json
import threading
import time
from collections import deque
from collections.abc import Iterator, Mapping

import sqlalchemy as sql

from ...guard.background import PerProcess
from ...policy.memo import Memo
from ...policy.model import OWNER
from ...policy.subject import Subject
from . import batches
from .database import Database, sign_ins

Names = tuple[tuple[str, ...], tuple[str, ...]]  # roles and groups

_OWNERS = "owners"  # in place of a user's digest
_OWNERS_SECONDS = 2  # between looks at them


class SignIns(PerProcess):
    """Its answers include what this worker has not written yet. That is read first, so that a flush hides nothing."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._owners: set[str] = set()  # the digests of users who have signed in as the owner
        self._owners_due = 0.0
        self.knows_owners = False
        super().__init__()

    def _begin(self) -> None:
        self._writing = threading.Lock()
        self._waiting: deque[tuple[str, Subject]] = deque()
        self._noted: Memo[bool] = Memo(capacity=50_000)

    def add(self, tenant: str, subject: Subject) -> None:
        key = hash((tenant, subject.id, subject.roles, subject.groups))
        if key not in self._noted and len(self._waiting) < batches.BACKLOG:
            self._noted.keep(key, True)
            self._waiting.append((tenant, subject))
            if OWNER in subject.roles:
                self._owners.add(_who(tenant, subject.id))

    def flush(self) -> None:
        """What cannot be written stays for next time. Raises SQLAlchemyError."""
        with batches.only_writer(self._writing):
            batches.drain(self._database, self._waiting, self._database.insert_if_new(sign_ins), _rows, "sign-in")

    def read_owners(self) -> None:
        """They are kept in memory, for when the table cannot be read. Raises SQLAlchemyError."""
        if time.monotonic() < self._owners_due:
            return
        queries = [sql.select(sign_ins.c.digest).where(sign_ins.c.who == _OWNERS)]
        if not self.knows_owners:  # release 0.2 does not file them apart
            queries.append(sql.select(sign_ins.c.who).where(sign_ins.c.names.contains(json.dumps(OWNER))))
        with self._database.engine.connect() as connection:
            self._owners.update([who for query in queries for who in connection.scalars(query)])
        self.knows_owners, self._owners_due = True, time.monotonic() + _OWNERS_SECONDS

    def may_be_owner(self, tenant: str, id: str) -> bool:
        """Whether a user has signed in as the owner, as far as is known without the table."""
        return not self.knows_owners or _who(tenant, id) in self._owners

    def every_role(self, connection: sql.Connection) -> set[str]:
        """Each role that anyone has signed in with."""
        unwritten = {role for _, subject in self._waiting.copy() for role in subject.roles}
        found = connection.scalars(sql.select(sign_ins.c.names).distinct()).all()
        return unwritten | {role for *_, roles, _ in map(json.loads, found) for role in roles}

    def of_user(self, connection: sql.Connection, tenant: str, id: str) -> list[Names]:
        """Each set of roles and groups that a user has signed in with."""
        unwritten = [_names(subject) for place, subject in self._waiting.copy() if subject.id == id and place == tenant]
        query = sql.select(sign_ins.c.names).where(sign_ins.c.who == _who(tenant, id))
        found = [(tuple(roles), tuple(groups)) for roles, groups in map(json.loads, connection.scalars(query))]
        return list(dict.fromkeys(found + unwritten))


def _names(subject: Subject) -> Names:
    return tuple(sorted(set(subject.roles))), tuple(sorted(set(subject.groups)))


def _rows(sign_in: tuple[str, Subject]) -> batches.Rows:
    tenant, subject = sign_in
    brought = _names(subject)
    filed = {json.dumps([tenant, subject.id]): json.dumps(brought)}
    if any(brought):
        filed[json.dumps([tenant])] = json.dumps([subject.id, *brought])
    rows = [{"who": _digest(under), "digest": _digest(names), "names": names} for under, names in filed.items()]
    if OWNER in subject.roles:
        rows.append({"who": _OWNERS, "digest": _who(tenant, subject.id), "names": json.dumps([[OWNER], []])})
    return rows


class BroughtIn(Mapping[str, list[Names]]):
    """The roles and groups that a tenant's users have signed in with, by id. Each is parsed only when it is read."""

    def __init__(self, connection: sql.Connection, tenant: str) -> None:
        query = sql.select(sign_ins.c.names).where(sign_ins.c.who == _digest(json.dumps([tenant])))
        self._rows: dict[str, str] = {}
        first_item = json.JSONDecoder().raw_decode
        for rows in connection.scalars(query).partitions(100):
            for row in rows:
                id = first_item(row, 1)[0]
                self._rows[id] = f"{self._rows[id]}, {row}" if id in self._rows else row

    def __getitem__(self, id: str) -> list[Names]:
        return [(tuple(roles), tuple(groups)) for _, roles, groups in json.loads(f"[{self._rows[id]}]")]

    def __contains__(self, id: object) -> bool:
        return id in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def _who(tenant: str, id: str) -> str:
    return _digest(json.dumps([tenant, id]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
