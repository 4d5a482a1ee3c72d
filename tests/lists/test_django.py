"""What is Django's own: relations, `columns`, and the ways to use a `Q`."""

from types import SimpleNamespace

import pytest
from django.db import models
from django.db.models import Count, Exists, F, FilteredRelation, Max, OuterRef, Q, Subquery
from django.db.models.functions import Lower

from rbac_middleware import ConfigurationError, Subject

from .promise import agreed, policy_of

ANA = Subject("ana")
OWNER = {"own": {"owner": "{subject}"}}
OWN = policy_of({"app": {"if own": "all"}}, conditions=OWNER)


@pytest.fixture(scope="module")
def blog(django):
    def link(kind, table, name, **options):
        return kind(table.model, models.CASCADE, related_name=name, **options)

    teams = django.table([{"lead": "ana"}, {"lead": "ANA"}], lead="blind")
    rows = [{"owner": "ana", "team_id": 2}, {"owner": "bo", "team_id": 1}, {"owner": "Ana"}]
    tags = models.ManyToManyField(teams.model, related_name="+")
    posts = django.table(rows, owner="blind", team=link(models.ForeignKey, teams, "posts", null=True), tags=tags)
    django.table([{"post_id": 3, "by": "ana"}], by="text", post=link(models.OneToOneField, posts, "review"))
    django.table([{"post_id": 1, "by": "ana"}], by="text", post=link(models.ForeignKey, posts, "comments"))
    return SimpleNamespace(Team=teams.model, Post=posts.model, posts=posts)


def test_a_foreign_key_counts_by_its_column(django, blog):
    conditions = {"ours": {"team_id": 1}, "alone": {"team": None}, "wrong": {"team": 1}}
    policy = policy_of({"app": {"if ours": "read", "if alone": "update", "if wrong": "delete"}}, conditions=conditions)
    condition = policy.where(ANA, "read", "app/{pk}", blog.Post)
    assert django.ids(blog.Post, condition) == {2}
    assert agreed(django, blog.posts, policy, ANA, "update", "app/{id}") == {3}
    with pytest.raises(ConfigurationError, match="tests `team`, whose type"):  # `check` would get the related object
        policy.where(ANA, "delete", "app/{id}", blog.Post)


def test_columns_takes_paths_and_expressions(django, blog):
    lead = Subquery(blog.Team.objects.filter(id=OuterRef("team_id")).values("lead"))
    for given, expected in ("team__lead", {2}), (F("review__by"), {3}), (Lower("owner"), {1, 3}), (lead, {2}):
        condition = OWN.where(ANA, "read", "app/{id}", blog.Post, columns={"owner": given})
        assert django.ids(blog.Post, condition) == expected
        assert django.ids(blog.Post, ~condition) == {1, 2, 3} - expected
        assert django.answers(blog.Post, condition) == {id: id in expected for id in (1, 2, 3)}


def test_columns_takes_a_q_and_one_whose_answer_django_knows_in_advance(django, blog):
    policy = policy_of({"app": {"if not it": "read", "if own": "read"}}, conditions={"it": {"it": True}, **OWNER})

    def team(**lookups):
        return blog.Team.objects.filter(id=OuterRef("team_id"), **lookups)

    first, second, none = (Exists(team(id__in=ids)) for ids in ([1], [2], []))
    for given, expected in [
        (first | second, {1, 3}),
        (first & second, {1, 2, 3}),
        (~first | Q(id=2), {1}),
        (first | none, {1, 3}),
        (none, {1, 2, 3}),
        (~none, {1}),
        (none | none, {1, 2, 3}),
        (Q(id__in=[]), {1, 2, 3}),
        (~Q(id__in=[]), {1}),
        (Subquery(team(id__in=[]).annotate(it=Q(id=1)).values("it")), {1, 2, 3}),
    ]:
        condition = policy.where(ANA, "read", "app/{id}", blog.Post, columns={"it": given})
        assert django.ids(blog.Post, condition) == expected, given
        assert django.ids(blog.Post, ~condition) == {1, 2, 3} - expected, given


def test_a_row_without_its_related_row_is_kept(django, blog):
    policy = policy_of({"app": {"if not own": "read"}}, conditions={"own": {"owner": "{subject}"}})
    assert django.ids(blog.Post, policy.where(ANA, "read", "app", blog.Post, columns={"owner": "team__lead"})) == {1, 3}


def test_columns_refuses_what_would_leak_rows(blog):
    for given, message in [
        ("comments__by", "leads to many rows"),
        ("tags__lead", "leads to many rows"),
        ("team__posts__owner", "leads to many rows"),
        (Lower("comments__by"), "leads to many rows"),
        (Subquery(blog.Team.objects.filter(lead=OuterRef("comments__by")).values("lead")), "leads to many rows"),
        (Max("owner"), "depends on other rows"),
        (Subquery(blog.Team.objects.values("lead")), "is the same for every row"),
        (Q(id=1) | Exists(blog.Team.objects.all()), "is the same for every row"),
        (Q(id=1) | Q(comments__by="ana"), "leads to many rows"),
        ("nowhere", "is not a path"),
        (7, "is not a path"),
    ]:
        with pytest.raises(ConfigurationError, match=f"`owner` in `columns` {message}"):
            OWN.where(ANA, "read", "app/{id}", blog.Post, columns={"owner": given})


