"""SQLAlchemy's relationships in lists: aliases, joins, loaders, inheritance, joins of the app's own, and async."""

import asyncio
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import pytest
import sqlalchemy as sa
import sqlmodel
from sqlalchemy import orm
from sqlalchemy.ext.asyncio import AsyncSession, create_async_engine

from rbac_middleware import ConfigurationError

from .promise import agreed
from .sites import BLIND, Table
from .test_related import ANA, MINE, allowed_objects, granting, where
from .world import NOW

MEMBER = {"project.members": MINE}
BACK = {"teams": {"any": {"docs": {"any": {"name": "{subject}", "number": 1}}}}}  # back to the listed table


@pytest.fixture
def tables(alchemy_world):
    return [alchemy_world[name].model for name in ("doc", "project", "member", "team")]


@pytest.mark.parametrize("entries", [MEMBER, BACK])
def test_the_query_around_it_does_not_change_its_meaning(alchemy, tables, entries):
    Doc, Project, Member, Team = tables
    expected, other = allowed_objects(entries, "doc"), orm.aliased(Doc)
    allowed, docs = where(entries, Doc), sa.select(Doc)
    inner = orm.aliased(Doc, docs.subquery())
    statements = [
        sa.select(other).where(where(entries, other)),
        sa.select(inner).where(where(entries, inner)),
        sa.select(orm.aliased(Doc, docs.where(allowed).subquery())),
        docs.outerjoin(Doc.project).outerjoin(Project.members).outerjoin(Doc.teams).where(allowed),
        docs.where(allowed).options(orm.joinedload(Doc.teams), orm.joinedload(Doc.project)).limit(100),
        docs.where(allowed).options(*(orm.with_loader_criteria(each, each.id < 0) for each in (Project, Member, Team))),
        docs.options(orm.with_loader_criteria(Doc, allowed)),
        sa.select(other).options(orm.with_loader_criteria(Doc, allowed, include_aliases=True)),
    ]
    for number, statement in enumerate(statements):
        with orm.Session(alchemy.engine) as session:
            assert {doc.id for doc in session.scalars(statement).unique()} == expected, number
    assert alchemy.session.scalar(sa.select(sa.func.count()).select_from(Doc).where(allowed)) == len(expected)
    written = sa.select(Doc.id).where(allowed).compile(alchemy.engine, compile_kwargs={"literal_binds": True})
    assert set(alchemy.run(str(written)).scalars()) == expected


def test_it_filters_an_eager_load_of_the_tables_that_it_reads(alchemy, tables):
    Doc, _, _, Team = tables
    allowed, expected = where(BACK, Doc), allowed_objects(BACK, "doc")
    for load in orm.joinedload, orm.selectinload, orm.subqueryload:
        with orm.Session(alchemy.engine) as session:
            teams = session.scalars(sa.select(Team).options(load(Team.docs.and_(allowed)))).unique()
            assert {doc.id for team in teams for doc in team.docs} == expected


def test_it_limits_an_update(alchemy, tables):
    Doc = tables[0]
    with orm.Session(alchemy.engine) as session:
        session.execute(sa.update(Doc).where(where(MEMBER, Doc)).values(room=7))
        assert set(session.scalars(sa.select(Doc.id).filter_by(room=7))) == allowed_objects(MEMBER, "doc")


def test_a_condition_of_subqueries_alone_must_be_about_the_selected_rows(alchemy, tables):
    Doc = tables[0]
    with pytest.raises(ConfigurationError, match="would leak rows"):
        alchemy.session.execute(sa.select(orm.aliased(Doc)).where(where({"teams": MINE}, Doc)))


def test_a_core_table_has_no_relations(tables):
    with pytest.raises(ConfigurationError, match="`project` is no relation"):
        where(MEMBER, tables[0].__table__)


def test_statements_of_one_form_are_compiled_once(alchemy, tables):
    Doc = tables[0]
    for _ in range(2):
        result = alchemy.session.connection().execute(sa.select(Doc.id).where(where(MEMBER, Doc)))
    assert result.context.cache_hit is alchemy.engine.dialect.CACHE_HIT


