"""`@require(Model)`, `authorized`, and what start-up and `rbac routes` say of models."""

import json
import sys
import types
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import fastapi
import pytest
import sqlalchemy as sa
import sqlmodel
from click.testing import CliRunner
from rbac_middleware.adapters.starlette import RBAC, authorized
from sqlalchemy import orm
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine
from sqlalchemy.ext.mutable import MutableDict

from rbac_middleware import ConfigurationError, Guard, authenticated, current_access, parse_policy, require
from rbac_middleware.cli.main import rbac

from ..support.apps import MARKED, Endpoint, Site, who
from ..support.http import ASGIClient
from .worlds import ANA, BO, POLICY, SQLAlchemyWorld, in_request

ROLES = """
conditions:
  own: {owner: "{subject}"}
roles:
  user:
    permissions:
      shelf/books#pages: {if not own: deny update}
      shelf/books#owner: deny update
      shelf/books: all
tenants: {"*": {}}
"""


@dataclass
class Book:
    rbac_target: ClassVar = "shelf/books/{id}"
    rbac_tenant: ClassVar = "{org}"
    rbac_scope: ClassVar = "{room}"

    id: int | None
    owner: str
    org: str = "acme"
    room: str | None = None
    pages: "list[Page]" = field(default_factory=list)


@dataclass
class Page:
    rbac_parent: ClassVar = "book"

    book: Book | None


BOOKS = {1: Book(1, "ana", room="attic"), 2: Book(2, "bo"), 3: Book(3, "ana", org="other")}


def load_book(request, params):
    return BOOKS.get(int(params["id"]))


def load_page(request, params):
    return Page(load_book(request, params))


def outcome(answer):
    return answer.json.get("reason") if answer.status >= 400 else answer.status


def call(site, method, path, user="ana", role="user", **details):
    return site(f"{method} {path}", role, user=user, tenant="acme", **details)


@pytest.mark.parametrize("kind", MARKED)
def test_the_loaded_row_gives_the_target_the_scope_and_the_tenant(kind):
    def show(params, body):
        access = current_access()
        return [access.obj.owner, access.can("delete", f"shelf/books/{access.obj.id}")]

    site = Site(kind, ROLES, [Endpoint("GET,PATCH /{id}", {"target": Book, "obj": load_book, "fields": True}, show)])

    def ask(path, method="GET", role="user", **details):
        return call(site, method, path, role=role, **details)

    assert ask("/1", role="user@attic").json == ["ana", True]
    assert [outcome(ask(path)) for path in ("/2", "/3", "/9")] == [200, "wrong_tenant", "not_found"]
    assert outcome(ask("/2", role="user@attic")) == "no_grant"
    assert [outcome(ask("/1", "PATCH", body={key: 1})) for key in ("title", "owner")] == [200, "denied_by_rule"]
    assert (site("GET /1").status, site.reached) == (401, False)


@pytest.mark.parametrize("kind", ["flask-marks", "fastapi-marks"])
def test_a_mark_on_a_child_asks_its_parent(kind):
    def add(params, body):
        current_access().enforce("create", load_page(None, params))

    def as_parent(params, body):
        return current_access().can("update", "shelf/books/1", fields=["pages"])

    endpoints = [
        Endpoint("POST /new/{id}", {"target": Page}, add),
        Endpoint("GET,DELETE /old/{id}", {"target": Page, "obj": load_page}, as_parent),
        Endpoint("DELETE /none", {"target": Page}, lambda *_: current_access().filter([], "delete")),
    ]
    site = Site(kind, ROLES, endpoints)
    for method, path in ("POST", "/new"), ("DELETE", "/old"):
        answers = [outcome(call(site, method, f"{path}/{id}")) for id in (1, 2, 3, 9)]
        assert answers == [200, "denied_by_rule", "wrong_tenant", "invalid_target"]
    assert call(site, "GET", "/old/2").status == 200
    assert call(site, "GET", "/old/1").json is False  # the page does not stand in for its book
    assert call(site, "DELETE", "/none").status == 200


