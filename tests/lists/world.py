"""The same awkward rows, with each kind of relation: as plain objects, and in the tables of each library."""

import random
from datetime import UTC, date, datetime, timedelta
from functools import cache
from types import SimpleNamespace

import sqlalchemy as sa
from django.db import models
from sqlalchemy import orm
from sqlalchemy.dialects import mysql

from .sites import BLIND, Table

NOW = datetime(2026, 10, 25, 0, 30, tzinfo=UTC)  # half an hour before Berlin's clocks go back
NOWHERE = 99  # a key that names no row
NAMES = ["ana", "ana", "Ana", "ana ", "bo", "bo", None]
ROLES = ["owner", "manager", "guest", "Owner", None]
GAPS = [timedelta(microseconds=n) for n in (0, 1, -1, 500_000)] + [timedelta(hours=n) for n in (1, -1, 2, 23, -30)]


def _rows():
    rng = random.Random(20)

    def key(count):
        return rng.choice([*range(1, count + 1), *[None] * (count // 5 + 1), NOWHERE])

    def times():
        instant, clock = (rng.choice([None, *(NOW + gap for gap in GAPS)]) for _ in range(2))
        day = rng.choice([None, *(date(2026, 10, day) for day in (24, 25, 26))])
        return {"instant": instant, "clock": clock and clock.replace(tzinfo=None), "day": day}

    def table(count, make):
        return [{"id": id, "name": rng.choice(NAMES), **make(id)} for id in range(1, count + 1)]

    def pairs(count, left, right):
        chosen = sorted({(rng.randint(1, left), rng.randint(1, right)) for _ in range(count)})
        return [*chosen, (1, NOWHERE)]

    def shelf():
        return {"room": rng.choice([1, 1, 2, None]), "number": rng.choice([1, 2, 3, None])}

    tables = {
        "team": table(5, lambda id: {}),
        "project": table(10, lambda id: {"parent_id": key(10), "public": rng.choice([True, False, None]), **times()}),
        "settings": table(6, lambda id: {"project_id": id if id < 6 else None, "level": rng.choice([1, 5, None])}),
        "member": table(
            30,
            lambda id: (
                {"project_id": key(8), "team_id": key(5), "role": rng.choice(ROLES), **times()}
                | {"level": rng.choice([1, 5, 9, None]), "gone": rng.random() < 0.2}
            ),
        ),
        "shelf": table(4, lambda id: {"room": (id + 1) // 2, "number": id % 2 + 1}),
        "doc": table(40, lambda id: {"project_id": key(10), **shelf(), **times()}),
    }
    return tables, pairs(35, 30, 5)


TABLES, SHARES = _rows()


class Plain(SimpleNamespace):
    """It lacks a link whose key names no row."""

    __repr__ = object.__repr__


@cache
def plain(with_zones):
    """The rows by table. Without `with_zones`, `instant` is the reading in UTC, as SQLAlchemy gives it on SQLite."""
    rows = {name: [Plain(**row) for row in table] for name, table in TABLES.items()}

    def relate(child, link, parent, back, own=None, theirs=("id",)):
        def key(row, names):
            return tuple(getattr(row, name) for name in names)

        own, parents = own or [f"{link}_id"], {key(row, theirs): row for row in rows[parent]}
        for row in rows[child]:
            if None in key(row, own) or key(row, own) in parents:
                setattr(row, link, parents.get(key(row, own)))
        for row in rows[parent]:
            items = [each for each in rows[child] if key(each, own) == key(row, theirs) and not vars(each).get("gone")]
            setattr(row, back, next(iter(items), None) if child == "settings" else items)

    relate("doc", "project", "project", "docs")
    relate("doc", "shelf", "shelf", "docs", ("room", "number"), ("room", "number"))
    relate("project", "parent", "project", "children")
    relate("settings", "project", "project", "settings")
    relate("member", "project", "project", "members")
    relate("member", "team", "team", "members")
    for doc in rows["doc"]:
        doc.teams = [team for team in rows["team"] if (doc.id, team.id) in SHARES]
    for team in rows["team"]:
        team.docs = [doc for doc in rows["doc"] if (doc.id, team.id) in SHARES]
    for row in () if with_zones else [*rows["doc"], *rows["project"], *rows["member"]]:
        row.instant = row.instant and row.instant.replace(tzinfo=None)
    return rows


def in_sqlalchemy(site):
    """The tables by name. No key is enforced, so that some can name no row."""

    class Base(orm.DeclarativeBase):
        id = sa.Column(sa.Integer, primary_key=True)
        name = sa.Column(site.types["blind"])

    class Times:
        instant = sa.Column(sa.DateTime(timezone=True).with_variant(mysql.DATETIME(fsp=6), "mysql"))
        clock, day = sa.Column(site.types["datetime"]), sa.Column(sa.Date)

    def key(table):
        return sa.Column(sa.ForeignKey(f"{table}.id"))

    def members(owner):
        join = f"and_(Member.{owner.lower()}_id == {owner}.id, Member.gone == False)"
        return orm.relationship("Member", primaryjoin=join, viewonly=True)

    shares = sa.Table(
        "share", Base.metadata, *(sa.Column(f"{n}_id", sa.ForeignKey(f"{n}.id")) for n in ("doc", "team"))
    )

    class Team(Base):
        __tablename__ = "team"

    class Project(Times, Base):
        __tablename__ = "project"
        parent_id, public = key("project"), sa.Column(sa.Boolean)
        parent = orm.relationship("Project", remote_side="Project.id", backref="children")

    class Settings(Base):
        __tablename__ = "settings"
        project_id, level = key("project"), sa.Column(sa.Integer)
        project = orm.relationship(Project, backref=orm.backref("settings", uselist=False))

    class Member(Times, Base):
        __tablename__ = "member"
        project_id, team_id = key("project"), key("team")
        role, level, gone = sa.Column(site.types["blind"]), sa.Column(sa.Integer), sa.Column(sa.Boolean)
        project, team = orm.relationship(Project), orm.relationship(Team)

    class Shelf(Base):
        __tablename__ = "shelf"
        room, number = sa.Column(sa.Integer), sa.Column(sa.Integer)

    class Doc(Times, Base):
        __tablename__ = "doc"
        __table_args__ = (sa.ForeignKeyConstraint(["room", "number"], ["shelf.room", "shelf.number"]),)
        project_id, room, number = key("project"), sa.Column(sa.Integer), sa.Column(sa.Integer)
        project, shelf = orm.relationship(Project, backref="docs"), orm.relationship(Shelf, backref="docs")
        teams = orm.relationship(Team, secondary=shares, backref="docs")

    Project.members, Team.members = members("Project"), members("Team")
    classes = {each.__tablename__: each for each in (Team, Project, Settings, Member, Shelf, Doc)}
    with site.engine.begin() as connection:
        for table in Base.metadata.tables.values():
            connection.execute(sa.schema.CreateTable(table, include_foreign_key_constraints=[]))
            connection.execute(
                table.insert(), TABLES.get(table.name) or [{"doc_id": d, "team_id": t} for d, t in SHARES]
            )
    return {name: Table(each, site.session.scalars(sa.select(each)).all()) for name, each in classes.items()}


class Present(models.Manager):
    def get_queryset(self):
        return super().get_queryset().filter(gone=False)


def in_django(site):
    """The same. Django keeps no time without a zone beside one with, so `clock` is missing."""

    def text():
        return models.CharField(max_length=60, null=True, db_collation=BLIND[site.database])

    def number():
        return models.IntegerField(null=True)

    def link(to, back, kind=models.ForeignKey):
        return kind(to, models.DO_NOTHING, null=True, db_constraint=False, related_name=back)

    def times():
        return {"instant": models.DateTimeField(null=True), "day": models.DateField(null=True)}

    def model(name, **fields):
        rows = [{k: v for k, v in row.items() if k != "clock"} for row in TABLES[name]]
        made[name] = made_now = site.model(name=text(), **fields)
        models.QuerySet(made_now, using=site.alias).bulk_create([made_now(**row) for row in rows])
        return made_now

    made, both = {}, ["room", "number"]
    team = model("team")
    project = model("project", parent=link("self", "children"), public=models.BooleanField(null=True), **times())
    model("settings", project=link(project, "settings", models.OneToOneField), level=number())
    own = {"role": text(), "level": number(), "gone": models.BooleanField(), "objects": Present(), **times()}
    model("member", project=link(project, "members"), team=link(team, "members"), **own)
    shelf = model("shelf", room=number(), number=number())
    doc = model(
        "doc",
        project=link(project, "docs"),
        room=number(),
        number=number(),
        shelf=models.ForeignObject(shelf, models.DO_NOTHING, both, both, null=True, related_name="docs"),
        teams=models.ManyToManyField(team, related_name="docs", db_constraint=False),
        **times(),
    )
    for left, right in SHARES:
        doc.teams.through.objects.using(site.alias).create(
            **{f"{doc._meta.model_name}_id": left, f"{team._meta.model_name}_id": right}
        )
    return {name: Table(each, list(models.QuerySet(each, using=site.alias))) for name, each in made.items()}
