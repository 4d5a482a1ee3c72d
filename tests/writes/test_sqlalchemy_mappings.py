"""Less usual ways to map a class. In each, Ana may write her own rows and no others."""

import contextlib
import itertools

import pytest
import sqlalchemy as sa
from sqlalchemy import Column, ForeignKey, Integer, String, orm
from sqlalchemy.ext.mutable import MutableDict

from rbac_middleware import ConfigurationError, Subject, current_access

from .tracker import Server

ROLES = """
conditions:
  own: {owner_id: "{subject}"}
  under-own: {parent.owner_id: "{subject}"}
roles:
  user:
    permissions:
      app/rows#locked: deny update
      app/rows:
        if own: all
      app/branches:
        if under-own: all
        if own: read
  clerk: {permissions: {app/rows#name: update, app/rows#parent: update, app/rows: read}}
  namer: {permissions: {app/rows#name: create}}
  no-moves: {permissions: {app/rows#parent_id: deny update, app/rows: all}}
  no-links: {permissions: {app/rows#parent: update, app/rows: read}}
"""
_numbers = itertools.count()


@pytest.fixture(scope="module")
def server():
    return Server(roles=ROLES)


class Tables:
    """Makes classes on new tables, and serves writes to them."""

    def __init__(self, engine, server):
        self.engine, self.server, self.prefix = engine, server, f"m{next(_numbers)}_"
        self.base = orm.declarative_base()

    def key_to(self, table, **options):
        return Column(ForeignKey(f"{self.prefix}{table}.id", use_alter=True, name=f"k{next(_numbers)}"), **options)

    def define(self, name="Row", base=None, **attributes):
        usual = {"id": Column(Integer, primary_key=True), "owner_id": Column(String(9)), "name": Column(String(9))}
        usual = {} if base else {**usual, "rbac_target": "app/rows/{id}"}
        attributes = {"__tablename__": self.prefix + name.lower(), **usual, **attributes}
        return type(name, (base or self.base,), attributes)

    def fill(self, *rows):
        self.base.metadata.create_all(self.engine)
        with orm.Session(self.engine) as session, session.begin():
            session.add_all(rows)

    def keeps(self, work, role="user"):
        before = self.rows()
        status = self.server.commit(self.engine, work, role).status
        assert (status, self.rows() == before) in [(200, False), (403, True)]
        return status == 200

    def sets(self, model, key, role="user", **values):
        def work(s):
            row = s.get(model, key)
            for name, value in values.items():
                setattr(row, name, value)

        return self.keeps(work, role)

    def rows(self):
        with self.engine.connect() as connection:
            return [sorted(map(repr, connection.execute(each.select()))) for each in self.base.metadata.tables.values()]


@pytest.fixture
def t(_engine, server):
    return Tables(_engine, server)


def two(model, **values):
    return model(id=11, owner_id="ana", **values), model(id=12, owner_id="bo", **values)


def test_a_model_that_conceals_does_so_for_writes_too(t):
    row = t.define(rbac_conceal=True, locked=Column(Integer))
    t.fill(*two(row))
    works = lambda s: s.delete(s.get(row, 12)), lambda s: s.merge(row(id=11, locked=1)), lambda s: s.add(row())
    assert [t.server.commit(t.engine, work).status for work in works] == [404, 403, 403]


def test_a_composite_key(t):
    row = t.define(part=Column(Integer, primary_key=True))
    t.fill(row(id=1, part=1, owner_id="ana"), row(id=1, part=2, owner_id="bo"))
    assert [t.sets(row, (1, part), name="x") for part in (1, 2)] == [True, False]


def test_a_change_within_json(t):
    row = t.define(locked=Column(MutableDict.as_mutable(sa.JSON)))
    t.fill(*two(row, locked={"on": 1}))

    def switch(s):
        (found := s.get(row, 11)).locked["on"] = True
        orm.attributes.flag_modified(found, "locked")

    assert not t.keeps(switch)


@pytest.mark.parametrize("front", [orm.synonym("_locked"), property(lambda row: row._locked)])
def test_a_column_behind_another_name(t, front):
    row = t.define(_locked=Column("locked", Integer), locked=front)
    t.fill(*two(row))
    assert [t.sets(row, 11, _locked=1), t.sets(row, 11, name="x")] == [False, True]


def test_a_deferred_column_is_read_before_the_statement(t):
    row = t.define(owner_id=orm.deferred(Column(String(9))))
    t.fill(*two(row))
    assert [t.sets(row, 12, owner_id="ana"), t.sets(row, 11, name="x")] == [False, True]


def test_a_version_and_a_trigger_are_not_the_callers_change(t):
    version = Column(Integer)
    row = t.define(version=version, locked=Column(Integer), __mapper_args__={"version_id_col": version})
    t.fill(*two(row))
    if t.engine.name == "sqlite":
        with t.engine.begin() as connection:
            name = row.__tablename__
            connection.exec_driver_sql(
                f"CREATE TRIGGER t AFTER UPDATE ON {name} BEGIN UPDATE {name} SET locked = 1; END"
            )
    assert t.sets(row, 12, "clerk", name="x")


