"""A bulk statement on a guarded model is not run, unless the app has exempted it."""

import pytest
import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql, sqlite

from rbac_middleware import ConfigurationError

from .tracker import Doc, Item, Secret, User, tables


def upsert(s):
    insert = (sqlite if s.bind.name == "sqlite" else postgresql).insert(Doc).values(id=102, title="x")
    s.execute(insert.on_conflict_do_update(index_elements=["id"], set_={"title": "x"}))


def within_with(s):
    if s.bind.name == "sqlite":
        return CHANGES["update"](s)
    return s.execute(sa.select(sa.update(Doc).values(title="x").returning(Doc.id).cte()))


def through_a_lambda(s):
    s.execute(
        sa.lambda_stmt(lambda: sa.update(Doc).values(title="x")), execution_options={"synchronize_session": False}
    )


CHANGES = {
    "update": lambda s: s.execute(sa.update(Doc).values(title="x")),
    "update in order": lambda s: s.execute(sa.update(Doc).ordered_values((Doc.title, "x"))),
    "update of an alias": lambda s: s.execute(sa.update(orm.aliased(Doc)).values(title="x")),
    "update with parameters": lambda s: s.execute(sa.update(Doc).where(Doc.id == 102), {"title": "x"}),
    "update by key": lambda s: s.execute(sa.update(Doc), [{"id": 102, "title": "x"}]),
    "update within a select": lambda s: s.scalars(
        sa.select(Doc).from_statement(sa.update(Doc).values(title="x").returning(Doc))
    ).all(),
    "update within a WITH": within_with,
    "update in a lambda": through_a_lambda,
    "Query.update": lambda s: s.query(Doc).update({Doc.title: "x"}),
    "bulk_update_mappings": lambda s: s.bulk_update_mappings(Doc, iter([{"id": 102, "title": "x"}])),
}
OTHERS = {
    "insert": lambda s: s.execute(sa.insert(Doc), [{"title": "x"}]),
    "insert from a select": lambda s: s.execute(sa.insert(Doc).from_select(["title"], sa.select(User.id))),
    "upsert": upsert,
    "delete": lambda s: s.execute(sa.delete(Doc)),
    "Query.delete": lambda s: s.query(Doc).delete(),
    "bulk_save_objects": lambda s: s.bulk_save_objects([Doc(title="x")]),
    "bulk_insert_mappings": lambda s: s.bulk_insert_mappings(Doc, [{"title": "x"}]),
}


@pytest.fixture
def runs(server, engine):
    def runs(statement, *exempt):
        errors = []

        def work(s, access):
            if exempt:
                access.exempt(*exempt)
            try:
                statement(s)
            except ConfigurationError as error:
                errors.append(str(error))

        before = tables(engine)
        assert server.commit(engine, work, "admin").status == 200
        assert (tables(engine) == before) == bool(errors)
        assert all("`access.where(" in each and "`access.exempt(" in each for each in errors)
        return not errors

    return runs


@pytest.mark.parametrize("case", CHANGES)
def test_a_change_runs_once_its_fields_are_exempt(runs, case):
    assert [runs(CHANGES[case], *each) for each in ((), (Doc, "status"), (Doc, "title"))] == [False, False, True]


@pytest.mark.parametrize("case", OTHERS)
def test_any_other_runs_once_its_model_is_exempt(runs, case):
    assert [runs(OTHERS[case], *each) for each in ((), (Doc, "title"), (User,), (Doc,))] == [False, False, False, True]


def test_a_base_class_has_the_rows_of_its_guarded_subclasses(runs):
    def rename(s):
        s.execute(sa.update(Item).values(name="x"))

    assert [runs(rename), runs(rename, Secret)] == [False, True]


def test_an_unguarded_model_and_a_core_table_are_not_seen(runs):
    assert runs(lambda s: s.execute(sa.insert(User).values(id="cy")))
    assert runs(lambda s: s.execute(sa.update(Doc.__table__).values(title="x")))
