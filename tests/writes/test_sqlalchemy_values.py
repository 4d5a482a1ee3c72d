"""A value counts as what the database stores, however the app spells it."""

import enum
from datetime import UTC, datetime
from decimal import Decimal

import pytest
import sqlalchemy as sa
from sqlalchemy import Column, Integer, String

from .test_sqlalchemy_mappings import ROLES, Tables, two
from .tracker import Server


@pytest.fixture
def t(_engine):
    return Tables(_engine, Server(roles=ROLES))


class Mood(enum.Enum):
    calm = "c"
    wild = "w"


NOON = datetime(2020, 1, 1, 12)


@pytest.mark.parametrize(
    ("kind", "stored", "same", "other"),
    [
        (Integer, 5, "5", "6"),
        (sa.Numeric(8, 2), Decimal("1.10"), 1.1, 1.2),
        (sa.Enum(Mood, native_enum=False), Mood.calm, "calm", "wild"),
        (sa.JSON, 5, 5, "5"),
    ],
)
def test_a_value_that_is_sent_back_in_another_type_is_no_change(t, kind, stored, same, other):
    row = t.define(locked=Column(kind))
    t.fill(*two(row, locked=stored))
    assert t.sets(row, 11, locked=same, name="x")
    assert not t.sets(row, 11, locked=other, name="y")
    assert not t.sets(row, 11, locked=other)
    assert not t.sets(row, 12, locked=same, name="x")


def test_a_time_that_is_sent_back_with_a_zone_bumps_no_version_of_a_strangers_row(t):
    version = Column(Integer)
    row = t.define(locked=Column(sa.DateTime), version=version, __mapper_args__={"version_id_col": version})
    t.fill(*two(row, locked=NOON))
    if t.engine.name == "sqlite":  # it drops the zone, where PostgreSQL converts to the server's
        assert t.sets(row, 11, locked=NOON.replace(tzinfo=UTC))
    assert not t.sets(row, 12, locked=NOON.replace(tzinfo=UTC))


@pytest.mark.parametrize(
    ("kind", "default", "same", "other"),
    [
        (sa.Boolean, sa.false(), False, True),
        (sa.Boolean, "1", True, False),
        (Integer, sa.text("0"), 0, 1),
        (String(9), sa.text("'new'"), "new", "'new'"),
        (sa.Enum(Mood, native_enum=False), "calm", Mood.calm, Mood.wild),
    ],
)
def test_an_insert_does_not_name_a_field_that_has_its_server_default(t, kind, default, same, other):
    row = t.define(locked=Column(kind, server_default=default))
    t.fill()
    assert t.keeps(lambda s: s.add(row(name="x", locked=same)), "namer")
    assert not t.keeps(lambda s: s.add(row(name="x", locked=other)), "namer")


@pytest.mark.parametrize("is_composite", [False, True])
def test_a_key_may_be_given_as_text(t, is_composite):
    row = t.define(part=Column(Integer, primary_key=is_composite))
    t.fill()
    assert t.keeps(lambda s: s.add(row(id="11", part="1", owner_id="ana")))
    assert not t.keeps(lambda s: s.add(row(id="12", part="1", owner_id="bo")))
