"""How conditions read the links and collections of SQLAlchemy's rows."""

import contextlib

import pytest
import sqlalchemy as sa
from rbac_middleware.adapters.starlette import RBACMiddleware
from sqlalchemy import orm
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from starlette import applications, responses, routing

from rbac_middleware import Guard, current_access, parse_policy, require
from rbac_middleware.orm.reader import RowReader
from tests.support.apps import who
from tests.support.http import ASGIClient

from .rows import ADMIN, ANA, BO, MEMBER, POLICY, PUBLIC, ROLES, answer


class Base(orm.DeclarativeBase):
    id = sa.Column(sa.Integer, primary_key=True, autoincrement=False)


class Project(Base):
    __tablename__ = "read_project"
    public = sa.Column(sa.Boolean)
    members = orm.relationship("Member", back_populates="project")
    eager = orm.relationship("Member", lazy="selectin", viewonly=True)
    settings = orm.relationship("Settings", uselist=False)
    lost = orm.relationship("Lost")

    @property
    def size(self):
        return orm.object_session(self).scalar(sa.select(sa.func.count(Member.id)))


class Member(Base):
    __tablename__ = "read_member"
    project_id, user_id = sa.Column(sa.ForeignKey(Project.id)), sa.Column(sa.String(20))
    project = orm.relationship(Project, back_populates="members")
    shout = property(lambda self: self.user_id.upper())


class Settings(Base):
    __tablename__ = "read_settings"
    project_id, level = sa.Column(sa.ForeignKey(Project.id)), sa.Column(sa.Integer)


class Lost(Base):
    __tablename__ = "read_lost"  # which is never made
    project_id, user_id = sa.Column(sa.ForeignKey(Project.id)), sa.Column(sa.String(20))


class Doc(Base):
    __tablename__ = "read_doc"
    project_id = sa.Column(sa.Integer)  # with no constraint, so that it can name no row
    project = orm.relationship(Project, primaryjoin=orm.foreign(project_id) == Project.id)
    neighbours = orm.relationship(
        Member, primaryjoin=orm.foreign(Member.project_id) == project_id, viewonly=True, uselist=True
    )


def fill(engine):
    Base.metadata.create_all(engine, [each.__table__ for each in (Project, Member, Settings, Doc)])
    with orm.Session(engine) as session:
        first = Project(id=1, public=True, members=[Member(id=1, user_id="ana")], settings=Settings(id=1, level=3))
        session.add_all([first, Project(id=2, public=False, members=[Member(id=2, user_id="bo")])])
        session.add_all(Doc(id=id, project_id=key) for id, key in {1: 1, 2: 2, 3: None, 4: 99}.items())
        session.commit()


@pytest.fixture(scope="module")
def engine(alchemy):
    fill(alchemy.engine)
    return alchemy.engine


@pytest.fixture
def session(engine):
    with orm.Session(engine) as session:
        yield session


@contextlib.contextmanager
def listening(target, event, listener):
    sa.event.listen(target, event, listener)
    try:
        yield
    finally:
        sa.event.remove(target, event, listener)


@pytest.fixture
def queries(engine):
    sent = []

    def note(connection, cursor, statement, *_):
        if "SAVEPOINT" not in statement:
            sent.append(statement)

    with listening(engine, "before_cursor_execute", note):
        yield sent


@pytest.mark.parametrize(("subject", "allowed", "count"), [(ANA, True, 2), (BO, False, 2), (ADMIN, True, 0)])
def test_a_membership_takes_two_queries_and_loads_no_member(session, queries, subject, allowed, count):
    doc, loaded = session.get(Doc, 1), []
    queries.clear()
    with listening(Member, "load", lambda row, _: loaded.append(row)):
        assert POLICY.check(subject, "read", "app/docs/1", obj=doc).allowed is allowed
    assert (len(queries), loaded, list(session)) == (count, [], [doc])


def test_a_loaded_link_is_read_from_memory(session, queries):
    doc, project = session.get(Doc, 1), session.get(Project, 1)
    project.public = False
    queries.clear()
    assert (answer(PUBLIC, doc), queries) == (False, [])


def test_null_and_dangling_keys(session):
    docs = [session.get(Doc, id) for id in (1, 2, 3, 4)]
    assert [answer(MEMBER, doc) for doc in docs] == [True, False, False, None]
    assert [answer({"project": None}, doc) for doc in docs] == [False, False, True, None]
    assert [answer({"project.settings.level": None}, doc) for doc in docs] == [False, True, True, None]
    assert answer({"project.members.user_id": "ana"}, docs[0]) is None


