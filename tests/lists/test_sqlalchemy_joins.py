"""A condition that a statement joins wrongly raises. One that it joins rightly gives just the allowed rows."""

import pytest
import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql

from rbac_middleware import ConfigurationError, Subject
from rbac_middleware.orm.sqlalchemy import joins, lists

from .promise import policy_of

OWN = policy_of({"app": {"if own": "all"}}, conditions={"own": {"owner": "{subject}"}})


class Base(orm.DeclarativeBase):
    pass


class Shelf(Base):
    __tablename__ = "shelves"
    id = sa.Column(sa.Integer, primary_key=True)
    keeper = sa.Column(sa.String(20))
    items = orm.relationship("Item", back_populates="shelf")


shelf_alias = Shelf.__table__.alias()


class Item(Base):
    __tablename__ = "items"
    id = sa.Column(sa.Integer, primary_key=True)
    kind = sa.Column(sa.String(20))
    owner = sa.Column(sa.String(20))
    size = sa.Column(sa.Integer, default=0)
    shelf_id = sa.Column(sa.ForeignKey(Shelf.id))
    shelf = orm.relationship(Shelf, back_populates="items")
    keeper = orm.column_property(
        sa.select(shelf_alias.c.keeper)
        .where(shelf_alias.c.id == shelf_id)
        .correlate_except(shelf_alias)
        .scalar_subquery()
    )
    __mapper_args__ = {"polymorphic_on": kind, "polymorphic_identity": "item"}  # noqa: RUF012


class Video(Item):
    __tablename__ = "videos"
    id = sa.Column(sa.ForeignKey(Item.id), primary_key=True)
    views = sa.Column(sa.Integer, default=1)
    __mapper_args__ = {"polymorphic_identity": "video"}  # noqa: RUF012


class Leaflet(Item):
    __mapper_args__ = {"polymorphic_identity": "leaflet"}  # noqa: RUF012


other = orm.aliased(Item)


@pytest.fixture(scope="module")
def engine(alchemy):
    """Ana owns the odd items, and keeps their shelf."""
    Base.metadata.create_all(alchemy.engine)
    with orm.Session(alchemy.engine) as session:
        shelves = [Shelf(id=2, keeper="bo"), Shelf(id=1, keeper="ana")]
        for id, kind in enumerate([Item, Item, Video, Video, Leaflet, Leaflet], start=1):
            session.add(kind(id=id, owner=shelves[id % 2].keeper, shelf=shelves[id % 2]))
        session.commit()
    return alchemy.engine


@pytest.fixture
def session(engine):
    with orm.Session(engine) as session:
        yield session


def where(table, **columns):
    return OWN.where(Subject("ana"), "read", "app", table, columns=columns)


def keeper_of(table):
    shelf = orm.aliased(Shelf)
    return sa.select(shelf.keeper).where(shelf.id == table.shelf_id)


@pytest.fixture(params=["a column", "a subquery", "a column_property"])
def own(request):
    """Gives the condition for a class or alias. All but the first kind name no column outside a subquery."""
    if request.param == "a subquery":
        return lambda table: where(table, owner=keeper_of(table).correlate(table).scalar_subquery())
    return where if request.param == "a column" else lambda table: where(table, owner="keeper")


def ids(source=Item):
    return sa.select(source.id)


def count():
    return sa.select(sa.func.count())


