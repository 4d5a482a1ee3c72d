"""Large policies get their lists, and small ones use an index."""

from functools import cache

import pytest

from rbac_middleware import ConfigurationError, Subject

from .promise import agreed, policy_of

pytestmark = pytest.mark.scale

ANA = Subject("ana")
NUMBERS = [*range(12), 1999, 2000, 9998, 9999, 10_000]
KINDS = {"number": "integer", "name": "blind", "owner": "text", "folder": "blind"}
OWN = {"own": {"owner": "{subject}"}}


def numbered(site):
    rows = [
        {"number": number, "name": str(number), "owner": owner, "folder": f"f{number}{beneath}"}
        for number in NUMBERS
        for owner, beneath in (("ana", ""), ("bo", "/x"))
    ]
    return site.table(rows, **KINDS)


@cache
def single_objects():
    """Allows, denies and conditions by turns, so that no two neighbours could be merged."""
    words = ["read, update", "deny read", {"if own": "read, update"}, {"if own": "deny read"}, "update"]
    rules = {f"app/{number}": words[number % 5] for number in range(10_000)}
    return policy_of(rules | {"app": "read"}, conditions=OWN)


@pytest.mark.parametrize("target", ["app/{number}", "app/{name}"])
def test_a_role_with_10_000_rules_on_single_objects(site, target):
    table = numbered(site)
    assert len(agreed(site, table, single_objects(), ANA, "read", target)) == 25
    assert len(agreed(site, table, single_objects(), ANA, "update", target)) == 18


def test_a_subject_with_2_000_scoped_roles(site):
    roles = {"reader": {"permissions": {"app": "read"}}, "author": {"permissions": {"app": {"if own": "read"}}}}
    policy = policy_of({"other": "read"}, roles=roles, conditions=OWN)
    subject = Subject("ana", [f"{'reader' if number % 2 else 'author'}@f{number}" for number in range(2000)])
    assert len(agreed(site, numbered(site), policy, subject, "read", "app/{id}", scope="{folder}")) == 20


@cache
def roles_that_all_differ():
    return policy_of({"other": "read"}, roles={f"r{n}": {"permissions": {f"app/{n}": "read"}} for n in range(2000)})


def test_2_000_scoped_roles_that_all_differ(django):
    subject = Subject("ana", [f"r{number}@f{number}" for number in range(2000)])
    model, rows = numbered(django)
    condition = roles_that_all_differ().where(subject, "read", "app/{name}", model, scope="{folder}")
    assert django.ids(model, condition) == {row.id for row in rows if row.number < 2000}


@cache
def globs_by_turns():
    return policy_of({f"app/{number}*": "deny read" if number % 2 else "read" for number in range(1100, 0, -1)})


def test_more_globs_than_sqlite_could_chain(site):
    assert len(agreed(site, numbered(site), globs_by_turns(), ANA, "read", "app/{name}")) == 14


def test_more_values_than_a_statement_takes(alchemy):
    table = numbered(alchemy)
    conditions = {"most": {"name": list(range(32_000 - 10))}, "more": {"name": list(range(-20, 0))}}
    policy = policy_of({"app": {"if most": "read, update", "if more": "update"}}, conditions=conditions)
    assert alchemy.ids(table.model, policy.where(ANA, "read", "app", table.model)) == {row.id for row in table.rows}
    with pytest.raises(ConfigurationError, match="compare `name` with 32,010 values"):
        policy.where(ANA, "update", "app", table.model)


@pytest.mark.parametrize(("column", "action"), [("owner", "update"), ("org", "read"), ("folder", "delete")])
def test_an_index_finds_the_rows(site, column, action):
    table = site.table([{column: f"x{number}"} for number in range(2000)], indexed=[column], **{column: "text"})
    name = table.model.__name__ if hasattr(table.model, "__table__") else table.model._meta.db_table
    if site.database == "postgresql":
        site.run(f"CREATE INDEX ON {name} ({column} text_pattern_ops)")
    site.run(f"ANALYZE {'TABLE' * (site.database == 'mysql')} {name}")
    roles = {"remover": {"permissions": {"app": "delete"}}}
    policy = policy_of({"app": {"if own": "update", "always": "read"}}, conditions=OWN, roles=roles)
    asked = {"org": {"tenant": "{org}"}, "folder": {"scope": "{folder}"}}.get(column, {})
    condition = policy.where(Subject("x7", ["remover@x7"], tenant="x7"), action, "app/{id}", table.model, **asked)
    assert site.ids(table.model, condition) == {8}
    sql, parameters = site.sql(table.model, condition)
    plan = str(site.run(f"EXPLAIN {'QUERY PLAN' * (site.database == 'sqlite')} {sql}", parameters).fetchall())
    found = {"sqlite": ["SEARCH"], "postgresql": ["Index Cond"], "mysql": ["'ref'", "'range'"]}[site.database]
    assert any(word in plan for word in found), plan
    assert "SCAN" not in plan
