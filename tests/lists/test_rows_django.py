"""How conditions read the links and collections of Django's rows."""

from types import SimpleNamespace

import pytest
from django.db import models, transaction
from django.test.utils import CaptureQueriesContext
from django.utils.functional import SimpleLazyObject

from .rows import ADMIN, ANA, BO, MEMBER, POLICY, PUBLIC, answer


class Hiding(models.Manager):
    def get_queryset(self):
        return super().get_queryset().filter(hidden=False)


@pytest.fixture(scope="module")
def db(django):
    def model(name, is_made=True, **fields):
        meta = type("Meta", (), {"app_label": "lists", "apps": django.apps})
        made = type(f"Read{name}", (models.Model,), {"__module__": __name__, "Meta": meta, **fields})
        if is_made:
            with django.connection.schema_editor() as editor:
                editor.create_model(made)
        return made

    def key(name, kind=models.ForeignKey):
        return kind(project, models.DO_NOTHING, null=True, db_constraint=False, related_name=name)

    def hidable():
        return {"hidden": models.BooleanField(default=False), "objects": Hiding()}

    project = model("Project", public=models.BooleanField(), **hidable())
    member = model("Member", project=key("members"), user_id=models.CharField(max_length=20), **hidable())
    settings = model("Settings", project=key("settings", models.OneToOneField), level=models.IntegerField())
    doc = model("Doc", project=key("docs"))
    model("Lost", is_made=False, project=key("lost"), user_id=models.CharField(max_length=20))

    def rows(model):
        return models.QuerySet(model, using=django.alias)

    rows(project).bulk_create([project(id=1, public=True, hidden=True), project(id=2, public=False)])
    people = [(1, "ana", False), (2, "bo", False), (2, "ana", True)]
    rows(member).bulk_create(member(project_id=id, user_id=name, hidden=hidden) for id, name, hidden in people)
    rows(settings).create(project_id=1, level=3)
    rows(doc).bulk_create(doc(id=id, project_id=key) for id, key in {1: 1, 2: 2, 3: None, 4: 99}.items())
    return SimpleNamespace(docs=rows(doc), projects=rows(project), members=rows(member), settings=rows(settings))


@pytest.mark.parametrize(("subject", "allowed", "count"), [(ANA, True, 2), (BO, False, 2), (ADMIN, True, 0)])
def test_a_membership_takes_two_queries_and_loads_no_member(django, db, monkeypatch, subject, allowed, count):
    doc = db.docs.get(id=1)
    monkeypatch.setattr(db.members.model, "from_db", None)
    with CaptureQueriesContext(django.connection) as queries:
        assert POLICY.check(subject, "read", "app/docs/1", obj=doc).allowed is allowed
    assert len(queries) == count


def test_a_loaded_link_is_read_from_memory(django, db):
    doc = db.docs.select_related("project").get(id=1)
    doc.project.public = False
    with CaptureQueriesContext(django.connection) as queries:
        assert (answer(PUBLIC, doc), len(queries)) == (False, 0)


def test_links_use_the_base_manager_and_items_the_default_one(db):
    docs = list(db.docs.order_by("id"))
    assert [answer(MEMBER, doc) for doc in docs] == [True, False, False, None]
    assert [answer({"project": None}, doc) for doc in docs] == [False, False, True, None]
    assert [answer({"project.settings.level": None}, doc) for doc in docs] == [False, True, True, None]
    assert answer({"project.members.user_id": "ana"}, docs[0]) is None
    assert answer(MEMBER, SimpleLazyObject(lambda: docs[0])) is True


def test_a_filtered_prefetch_hides_nothing(db):
    def without(name, rows):
        return models.Prefetch(name, rows.filter(id=0))

    doc = db.docs.prefetch_related(without("project", db.projects)).get(id=1)
    assert (doc.project, answer(PUBLIC, doc)) == (None, True)
    project = db.projects.prefetch_related(without("members", db.members), without("settings", db.settings)).get(id=1)
    assert answer({"members": {"any": {"user_id": "ana"}}, "settings.level": 3}, project) is True


def test_a_link_is_the_row_that_will_be_stored(db):
    doc = db.docs.select_related("project").get(id=1)
    doc.project_id = 2
    assert answer(PUBLIC, doc) is False
    doc.project = db.projects.model(id=1, public=True)
    assert answer(PUBLIC, doc) is None
    assert answer({"members": {"any": {"user_id": "ana"}}}, doc.project) is None
    doc.project = db.projects.model(public=True)
    assert answer(PUBLIC, doc) is None
    assert answer(MEMBER, db.docs.model(project=db.projects.get(id=1)), "create") is True


def test_a_failed_query_is_unknown_and_spares_the_transaction(django, db):
    with transaction.atomic(django.alias):
        doc = db.docs.create(id=9, project_id=1)
        assert answer({"project.lost": {"any": {"user_id": "ana"}}}, doc) is None
        assert db.docs.count() == 5
        transaction.set_rollback(True, django.alias)
