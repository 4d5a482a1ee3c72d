"""When writes are judged: from admission to the request's end, under each adapter."""

import asyncio
import contextlib
import threading
from typing import Annotated, ClassVar

import fastapi
import flask
import pytest
import sqlalchemy as sa
import sqlmodel
import yaml
from flask_sqlalchemy import SQLAlchemy
from rbac_middleware.adapters.flask import RBAC
from rbac_middleware.adapters.starlette import RBACMiddleware
from sqlalchemy import orm
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from starlette.middleware.base import BaseHTTPMiddleware

from rbac_middleware import AccessDenied, Guard, authenticated, current_access, parse_policy, require

from ..support.apps import ADAPTERS, who
from ..support.http import ASGIClient, WSGIClient
from .tracker import ROLES, Doc, Member, Server, tables

each_adapter = pytest.mark.parametrize("kind", [*ADAPTERS, "django-marks"])
sqlite_only = pytest.mark.parametrize("url", ["sqlite"], indirect=True)


def guard(**options):
    return Guard(parse_policy(yaml.safe_load(ROLES)), identity=who, check_writes=True, **options)


def owners(engine):
    with engine.connect() as connection:
        return connection.scalars(sa.select(Doc.owner_id).where(Doc.id.not_in([101, 102]))).all()


@pytest.fixture
def session(engine):
    """One that outlives each request."""
    with orm.Session(engine) as session:
        yield session


@sqlite_only
@each_adapter
class TestUnderEachAdapter:
    def test_a_commit_in_the_endpoint(self, kind, engine):
        server = Server(kind)
        assert server.commit(engine, lambda s: s.add(Doc(owner_id="bo"))).outcome == (403, "no_grant")
        assert server.commit(engine, lambda s: s.add(Doc(owner_id="ana"))).status == 200
        assert owners(engine) == ["ana"]
        assert [(each.kind, each.action) for each in server.events] == [("refuse", "create")]

    def test_what_is_committed_after_the_answer_is_judged_before_it(self, kind, engine, session):
        server = Server(kind)
        for name, status in ("bo", 403), ("ana", 200):
            assert server(lambda name=name: session.add(Doc(owner_id=name))).status == status
            session.commit()
        assert owners(engine) == ["ana"]

    def test_a_swallowed_refusal_is_still_the_answer_and_loses_the_whole_transaction(self, kind, engine):
        def work(s):
            s.add(Doc(owner_id="ana"))
            with contextlib.suppress(AccessDenied), s.begin_nested():
                s.get(Doc, 102).title = "x"
            assert s.get(Doc, 102).title == ""  # the session can be used

        before = tables(engine)
        assert Server(kind).commit(engine, work).status == 403
        assert tables(engine) == before

    def test_a_stream_is_judged_to_its_end(self, kind, engine):
        def chunks():
            yield b"begun"
            with orm.Session(engine) as session, contextlib.suppress(AccessDenied):
                session.add(Doc(owner_id="bo"))
                session.commit()
            yield b", ended"

        server = Server(kind)
        assert (server(chunks).body, owners(engine)) == (b"begun, ended", [])
        assert [(each.kind, each.detail) for each in server.events] == [("refuse", "a write was rolled back")]

    def test_a_public_route_is_not_judged(self, kind, engine):
        assert Server(kind).commit(engine, lambda s: s.add(Doc(owner_id="bo")), path="/public").status == 200
        assert owners(engine) == ["bo"]

    def test_a_session_forgets_the_last_request(self, kind, engine, session):
        server = Server(kind)
        assert server(lambda: current_access().exempt(session.get(Doc, 102))).status == 200
        session.add(Doc(owner_id="cy"))
        session.commit()
        assert server(lambda: session.delete(session.get(Doc, 102))).status == 403
        assert owners(engine) == ["cy"]


@sqlite_only
def test_what_a_failed_request_leaves_in_a_session_is_not_judged_as_the_next_callers(server, engine, session):
    def fail():
        session.add(Doc(owner_id="bo"))
        flask.abort(400)

    assert server(fail).status == 400
    assert server(session.commit, "admin").status == 200
    assert owners(engine) == []


@sqlite_only
def test_a_session_that_is_handed_to_a_thread_is_still_judged(server, engine):
    def work(s):
        def commit():
            with contextlib.suppress(AccessDenied):
                s.commit()

        s.add(Doc(owner_id="bo"))
        (thread := threading.Thread(target=commit)).start()
        thread.join()

    assert (server.commit(engine, work).status, owners(engine)) == (403, [])


@sqlite_only
def test_a_guard_without_check_writes_judges_nothing_beside_one_with_it(server, engine):
    def work(s, access):
        access.exempt(Member)
        s.add(Doc(owner_id="bo"))
        s.execute(sa.update(Doc).values(title="x"))

    assert (Server(check_writes=False).commit(engine, work).status, owners(engine)) == (200, ["bo"])