def test_a_link_is_the_row_that_will_be_stored(session):
    doc = session.get(Doc, 1)
    first, second = doc.project, session.get(Project, 2)
    doc.project_id = 2
    assert (doc.project, answer(PUBLIC, doc), answer(MEMBER, doc)) == (first, False, False)
    assert answer({"neighbours": {"any": {"user_id": "ana"}}}, doc) is None
    doc.project_id, doc.project = 1, second
    assert answer(PUBLIC, doc) is False
    doc.project = None
    assert answer({"project": None}, doc) is True
    doc.project = Project(id=1, public=True)
    assert answer(PUBLIC, doc) is None


def test_a_new_row_needs_a_session_to_follow_a_key(session):
    assert answer(MEMBER, Doc(project=session.get(Project, 1)), "create") is True
    new = Doc(id=9, project_id=1)
    assert answer(MEMBER, new, "create") is None
    session.add(new)
    assert answer(MEMBER, new, "create") is True
    assert answer({"members": {"any": {"user_id": "ana"}}}, Project(id=1, members=[Member(user_id="ana")])) is None


def test_a_decision_never_flushes(session):
    project = session.get(Project, 2)
    session.add(joining := Member(id=9, project=project, user_id="ana"))
    session.expire(project, ["public"])
    assert (answer(MEMBER, joining, "create"), answer(PUBLIC, joining)) == (False, False)
    assert answer({"project.size": 2}, joining) is True
    assert joining in session.new


def test_neither_a_filtered_load_nor_loader_criteria_hide_a_row(session):
    def hide(call):
        hidden = (orm.with_loader_criteria(each, each.id < 0, include_aliases=True) for each in (Project, Member))
        call.statement = call.statement.options(*hidden)

    with listening(orm.Session, "do_orm_execute", hide):
        doc = session.get(Doc, 1, options=[orm.joinedload(Doc.project)])
        assert (doc.project, answer(PUBLIC, doc), answer(MEMBER, doc)) == (None, True, True)
        assert session.get(Project, 1) is None
        assert answer({"project.size": 0}, doc) is True  # the app's own query keeps its criteria


def test_a_property_of_a_fetched_row_can_query(session):
    assert answer({"project.size": 2}, session.get(Doc, 1)) is True


def test_a_fetched_row_does_not_open_a_closed_session_again(session):
    project = RowReader().attribute(session.get(Doc, 1), "project")
    assert answer({"members": {"any": {"user_id": "ana"}}}, project) is True
    session.close()
    assert (answer({"members": {"any": {"user_id": "ana"}}}, project), session.in_transaction()) == (None, False)


def test_an_item_is_tested_only_by_its_columns(session):
    assert answer({"members": {"any": {"shout": "ANA"}}}, session.get(Project, 1)) is None


def test_a_row_in_no_session_has_only_what_is_loaded(session):
    loaded, bare = session.get(Doc, 1, options=[orm.joinedload(Doc.project)]), session.get(Doc, 2)
    session.close()
    assert (answer(PUBLIC, loaded), answer(MEMBER, loaded), answer(PUBLIC, bare)) == (True, None, None)
    loaded.project_id = 2
    assert answer(PUBLIC, loaded) is None


def test_a_failed_query_is_unknown_and_spares_the_transaction(session):
    session.add(Doc(id=9, project_id=1))
    with session.begin_nested():
        assert answer({"project.lost": {"any": {"user_id": "ana"}}}, session.get(Doc, 9)) is None
        assert answer(MEMBER, session.get(Doc, 9)) is True
    assert session.scalar(sa.select(sa.func.count(Doc.id))) == 5
    session.execute(sa.delete(Doc).filter_by(id=9))
    session.commit()


