"""Roles that end. The cases of the decision itself are in cases/end_dates_test.yaml."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import sqlalchemy as sa
import yaml

from rbac_middleware import PolicyError, Subject, parse_policy
from rbac_middleware.facade import engine_of

TEXT = """
roles:
  editor: {permissions: {blog: all}, landing_url: /edit}
  reader: {permissions: {blog: read}, landing_url: /read}
users:
  ana: {roles: [{role: editor, until: 2027-01-31T18:00:00Z}, reader]}
  bo: {roles: [editor, reader]}
"""
END = datetime(2027, 1, 31, 18, tzinfo=UTC)
BEFORE = END - timedelta(microseconds=1)
ANA, BO = Subject("ana"), Subject("bo")


def ending(until):
    return parse_policy({**yaml.safe_load(TEXT), "users": {"ana": {"roles": {"role": "editor", "until": until}}}})


def test_a_role_ends_with_no_reload_whatever_is_remembered(clock):
    policy = parse_policy(TEXT)
    engine = engine_of(policy)
    for clock.time, role, url in [(BEFORE, "editor", "/edit"), (END, "reader", "/read"), (BEFORE, "editor", "/edit")]:
        assert policy.check(BO, "update", "blog")
        assert policy.check(ANA, "update", "blog").allowed == (role == "editor")
        assert engine.could(ANA, "update", None, None, None).allowed == (role == "editor")
        assert (engine.primary_role(ANA), engine.landing_url(ANA)) == (role, url)
        assert engine.counting_roles(ANA, None, None)[0] == role


@pytest.mark.parametrize("ask", ["check", "explain"])
def test_the_clock_is_read_once_and_only_for_a_user_with_an_end_date(clock, ask):
    ask = getattr(parse_policy(TEXT), ask)
    for subject in BO, Subject("cy", ["editor"]), None:
        ask(subject, "read", "blog")
    ask(ANA, "read", "blog", at=END)
    assert clock.readings == 0
    ask(ANA, "read", "blog")
    assert clock.readings == 1


@pytest.mark.parametrize("ask", ["check", "explain"])
@pytest.mark.parametrize("subject", [ANA, BO, None])
def test_at_must_be_an_aware_datetime_whoever_asks(ask, subject):
    ask = getattr(parse_policy(TEXT), ask)
    with pytest.raises(ValueError, match="at has no time zone"):
        ask(subject, "read", "blog", at=END.replace(tzinfo=None))
    for wrong in date(2027, 1, 31), "2027-01-31T18:00:00Z", 0:
        with pytest.raises(TypeError, match="pass a datetime with a time zone"):
            ask(subject, "read", "blog", at=wrong)


def test_a_list_is_of_one_instant_too():
    policy, posts = parse_policy(TEXT), sa.Table("posts", sa.MetaData(), sa.Column("id", sa.Integer, primary_key=True))
    with sa.create_engine("sqlite://", poolclass=sa.NullPool).connect() as connection:
        posts.create(connection)
        connection.execute(posts.insert(), {"id": 1})
        for at, ids in (BEFORE, [1]), (END, []):
            allowed = policy.where(ANA, "update", "blog/{id}", posts, at=at)
            assert connection.scalars(sa.select(posts).where(allowed)).all() == ids
    with pytest.raises(ValueError, match="at has no time zone"):
        policy.where(BO, "update", "blog/{id}", posts, at=END.replace(tzinfo=None))


def test_the_hour_that_comes_twice_is_told_apart():
    policy, at = ending("2027-10-31T01:00:00Z"), datetime(2027, 10, 31, 2, 30, tzinfo=ZoneInfo("Europe/Berlin"))
    assert policy.check(ANA, "read", "blog", at=at)
    assert not policy.check(ANA, "read", "blog", at=at.replace(fold=1))


@pytest.mark.parametrize(
    "until",
    [END, "2027-01-31t18:00z", "2027-01-31 19:00:00 +0100", "2027-01-31T13:00:00-05", "2027-01-31T18:00:00.000Z"],
)
def test_spellings_of_one_instant(until):
    assert [ending(until).check(ANA, "read", "blog", at=at).allowed for at in (BEFORE, END)] == [True, False]


@pytest.mark.parametrize(("until", "lack"), [(END.replace(tzinfo=None), "time zone"), (END.date(), "time of day")])
def test_a_dict_needs_a_zone_too(until, lack):
    with pytest.raises(PolicyError, match=f"has no {lack}: write 2027-01-31T18:00:00Z"):
        ending(until)


def test_explain_says_what_ends_and_what_has_ended():
    before, after = (parse_policy(TEXT).explain(ANA, "update", "blog", at=at) for at in (BEFORE, END))
    assert "4. roles: editor, reader\n" in before
    assert "editor in the user's entry expires at 2027-01-31T18:00:00Z" in before
    assert "4. roles: reader\n   from the user's entry: reader\n" in after
    assert "editor in the user's entry expired at 2027-01-31T18:00:00Z" in after