@pytest.mark.parametrize(
    ("check", "expected"),
    [
        (lambda access: access.enforce("read", BOOKS[1]), 200),
        (lambda access: access.filter(BOOKS.values(), "read"), 200),
        (lambda access: access.can("read", BOOKS[1]), "not_checked"),
        (lambda access: access.actions_each([BOOKS[1]]), "not_checked"),
        (lambda access: access.enforce("delete", BOOKS[1]), "not_checked"),
        (lambda access: access.enforce("read", "shelf/books/3", obj=BOOKS[3]), "not_checked"),  # it skips the tenant
    ],
)
def test_a_mark_with_no_loader_is_deferred(check, expected):
    site = Site("flask-marks", ROLES, [Endpoint("GET /", {"target": Book}, lambda *_: check(current_access()))])
    assert outcome(call(site, "GET", "/")) == expected
    assert (outcome(call(site, "GET", "/", role="none")), site.reached) == ("no_roles", False)


def test_a_loader_that_gives_another_class_is_refused(caplog):
    site = Site("flask-marks", ROLES, [Endpoint("GET /{id}", {"target": Book, "obj": load_page})])
    assert (call(site, "GET", "/1").status, site.reached) == (503, False)
    assert "it returned a Page, not a Book" in caplog.text


def model(name="Thing", *bases, **attributes):
    return type(name, bases, {"id": 1, **attributes})


def test_mistakes_in_a_mark():
    with pytest.raises(ConfigurationError, match="Thing is not guarded"):
        require(model())
    for given in "scope", "tenant":
        with pytest.raises(TypeError, match=f"rbac_{given}"):
            require(Book, **{given: "{x}"})


@pytest.mark.parametrize(
    ("settings", "message"),
    [({}, "the policy has tenants: set rbac_tenant"), ({"rbac_tenant": "own"}, "trusts the queryset of a view")],
)
def test_a_model_must_say_whose_its_rows_are(settings, message):
    thing, policy = model(rbac_target="shelf/things/{id}", **settings), parse_policy(ROLES)
    with pytest.raises(ConfigurationError, match=message):
        policy.check(ANA, "read", thing())
    with pytest.raises(ConfigurationError, match=message):
        policy.check(ANA, "read", model("Part", rbac_parent="thing", thing=thing())())
    with pytest.raises(ConfigurationError, match=message):
        Site("django-marks", ROLES, [Endpoint("GET /", {"target": thing})])("GET /")


def test_parents_have_limits():
    policy, row = parse_policy(ROLES), BOOKS[1]
    for depth in range(3):
        row = model(f"Level{depth}", rbac_parent="up", up=row)()
        assert policy.check(ANA, "read", row)
    with pytest.raises(ConfigurationError, match="more than 3 parents"):
        policy.check(ANA, "read", model(rbac_parent="up", up=row)())
    loop = model(rbac_parent="up")()
    loop.up = loop
    with pytest.raises(ConfigurationError, match="in a circle: Thing -> Thing"):
        policy.check(ANA, "read", loop)
    with pytest.raises(ConfigurationError, match="leads to dict, which is not guarded"):
        policy.check(ANA, "read", model(rbac_parent="up", up={})())


def test_a_child_that_its_parent_has_no_name_for_counts_as_the_whole_parent():
    policy = parse_policy(ROLES)
    assert policy.check(ANA, "update", Page(BOOKS[1]))
    assert policy.check(ANA, "update", model(rbac_parent="book", book=BOOKS[1])()).reason == "denied_by_rule"


def test_a_scope_that_cannot_be_read_refuses():
    thing = model(rbac_target="shelf/books/{id}", rbac_tenant="acme", rbac_scope="{rom}")
    assert parse_policy(ROLES).check(ANA, "read", thing()).reason == "invalid_target"


def test_a_list_of_a_class_whose_subclass_is_guarded_differently_raises():
    base = orm.declarative_base()
    columns = {"id": sa.Column(sa.Integer, primary_key=True), "kind": sa.Column(sa.Text)}
    mapped = {"__tablename__": "files", "__mapper_args__": {"polymorphic_on": "kind"}, **columns}
    file = type("File", (base,), {"rbac_target": "disk/files/{id}", **mapped})
    policy = parse_policy("roles: {user: {permissions: {disk/files: all}}}")
    policy.where(ANA, "read", orm.aliased(file))
    key = type("Key", (file,), {"rbac_target": "disk/keys/{id}", "__mapper_args__": {"polymorphic_identity": "key"}})
    assert not policy.check(ANA, "read", key(id=1))
    with pytest.raises(ConfigurationError, match="may be of Key, which has another `rbac_target`"):
        policy.where(ANA, "read", file)