def test_subclasses_and_links_with_a_join_of_their_own():
    class Other(orm.DeclarativeBase):
        pass

    class Place(Other):
        __tablename__ = "place"
        id, kind, code = sa.Column(sa.Integer, primary_key=True), sa.Column(sa.String), sa.Column(sa.String)
        __mapper_args__ = dict(polymorphic_on=kind, polymorphic_identity="place")  # noqa: C408, RUF012

    class Room(Place):
        __tablename__ = "room"
        id, floor = sa.Column(sa.ForeignKey(Place.id), primary_key=True), sa.Column(sa.Integer)
        __mapper_args__ = dict(polymorphic_identity="room")  # noqa: C408, RUF012

    class Guest(Other):
        __tablename__ = "guest"
        id, room_id = sa.Column(sa.Integer, primary_key=True), sa.Column(sa.ForeignKey(Room.id))
        name, code = sa.Column(sa.String), sa.Column(sa.ForeignKey(Place.code))
        room = orm.relationship(Room, foreign_keys=room_id, backref="guests")
        by_code = orm.relationship(Place, foreign_keys=code)
        upstairs = orm.relationship(Room, primaryjoin=sa.and_(room_id == Room.id, Room.floor > 1), viewonly=True)

    with orm.Session(engine := sa.create_engine("sqlite://")) as session:
        Other.metadata.create_all(engine)
        session.add_all(
            Guest(name=name, code="a", room=Room(floor=n, code=name[0])) for n, name in [(1, "ana"), (2, "bo")]
        )
        session.commit()
        session.expunge_all()
        guests = session.scalars(sa.select(Guest).order_by(Guest.name)).all()
        assert [answer({"room.guests": {"any": {"name": "ana"}}}, each) for each in guests] == [True, False]
        assert [answer({"by_code.floor": 1}, each) for each in guests] == [True, True]
        rooms = [each.room for each in guests]
        assert [answer({"upstairs.id": rooms[1].id}, each) for each in guests] == [None, True]
    engine.dispose()


@pytest.mark.parametrize("conceal", [False, True])
def test_the_guard_reaches_an_async_session_and_tells_the_app_how(tmp_path, caplog, conceal):
    fill(plain := sa.create_engine(f"sqlite:///{tmp_path}/db"))
    plain.dispose()
    engine, sessions = create_async_engine(f"sqlite+aiosqlite:///{tmp_path}/db"), []

    async def load(request, params):
        sessions.append(AsyncSession(engine))
        doc = await sessions[-1].get(Doc, params["id"])
        if request.method == "PUT":
            await sessions[-1].commit()  # which expires its columns
        return doc

    @require("app/docs/{id}", obj=load, conceal=conceal)
    async def show(request):
        access = current_access()
        assert "run_sync" not in caplog.text
        directly = access.can("read", "app/docs/1")
        assert access.actions("app/docs/1") == access.actions("app/docs/1") == []
        assert caplog.text.count("run_sync") == 1
        return responses.JSONResponse(
            [directly, await sessions[-1].run_sync(lambda _: access.can("read", "app/docs/1"))]
        )

    app = applications.Starlette(routes=[routing.Route("/{id:int}", show, methods=["GET", "PUT", "DELETE"])])
    app.add_middleware(RBACMiddleware, guard=Guard(parse_policy(ROLES), identity=who))

    async def closing(scope, receive, send):
        await app(scope, receive, send)
        await sessions[-1].close()
        await engine.dispose()

    client = ASGIClient(closing)
    assert client("GET /2", "user").status == (404 if conceal else 403)
    assert [client(f"{method} /1", "user").status for method in ("PUT", "DELETE")] == [403, 403]
    assert client("GET /1", "user").json == [False, True]
    assert "await session.run_sync" in caplog.text


def test_the_actions_and_fields_of_one_object_share_their_queries(session, queries):
    roles = {"conditions": {"member": MEMBER}, "roles": {"user": {"permissions": {"app/docs": {"if member": "all"}}}}}

    @require("app/docs", deferred=True)
    async def show(request):
        access, doc, found = current_access(), session.get(Doc, 1), []
        for ask in access.actions, lambda target, obj: access.readable(target, dict.fromkeys("abc"), obj=obj):
            queries.clear()
            found.append([len(ask("app/docs/1", obj=doc)), len(queries)])
        access.enforce("read", "app/docs/1", obj=doc)
        return responses.JSONResponse(found)

    app = applications.Starlette(routes=[routing.Route("/", show)])
    app.add_middleware(RBACMiddleware, guard=Guard(parse_policy(roles), identity=lambda request: ANA))
    assert ASGIClient(app)("GET /").json == [[5, 2], [3, 2]]


def test_the_context_reaches_the_lists_of_a_request(session):
    linked = {"project.members": {"any": {"user_id": "{context.token}"}}}
    roles = {"conditions": {"linked": linked}, "roles": {"user": {"permissions": {"app/docs": {"if linked": "read"}}}}}

    @require("app/docs", deferred=True)
    async def show(request):
        allowed = current_access().where("read", "app/docs/{id}", Doc)
        return responses.JSONResponse(session.scalars(sa.select(Doc.id).where(allowed)).all())

    app = applications.Starlette(routes=[routing.Route("/{token}", show)])
    guard = Guard(parse_policy(roles), identity=lambda request: ANA, context=lambda request, params: params)
    app.add_middleware(RBACMiddleware, guard=guard)
    assert [ASGIClient(app)(f"GET /{token}").json for token in ("ana", "bo", "cy")] == [[1], [2], []]
