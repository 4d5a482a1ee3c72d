"""API keys under the backend, and the field that lists a row's actions."""

from dataclasses import replace

from django.contrib.auth.models import Permission
from django.db import connection
from django.http import JsonResponse
from django.test.utils import CaptureQueriesContext
from django.urls import path
from rbac_middleware.adapters.rest_framework import ActionsField
from rest_framework import pagination, serializers

from rbac_middleware import authenticated

from .access import guard_with, who
from .base import Case
from .cases_mixins import APP, note, routed, viewset
from .cases_relations import THREADS
from .models import Comment, Note


def limited(*roles):
    return guard_with(identity=lambda request: replace(who(request), limited_to=roles))


class NoteSerializer(serializers.ModelSerializer):
    actions = ActionsField()

    class Meta:
        model = Note
        fields = ("slug", "actions")


class Backend(Case):
    def answers(self, guard):
        """Ana's roles allow none of these but the first. Django's own permissions allow all but the first."""
        self.ana.user_permissions.set(Permission.objects.filter(codename__in=["view_group", "change_group"]))
        kind = Permission.objects.get(codename="view_group").content_type
        self.ana.user_permissions.add(Permission.objects.get_or_create(codename="export", content_type=kind)[0])

        @authenticated
        def asks(request):
            has_perm = request.user.has_perm
            found = [has_perm(f"{APP}.change_note", note("a1")), has_perm("auth.view_group"), has_perm("auth.export")]
            return JsonResponse([*found, request.user.has_module_perms("auth")], safe=False)

        return self.serve(path("asks", asks), user=self.ana, RBAC_GUARD=guard).get("/asks").json()

    def test_a_later_backend_gives_a_key_no_more_than_its_limit(self):
        assert self.answers(guard_with()) == [True, True, True, True]
        assert self.answers(limited("author")) == [True, False, False, False]
        assert self.answers(limited("reader")) == self.answers(limited()) == [False, False, False, False]

    def test_a_later_backend_still_gives_what_the_limit_allows(self):
        more = "products: [app, auth]"
        guard = guard_with(more, identity=lambda request: replace(who(request), limited_to=["auth:observer"]))
        assert self.answers(guard) == [False, True, False, True]


class Actions(Case):
    def test_each_row_has_its_own_actions(self):
        self.ana.groups.add(self.user("cy", "reader").groups.get())
        client = self.serve(*routed(notes=viewset(Note, serializer_class=NoteSerializer)), user=self.ana)
        listed = {each["slug"]: each["actions"] for each in client.get("/notes/").json()}
        assert (listed["a1"], listed["b1"]) == (["create", "read", "update", "delete"], ["read"])
        assert client.get(f"/notes/{note('b1').pk}/").json() == {"slug": "b1", "actions": ["read"]}

    def test_the_views_own_target_counts(self):
        view = viewset(Note, serializer_class=NoteSerializer, rbac_target="app/comments/{slug}")
        first, *_ = self.serve(*routed(notes=view), user=self.ana).get("/notes/").json()
        assert "publish" in first["actions"]

    def test_a_longer_page_makes_no_more_queries(self):
        for paging in None, pagination.LimitOffsetPagination:
            view = viewset(Note, serializer_class=NoteSerializer, pagination_class=paging)
            client, counts = self.serve(*routed(notes=view), user=self.ana, RBAC_GUARD=guard_with(THREADS)), []
            Comment.objects.all().delete()
            for slugs in ["a1", "a2"], ["a3", "b1"]:
                Comment.objects.bulk_create(Comment(note=note(slug), owner=self.ana) for slug in slugs)
                with CaptureQueriesContext(connection) as queries:
                    found = client.get("/notes/?limit=9").json()
                counts.append(len(queries))
            assert [each["actions"] for each in (found["results"] if paging else found)] == [["read", "update"]] * 4
            assert counts[0] == counts[1]
