"""Django's relations in lists: managers, many-to-many tables, generic relations, and the query around the condition."""

import datetime
import json
import subprocess
import sys
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest
from django.db import models
from django.db.models import Count, Exists, OuterRef
from django.test import override_settings

from rbac_middleware import ConfigurationError

from .promise import agreed
from .sites import Table
from .test_related import ANA, MINE, allowed_objects, granting, where
from .test_related_sqlalchemy import BACK, MEMBER
from .world import NOW


@pytest.mark.parametrize("entries", [MEMBER, BACK])
def test_the_query_around_it_does_not_change_its_meaning(django, django_world, entries):
    Doc, expected = django_world["doc"].model, allowed_objects(entries, "doc")
    allowed, docs = where(entries, Doc), django.all(Doc)
    querysets = [
        docs.annotate(n=Count("teams__docs"), m=Count("project__members")).filter(allowed),
        docs.filter(allowed).select_related("project").order_by("teams__name"),
        docs.filter(id__in=docs.filter(id__in=docs.filter(allowed)).filter(allowed)),
        docs.filter(Exists(docs.filter(allowed, id=OuterRef("id")))),
        docs.filter(teams__name="nobody") | docs.filter(allowed),
        docs.exclude(~allowed),
    ]
    for number, each in enumerate(querysets):
        assert {doc.id for doc in each} == expected, number
    assert docs.filter(allowed).count() == docs.aggregate(n=Count("id", filter=allowed))["n"] == len(expected)
    assert docs.filter(allowed).update(room=models.F("room")) == len(expected)


@pytest.fixture(scope="module")
def tagged(django):
    """Post 1 has Ana's tag, and post 2 has it and Bo's. `request.narrow` is what the tags' manager does."""
    request = SimpleNamespace(narrow=lambda rows: rows)

    class Narrowed(models.Manager):
        def get_queryset(self):
            return request.narrow(super().get_queryset())

    tags = django.table([{"name": "ana"}, {"name": "bo"}], name="text", objects=Narrowed()).model
    posts = django.table(
        [{"first_id": 1}, {"first_id": 2}, {}],
        first=models.ForeignKey(tags, models.CASCADE, null=True, related_name="+"),
        tags=models.ManyToManyField(tags, related_name="posts"),
        hidden=models.ManyToManyField(tags, related_name="+"),
        friends=models.ManyToManyField("self"),
    )
    for post, chosen in zip(posts.rows, ([1], [1, 2], []), strict=True):
        post.tags.set(chosen)
    posts.rows[2].hidden.set([1])
    posts.rows[0].friends.set([3])
    return posts, request


def test_the_default_manager_is_asked_each_time_and_a_link_ignores_it(django, tagged, monkeypatch):
    (posts, request), policy = tagged, granting({"tags": MINE})
    narrowings = [
        (lambda rows: rows.exclude(name="ana"), set()),
        (lambda rows: rows.none(), set()),
        (lambda rows: rows.filter(posts__id=2).order_by("name").distinct(), {1, 2}),
        (lambda rows: rows.annotate(n=Count("id")).filter(n__gt=0), {1, 2}),
        (lambda rows: rows, {1, 2}),
    ]
    for narrow, expected in narrowings:
        monkeypatch.setattr(request, "narrow", narrow)
        assert {post.id for post in posts.rows if "ana" in [tag.name for tag in post.tags.all()]} == expected
        assert agreed(django, posts, policy, ANA, "read", "app") == expected
        assert agreed(django, posts, granting({"tags": MINE}, "not it"), ANA, "read", "app") == {1, 2, 3} - expected
        assert agreed(django, posts, granting({"first.name": "{subject}"}), ANA, "read", "app") == {1}
    monkeypatch.setattr(request, "narrow", lambda rows: rows[:1])
    with pytest.raises(ConfigurationError, match="picks among its rows"):
        policy.where(ANA, "read", "app", posts.model)


def test_a_many_to_many_field_may_have_no_way_back_or_lead_to_its_own_model(django, tagged):
    posts, _ = tagged
    assert agreed(django, posts, granting({"hidden": MINE}), ANA, "read", "app") == {3}
    assert agreed(django, posts, granting({"friends": {"any": {"tags": MINE}}}), ANA, "read", "app") == {3}


def test_a_relation_to_another_database_is_refused(tagged):
    posts, _ = tagged
    router = SimpleNamespace(db_for_write=lambda model, **hints: model.__name__)
    with override_settings(DATABASE_ROUTERS=[router]), pytest.raises(ConfigurationError, match="another database"):
        where({"tags": MINE}, posts.model)


def test_a_key_may_be_another_field_than_the_primary_key(django):
    teams = django.table([{"name": "ana"}, {"name": "bo"}], name=models.CharField(max_length=9, unique=True))
    link = models.ForeignKey(teams.model, models.CASCADE, to_field="name", related_name="posts")
    posts = django.table([{"team_id": "bo"}, {"team_id": "ana"}], team=link)
    assert agreed(django, posts, granting({"team.id": 1}), ANA, "read", "app") == {2}
    assert agreed(django, teams, granting({"posts": {"any": {"id": 1}}}), ANA, "read", "app") == {2}


def use_zone(django, zone):
    django.connection.close()
    django.connection.settings_dict["TIME_ZONE"] = zone
    for name in "timezone", "timezone_name":
        vars(django.connection).pop(name, None)


@pytest.fixture
def times(django):
    """Two instants that are an hour apart, and at which Berlin's clocks both show 2:30, and then a later one."""
    yield django.table([{"at": NOW + datetime.timedelta(hours=hours)} for hours in (0, 1, 2)], at="datetime").model
    use_zone(django, None)


def test_without_use_tz_a_time_is_a_clocks_reading(django, times):
    with override_settings(USE_TZ=False, TIME_ZONE="Europe/Berlin"):
        use_zone(django, None)
        table = Table(times, list(django.all(times)))
        assert table.rows[0].at.tzinfo is None
        policy = granting({"at": {"at_least": "{now}"}}, stored_time_zone="Europe/Berlin")
        lists = [
            agreed(django, table, policy, ANA, "read", "app", at=NOW + datetime.timedelta(hours=n)) for n in (0, 1)
        ]
        assert all(lists)


def test_a_database_may_keep_its_times_in_another_zone(django, times):
    use_zone(django, "Europe/Berlin")
    table, policy = Table(times, list(django.all(times))), granting({"at": {"at_least": "{now}"}})
    assert table.rows[0].at.tzinfo == ZoneInfo("Europe/Berlin")
    assert agreed(django, table, policy, ANA, "read", "app", at=NOW)
    if django.database != "postgresql":
        with pytest.raises(ConfigurationError, match="comes twice"):
            agreed(django, table, policy, ANA, "read", "app", at=NOW + datetime.timedelta(hours=1))


@pytest.mark.slow
def test_generic_relations_and_inheritance(url, django):
    """They need installed apps, and so a process of their own."""
    command = [sys.executable, "-m", f"{__package__}.installed_models"]
    done = subprocess.run(
        command, input=json.dumps(django.connection.settings_dict).encode(), capture_output=True, timeout=120
    )
    assert (done.returncode, done.stdout) == (0, b"agreed\n"), done.stderr.decode()
