"""Links, collections and times, in the cases that generated conditions do not reach."""

import datetime
import re
from datetime import UTC, timedelta

import pytest
import sqlalchemy as sa
from django.db import models

from rbac_middleware import ConfigurationError, Subject

from .promise import agreed, policy_of
from .sites import SQLAlchemySite
from .world import NOW, plain

ANA = Subject("ana")
MINE = {"any": {"name": "{subject}"}}


def granting(entries, term="it", **sections):
    return policy_of({"app": {f"if {term}": "all"}}, conditions={"it": entries}, **sections)


def where(entries, model, term="it", subject=ANA, **asked):
    return granting(entries, term).where(subject, "read", "app/{id}", model, **asked)


def allowed_objects(entries, table, subject=ANA):
    policy = granting(entries)
    found = {row.id for row in plain(True)[table] if policy.check(subject, "read", "app", obj=row)}
    assert 0 < len(found) < len(plain(True)[table])
    return found


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"teams.name": "x"}, "`teams` is a collection: write `any`"),
        ({"project": MINE}, "`project` is one row: write a path"),
        ({"name.first": "x"}, "`name` is no relation"),
        ({"name": MINE}, "`name` is no relation"),
        ({"project.nothing": 1}, "tests `project.nothing`, which is no column"),
        ({"teams": {"any": {"name": [], "nothing": 1}}}, "tests `teams`, and within it `nothing`, which is no column"),
        ({"day": "2026-10-25"}, "tests `day`, whose type"),
        ({"day": {"above": "{now}"}}, "`day` has no time zone in this database: set `stored_time_zone`"),
    ],
)
def test_what_sql_cannot_follow_is_refused(site, world, entries, message):
    model = world["doc"].model
    for term in "it", "not it":
        with pytest.raises(ConfigurationError, match=message):
            site.ids(model, where(entries, model, term))


def test_a_test_that_leaves_check_unknown_is_refused_even_if_it_cannot_matter(site, world):
    """For a visitor, `not mine` holds only of a team with no members, and so with no late ones."""
    conditions = {"late": {"members": {"any": {"day": {"above": "{now}"}}}}, "mine": {"members": MINE}}
    rules = {"app": {"if late": "deny", "if not mine": "all"}}
    policy, (model, rows) = policy_of(rules, conditions=conditions, anonymous_roles=["user"]), world["team"]
    assert not any(policy.check(None, "read", "app", obj=row) for row in rows)
    with pytest.raises(ConfigurationError, match="stored_time_zone"):
        site.ids(model, policy.where(None, "read", "app", model))


@pytest.mark.parametrize(
    ("item", "subject", "why"),
    [
        (
            {"name": "{subject.groups}"},
            Subject("ana", roles=["bo"]),
            "the subject has no {subject.groups}. Roles do not count as groups: "
            "to give it some, write `Subject(..., groups=[...])` at sign-in",
        ),
        ({"name": "{subject.groups}"}, None, "an anonymous user has no {subject.groups}"),
        ({"name": "{context.token}"}, ANA, "the context has no {context.token}"),
        (
            {"id": "{subject}"},
            ANA,
            "one has a value that cannot be compared, such as a null time or a value of another type",
        ),
    ],
)
def test_an_any_that_is_unknown_says_why(world, item, subject, why):
    policy = granting({"members": {"any": item}}, anonymous_roles=["user"])
    steps = "\n".join(policy.explain(subject, "read", "app", obj=row) for row in world["team"].rows)
    assert set(re.findall("unknown, as (.*)", steps)) == {f"no item passes, and {why}"}


def test_any_over_json_is_refused(site):
    table = site.table([{"tags": [{"name": "ana"}]}], tags="json")
    with pytest.raises(ConfigurationError, match="`tags` is no relation"):
        where({"tags": MINE}, table.model)


def test_columns_changes_neither_a_key_nor_an_item(site, world):
    model, entries = world["doc"].model, {"project.members": MINE}
    condition = where(entries, model, columns={"project_id": "number", "name": "id"})
    assert site.ids(model, condition) == allowed_objects(entries, "doc")


def test_each_subject_gets_its_own_rows_from_one_compiled_statement(site, world):
    model, entries = world["doc"].model, {"project.members": MINE}
    policy = granting(entries)
    for subject in map(Subject, ["ana", "Ana", "bo", "ana"]):
        listed = site.ids(model, policy.where(subject, "read", "app/{id}", model))
        assert listed == allowed_objects(entries, "doc", subject)