def test_it_works_wherever_a_q_does(django, blog):
    own, posts = OWN.where(ANA, "read", "app/{id}", blog.Post), django.all(blog.Post)
    assert django.ids(blog.Post, own | Q(id=2)) == {1, 2}
    assert django.ids(blog.Post, ~own & Q(id__gt=2)) == {3}
    assert posts.exclude(own).count() == 2
    assert (posts.filter(own) | posts.filter(id=3)).count() == 2
    assert posts.aggregate(own=Count("id", filter=own)) == {"own": 1}
    assert [post.many for post in posts.annotate(many=Count("comments")).filter(own)] == [1]
    assert django.ids(blog.Team, Exists(posts.filter(own, team=OuterRef("id")))) == {2}
    assert django.ids(blog.Post, Q(id__in=posts.filter(own).values("id"))) == {1}
    assert posts.filter(own).update(owner="ana") == 1


@pytest.mark.parametrize("read_from", ["the parent", "a link", "a subquery"])
def test_a_bulk_statement_on_a_child_model_keeps_to_its_rows(django, read_from):
    teams = django.table([{"lead": "ana"}, {"lead": "bo"}], lead="text").model
    parent = django.table([], owner="text", team=models.ForeignKey(teams, models.CASCADE)).model
    meta = type("Meta", (), {"app_label": "lists", "apps": django.apps})
    body = {"__module__": __name__, "Meta": meta, "views": models.IntegerField(default=0)}
    child = type(f"{parent.__name__}Child", (parent,), body)
    with django.connection.schema_editor() as editor:
        editor.create_model(child)
    rows = django.all(child)
    for id, owner in (1, "ana"), (2, "bo"):
        rows.create(id=id, owner=owner, team_id=id)
    lead = Subquery(teams.objects.filter(id=OuterRef("team_id")).values("lead"))
    columns = {"owner": {"the parent": "owner", "a link": "team__lead", "a subquery": lead}[read_from]}

    for model in child, parent:
        own = OWN.where(ANA, "update", "app", model, columns=columns)
        assert rows.filter(own).update(views=F("views") + 1) == 1
        assert django.ids(child, Q(pk__in=rows.filter(own).values("pk"))) == {1}
        assert django.ids(child, Exists(rows.filter(own, pk=OuterRef("pk")))) == {1}
    assert dict(rows.values_list("id", "views")) == {1: 2, 2: 0}
    with pytest.raises(ConfigurationError, match=f"is about {child.__name__}"):
        django.all(parent).filter(OWN.where(ANA, "update", "app", child, columns=columns))
    rows.filter(own).delete()
    assert django.ids(parent, Q()) == {2}


def test_it_is_refused_on_another_model(blog):
    with pytest.raises(ConfigurationError, match=f"is about {blog.Post.__name__}, not {blog.Team.__name__}"):
        blog.Team.objects.filter(OWN.where(ANA, "read", "app/{id}", blog.Post))


def test_a_field_that_converts_its_values_is_refused(django):
    class Reversed(models.TextField):
        def from_db_value(self, value, expression, connection):
            return value[::-1]

    with pytest.raises(ConfigurationError, match="tests `owner`, whose type"):
        OWN.where(ANA, "read", "app/{id}", django.table([], owner=Reversed()).model)


def test_null_is_tested_only_where_the_field_keeps_it_as_none(django):
    class Tags(models.TextField):
        def from_db_value(self, value, expression, connection):
            return value.split() if value else []

    class Blank(models.TextField):
        def get_prep_value(self, value):
            return value or ""

    policy = policy_of({"app": {"if blank": "read"}}, conditions={"blank": {"value": None}})
    for field in models.FileField, Tags, Blank:
        with pytest.raises(ConfigurationError, match="tests `value`, whose type does not keep NULL"):
            policy.where(ANA, "read", "app", django.table([], value=field(null=True)).model)


def test_a_field_with_its_own_sql_type_may_be_padded(django):
    class Fixed(models.CharField):
        def db_type(self, connection):
            return "char(4)"

    table = django.table([], owner=Fixed(max_length=4))
    django.all(table.model).create(id=1, owner="ana")
    table.rows.extend(django.all(table.model))
    lists = [agreed(django, table, OWN, Subject(name), "read", "app") for name in ("ana", "ana ")]
    assert lists == ([set(), {1}] if django.database == "postgresql" else [{1}, set()])


def test_a_property_or_an_annotation_cannot_stand_in_for_a_field(django, blog):
    meta = type("Meta", (), {"app_label": "lists", "apps": django.apps, "proxy": True})
    masked = type("Masked", (blog.Post,), {"__module__": __name__, "Meta": meta, "owner": property(lambda _: "bo")})
    with pytest.raises(ConfigurationError, match="tests `owner`, which is no column"):
        OWN.where(ANA, "read", "app/{id}", masked)
    posts = django.all(blog.Post).values("id").annotate(owner=F("team__lead"))
    same = Subquery(blog.Team.objects.filter(id__lte=OuterRef("id")).annotate(it=OuterRef("owner")).values("it")[:1])
    for columns, expected in ({}, {1}), ({"owner": Lower("owner")}, {1, 3}), ({"owner": same}, {1}):
        found = posts.filter(OWN.where(ANA, "read", "app/{id}", blog.Post, columns=columns))
        assert {post["id"] for post in found} == expected
    posts = django.all(blog.Post).values("id").annotate(team=FilteredRelation("comments"))
    found = posts.filter(OWN.where(ANA, "read", "app/{id}", blog.Post, columns={"owner": "team__lead"}))
    assert [post["id"] for post in found.values("id")] == [2]


def test_another_database_is_refused_when_the_statement_compiles(django, blog, monkeypatch):
    monkeypatch.setattr(django.connection, "vendor", "another")
    with pytest.raises(ConfigurationError, match="but not on another"):
        django.ids(blog.Post, OWN.where(ANA, "read", "app/{id}", blog.Post))