def test_sqlmodel():
    class Hero(sqlmodel.SQLModel, table=True):
        rbac_target: ClassVar[str] = "shelf/books/{id}"
        rbac_tenant: ClassVar[str] = "{org}"
        metadata = sa.MetaData()

        id: int | None = sqlmodel.Field(default=None, primary_key=True)
        org: str

    policy, engine = (
        parse_policy(ROLES.replace("shelf/books#pages", "other/books#pages")),
        sa.create_engine("sqlite://"),
    )
    Hero.metadata.create_all(engine)
    with sqlmodel.Session(engine) as session:
        session.add_all(heroes := [Hero(org="acme"), Hero(org="other")])
        assert [policy.check(ANA, "create", hero).allowed for hero in heroes] == [True, False]
        assert session.exec(sqlmodel.select(Hero).where(policy.where(ANA, "read", Hero))).all() == heroes[:1]
    engine.dispose()


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    world = SQLAlchemyWorld(f"sqlite:///{tmp_path_factory.mktemp('work') / 'work.db'}")
    yield world
    world.close()


def test_a_list_of_an_alias_has_its_columns_and_its_parents(work):
    alias = orm.aliased(work.Task)
    listed = work.answers(alias, POLICY.where(ANA, "update", alias))
    assert listed == work.answers(work.Task, POLICY.where(ANA, "update", work.Task))
    assert (listed[1], listed[2]) == (True, False)
    work.forget()


def test_a_page_of_expired_rows_is_read_without_a_flush(work):
    tasks = work.page(work.Task, 5, bare=True)
    work.session.add(work.Member(project_id=1, user="bo"))
    with work.queries() as sent:
        answers = in_request(BO, lambda access: access.actions_each(tasks))
    assert answers[0] == [] and "delete" in answers[1]
    assert all(statement.startswith("SELECT") for statement in sent)
    work.forget()


def test_a_page_leaves_its_rows_as_loading_them_would():
    class Sheet(orm.declarative_base()):
        __tablename__, rbac_target, rbac_tenant = "sheets", "shelf/books/{id}", "{org}"
        id = sa.Column(sa.Integer, primary_key=True)
        org, owner = sa.Column(sa.Text), orm.deferred(sa.Column(sa.Text))
        cells = sa.Column(MutableDict.as_mutable(sa.JSON))

    engine = sa.create_engine("sqlite://")
    Sheet.metadata.create_all(engine)
    with orm.Session(engine) as session:
        session.add_all(sheets := [Sheet(org="acme", owner=name, cells={}) for name in ("ana", "bo", "bo")])
        session.commit()
        sheets[2].owner = "ana"
        policy = parse_policy(ROLES.replace("shelf/books: all", "shelf/books: {if own: delete}"))
        assert in_request(ANA, lambda access: access.filter(sheets, "delete"), policy) == [sheets[0], sheets[2]]
        sheets[0].cells["a1"] = 1
        assert set(session.dirty) == {sheets[0], sheets[2]}
    engine.dispose()


