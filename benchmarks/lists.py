"""Lists through `where`, against a WHERE written by hand, on an indexed table in SQLite and PostgreSQL.

RBAC_ROWS sets the size of the table. RBAC_OSO_PYTHON names the Python of an environment that has `oso`,
`sqlalchemy-oso` and `SQLAlchemy<2`.
"""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import Any, NamedTuple

import sqlalchemy as sa
from sqlalchemy import orm

from rbac_middleware import Subject, parse_policy
from tests.support.databases import postgresql

from .timing import Contender, race, show

ROWS = int(os.environ.get("RBAC_ROWS", 1_000_000))
OWNERS, TENANTS, FOLDERS = ROWS // 100, 101, 997
TARGET, SLOW = 1.5, 0.001  # building the condition counts once the query takes this many seconds

POLICY = parse_policy("""
conditions:
  own: {owner_id: "{subject}"}
  written: {author: "{subject}"}
roles:
  member:
    permissions:
      blog/posts: {if own: update, if written: delete, always: read}
  editor:
    permissions: {blog/posts: grant}
""")


class Base(orm.DeclarativeBase):
    pass


class Post(Base):
    __tablename__ = "posts"
    id: orm.Mapped[int] = orm.mapped_column(primary_key=True)
    owner_id: orm.Mapped[int | None] = orm.mapped_column(index=True)
    org_id: orm.Mapped[int] = orm.mapped_column(index=True)
    author: orm.Mapped[str | None] = orm.mapped_column(index=True)
    org: orm.Mapped[str] = orm.mapped_column(index=True)
    folder: orm.Mapped[str | None] = orm.mapped_column(index=True)
    slug: orm.Mapped[str]


class Case(NamedTuple):
    name: str
    ours: Callable[[], Any]
    by_hand: Callable[[], Any]
    has_target: bool = False


def asking(name: str, tenant: str, action: str, key: str = "id", /, **options: str) -> Callable[[], Any]:
    subject = Subject(name, ["member", "editor@eu/f7"], tenant=tenant)
    return lambda: POLICY.where(subject, action, f"blog/posts/{{{key}}}", Post, **options)


IN_SCOPE = Case(
    "a scoped role",
    asking("7", "7", "grant", scope="{folder}"),
    lambda: (Post.folder == "eu/f7") | ((Post.folder >= "eu/f7/") & (Post.folder < "eu/f70")),
)
CASES = [
    Case("own rows", asking("7", "7", "update"), lambda: Post.owner_id == 7, True),
    Case("my tenant's rows", asking("7", "7", "read", tenant="{org_id}"), lambda: Post.org_id == 7, True),
    Case("own rows, by name", asking("u7", "o7", "delete"), lambda: Post.author == "u7", True),
    Case("my tenant's, by name", asking("u7", "o7", "read", tenant="{org}"), lambda: Post.org == "o7", True),
    Case("own rows, text keys", asking("7", "7", "update", "slug"), lambda: Post.owner_id == 7),
    Case("my tenant's, text keys", asking("7", "7", "read", "slug", tenant="{org_id}"), lambda: Post.org_id == 7),
    IN_SCOPE,
]
QUERIES: dict[str, Callable[[Any], Any]] = {
    "page": lambda allowed: sa.select(Post).where(allowed).order_by(Post.id).limit(20),
    "count": lambda allowed: sa.select(sa.func.count()).select_from(Post).where(allowed),
}


def fill(connection: sa.Connection) -> None:
    rows = f"""
        WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {ROWS})
        INSERT INTO posts (id, owner_id, org_id, author, org, folder, slug)
        SELECT n, n % {OWNERS}, n % {TENANTS}, 'u' || (n % {OWNERS}), 'o' || (n % {TENANTS}),
            'eu/f' || (n % {FOLDERS}) || CASE n % 2 WHEN 0 THEN '' ELSE '/drafts' END, 'post-' || n
        FROM numbers"""
    connection.execute(sa.schema.CreateTable(Post.__table__))
    connection.execute(sa.text(rows))
    for index in Post.__table__.indexes:
        index.create(connection)
    connection.execute(sa.text("ANALYZE" if connection.dialect.name == "sqlite" else "VACUUM ANALYZE"))