WRONG = {
    "an alias": lambda own: ids(other).where(own(Item)),
    "the class": lambda own: ids().where(own(other)),
    "another alias": lambda own: ids(other).where(own(orm.aliased(Item))),
    "negated": lambda own: ids(other).where(~own(Item)),
    "or something": lambda own: ids(other).where(own(Item) | (other.id == 0)),
    "in a CASE": lambda own: ids(other).where(sa.case((own(Item), other.id), else_=0) > 0),
    "selected": lambda own: sa.select(other.id, own(Item)),
    "beside the class": lambda own: sa.select(other.id, Item.id).where(own(Item)),
    "a count": lambda own: count().select_from(other).where(own(Item)),
    "a subquery": lambda own: ids(sa.select(Item).subquery().c).where(own(Item)),
    "a computed subquery": lambda own: ids(sa.select((Item.id + 0).label("id")).subquery().c).where(own(Item)),
    "a CTE": lambda own: ids(sa.select(Item).cte().c).where(own(Item)),
    "inside a subquery": lambda own: ids(ids(other).where(own(Item)).subquery().c),
    "inside a CTE": lambda own: ids(ids(other).where(own(Item)).cte().c),
    "inside a union": lambda own: sa.union(ids().where(own(Item)), ids(other).where(own(Item))),
    "inside IN": lambda own: ids(Shelf).where(Shelf.id.in_(sa.select(other.shelf_id).where(own(Item)))),
    "a count for each row": lambda own: sa.select(Item.id, count().select_from(other).where(own(Item)).label("n")),
    "in ON": lambda own: ids(other).join(other.shelf.and_(own(orm.aliased(Item)))),
    "another table": lambda own: ids(Shelf).where(own(Item)),
    "a join to something else": lambda own: ids(other).join(other.shelf).where(own(Item)),
    "the class is read anew": lambda own: ids(other).where(other.id.in_(ids().where(Item.id > 0)), own(Item)),
    "loader criteria": lambda own: sa.select(Shelf).options(orm.with_loader_criteria(Shelf, own(Item))),
    "an alias of a subclass": lambda own: ids(orm.aliased(Video, flat=True)).where(own(Video)),
    "an alias in one table": lambda own: ids(orm.aliased(Leaflet)).where(own(Leaflet)),
    "polymorphic": lambda own: ids(orm.with_polymorphic(Item, [Video], flat=True)).where(own(Item)),
    "text that joins nothing": lambda own: ids(Shelf).where(own(Item), sa.text("shelves.id > 0 AND items.id > 0")),
    "a name in a string": lambda own: ids(Shelf).where(own(Item), sa.text("shelves.keeper <> 'items.id'")),
    "text with a subquery": lambda own: ids(Shelf).where(
        own(Item), sa.text("shelves.id IN (SELECT items.shelf_id FROM items)")
    ),
    "a query in text": lambda own: ids(sa.text("SELECT id FROM items").columns(Item.id).subquery().c).where(own(Item)),
    "nothing else in ON": lambda own: ids(Shelf).join(Item, own(Item)),
    "update": lambda own: sa.update(Item).where(own(other)).values(size=9),
    "update another table": lambda own: sa.update(Shelf).where(own(Item)).values(keeper="ana"),
    "update a subclass": lambda own: sa.update(Video).where(own(Video)).values(views=9),
    "update by two attributes": lambda own: (
        sa.update(Video).where(own(Video), Video.views > Video.size).values(views=9)
    ),
    "insert": lambda own: sa.insert(Shelf).from_select(["id"], sa.select(other.id + 9).where(own(Item))),
}


@pytest.mark.parametrize("name", WRONG)
def test_a_wrong_join_raises(session, own, name):
    for _ in range(2):  # and again, when SQLAlchemy might have cached it
        with pytest.raises(ConfigurationError, match="would leak rows"):
            session.execute(WRONG[name](own))


def test_a_wrong_delete_raises(own):
    for statement in sa.delete(Video).where(own(Video)), sa.delete(Item).where(own(other)):
        with pytest.raises(ConfigurationError, match="would leak rows"):
            statement.compile(dialect=postgresql.dialect())  # SQLite has no DELETE with two tables


def test_a_release_whose_compiler_hides_the_statement_is_refused(monkeypatch):
    monkeypatch.setattr(joins, "enclosing_statements", lambda compiler: iter(()))
    monkeypatch.setattr(lists, "_check_internals", lists._check_internals.__wrapped__)
    with pytest.raises(ConfigurationError, match="this release of SQLAlchemy"):
        where(Item)


def test_the_message_names_the_tables_and_the_cure():
    with pytest.raises(ConfigurationError, match=r"tests `items`.* an alias or subquery of `items`.*give `where` the"):
        str(WRONG["an alias"](where))
    with pytest.raises(ConfigurationError, match=r"tests `items`.* to `videos`.*select its keys first"):
        str(WRONG["update a subclass"](where))


def test_a_subquery_that_loses_its_row_raises():
    keeper = keeper_of(Item).scalar_subquery()  # without `correlate`, it sees only the query just around it
    own = where(Item, owner=keeper)
    for statement in [
        ids().where(sa.exists().where(Shelf.id == Item.shelf_id, own)),
        ids(Shelf).order_by(own),
        postgresql.insert(Item).values(id=2).on_conflict_do_update(index_elements=["id"], set_={"size": 9}, where=own),
    ]:
        with pytest.raises(ConfigurationError, match="not correlated with `items` here"):
            statement.compile(dialect=postgresql.dialect())


