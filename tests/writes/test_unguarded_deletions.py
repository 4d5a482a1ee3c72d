"""Nothing judges the deletion of a row that is not guarded, so what it does to guarded rows is a change of those."""

import pytest
import sqlalchemy as sa
from sqlalchemy import orm

from rbac_middleware import current_access

from . import django_tracker as d
from .tracker import ROLES, Doc, Server, User, fill, tables, watching

LINKS = {
    "a key on another's row": sa.update(Doc).where(Doc.id == 102).values(reviewer_id="bo"),
    "a key that is denied": sa.update(Doc).where(Doc.id == 101).values(reviewer_id="bo"),
    "a link on another's row": watching.insert().values(project_id=103, user_id="bo"),
    "a link on one's own row": watching.insert().values(project_id=101, user_id="bo"),
}


@pytest.fixture(params=["sqlalchemy", "django"])
def delete_bo(request, url, engine):
    """Gives the status of a request that deletes the user Bo."""

    def in_sqlalchemy(role="user", is_exempt=False, **options):
        def work(s, access):
            user = s.get(User, "bo")
            if is_exempt:
                access.exempt(user)
            s.delete(user)

        return Server(**options).commit(engine, work, role).status

    def in_django(role="user", is_exempt=False, **options):
        def work():
            if is_exempt:
                current_access().exempt(d.User.objects.get(id="bo"))
            d.User.objects.filter(id="bo").delete()

        return d.Server(**options)(work, role)

    with d.connected(url):
        yield in_sqlalchemy if request.param == "sqlalchemy" else in_django


def store(engine, *links):
    with engine.begin() as connection:
        for each in links:
            connection.execute(LINKS[each])
    return tables(engine)


@pytest.mark.parametrize("link", LINKS)
def test_a_link_is_lost_only_if_the_caller_may_remove_it(delete_bo, engine, link):
    before = store(engine, link)
    if link != "a link on one's own row":
        assert (delete_bo(), tables(engine)) == (403, before)
    assert delete_bo("user" if link == "a link on one's own row" else "admin") == 200
    assert tables(engine)["w_users"] == {("ana",)}


def test_a_field_rule_holds(delete_bo, engine):
    before = store(engine, "a link on one's own row")
    assert (delete_bo("editor"), tables(engine)) == (403, before)


@pytest.mark.parametrize("options", [{"is_exempt": True}, {"mode": "shadow"}])
def test_the_app_can_take_the_deletion_on_itself(delete_bo, engine, options):
    store(engine, *LINKS)
    assert (delete_bo(**options), tables(engine)["w_watching"]) == (200, set())


def test_the_row_that_loses_a_key_is_judged_as_it_becomes(delete_bo, engine):
    roles = "conditions: {seen: {reviewer_id: bo}}\nroles: {user: {permissions: {app/docs: {if seen: all}}}}"
    before = store(engine, "a key that is denied")
    assert (delete_bo(roles=roles), tables(engine)) == (403, before)


@pytest.mark.parametrize("url", ["sqlite"], indirect=True)
@pytest.mark.parametrize("options", [{}, {"post_update": True}, {"lazy": "dynamic"}])
def test_a_row_that_goes_with_a_guarded_one_is_part_of_that_deletion(url, options):
    class Base(orm.DeclarativeBase):
        id = orm.mapped_column(sa.Integer, primary_key=True)

    table = sa.Table("pins", Base.metadata, *(sa.Column(n, sa.ForeignKey(f"{n}.id")) for n in ("lane", "card")))

    class Board(Base):
        __tablename__, rbac_target = "board", "app/secrets/{id}"
        owner_id = orm.mapped_column(sa.String, default="ana")
        lanes = orm.relationship("Lane", cascade="all")

    class Lane(Base):
        __tablename__ = "lane"
        board_id = orm.mapped_column(sa.ForeignKey("board.id"))
        cards = orm.relationship("Card", **options)
        pinned = orm.relationship("Card", secondary=table, back_populates="pins", lazy=options.get("lazy", "select"))

    class Card(Base):
        __tablename__, rbac_target = "card", "app/cards/{id}"
        lane_id = orm.mapped_column(sa.ForeignKey("lane.id"))
        pins = orm.relationship(Lane, secondary=table, back_populates="pinned")

    Base.metadata.create_all(engine := sa.create_engine("sqlite://"))
    with orm.Session(engine) as session, session.begin():
        session.add(Board(id=1, lanes=[Lane(id=1, cards=[Card()]), Lane(id=2, pinned=[Card()])]))
    server, rows = Server(roles=ROLES), [(Lane, 1), (Lane, 2), (Board, 1)]
    statuses = [server.commit(engine, lambda s, row=row: s.delete(s.get(*row))).status for row in rows]
    engine.dispose()
    assert statuses == [403, 403, 200]


def test_a_link_that_is_removed_just_before_the_deletion_counts_too(server, engine):
    def work(s):
        with s.no_autoflush:
            (user := s.get(User, "bo")).watched[0].watchers.remove(user)
            s.delete(user)

    before = store(engine, "a link on another's row")
    assert (server.commit(engine, work).status, tables(engine)) == (403, before)


def test_of_two_rows_that_django_deletes_together_only_the_exempt_one_takes_its_links(url, engine):
    def deleting_both(exempt):
        return lambda: (current_access().exempt(d.User.objects.get(id=exempt)), d.User.objects.all().delete())

    with d.connected(url):
        for link in "a key on another's row", "a link on another's row":
            fill(engine)
            store(engine, link)
            assert [d.Server()(deleting_both(name)) for name in ("ana", "bo")] == [403, 200]