def compare(session: orm.Session, case: Case, query: str) -> None:
    def answer(condition: Any) -> list[int]:
        return [getattr(each, "id", each) for each in session.scalars(QUERIES[query](condition))]

    def contender(condition: Callable[[], Any]) -> Contender:
        return lambda: (lambda: [answer(condition())], [expected])

    ours, by_hand = case.ours(), case.by_hand()
    expected = answer(by_hand)
    makers = {"hand": lambda: by_hand, "ours": lambda: ours, "hand, built": case.by_hand, "ours, built": case.ours}
    contenders = {name: contender(make) for name, make in makers.items()}
    best = race(contenders, rounds=20, batches=3, clock=time.perf_counter)
    ready, built = best["ours"] / best["hand"], best["ours, built"] / best["hand, built"]
    verdict = "met" if (built if best["hand"] > SLOW else ready) <= TARGET else "MISSED"
    figures = f"{best['hand'] * 1000:9.3f} ms {ready:8.2f}x {built:8.2f}x"
    print(f"  {case.name:<24}{query:<6}{figures}  {verdict if case.has_target else ''}".rstrip())


def uses_index(session: orm.Session) -> bool:
    connection = session.connection()
    compiled = QUERIES["count"](IN_SCOPE.ours()).compile(connection, compile_kwargs={"literal_binds": True})
    explain = "EXPLAIN QUERY PLAN" if connection.dialect.name == "sqlite" else "EXPLAIN"
    plan = str(connection.exec_driver_sql(f"{explain} {compiled}").all())
    return "ix_posts_folder" in plan and ("SEARCH" in plan or "Index Cond" in plan)


def measure(url: str) -> None:
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT")
    with orm.Session(engine) as session:
        fill(session.connection())
        print(f"{engine.dialect.name}, {ROWS:,} rows (the target is {TARGET}x)")
        print(f"  {'':<30}{'by hand':>12} {'where':>9} {'and built':>9}")
        for case in CASES:
            for query in QUERIES:
                compare(session, case, query)
        print(f"  a scoped role's list {'uses' if uses_index(session) else 'DOES NOT USE'} the index\n")
    engine.dispose()


def building() -> float:
    """The seconds that one condition takes. Each is for another subject."""
    subjects = [Subject(str(number), ["member"]) for number in range(200)]
    started = time.perf_counter()
    conditions = [POLICY.where(subject, "update", "blog/posts/{id}", Post) for subject in subjects]
    seconds = (time.perf_counter() - started) / len(subjects)
    assert "posts.owner_id = 7" in str(conditions[7].compile(compile_kwargs={"literal_binds": True}))
    return seconds


def beside_oso() -> None:
    print("building the condition for own rows (the target is 10x)")
    python = os.environ.get("RBAC_OSO_PYTHON")
    if not python:
        show({"where": min(building() for _ in range(20))}, "where")
        print("  sqlalchemy-oso was not measured: set RBAC_OSO_PYTHON to the Python of an environment that has it")
        return
    best = {"where": inf, "sqlalchemy-oso": inf}
    command = [python, str(Path(__file__).with_name("lists_oso.py"))]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as oso:
        for _ in range(20):
            best["where"] = min(best["where"], building())
            print(file=oso.stdin, flush=True)
            best["sqlalchemy-oso"] = min(best["sqlalchemy-oso"], float(oso.stdout.readline()))
    show(best, "where", "sqlalchemy-oso")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        measure(f"sqlite:///{folder}/lists.db")
    with postgresql() as server:
        measure(server.new_database())
    beside_oso()


if __name__ == "__main__":
    main()