@pytest.mark.slow
def test_sqlite_reads_the_deepest_condition(site, world):
    """Its parser has a small stack."""
    item = {"name": ["{subject}", "{subject.groups}", None], "id": {"above": 0}}
    entries = item
    for name in "docs", "teams", "docs", "teams":
        entries = {name: {"any": entries | item}}
    rules = {"app/1*": {"if it": "deny", "if not it": "all"}, "app": {"if it": "read"}}
    policy = policy_of(rules, conditions={"it": entries})
    assert agreed(site, world["doc"], policy, Subject("bo", groups=["ana"]), "read", "app/{id}")


def test_a_grant_is_a_list_of_keys_on_sqlite_alone(site, world):
    model = world["doc"].model
    sql, _ = site.sql(model, where({"project.members": MINE}, model))
    assert (sql.count("IN (SELECT"), sql.count("EXISTS")) == ((2, 0) if site.database == "sqlite" else (0, 2))


def test_rules_about_one_link_share_a_subquery(site, world):
    conditions = {"open": {"project.public": True, "project.name": "bo"}, "member": {"project.members": MINE}}
    policy = policy_of({"app": {"if open": "read", "if member": "read"}}, conditions=conditions)
    assert agreed(site, world["doc"], policy, ANA, "read", "app/{id}")
    sql, _ = site.sql(world["doc"].model, policy.where(ANA, "read", "app/{id}", world["doc"].model))
    assert sql.count("SELECT") == 3


@pytest.mark.parametrize("order", ["above", "below", "at_least", "at_most"])
def test_a_time_is_exact_however_its_fraction_is_written(site, order):
    table = site.table([{"at": None}] * 4, at="datetime")
    name = table.model.__tablename__ if isinstance(site, SQLAlchemySite) else table.model._meta.db_table
    for id, fraction in enumerate(["", ".000000", ".5", ".500000"], start=1):
        site.run(f"UPDATE {name} SET at = '2026-10-25 00:30:00{fraction}' WHERE id = {id}")
    policy = granting({"at": {order: "{now}"}}, stored_time_zone="UTC")
    stored = dict(enumerate([NOW, NOW, *[NOW + timedelta(seconds=0.5)] * 2], start=1))
    for micros in -1, 0, 1, 499_999, 500_000, 500_001:
        at = NOW + timedelta(microseconds=micros)
        expected = {id for id, each in stored.items() if policy.check(ANA, "read", "app", obj={"at": each}, at=at)}
        assert site.ids(table.model, policy.where(ANA, "read", "app", table.model, at=at)) == expected


def test_a_remembered_plan_reads_the_clock_again(site):
    table = site.table([{"day": datetime.date(2026, 10, 25)}], day="date")
    policy = granting({"day": {"at_least": "{now}"}}, stored_time_zone="Asia/Tokyo")
    for hour, expected in (14, {1}), (15, set()):
        at = datetime.datetime(2026, 10, 25, hour, tzinfo=UTC)
        assert agreed(site, table, policy, ANA, "read", "app", at=at) == expected


def test_a_day_of_zero_is_no_date(site):
    if site.database != "mysql":
        pytest.skip("only MySQL holds one")
    table = site.table([{"day": None}], day="date")
    name = table.model.__tablename__ if isinstance(site, SQLAlchemySite) else table.model._meta.db_table
    site.run(f"UPDATE IGNORE {name} SET day = '0000-00-00'")
    policy = granting({"day": {"below": "{now}"}}, stored_time_zone="UTC")
    assert not site.ids(table.model, policy.where(ANA, "read", "app", table.model))


def test_a_subquery_in_columns_tells_texts_apart_that_the_collation_does_not(site):
    """MariaDB would give `Ana` the answer that it had found for `ana`."""
    posts = site.table([{"owner": each} for each in ["ana", "Ana", "ana", "ANA"]], owner="blind").model
    is_alchemy = isinstance(site, SQLAlchemySite)
    exact = {"sqlite": "BINARY", "postgresql": "C", "mysql": "utf8mb4_bin"}[site.database]
    names = site.table([{"name": "ana"}, {"name": "ANA"}], name="text").model
    policy = granting({"known": True})
    for most, expected in (1, {1, 3}), (2, {1, 3, 4}):
        if is_alchemy:
            known = sa.exists().where(names.name.collate(exact) == posts.owner, names.id <= most).correlate(posts)
        else:
            rows = names.objects.alias(exact=models.functions.Collate("name", exact))
            known = models.Exists(rows.filter(exact=models.OuterRef("owner"), id__lte=most))
        assert site.ids(posts, policy.where(ANA, "read", "app", posts, columns={"known": known})) == expected
