"""Guarded models under the mixins, the backend and plain views."""

from unittest import mock

from django.contrib.contenttypes.fields import GenericForeignKey
from django.contrib.contenttypes.models import ContentType
from django.db import connection, models
from django.http import JsonResponse
from django.test.utils import CaptureQueriesContext
from django.urls import path

from rbac_middleware import authenticated, current_access

from .access import guard_with
from .base import Case, outcome
from .cases_mixins import APP, GuardedAdmin, note, routed, site_with, viewset
from .models import Note

ROLES = """
conditions:
  own: {owner_id: "{subject}"}
  about-own: {about.owner_id: "{subject}"}
roles:
  author:
    permissions:
      app/notes/a2#margin_set: deny update
      app/notes: {if own: all}
      app/pins: {if about-own: read}
"""


class Margin(models.Model):
    rbac_parent = "note"

    note = models.ForeignKey(Note, models.CASCADE)


class Pin(models.Model):
    rbac_target = "app/pins/{pk}"

    content_type = models.ForeignKey(ContentType, models.CASCADE)
    object_id = models.CharField(max_length=9)
    about = GenericForeignKey()


class Tag(models.Model):
    owner = models.ForeignKey("auth.User", models.CASCADE)


class Models(Case):
    def test_the_mixin_and_the_backend_judge_a_child_as_a_field_of_its_parent(self):
        mine, locked, theirs = (Margin.objects.create(note=note(slug)) for slug in ("a1", "a2", "b1"))
        client = self.serve(*routed(margins=viewset(Margin)), user=self.ana, RBAC_GUARD=guard_with(ROLES))
        assert [each["id"] for each in client.get("/margins/").json()] == [mine.pk, locked.pk]
        expected = [(403, "denied_by_rule"), (403, "no_grant")]
        added = [outcome(client.post("/margins/", {"note": note(slug).pk})) for slug in ("a1", "a2", "b1")]
        assert added == [201, *expected]
        allowed = [self.ana.has_perm(f"{APP}.delete_margin", each) for each in (mine, locked, theirs)]
        assert allowed == [True, False, False]
        assert [outcome(client.delete(f"/margins/{each.pk}/")) for each in (mine, locked, theirs)] == [204, *expected]
        assert Margin.objects.count() == 3

    def test_a_page_follows_generic_keys_together(self):
        @authenticated
        def page(request, size):
            pins = list(Pin.objects.order_by("pk")[:size])
            with CaptureQueriesContext(connection) as sent:
                actions = current_access().actions_each(pins)
            return JsonResponse([actions, len(sent)], safe=False)

        for each in [note("a1"), note("b1"), Tag.objects.create(owner=self.ana)] * 10:
            Pin.objects.create(about=each)
        client = self.serve(path("<int:size>", page), user=self.ana, RBAC_GUARD=guard_with(ROLES))
        assert [client.get(f"/{size}").json() for size in (3, 30)] == [
            [[["read"], [], ["read"]] * times, 2] for times in (1, 10)
        ]

    def test_start_up_warns_of_a_relation_in_a_condition_on_a_view_or_an_admin(self):
        roles = f"""
            products: [app, {APP}]
            conditions: {{own: {{owner: "{{subject}}"}}}}
            roles: {{author: {{permissions: {{{APP}/tag: {{if own: all}}}}}}}}
        """
        for urls in routed(tags=viewset(Tag)), [site_with({Tag: GuardedAdmin})]:
            with mock.patch("logging.Logger.warning") as warning:
                self.serve(*urls, RBAC_GUARD=guard_with(roles)).get("/")
            assert str(warning.call_args_list).count("is a relation, not a value: did you mean `owner_id`?") == 1