@pytest.mark.parametrize("is_async", [False, True], ids=["Session", "AsyncSession"])
def test_fastapi_loads_and_checks_a_row_with_parents(work, is_async):
    engine = create_async_engine(work.engine.url.set(drivername="sqlite+aiosqlite"), poolclass=sa.NullPool)
    app, sessions, loads = fastapi.FastAPI(), [], []

    async def get_session():
        sessions.append(session := AsyncSession(engine) if is_async else orm.Session(work.engine))
        yield session
        await session.close() if is_async else session.close()

    async def get_remark(id: int, session: Annotated[object, fastapi.Depends(get_session)]):
        loads.append(id)
        return await session.get(work.Remark, id) if is_async else session.get(work.Remark, id)

    @app.api_route("/remarks/{id}", methods=["GET", "DELETE"])
    @require(work.Remark)
    def remark(
        row: Annotated[object, authorized(get_remark)], session: Annotated[object, fastapi.Depends(get_session)]
    ):
        return {"id": row.id, "in_session": row in session}

    async def load(request, params):
        sessions.append(session := AsyncSession(engine) if is_async else orm.Session(work.engine))
        return await get_remark(int(params["id"]), session)

    @app.api_route("/marked/{id}", methods=["GET", "DELETE"])
    @require(work.Remark, obj=load)
    async def marked(id: int):
        return {}

    @app.middleware("http")
    async def close(request, call_next):
        try:
            return await call_next(request)
        finally:
            for session in sessions:
                await session.close() if is_async else session.close()

    RBAC(app, Guard(POLICY, identity=who))
    client = ASGIClient(app)
    assert call(client, "GET", "/remarks/1", "cy").json == {"id": 1, "in_session": True}
    assert (loads, len(sessions)) == ([1], 1)
    for path in "/remarks", "/marked":
        asked = [("DELETE", 1, "cy"), ("GET", 1, "bo"), ("GET", 3, "bo"), ("DELETE", 3, "bo"), ("GET", 999, "cy")]
        statuses = [call(client, method, f"{path}/{id}", name).status for method, id, name in asked]
        assert statuses == [200, 403, 200, 403, 404]


def test_authorized_needs_a_mark_with_an_action():
    app = fastapi.FastAPI()

    @app.get("/")
    @authenticated
    def show(book: Annotated[Book, authorized(lambda: BOOKS[1])]): ...

    RBAC(app, Guard(parse_policy(ROLES), identity=who))
    with pytest.raises(ConfigurationError, match="mark the endpoint"):
        call(ASGIClient(app), "GET", "/")


WRONG = """
conditions:
  typo: {ownr: ana}
  relation: {project: 7}
  deep: {project.members: {any: {usr: ana}}}
  many: {project.members.user: ana}
  fine: {project: null, lead: ana, project.members: {any: {user: ana}}}
  elsewhere: {anything: 1}
roles:
  user:
    permissions:
      work/projects: {if typo: read}
      work/tasks: {if relation: read, if deep: update, if many: delete, if fine: create}
      work/other: {if elsewhere: read}
tenants: {"*": {}}
"""


def test_start_up_warns_of_names_that_a_model_lacks(world, caplog):
    marks = [Endpoint(f"GET /{name}", {"target": getattr(world, name)}) for name in ("Project", "Task")]
    Site("flask-marks", WRONG, marks)("GET /Task")
    assert {message.partition("the condition ")[2] for message in caplog.messages} == {
        "`typo` has no answer on `work/projects`: Project has no `ownr`: did you mean `owner`?",
        "`relation` has no answer on `work/tasks`: Task.project is a relation, not a value: did you mean `project_id`?",
        "`deep` has no answer on `work/tasks`: Member has no `usr`: did you mean `user`?",
        "`many` has no answer on `work/tasks`: Project.members is a collection: write `any`",
    }


def test_rbac_routes_lists_what_follows_each_target_and_the_wrong_names(work, monkeypatch):
    site = Site("flask-marks", WRONG, [Endpoint("POST /members", {"target": work.Member})])
    monkeypatch.setitem(sys.modules, "work_app", types.SimpleNamespace(app=site.app))
    monkeypatch.setattr(sys, "path", [*sys.path])
    report = json.loads(CliRunner().invoke(rbac, ["routes", "work_app:app", "--json"]).stdout)
    (asked,) = next(each for each in report["routes"] if each["method"] == "POST")["requirements"]
    assert (asked["action"], asked["target"], asked["model"]) == ("update", "work/projects", "Member")
    assert report["followers"]["work/projects/{id}"] == [
        "Member (as `#members`)",
        "Task (at work/tasks/{project_id}/{id}, needs `read`)",
    ]
    shown = CliRunner().invoke(rbac, ["routes", "work_app:app"]).stdout
    assert "work/tasks/{project_id}/{id} is followed by Remark (as `#remarks`)" in shown
    assert shown.count("did you mean `owner`?") == 1
