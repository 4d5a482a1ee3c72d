"""A small project tracker in SQLAlchemy, with one of each thing that can be written, and a way to serve any code."""

import contextlib
import weakref

import sqlalchemy as sa
from sqlalchemy import ForeignKey, orm
from sqlalchemy.orm import Mapped, mapped_column, relationship

from rbac_middleware import current_access

from ..support.apps import Endpoint, Site

ROLES = """
actions: {publish: [read]}
conditions:
  own: {owner_id: "{subject}"}
  draft: {status: draft}
  small: {cost: {at_most: 100}}
  open: {is_open: true}
  member: {members: {any: {user_id: "{subject}"}}}
  in-project: {project.members: {any: {user_id: "{subject}"}}}
  watcher: {watchers: {any: {id: "{subject}"}}}
  common: {is_secret: false}
roles:
  user:
    permissions:
      app/projects#budget: deny create, deny update
      app/projects:
        if own: all
        if member: read, update
        if watcher: read, update
        if open: read
      app/docs#reviewer: deny create, deny update
      app/docs#stamp: deny create, deny update
      app/docs:
        if own and small and draft: all
        if own: read, publish
      app/seats:
        if in-project: all
      app/tags:
        if common: read, update
      app/secrets:
        if own: all
  clerk:
    permissions:
      app/docs#title: create, update
      app/docs#project: update
      app/projects: read
  editor:
    permissions:
      app/projects#members: deny update
      app/projects#watchers: deny update
      app/projects#tags: deny update
      app/*: all
  admin:
    permissions:
      app/*: all
"""


class Base(orm.DeclarativeBase):
    type_annotation_map = {str: sa.String(40)}  # noqa: RUF012


def _links(name, *columns):
    keys = [sa.Column(f"{each}_id", ForeignKey(f"w_{each}s.id")) for each in columns]
    return sa.Table(name, Base.metadata, sa.Column("id", sa.Integer, primary_key=True), *keys)


project_tags, watching = _links("w_project_tags", "project", "tag"), _links("w_watching", "project", "user")


class User(Base):
    """It is not guarded."""

    __tablename__ = "w_users"
    id: Mapped[str] = mapped_column(primary_key=True)
    watched: Mapped[list["Project"]] = relationship(secondary=watching, back_populates="watchers")
    reviews: Mapped[list["Doc"]] = relationship(back_populates="reviewer", foreign_keys="Doc.reviewer_id")


class Project(Base):
    __tablename__ = "w_projects"
    rbac_target = "app/projects/{id}"
    id: Mapped[int] = mapped_column(primary_key=True)
    owner_id: Mapped[str | None]
    name: Mapped[str] = mapped_column(default="")
    budget: Mapped[int] = mapped_column(default=0)
    is_open: Mapped[bool] = mapped_column(default=False)
    members: Mapped[list["Member"]] = relationship(back_populates="project", cascade="all, delete-orphan")
    seats: Mapped[list["Seat"]] = relationship(back_populates="project", cascade="all, delete-orphan")
    docs: Mapped[list["Doc"]] = relationship(back_populates="project")
    tags: Mapped[list["Tag"]] = relationship(secondary=project_tags, back_populates="projects")
    watchers: Mapped[list[User]] = relationship(secondary=watching, back_populates="watched")


class Member(Base):
    """A child with no target."""

    __tablename__ = "w_members"
    rbac_parent = "project"
    id: Mapped[int] = mapped_column(primary_key=True)
    project_id: Mapped[int] = mapped_column(ForeignKey("w_projects.id"))
    user_id: Mapped[str]
    project: Mapped[Project] = relationship(back_populates="members")


class Seat(Base):
    """A child with a target."""

    __tablename__ = "w_seats"
    rbac_target, rbac_parent = "app/seats/{id}", "project"
    id: Mapped[int] = mapped_column(primary_key=True)
    project_id: Mapped[int] = mapped_column(ForeignKey("w_projects.id"))
    label: Mapped[str] = mapped_column(default="")
    project: Mapped[Project] = relationship(back_populates="seats")


class Tag(Base):
    __tablename__ = "w_tags"
    rbac_target = "app/tags/{id}"
    id: Mapped[int] = mapped_column(primary_key=True)
    is_secret: Mapped[bool] = mapped_column(default=False)
    projects: Mapped[list[Project]] = relationship(secondary=project_tags, back_populates="tags")