def test_an_async_session_lists_and_checks(alchemy, tables):
    if alchemy.database == "mysql":
        pytest.skip("no async driver for it is installed")
    url = alchemy.engine.url.set(drivername="sqlite+aiosqlite") if alchemy.database == "sqlite" else alchemy.engine.url
    Doc, policy = tables[0], granting(MEMBER)

    async def ids():
        async with AsyncSession(create_async_engine(url, poolclass=sa.NullPool)) as session:
            docs = (await session.scalars(sa.select(Doc))).all()
            checked = await session.run_sync(lambda _: {d.id for d in docs if policy.check(ANA, "read", "app", obj=d)})
            return checked, set(await session.scalars(sa.select(Doc.id).where(where(MEMBER, Doc))))

    assert asyncio.run(ids()) == (allowed_objects(MEMBER, "doc"),) * 2


class InZone(sa.TypeDecorator):
    """The usual way to have times with a zone on every database."""

    impl, cache_ok = sa.DateTime, True

    def __init__(self, zone):
        super().__init__()
        self.zone = zone

    def process_bind_param(self, value, dialect):
        return value and value.astimezone(self.zone).replace(tzinfo=None)

    def process_result_value(self, value, dialect):
        return value and value.replace(tzinfo=self.zone)


def test_a_type_may_give_its_times_the_zone_utc_and_no_other(alchemy):
    rows = [{"at": NOW + timedelta(hours=hours)} for hours in (-1, 0, 1)] + [{"at": None}]
    policy = granting({"at": {"above": "{now}"}}, stored_time_zone="Asia/Tokyo")
    for declared in filter(None, [InZone(UTC), getattr(sqlmodel.sql.sqltypes, "UTCDateTime", lambda: None)()]):
        table = alchemy.table(rows, at=declared)
        assert agreed(alchemy, table, policy, ANA, "read", "app", at=NOW.astimezone(ZoneInfo("Asia/Kolkata"))) == {3}
    with pytest.raises(ConfigurationError, match="cannot compare with a time"):
        policy.where(ANA, "read", "app", alchemy.table(rows, at=InZone(ZoneInfo("Europe/London"))).model)