@sqlite_only
def test_shadow_mode_only_records(engine):
    server = Server(mode="shadow")
    assert server.commit(engine, lambda s: s.add(Doc(owner_id="bo"))).status == 200
    assert server.commit(engine, lambda s: s.execute(sa.update(Doc).values(owner_id="cy"))).status == 200
    assert server.commit(engine, lambda s: s.delete(s.get(Doc, 101))).status == 200
    assert owners(engine) == ["cy"]
    recorded = [(each.action, each.status, each.guard_status) for each in server.events]
    assert recorded == [("create", 200, 403), ("delete", 200, 403)]


@sqlite_only
@pytest.mark.parametrize(
    ("mark", "work", "status"),
    [
        ({"target": Doc}, lambda s: s.add(Doc(owner_id="ana")), 200),
        ({"target": "app/docs", "deferred": True}, lambda s: s.add(Doc(owner_id="ana")), 200),
        ({"target": Member}, lambda s: s.add(Member(project_id=101, user_id="bo")), 200),
        ({"target": Doc}, lambda s: s.add(Member(project_id=101, user_id="bo")), 500),
        ({"target": Doc}, lambda s, access: (access.exempt(Doc), s.add(Doc(owner_id="ana"))), 500),
        ({"target": Doc}, lambda s: s.merge(Doc(id=101, title="x")), 500),
        ({"target": Doc, "action": "update"}, lambda s: s.merge(Doc(id=101, title="x")), 500),
        ({"target": Doc, "action": "delete"}, lambda s: s.delete(s.get(Doc, 101)), 500),
    ],
)
def test_only_a_passing_insert_is_a_deferred_check(engine, mark, work, status):
    assert Server(rules={"/marked": mark}).commit(engine, work, path="/marked").status == status


@sqlite_only
@pytest.mark.parametrize("wrong", [("app/docs",), ({"id": 1},), (Doc, ["title"])])
def test_exempt_takes_a_row_or_a_model_and_names(server, engine, wrong):
    def work():
        with pytest.raises(TypeError, match="exempt"):
            current_access().exempt(*wrong)

    assert server(work).status == 200


@pytest.mark.parametrize("commits_in", ["after_request", "teardown_request", "teardown_appcontext"])
def test_flask_with_a_scoped_session(engine, commits_in):
    app, session = flask.Flask(__name__, static_folder=None), orm.scoped_session(orm.sessionmaker(engine))
    RBAC(app, guard())
    app.teardown_appcontext(lambda _: session.remove())
    getattr(app, commits_in)(lambda given: session.commit() or given)

    @app.post("/<name>/<int:status>")
    @authenticated
    def add(name, status):
        session.add(Doc(owner_id=name))
        return "", status

    @app.put("/<int:id>/<name>")
    @require(Doc, obj=lambda request, params: session.get(Doc, params["id"]))
    def give(id, name):
        current_access().obj.owner_id = name
        return ""

    client = WSGIClient(app)
    lines = "POST /bo/200", "POST /bo/302", "POST /bo/422", "PUT /101/bo", "POST /ana/201"
    assert [client(line, "user").status for line in lines] == [403, 403, 422, 403, 201]
    assert owners(engine) == ["ana"]


@sqlite_only
def test_flask_judges_what_an_after_request_function_writes(engine, session):
    RBAC(app := flask.Flask(__name__, static_folder=None), guard())
    app.post("/")(authenticated(lambda: ""))
    app.after_request(lambda response: session.add(Doc(owner_id="bo")) or session.commit() or response)
    assert (WSGIClient(app)("POST /", "user").status, owners(engine)) == (403, [])


def test_flask_sqlalchemy_with_two_binds(tmp_path):
    app = flask.Flask(__name__, static_folder=None)
    app.config["SQLALCHEMY_DATABASE_URI"] = f"sqlite:///{tmp_path}/one"
    app.config["SQLALCHEMY_BINDS"] = {"two": f"sqlite:///{tmp_path}/two"}
    db = SQLAlchemy(app)
    RBAC(app, guard())

    class Owned:
        rbac_target = "app/secrets/{id}"
        id = db.Column(db.Integer, primary_key=True)
        owner_id = db.Column(db.String)

    class Here(Owned, db.Model):
        pass

    class There(Owned, db.Model):
        __bind_key__ = "two"

    @app.post("/<one>/<two>")
    @authenticated
    def add(one, two):
        db.session.add_all([Here(owner_id=one), There(owner_id=two)])
        db.session.commit()
        return ""

    with app.app_context():
        db.create_all()
    statuses = [WSGIClient(app)(f"POST /{names}", "user").status for names in ("ana/bo", "bo/ana", "ana/ana")]
    with app.app_context():
        assert (statuses, Here.query.count(), There.query.count()) == ([403, 403, 200], 1, 1)
        db.session.close()  # an engine leaves open the connections that are in use
        for each in db.engines.values():
            each.dispose()