class Doc(Base):
    __tablename__ = "w_docs"
    rbac_target = "app/docs/{id}"
    id: Mapped[int] = mapped_column(primary_key=True)
    owner_id: Mapped[str | None]
    title: Mapped[str] = mapped_column(default="")
    status: Mapped[str] = mapped_column(server_default="draft")
    pages: Mapped[int] = mapped_column(default=1)
    cost: Mapped[int] = mapped_column(sa.Computed("pages * 10", persisted=True))
    stamp: Mapped[int | None] = mapped_column(default=lambda: 1, onupdate=lambda: 2)
    project_id: Mapped[int | None] = mapped_column(ForeignKey("w_projects.id"))
    reviewer_id: Mapped[str | None] = mapped_column(ForeignKey("w_users.id"))
    tag_id: Mapped[int | None] = mapped_column(ForeignKey("w_tags.id"))  # it has no relationship
    project: Mapped[Project | None] = relationship(back_populates="docs")
    reviewer: Mapped[User | None] = relationship(back_populates="reviews")


class Item(Base):
    """It is not guarded, but a subclass is."""

    __tablename__ = "w_items"
    id: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[str]
    name: Mapped[str] = mapped_column(default="")
    __mapper_args__ = {"polymorphic_on": "kind", "polymorphic_identity": "item"}  # noqa: RUF012


class Secret(Item):
    __tablename__ = "w_secrets"
    rbac_target = "app/secrets/{id}"
    id: Mapped[int] = mapped_column(ForeignKey("w_items.id"), primary_key=True)
    owner_id: Mapped[str]
    __mapper_args__ = {"polymorphic_identity": "secret"}  # noqa: RUF012


def fill(engine):
    """Ana has the rows numbered 101, and Bo those numbered 102. Bo's project 103 is open, and Ana is in his 104."""
    with engine.begin() as connection:
        for table in reversed(Base.metadata.sorted_tables):
            connection.execute(table.delete())
    with orm.Session(engine) as session:
        session.add_all([User(id="ana"), User(id="bo"), Tag(id=101), Tag(id=102, is_secret=True), Item(id=103)])
        session.add(Project(id=103, owner_id="bo", is_open=True))
        session.add(Project(id=104, owner_id="bo", members=[Member(id=104, user_id="ana")], seats=[Seat(id=104)]))
        for key, name in (101, "ana"), (102, "bo"):
            project = Project(id=key, owner_id=name, members=[Member(id=key, user_id=name)])
            session.add_all([Doc(id=key, owner_id=name, project=project), Secret(id=key, owner_id=name)])
        session.commit()


def tables(engine):
    with engine.connect() as connection:
        return {each.name: set(connection.execute(each.select())) for each in Base.metadata.sorted_tables}


@contextlib.contextmanager
def statements(engine):
    """The SQL that is run within it. Savepoints are left out."""
    seen = []

    def note(connection, cursor, sql, *_):
        if "SAVEPOINT" not in sql:
            seen.append(sql)

    sa.event.listen(engine, "before_cursor_execute", note)
    try:
        yield seen
    finally:
        sa.event.remove(engine, "before_cursor_execute", note)


class Server:
    """A guarded app whose endpoints run whatever code a test gives."""

    def __init__(self, kind="flask-marks", roles=ROLES, rules=(), **options):
        self.events = []
        rules = {"/": "authenticated", "/public": "public", **dict(rules)}
        endpoints = [Endpoint(f"POST {path}", rule, lambda *_: self._work()) for path, rule in rules.items()]
        self.site = Site(kind, roles, endpoints, **{"check_writes": True, "audit": self._note, **options})

    def _note(self, event):
        if event.kind != "authenticate":
            self.events.append(event)

    def __call__(self, work, role="user", name="ana", path="/"):
        self._work = weakref.proxy(work)  # or else the app's search for marks would go through the engine and models
        return self.site(f"POST {path}", role, user=name)

    def commit(self, engine, work, *args, **details):
        """Serve `work(session)`, and commit. It may also take the request's `Access`."""

        def endpoint():
            with orm.Session(engine) as session:
                loaded = []  # a session holds its rows only weakly
                sa.event.listen(session, "loaded_as_persistent", lambda _, row: loaded.append(row))
                work(*(session, current_access())[: work.__code__.co_argcount - len(work.__defaults__ or ())])
                session.commit()

        return self(endpoint, *args, **details)
