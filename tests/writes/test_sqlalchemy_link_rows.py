"""A class that is not guarded maps the table of a many-to-many field, as SQLModel's `link_model` does."""

from types import SimpleNamespace

import pytest
import sqlalchemy as sa
from sqlalchemy import orm

from rbac_middleware import ConfigurationError

from .test_sqlalchemy_mappings import Tables, two
from .tracker import Server, statements

ROLES = """
conditions:
  own: {owner_id: "{subject}"}
  tagged: {tags: {any: {name: "{subject}"}}}
roles:
  user: {permissions: {app/rows: {if own: all, if tagged: all}, app/tags/3: deny, app/tags: all}}
  reads-tags: {permissions: {app/rows: all, app/tags: read}}
  no-tags: {permissions: {app/rows#tags: "deny create, deny update", app/rows: all, app/tags: all}}
"""
pytestmark = pytest.mark.filterwarnings("ignore:relationship .* will copy column")


@pytest.fixture
def m(_engine):
    """Ana's row 11 and Bo's row 12 both have tag 1. Tag 2 would let Ana write a row, and she may not read tag 3."""
    t = Tables(_engine, Server(roles=ROLES))
    link = t.define("Link", rbac_target=None, row_id=t.key_to("row"), tag_id=t.key_to("tag"))
    tag = t.define("Tag", rbac_target="app/tags/{id}", links=orm.relationship(link, cascade="all"))
    links = orm.relationship(link, cascade="all, delete-orphan")
    row = t.define(tags=orm.relationship(tag, secondary=link.__table__, passive_deletes=True), links=links)
    t.fill(*two(row), tag(id=1), tag(id=2, name="ana"), tag(id=3))
    t.fill(*(link(id=key, row_id=key, tag_id=1) for key in (11, 12)))
    return SimpleNamespace(t=t, link=link, tag=tag, row=row)


ROADS = {
    "an insert": lambda m, s, key: s.add(m.link(row_id=key, tag_id=2)),
    "a key as text": lambda m, s, key: s.add(m.link(row_id=str(key), tag_id=2)),
    "an insert through the row": lambda m, s, key: s.get(m.row, key).links.append(m.link(tag_id=2)),
    "an insert through the other end": lambda m, s, key: s.get(m.tag, 2).links.append(m.link(row_id=key)),
    "a link to a new row": lambda m, s, key: s.add(m.tag(id=9, links=[m.link(row_id=key)])),
    "a deletion": lambda m, s, key: s.delete(s.get(m.link, key)),
    "an orphan": lambda m, s, key: s.get(m.row, key).links.clear(),
    "a change of what it says": lambda m, s, key: setattr(s.get(m.link, key), "name", "boss"),
    "a change of its other end": lambda m, s, key: setattr(s.get(m.link, key), "tag_id", 2),
}


@pytest.mark.parametrize("road", ROADS)
def test_a_write_of_a_link_is_a_change_of_the_field(m, road):
    cases = (12, "user"), (11, "no-tags"), (11, "user")
    assert [m.t.keeps(lambda s, k=key: ROADS[road](m, s, k), role) for key, role in cases] == [False, False, True]


def test_both_ends_are_judged(m):
    assert not m.t.sets(m.link, 11, row_id=12)
    assert not m.t.sets(m.link, 12, row_id=11)
    assert not m.t.sets(m.link, 11, tag_id=3)
    assert not m.t.keeps(lambda s: s.add(m.link(row_id=99, tag_id=1)))


@pytest.mark.parametrize("owner", ["ana", "bo"])
def test_the_rows_own_change_in_the_same_flush_is_still_judged(m, owner):
    def work(s):
        row = s.get(m.row, 11)
        row.name, row.owner_id = "new", owner
        s.add(m.link(row_id=11, tag_id=1))

    assert m.t.keeps(work) == (owner == "ana")


def test_links_are_part_of_a_creation_and_of_a_deletion(m):
    def add(s):
        s.add(m.row(id=13, owner_id="ana", links=[m.link(tag_id=1)]))

    assert [m.t.keeps(add, "no-tags"), m.t.keeps(add)] == [False, True]
    assert m.t.keeps(lambda s: s.delete(s.get(m.row, 11)), "no-tags")
    assert m.t.keeps(lambda s: s.delete(s.get(m.tag, 1)), "no-tags")


def test_each_end_that_has_a_name_for_the_link_is_changed(m):
    m.tag.rows = orm.relationship(m.row, secondary=m.link.__table__, viewonly=True)
    m.t.base.registry.configure()

    def add(s):
        s.add(m.row(id=13, owner_id="ana", links=[m.link(tag_id=1)]))

    assert [m.t.keeps(add, "reads-tags"), m.t.keeps(add)] == [False, True]


def test_the_app_can_exempt_it(m):
    assert m.t.keeps(lambda s, access: (access.exempt(m.link), s.add(m.link(row_id=12, tag_id=1))))
    assert m.t.keeps(lambda s, access: (access.exempt(s.get(m.row, 12), "tags"), s.delete(s.get(m.link, 12))))


def test_what_cannot_be_judged_is_not_run(m):
    def work(s, access):
        with pytest.raises(ConfigurationError, match=r'on Link changes `Row\.tags`.*exempt\(Row, "tags"\)'):
            s.execute(sa.delete(m.link))
        s.add(m.link(row_id=sa.literal(12), tag_id=2))
        with pytest.raises(ConfigurationError, match="give a key"):
            s.flush()
        s.rollback()
        access.exempt(m.row, "tags")
        s.execute(sa.delete(m.link))

    assert m.t.keeps(work)


def test_many_links_are_read_together(m):
    with statements(m.t.engine) as seen:
        m.t.server.commit(m.t.engine, lambda s: s.add_all(m.link(id=n, row_id=11, tag_id=1) for n in range(100, 200)))
    assert (len(m.t.rows()[0]), sum(sql.startswith("SELECT") for sql in seen) <= 10) == (102, True)