@pytest.mark.parametrize("load", [orm.joinedload, orm.subqueryload])
def test_a_subquery_whose_own_table_an_eager_load_replaces_raises(session, load):
    keeper = sa.select(Shelf.keeper).where(Shelf.id == Item.shelf_id).correlate(Item).scalar_subquery()
    items = Shelf.items.and_(where(Item, owner=keeper))
    shelves = sa.select(Shelf).limit(5)
    with pytest.raises(ConfigurationError, match="give the subquery's own tables an alias"):
        session.scalars(shelves.options(load(items))).unique().all()
    found = session.scalars(shelves.options(orm.selectinload(items)).execution_options(populate_existing=True))
    assert {item.id for shelf in found for item in shelf.items} == {1, 3, 5}


def newest():
    return sa.select(sa.func.max(other.id)).where(other.shelf_id == Shelf.id).scalar_subquery()


def through_a_cte(own):
    allowed = sa.select(Item.id, Item.shelf_id).where(own(Item)).cte()
    return ids(Shelf).join(allowed, allowed.c.shelf_id == Shelf.id)


RIGHT = {
    "an alias": (lambda own: ids(other).where(own(other)), {1, 3, 5}),
    "a count": (lambda own: count().where(own(Item)), {3}),
    "a join": (lambda own: ids(Shelf).join(Shelf.items).where(own(Item)), {1}),
    "in ON": (lambda own: ids(Shelf).join(Shelf.items.and_(own(Item))), {1}),
    "a join in WHERE": (lambda own: ids(Shelf).where(Shelf.id == Item.shelf_id, own(Item)), {1}),
    "in text": (lambda own: ids(Shelf).where(sa.text("items.shelf_id = shelves.id AND 1 = 1"), own(Item)), {1}),
    "in text with BETWEEN": (
        lambda own: ids(Shelf).where(sa.text("shelf_id BETWEEN 1 AND shelves.id AND shelves.id < 2"), own(Item)),
        {1},
    ),
    "by a literal column": (
        lambda own: ids(Shelf).where(Shelf.id == sa.literal_column("items.shelf_id"), own(Item)),
        {1},
    ),
    "by a bare column": (lambda own: ids(Shelf).where(Shelf.id == sa.column("shelf_id"), own(Item)), {1}),
    "by a function": (lambda own: ids(Shelf).where(own(Item), sa.func.abs(Shelf.id - Item.shelf_id) < 1), {1}),
    "by a subquery": (lambda own: ids(Shelf).where(Item.id == newest(), own(Item)), {1}),
    "in two steps": (
        lambda own: ids(other).join(other.shelf).where(Shelf.id == Item.shelf_id, own(Item)),
        {1, 3, 5},
    ),
    "to itself": (lambda own: ids(other).join(Item, Item.id + 1 == other.id).where(own(Item)), {2, 4, 6}),
    "a cross join": (lambda own: ids().join(Shelf, sa.true()).where(own(Item)), {1, 3, 5}),
    "beside a total": (
        lambda own: sa.select(Item.id, sa.select(sa.func.count(Item.id)).subquery()).where(own(Item)),
        {1, 3, 5},
    ),
    "any": (lambda own: ids(Shelf).where(Shelf.items.any(own(Item))), {1}),
    "IN": (lambda own: ids(other).where(other.id.in_(ids().where(own(Item)))), {1, 3, 5}),
    "from an outer query": (
        lambda own: ids().where(sa.exists().where(Shelf.id == Item.shelf_id, own(Item))),
        {1, 3, 5},
    ),
    "a CTE": (through_a_cte, {1}),
    "a union": (lambda own: sa.union(ids().where(own(Item)), ids(other).where(own(other))), {1, 3, 5}),
    "a subclass": (lambda own: ids(Video).where(own(Video)), {3}),
    "a subclass by its base": (lambda own: ids(Video).where(own(Item)), {3}),
    "a subclass in one table": (lambda own: ids(Leaflet).where(own(Leaflet)), {5}),
    "loader criteria": (
        lambda own: ids(other).options(orm.with_loader_criteria(Item, own(Item), include_aliases=True)),
        {1, 3, 5},
    ),
}


@pytest.mark.filterwarnings("ignore:SELECT statement has a cartesian product")  # SQLAlchemy sees fewer kinds of join
@pytest.mark.parametrize("name", RIGHT)
def test_a_right_join_works(session, own, name):
    statement, expected = RIGHT[name]
    assert set(session.scalars(statement(own))) == expected


