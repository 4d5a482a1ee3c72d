"""A membership, in a list and in one check, on indexed tables in SQLite and PostgreSQL.

RBAC_ROWS sets the number of documents. The projects and the members grow with it.
"""

import tempfile
import time
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from sqlalchemy import orm

from rbac_middleware import Subject, parse_policy
from tests.support.databases import postgresql

from .lists import ROWS, TARGET
from .timing import Contender, race

PROJECTS, CROWD, MOST_QUERIES = ROWS // 100, ROWS // 10, 2
USERS = {"20 projects": 7, "a fifth of them": CROWD}  # each is in the crowded project too

POLICY = parse_policy("""
conditions:
  member: {project.members: {any: {user_id: "{subject}"}}}
roles:
  user:
    permissions: {app/docs: {if member: read}}
  auditor:
    permissions: {app/docs: read}
""")


class Base(orm.DeclarativeBase):
    pass


class Member(Base):
    __tablename__ = "members"
    __table_args__ = (sa.Index("by_user", "user_id", "project_id"),)
    project_id: orm.Mapped[int] = orm.mapped_column(sa.ForeignKey("projects.id"), primary_key=True)
    user_id: orm.Mapped[int] = orm.mapped_column(primary_key=True)


class Project(Base):
    __tablename__ = "projects"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    members: orm.Mapped[list[Member]] = orm.relationship()


class Doc(Base):
    __tablename__ = "docs"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    project_id: orm.Mapped[int] = orm.mapped_column(sa.ForeignKey(Project.id), index=True)
    title: orm.Mapped[str]
    project: orm.Mapped[Project] = orm.relationship()


Narrow = Callable[[Any, int], Any]  # keeps a statement to the documents of one user's projects

BY_HAND: dict[str, Narrow] = {
    "IN": lambda docs, user: docs.where(Doc.project_id.in_(sa.select(Member.project_id).where(Member.user_id == user))),
    "EXISTS": lambda docs, user: docs.where(
        sa.exists().where(Member.project_id == Doc.project_id, Member.user_id == user)
    ),
    "JOIN": lambda docs, user: docs.join(Member, Member.project_id == Doc.project_id).where(Member.user_id == user),
}
QUERIES = {
    "page": sa.select(Doc).order_by(Doc.id).limit(20),
    "count": sa.select(sa.func.count()).select_from(Doc),
}


def through_where(docs: Any, user: int) -> Any:
    return docs.where(POLICY.where(Subject(str(user), ["user"]), "read", "app/docs/{id}", Doc))


def fill(connection: sa.Connection) -> None:
    def insert(table: str, count: int, values: str) -> None:
        numbers = f"WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})"
        connection.execute(sa.text(f"{numbers} INSERT INTO {table} SELECT {values} FROM numbers"))

    for table in Base.metadata.sorted_tables:
        connection.execute(sa.schema.CreateTable(table, include_foreign_key_constraints=[]))
    insert("projects", PROJECTS, "n")
    insert("docs", ROWS, f"n, n % {PROJECTS} + 1, 'Document ' || n")
    insert("members", CROWD, "1, n")
    insert("members", (PROJECTS - 1) * 10, f"(n - 1) / 10 + 2, n % {PROJECTS // 2}")  # ten in each other project
    insert("members", PROJECTS // 5, f"n * 5, {CROWD}")
    for table in Base.metadata.sorted_tables:
        for index in table.indexes:
            index.create(connection)
    connection.execute(sa.text("ANALYZE" if connection.dialect.name == "sqlite" else "VACUUM ANALYZE"))


def compare(session: orm.Session, who: str, query: str) -> None:
    def answer(narrow: Narrow) -> list[int]:
        return [getattr(each, "id", each) for each in session.scalars(narrow(QUERIES[query], USERS[who]))]

    def contender(narrow: Narrow) -> Contender:
        return lambda: (lambda: [answer(narrow)], [expected])

    expected = answer(BY_HAND["IN"])
    contenders = {name: contender(narrow) for name, narrow in BY_HAND.items()}
    trial = race(contenders, rounds=1, batches=2, clock=time.perf_counter)
    close = {name: each for name, each in contenders.items() if trial[name] < 10 * min(trial.values())}
    best = race(close | {"where": contender(through_where)}, rounds=10, batches=3, clock=time.perf_counter)
    rival = min(close, key=best.__getitem__)
    ratio = best["where"] / best[rival]
    verdict = "met" if ratio <= TARGET else "MISSED"
    print(f"  {who:<17}{query:<6}{rival:>7}{best[rival] * 1000:9.2f} ms{ratio:7.2f}x  {verdict}")


def check(engine: sa.Engine, name: str, subject: Subject, allowed: bool, most: int) -> None:
    """One check of a document of the crowded project, in a session that has loaded nothing else."""
    queries, members = [], []
    with engine.connect() as connection, orm.Session(connection) as session:
        doc = session.scalars(sa.select(Doc).filter_by(project_id=1).limit(1)).one()
        sa.event.listen(connection, "before_cursor_execute", lambda *given: queries.append(given))
        sa.event.listen(session, "loaded_as_persistent", lambda _, row: members.append(isinstance(row, Member)))
        assert bool(POLICY.check(subject, "read", f"app/docs/{doc.id}", obj=doc)) is allowed
    verdict = "met" if len(queries) <= most and not any(members) else "MISSED"
    print(f"  a check for {name:<14}{len(queries)} queries, {sum(members)} members loaded  {verdict}")


def measure(url: str) -> None:
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT")
    with orm.Session(engine) as session:
        fill(session.connection())
        print(f"{engine.dialect.name}: {ROWS:,} documents, {PROJECTS:,} projects, and one of {CROWD:,} members")
        print(f"  {'a member of':<23}{'the best by hand':>19}{'where':>8}  (the target is {TARGET}x)")
        for who in USERS:
            for query in QUERIES:
                compare(session, who, query)
    check(engine, "a member", Subject(str(CROWD), ["user"]), True, MOST_QUERIES)
    check(engine, "a stranger", Subject(str(CROWD + 1), ["user"]), False, MOST_QUERIES)
    check(engine, "an auditor", Subject("7", ["user", "auditor"]), True, 0)
    print()
    engine.dispose()


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure(f"sqlite:///{folder}/relations.db")
    with postgresql() as server:
        measure(server.new_database())


if __name__ == "__main__":
    main()