def fastapi_app():
    app = fastapi.FastAPI(openapi_url=None)
    app.add_middleware(RBACMiddleware, guard=guard())
    return app


@pytest.mark.parametrize("is_async", [False, True])
def test_fastapi_with_a_commit_in_a_dependency(engine, is_async):
    url = engine.url.set(drivername="sqlite+aiosqlite") if engine.name == "sqlite" else engine.url
    app, ran = fastapi_app(), []

    def sync_session():
        with orm.Session(engine) as session, session.begin():
            yield session

    async def async_session():
        async with AsyncSession(create_async_engine(url, poolclass=sa.NullPool)) as session, session.begin():
            yield session

    depends = Annotated[object, fastapi.Depends(async_session if is_async else sync_session)]

    @app.post("/{name}/{project}")
    @authenticated
    def add(name: str, project: int, session: depends, tasks: fastapi.BackgroundTasks):
        session.add_all([Doc(owner_id=name), Member(project_id=project, user_id="ana")])
        tasks.add_task(ran.append, name)

    lines = "POST /bo/104", "POST /ana/103", "POST /ana/104"
    assert [ASGIClient(app)(line, "user").status for line in lines] == [403, 403, 200]
    assert owners(engine) == ran == ["ana"]


def test_an_async_session_that_commits_in_the_endpoint(engine):
    url = engine.url.set(drivername="sqlite+aiosqlite") if engine.name == "sqlite" else engine.url
    app = fastapi_app()

    @app.put("/{id}/{project}")
    @authenticated
    async def move(id: int, project: int):
        async with AsyncSession(create_async_engine(url, poolclass=sa.NullPool)) as session:
            (await session.get(Doc, id)).project_id = project
            await session.commit()

    lines = "PUT /102/104", "PUT /101/102", "PUT /101/104"
    assert [ASGIClient(app)(line, "user").status for line in lines] == [403, 403, 200]
    with orm.Session(engine) as session:
        assert [session.get(Doc, key).project_id for key in (101, 102)] == [104, 102]


@sqlite_only
def test_a_background_task_is_judged_and_a_task_that_outlives_the_request_is_not(engine):
    app, tasks = fastapi_app(), []

    def add(name):
        with orm.Session(engine) as session, session.begin():
            session.add(Doc(owner_id=name))

    async def worker(ended):
        await ended.wait()
        add("the worker's")

    @app.post("/")
    @authenticated
    async def start(background: fastapi.BackgroundTasks):
        tasks.append((ended := asyncio.Event(), asyncio.create_task(worker(ended))))
        background.add_task(add, "bo")

    async def server(scope, receive, send):
        with pytest.raises(AccessDenied):
            await app(scope, receive, send)
        ((ended, task),) = tasks
        ended.set()
        await task

    assert (ASGIClient(server)("POST /", "user").status, owners(engine)) == (200, ["the worker's"])


@sqlite_only
@pytest.mark.parametrize("status", [200, 422])
def test_a_commit_in_middleware_outside_the_guard(engine, status):
    app = fastapi_app()

    async def commit(request, call_next):
        with orm.Session(engine) as request.state.session:
            response = await call_next(request)
            with contextlib.suppress(AccessDenied):
                request.state.session.commit()
        return response

    app.add_middleware(BaseHTTPMiddleware, dispatch=commit)

    @app.post("/{name}")
    @authenticated
    async def add(name: str, request: fastapi.Request):
        request.state.session.add(Doc(owner_id=name))
        return fastapi.Response(status_code=status)

    assert [ASGIClient(app)(f"POST /{name}", "user").status for name in ("bo", "ana")] == [max(status, 403), status]
    assert owners(engine) == ["ana"]


def test_sqlmodel(server, engine):
    class Model(sqlmodel.SQLModel, registry=orm.registry()):
        pass

    class Team(Model, table=True):
        rbac_target: ClassVar[str] = "app/secrets/{id}"
        id: int | None = sqlmodel.Field(default=None, primary_key=True)
        owner_id: str

    class Note(Model, table=True):
        rbac_target: ClassVar[str] = "app/docs/{id}"
        id: int | None = sqlmodel.Field(default=None, primary_key=True)
        title: str = ""
        status: str = "draft"
        team_id: int | None = sqlmodel.Field(default=None, foreign_key="team.id")

    def add(row, *who, **named):
        def work():
            with sqlmodel.Session(engine) as session:
                session.add(row)
                session.commit()

        return server(work, *who, **named).status

    Model.metadata.create_all(engine)
    assert [add(Team(id=1, owner_id="bo")), add(Team(id=1, owner_id="bo"), name="bo")] == [403, 200]
    assert [add(Note(title="x"), "clerk"), add(Note(status="out"), "clerk")] == [200, 403]
    assert [add(Note(team_id=1), "admin"), add(Note(team_id=9), "admin") == 200] == [200, False]
    Model.metadata.drop_all(engine)