def test_rows_that_hand_on_their_keys(t):
    row = t.define()
    t.fill(row(id=2, owner_id="ana"), row(id=3, owner_id="ana"))

    def renumber(s):
        first, second = s.get(row, 2), s.get(row, 3)
        first.id, second.id, second.owner_id = 1, 2, "bo"

    for _ in range(5):  # the order of a flush's rows varies
        assert not t.keeps(renumber)


@pytest.mark.parametrize("side", ["parent", "children"])
@pytest.mark.parametrize("post_update", [False, True])
def test_a_tree_that_is_mapped_from_one_side(t, side, post_update):
    options = {"remote_side": "Row.id"} if side == "parent" else {}
    row = t.define(parent_id=t.key_to("row"), **{side: orm.relationship("Row", post_update=post_update, **options)})
    t.fill(*two(row), row(id=13, owner_id="ana"))

    def hang(child, parent):
        def work(s):
            above, below = s.get(row, parent), s.get(row, child) or row(id=child, owner_id="ana")
            if side == "parent":
                below.parent = above
            else:
                above.children.append(below)
            s.add(below)

        return t.keeps(work)

    assert [hang(12, 11), hang(13, 12), hang(14, 12), hang(13, 11), hang(14, 11)] == [False, False, False, True, True]


def test_new_rows_that_are_judged_by_each_other(t):
    row = t.define(
        rbac_target="app/branches/{id}",
        parent_id=t.key_to("row"),
        parent=orm.relationship("Row", remote_side="Row.id"),
    )
    t.fill(*two(row))

    def grow(root):
        return lambda s: s.add(row(owner_id="ana", parent=row(owner_id="ana", parent_id=root)))

    assert [t.keeps(grow(12)), t.keeps(grow(11))] == [False, True]


def test_a_deny_on_one_spelling_of_a_link_beats_a_grant_on_the_other(t):
    row = t.define(parent_id=t.key_to("row"), parent=orm.relationship("Row", remote_side="Row.id"))
    t.fill(*two(row))
    assert [t.sets(row, 12, role, parent_id=11) for role in ("clerk no-moves", "clerk")] == [False, True]


@pytest.mark.parametrize(("limit", "status"), [("no-moves", 403), ("no-links", 200)])
def test_a_limit_reads_both_spellings_too(t, limit, status):
    row = t.define(parent_id=t.key_to("row"), parent=orm.relationship("Row", remote_side="Row.id"))
    t.fill(*two(row))

    def work():
        with orm.Session(t.engine) as session, session.begin():
            session.get(row, 12).parent_id = 11

    subject = Subject("ana", roles=["clerk" if limit == "no-moves" else "all"], limited_to=[limit])
    roles, rules = ROLES + "  all: {permissions: {app/rows: all}}", {"/": {"target": "app/other", "action": "read"}}
    roles = roles.replace("{permissions: {", "{permissions: {app/other: read, ")
    assert Server(roles=roles, rules=rules, identity=lambda _: subject)(work).status == status


@pytest.mark.parametrize("lazy", ["dynamic", "write_only", "raise"])
def test_a_many_to_many_that_is_never_loaded(t, lazy):
    tag = t.define("Tag", rbac_target=None)
    row_id, tag_id = t.key_to("row", name="row_id"), t.key_to("tag", name="tag_id")
    links = sa.Table(f"{t.prefix}links", t.base.metadata, row_id, tag_id)
    row = t.define(tags=orm.relationship(tag, secondary=links, lazy=lazy))
    tag.rows = orm.relationship(row, secondary=links, overlaps="tags")  # it does not know of the other side
    t.fill(*two(row), tag(id=1), tag(id=2))

    def link(key):
        return lambda s: (found := s.get(tag, 1)).rows.append(s.get(row, key)) or found

    assert [t.keeps(link(12)), t.keeps(link(11))] == [False, True]
    if lazy != "raise":
        assert [t.keeps(lambda s, key=key: s.get(row, key).tags.add(s.get(tag, 2))) for key in (12, 11)] == [
            False,
            True,
        ]


def test_a_guarded_class_cannot_be_written_as_the_table_of_a_many_to_many(t):
    link = t.define("Link", left_id=t.key_to("left"), right_id=t.key_to("right"))
    right = t.define("Right", rbac_target=None)
    left = t.define("Left", rbac_target=None, rights=orm.relationship(right, secondary=link.__table__))
    t.fill()

    def work(s, access):
        s.add(left(rights=[right()]))
        with pytest.raises(ConfigurationError, match=r"access\.exempt\(Link\)"):
            s.flush()
        s.rollback()
        access.exempt(link)
        s.add(left(rights=[right()]))

    assert t.keeps(work)