@pytest.fixture(scope="module")
def boxes(alchemy):
    """Box 1 has Ana's note, 2 her pin, and 3 her clip. Box 4 is a crate, with a pin of hers that is not its newest."""

    class Base(orm.DeclarativeBase):
        id = sa.Column(sa.Integer, primary_key=True)

    blind = sa.String(20, collation=BLIND[alchemy.database])

    class Note(Base):
        __tablename__ = "notes"
        __mapper_args__ = {"polymorphic_on": "kind", "polymorphic_identity": "note"}  # noqa: RUF012
        kind, name, box_id = sa.Column(sa.String(9)), sa.Column(sa.String(9)), sa.Column(sa.ForeignKey("boxes.id"))
        code, exact_code = sa.Column(blind), sa.Column(sa.String(20))

    class Pin(Note):
        __mapper_args__ = {"polymorphic_identity": "pin"}  # noqa: RUF012

    class Clip(Note):
        __tablename__ = "clips"
        __mapper_args__ = {"polymorphic_identity": "clip"}  # noqa: RUF012
        id = sa.Column(sa.ForeignKey(Note.id), primary_key=True)

    pairs = sa.Table("pairs", Base.metadata, *(sa.Column(each, sa.ForeignKey("boxes.id")) for each in ("one", "two")))

    class Box(Base):
        __tablename__ = "boxes"
        code = sa.Column(blind)
        pins, clips = orm.relationship(Pin, viewonly=True), orm.relationship(Clip, viewonly=True)
        dynamic = orm.relationship(Note, lazy="dynamic", viewonly=True)
        write_only = orm.relationship(Note, lazy="write_only", viewonly=True)
        aliased = orm.relationship(orm.aliased(Note), viewonly=True)

    class Crate(Box):
        __tablename__ = "crates"
        id = sa.Column(sa.ForeignKey(Box.id), primary_key=True)

    def joined(join, **options):
        return orm.relationship(Note, primaryjoin=join, viewonly=True, **options)

    other = Note.__table__.alias()
    newest = sa.select(sa.func.max(other.c.id)).where(other.c.box_id == Box.id).correlate(Box).scalar_subquery()
    Box.newest = joined(sa.and_(Note.box_id == Box.id, Note.id == newest), uselist=False)
    Box.pairs = orm.relationship(Box, pairs, primaryjoin=pairs.c.one == Box.id, secondaryjoin=pairs.c.two == Box.id)
    Box.later = joined(orm.foreign(Note.box_id) > Box.id)
    Box.by_code, Box.by_exact_code = (joined(orm.foreign(each) == Box.code) for each in (Note.code, Note.exact_code))
    Box.by_number = joined(orm.foreign(Note.code) == Box.id)
    exact = {"sqlite": "BINARY", "postgresql": "C", "mysql": "utf8mb4_bin"}[alchemy.database]
    Box.by_collate = joined(orm.foreign(Note.code).collate(exact) == Box.code)
    Note.siblings = orm.column_property(
        sa.select(sa.func.count()).where(other.c.box_id == Note.box_id).correlate_except(other).scalar_subquery()
    )
    Base.metadata.create_all(alchemy.engine)
    alchemy.session.add_all([Box(id=1, code="x"), Box(id=2, code="X"), Box(id=3), Crate(id=4)])
    alchemy.session.flush()
    for id, (kind, name, box) in enumerate([(Note, "ana", 1), (Pin, "ana", 2), (Clip, "ana", 3), (Pin, "ana", 4)], 1):
        alchemy.session.add(kind(id=id, name=name, box_id=box, code="x" if id == 1 else None))
    alchemy.session.add(Note(id=5, name="bo", box_id=4))
    alchemy.session.execute(pairs.insert(), [{"one": 4, "two": 1}, {"one": 1, "two": 2}])
    alchemy.session.commit()
    return [Table(each, alchemy.session.scalars(sa.select(each)).all()) for each in (Box, Crate)]


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ({"pins": MINE}, {2, 4}),
        ({"clips": MINE}, {3}),
        ({"dynamic": {"any": {"name": "bo"}}}, {4}),
        ({"write_only": {"any": {"siblings": 2}}}, {4}),
        ({"newest.name": "{subject}"}, {1, 2, 3}),
        ({"later": {"any": {"kind": "clip"}}}, {1, 2}),
        ({"pairs": {"any": {"pairs": {"any": {"pins": MINE}}}}}, {4}),
        ({"by_code": MINE}, {1, 2}),
        ({"by_collate": MINE}, {1}),
    ],
)
def test_the_items_are_those_of_the_relationships_join(alchemy, boxes, entries, expected):
    for table in boxes[:1] if "newest.name" in entries else boxes:
        ids = {row.id for row in table.rows}
        assert agreed(alchemy, table, granting(entries), ANA, "read", "app/{id}") == ids & expected
        assert agreed(alchemy, table, granting(entries, "not it"), ANA, "read", "app/{id}") == ids - expected


def test_a_join_whose_subquery_would_list_the_rows_tables_anew_is_refused(boxes):
    with pytest.raises(ConfigurationError, match="simplify its `primaryjoin`"):
        where({"newest.name": "x"}, boxes[1].model)


@pytest.mark.parametrize(
    ("name", "message"),
    [("aliased", "leads to an alias"), ("by_exact_code", "the same collation"), ("by_number", "the same type")],
)
def test_a_join_that_might_find_other_rows_is_refused(boxes, name, message):
    with pytest.raises(ConfigurationError, match=message):
        where({name: MINE}, boxes[0].model)
    assert not any(granting({name: MINE}, "not it").check(ANA, "read", "app", obj=row) for row in boxes[0].rows)
