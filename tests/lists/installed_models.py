"""Puts generic relations and inherited models to `where` and `check`, in the database whose settings are on stdin."""

import json
import sys
import uuid

import django
import pymysql
import pytest
from django.conf import settings
from django.db import connection, models

from rbac_middleware import ConfigurationError, Subject

from .promise import policy_of

pymysql.install_as_MySQLdb()
settings.configure(DATABASES={"default": json.load(sys.stdin)}, INSTALLED_APPS=["django.contrib.contenttypes"])
django.setup()

from django.contrib.contenttypes.fields import GenericForeignKey, GenericRelation  # noqa: E402
from django.contrib.contenttypes.models import ContentType  # noqa: E402


class Base(models.Model):
    class Meta:
        abstract, app_label = True, "installed"


class Share(Base):
    content_type = models.ForeignKey(ContentType, models.CASCADE)
    object_id, number = models.CharField(max_length=40), models.IntegerField(null=True)
    shared = GenericForeignKey()
    name = models.CharField(max_length=9)


class Page(Base):
    shares = GenericRelation(Share)
    by_number = GenericRelation(Share, object_id_field="number")


class Wiki(Page):
    class Meta:
        app_label = "installed"


class Draft(Page):
    class Meta:
        proxy, app_label = True, "installed"


class Comment(Base):
    page = models.ForeignKey(Page, models.CASCADE)


class File(Base):
    id = models.UUIDField(primary_key=True, default=uuid.uuid4)
    shares = GenericRelation(Share)


def listed(model, entries, term="it"):
    policy, ana = policy_of({"app": {f"if {term}": "read"}}, conditions={"it": entries}), Subject("ana")
    found = {row.pk for row in model.objects.filter(policy.where(ana, "read", "app", model))}
    assert found == {row.pk for row in model.objects.all() if policy.check(ana, "read", "app", obj=row)}
    return found


with connection.schema_editor() as editor:
    for each in ContentType, Share, Page, Wiki, Comment, File:
        editor.create_model(each)
pages = [Page.objects.create(id=1), Page.objects.create(id=2), Wiki.objects.create(id=3), Wiki.objects.create(id=4)]
pages[0].shares.create(name="ana", number=2)
pages[1].shares.create(name="bo")
pages[2].shares.create(name="ana")
Share.objects.create(content_type=ContentType.objects.get_for_model(Page), object_id="02", name="ana")
Comment.objects.create(id=7, page=pages[3])

MINE = {"any": {"name": "{subject}"}}
assert listed(Page, {"shares": MINE}) == listed(Draft, {"shares": MINE}) == {1}
assert listed(Page, {"shares": MINE}, "not it") == {2, 3, 4}
assert listed(Page, {"by_number": MINE}) == {2}
assert listed(Wiki, {"shares": MINE}) == listed(Page, {"wiki.shares": MINE}) == {3}
assert listed(Wiki, {"comment_set": {"any": {"id": 7}}}) == {4}
assert listed(Page, {"wiki": None}) == {1, 2}
with pytest.raises(ConfigurationError, match="are a UUID and text"):
    listed(File, {"shares": MINE})
with pytest.raises(ConfigurationError, match="`shared` is no relation"):
    listed(Share, {"shared.id": 1})
shared = policy_of({"app": {"if it": "read"}}, conditions={"it": {"shares": MINE}})
about_pages = shared.where(Subject("ana"), "read", "app", Page)
assert Draft.objects.filter(about_pages).get().pk == 1
with pytest.raises(ConfigurationError, match="about Page, not Wiki"):  # a wiki has shares of its own
    Wiki.objects.filter(about_pages)
print("agreed")
