"""`check` and `where` agree on SQLAlchemy's links whose joins are more than a foreign key."""

import pytest
import sqlalchemy as sa
from sqlalchemy import orm

from rbac_middleware import ConfigurationError, parse_policy
from rbac_middleware.orm.sqlalchemy import internals

from .rows import ANA, answer


class Base(orm.DeclarativeBase):
    id = sa.Column(sa.Integer, primary_key=True, autoincrement=False)


class Org(Base):
    __tablename__ = "odd_org"
    locked = sa.Column(sa.Boolean)


class Project(Base):
    __tablename__ = "odd_project"
    org_id, locked = sa.Column(sa.ForeignKey(Org.id)), sa.Column(sa.Boolean)


def link(join):
    return orm.relationship(Project, primaryjoin=join, foreign_keys="Doc.project_id", viewonly=True)


class Doc(Base):
    __tablename__ = "odd_doc"
    project_id, pinned = sa.Column(sa.ForeignKey(Project.id)), sa.Column(sa.Integer)
    hold = orm.query_expression()
    project = link("Doc.project_id == Project.id")
    or_first = link("or_(Doc.project_id == Project.id, and_(Doc.project_id == None, Project.id == 1))")
    by_default = link("func.coalesce(Doc.project_id, 1) == Project.id")
    by_range = link("and_(Doc.project_id >= Project.id, Doc.project_id < Project.id + 1)")
    if_pinned = link("and_(Doc.project_id == Project.id, or_(Doc.pinned == None, Doc.pinned == Project.id))")
    org = orm.relationship(Org, Project.__table__, primaryjoin=project_id == Project.id, uselist=False, viewonly=True)


@pytest.fixture(scope="module")
def engine(alchemy):
    Base.metadata.create_all(alchemy.engine)
    with orm.Session(alchemy.engine) as session:
        session.add(Org(id=1, locked=True))
        session.flush()
        session.add_all([Project(id=1, org_id=1, locked=True), Project(id=2, locked=False)])
        session.flush()
        session.add_all([Doc(id=1, project_id=1), Doc(id=2, project_id=2, pinned=2), Doc(id=3)])
        session.commit()
    return alchemy.engine


def where(condition, rule="if it"):
    roles = {"conditions": {"it": condition}, "roles": {"user": {"permissions": {"app": {rule: "read"}}}}}
    return parse_policy(roles).where(ANA, "read", "app", Doc)


@pytest.mark.parametrize(
    ("name", "locked"),
    [("or_first", {1, 3}), ("by_default", {1, 3}), ("by_range", {1}), ("if_pinned", {1}), ("org", {1})],
)
def test_a_null_key_is_no_link_unless_the_join_lets_it_pass(engine, name, locked):
    condition = {f"{name}.locked": True}
    with orm.Session(engine) as session:
        docs = session.scalars(sa.select(Doc)).all()
        assert {doc.id: answer(condition, doc) for doc in docs} == {id: id in locked for id in (1, 2, 3)}
        for rule, expected in ("if it", locked), ("if not it", {1, 2, 3} - locked):
            assert set(session.scalars(sa.select(Doc.id).where(where(condition, rule)))) == expected


def test_what_each_query_sets_is_no_column():
    with pytest.raises(ConfigurationError, match="`hold`, which is no column"):
        where({"hold": None})


@pytest.mark.parametrize("fault", ["listeners", "greenlet"])
def test_no_row_is_read_in_a_release_whose_private_names_have_changed(engine, monkeypatch, fault):
    if fault == "listeners":
        monkeypatch.setattr(internals, "use_listeners_of", lambda other, session: None)
    else:
        monkeypatch.delattr(internals.concurrency, "in_greenlet")
    monkeypatch.setattr("rbac_middleware.orm.sqlalchemy.rows.can_read_rows", internals.can_read_rows.__wrapped__)
    with orm.Session(engine) as session:
        assert answer({"project.locked": True}, session.get(Doc, 1)) is None