def test_queries_that_the_orm_rewrites_work(session, own):
    for load in orm.joinedload, orm.selectinload, orm.subqueryload:
        for options in (
            [load(Shelf.items.and_(own(Item)))],
            [load(Shelf.items), orm.with_loader_criteria(Item, own(Item))],
        ):
            shelves = session.scalars(sa.select(Shelf).options(*options).order_by(Shelf.id).limit(5)).unique()
            assert {item.id for shelf in shelves for item in shelf.items} == {1, 3, 5}
            session.expunge_all()
    assert session.query(Item).filter(own(Item)).count() == 3
    both = session.query(Item).filter(Item.id < 3).union(session.query(Item).filter(Item.id > 4))
    assert {item.id for item in both.filter(own(Item))} == {1, 5}
    for entity in orm.aliased(Video), orm.aliased(Video, flat=True), orm.aliased(Item, sa.select(Item).cte()):
        assert set(session.scalars(ids(entity).where(own(entity), entity.id.in_([3, 4])))) == {3}


def test_a_polymorphic_class_is_filtered_through_a_many_to_many():
    base = orm.declarative_base()
    keys = sa.Column("page", sa.ForeignKey("pages.id")), sa.Column("tag", sa.ForeignKey("tags.id"))
    links = sa.Table("links", base.metadata, *keys)

    class Tag(base):
        __tablename__ = "tags"
        id, name = sa.Column(sa.Integer, primary_key=True), sa.Column(sa.String)

    class Page(base):
        __tablename__ = "pages"
        id, kind = sa.Column(sa.Integer, primary_key=True), sa.Column(sa.String)
        tags = orm.relationship(Tag, secondary=links, backref="pages")
        __mapper_args__ = {"polymorphic_on": kind, "with_polymorphic": "*"}  # noqa: RUF012

    class Wiki(Page):
        __tablename__ = "wikis"
        id = sa.Column(sa.ForeignKey(Page.id), primary_key=True)
        __mapper_args__ = {"polymorphic_identity": "wiki"}  # noqa: RUF012

    with orm.Session(sa.create_engine("sqlite://", poolclass=sa.NullPool)) as session:
        base.metadata.create_all(session.connection())
        ana, bo, shared = Tag(id=1, name="ana"), Tag(id=2, name="bo"), Tag(id=3)
        session.add_all([Wiki(id=1, tags=[ana, shared]), Wiki(id=2, tags=[bo, shared])])
        own = where(Page, owner=sa.case((Page.tags.any(Tag.name == "ana"), "ana"), else_=""))
        assert set(session.scalars(ids(Tag).where(Tag.pages.any(own)))) == {1, 3}
        with pytest.raises(ConfigurationError, match="put an alias or subquery of `links` from the query"):
            str(sa.select(Tag).options(orm.joinedload(Tag.pages), orm.with_loader_criteria(Page, own)))
        link = links.alias()
        tagged = sa.exists().where(link.c.page == Page.id, link.c.tag == 1).correlate(Page)
        own = where(Page, owner=sa.case((tagged, "ana"), else_=""))
        for load in orm.joinedload, orm.selectinload, orm.subqueryload:
            session.expunge_all()
            tag = session.get(Tag, 3, options=[load(Tag.pages), orm.with_loader_criteria(Page, own)])
            assert [page.id for page in tag.pages] == [1]


def test_a_lateral_subquery_is_joined_by_what_it_reads(own):
    shelf = sa.select(Shelf).where(Shelf.id == Item.shelf_id).lateral()
    assert "LATERAL" in str(sa.select(Item.id, shelf).where(own(Item)))


def test_right_bulk_statements_change_only_the_allowed_rows(session, own):
    keys = Video.id.in_(ids(Video).where(own(Video)).correlate(None))
    session.execute(sa.update(Video).where(keys).values(views=Video.views + 1))
    session.execute(sa.update(Video).where(Video.id == Item.id, own(Video)).values(views=Video.views + 1))
    assert dict(session.execute(sa.select(Video.id, Video.views)).all()) == {3: 3, 4: 1}
    session.execute(sa.update(Leaflet).where(own(Leaflet)).values(size=9))
    assert session.scalars(ids().where(Item.size == 9)).all() == [5]
    session.execute(sa.delete(Leaflet).where(own(Leaflet)))
    assert set(session.scalars(ids())) == {1, 2, 3, 4, 6}