@pytest.mark.parametrize("style", ["single", "joined", "joined, all loaded", "no discriminator"])
def test_a_row_is_judged_as_the_subclass_that_it_is(t, style):
    options = {} if style == "no discriminator" else {"polymorphic_on": "kind", "polymorphic_identity": "plain"}
    loading = {"with_polymorphic": "*"} if style == "joined, all loaded" else {}
    plain = t.define(rbac_target=None, kind=Column(String(9)), __mapper_args__={**options, **loading})
    table = {"__tablename__": None} if style == "single" else {"id": t.key_to("row", primary_key=True)}
    identity = {"polymorphic_identity": "special"} if options else {}
    special = t.define("Special", plain, rbac_target="app/rows/{id}", __mapper_args__=identity, **table)
    t.fill(*two(special), plain(id=13))
    assert [t.sets(plain, key, name="x") for key in (11, 12, 13)] == [True, False, True]
    assert [t.keeps(lambda s, name=name: s.add(special(owner_id=name))) for name in ("bo", "ana")] == [False, True]
    if options:
        assert not t.sets(plain, 12, kind="plain")


def test_a_connection_in_autocommit_mode_is_not_written_to(t):
    row = t.define()
    t.fill()

    def work():
        with orm.Session(t.engine.execution_options(isolation_level="AUTOCOMMIT")) as session:
            session.add(row(owner_id="bo"))
            with pytest.raises(ConfigurationError, match="autocommit"):
                session.commit()

    assert (t.server(work).status, t.rows()) == (200, [[]])


@pytest.mark.parametrize("mode", ["rollback_only", "create_savepoint", "control_fully"])
@pytest.mark.parametrize("commits", [False, True])
def test_a_session_on_a_connection_of_the_apps(t, mode, commits):
    row = t.define()
    t.fill()

    def add(name):
        with t.engine.connect() as connection:
            connection.begin()
            with orm.Session(connection, join_transaction_mode=mode) as session:
                session.add(row(owner_id=name))
                (session.commit if commits else session.flush)()
            connection.commit()

    is_stored = commits or mode == "rollback_only"
    assert [t.server(lambda name=name: add(name)).status for name in ("bo", "ana")] == [403 if is_stored else 200, 200]
    assert ["ana" in each for each in t.rows()[0]] == [True] * is_stored


def test_a_failed_savepoint_loses_only_its_own_writes(t):
    row = t.define()
    t.fill(*two(row))

    def work(s):
        s.add(row(id=1, owner_id="ana"))
        with contextlib.suppress(sa.exc.IntegrityError), s.begin_nested():
            s.add_all([row(id=2, owner_id="bo"), row(id=12, owner_id="ana")])

    assert t.keeps(work)
    assert len(t.rows()[0]) == 3


def test_an_exemption_does_not_pass_to_a_row_that_takes_the_same_key(t):
    row = t.define()
    t.fill(*two(row))

    def work(s):
        current_access().exempt(old := s.get(row, 12))
        s.delete(old)
        s.flush()
        s.add(row(id=12, owner_id="cy"))

    assert not t.keeps(work)


def test_a_row_may_link_to_its_own_new_child(t):
    link = orm.relationship("Part", foreign_keys="Row.latest_id", post_update=True)
    row = t.define(latest_id=t.key_to("part"), latest=link)
    back = orm.relationship(row, foreign_keys="Part.parent_id")
    part = t.define(
        "Part", rbac_target="app/branches/{id}", rbac_parent="parent", parent_id=t.key_to("row"), parent=back
    )
    t.fill(*two(row))

    def link_to_new(s, parent, holder=None):
        s.add(holder := holder or parent)
        holder.latest = part(parent=parent)

    assert t.keeps(lambda s: link_to_new(s, row(owner_id="ana")))
    assert t.keeps(lambda s: link_to_new(s, s.get(row, 11)))
    assert not t.keeps(lambda s: link_to_new(s, row(owner_id="bo")))
    assert not t.keeps(lambda s: link_to_new(s, s.get(row, 12), s.get(row, 11)))


@pytest.mark.parametrize("url", ["postgresql"], indirect=True)  # these SQLite connections enforce no foreign key
def test_a_change_is_judged_before_the_database_gives_its_row_another_key(t):
    row = t.define(parts=orm.relationship("Part", back_populates="parent"))
    key = Column(ForeignKey(row.id, onupdate="CASCADE"), primary_key=True, autoincrement=False)
    link = orm.relationship(row, back_populates="parts")
    part = t.define("Part", rbac_target=None, rbac_parent="parent", id=key, parent=link)
    t.fill(*two(row), part(id=11), part(id=12))

    def work(s, edited):
        s.get(part, edited).name = "x"
        s.flush()
        s.get(row, 11).id = 13

    assert not t.keeps(lambda s: work(s, 12))
    assert t.keeps(lambda s: work(s, 11))


def test_a_new_row_may_name_another_of_the_same_flush_by_its_key(t):
    row = t.define(parent_id=t.key_to("row"), parent=orm.relationship("Row", remote_side="Row.id"))
    t.fill(*two(row))
    assert t.keeps(lambda s: s.add_all([row(id=21, owner_id="ana"), row(id=22, owner_id="ana", parent_id=21)]))
    assert not t.keeps(lambda s: s.add_all([row(id=23, owner_id="ana"), row(id=24, owner_id="ana", parent_id=12)]))
