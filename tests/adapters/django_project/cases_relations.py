"""Related rows and the context, under the mixins, the backend and async code."""

from unittest import mock

from django.contrib.contenttypes.fields import GenericForeignKey
from django.contrib.contenttypes.models import ContentType
from django.db import models
from django.http import JsonResponse
from django.urls import path
from rbac_middleware.adapters.starlette import RBACMiddleware
from starlette import applications, responses, routing

from rbac_middleware import Subject, current_access, require
from tests.lists.rows import answer
from tests.support.http import ASGIClient

from .access import guard_with
from .base import Case, outcome
from .cases_mixins import APP, GuardedAdmin, note, routed, site_with, viewset
from .models import Comment, Note

# Whoever has commented on a note is in its thread.
THREADS = """
conditions:
  commented: {comment_set: {any: {owner_id: "{subject}"}}}
  in-thread: {note.comment_set: {any: {owner_id: "{subject}"}}}
  linked: {slug: "{context.link}"}
roles:
  author:
    permissions:
      app/comments: {if in-thread: [create, read]}
      app/notes: {if commented: [read, update], if linked: read}
"""


class Flag(models.Model):
    content_type = models.ForeignKey(ContentType, models.CASCADE, null=True)
    object_id = models.IntegerField(null=True)
    about = GenericForeignKey()


def threads(**options):
    return guard_with(THREADS, context=lambda request, _: {"link": request.headers.get("x-link")}, **options)


class Related(Case):
    def setUp(self):
        Comment.objects.create(note=note("a1"), owner=self.ana, text="first")

    def test_a_new_row_does_not_vouch_for_itself(self):
        urls = *routed(comments=viewset(Comment)), site_with({Comment: GuardedAdmin})
        linked = {"HTTP_X_LINK": "a1"}  # so that the form offers the note
        client = self.serve(*urls, user=self.bo, RBAC_GUARD=threads())
        sent = {"note": note("a1").pk, "owner": self.bo.pk, "text": "me too"}
        assert outcome(client.post("/comments/", sent, **linked)) == (403, "no_grant")
        assert client.post(f"/admin/{APP}/comment/add/", sent, format="multipart", **linked).status_code == 403
        assert Comment.objects.count() == 1

    def test_a_rows_own_collection_counts_after_saving(self):
        client = self.serve(*routed(notes=viewset(Note)), user=self.ana, RBAC_GUARD=threads())
        assert outcome(client.patch(f"/notes/{note('a1').pk}/", {"text": "new"})) == 200
        assert outcome(client.patch(f"/notes/{note('a2').pk}/", {"text": "new"})) == (403, "no_grant")

    def test_the_mixins_and_the_backend_have_the_context(self):
        @require("app/notes", deferred=True)
        def asks(request):
            current_access().filter([], "read", str)
            return JsonResponse(
                [each.has_perm(f"{APP}.view_note", note("a2")) for each in (self.bo, self.ana)], safe=False
            )

        urls = *routed(notes=viewset(Note)), site_with({Note: GuardedAdmin}), path("asks", asks)
        client = self.serve(*urls, user=self.bo, RBAC_GUARD=threads())
        assert client.get("/notes/").json() == []
        assert [each["slug"] for each in client.get("/notes/", HTTP_X_LINK="a2").json()] == ["a2"]
        assert client.get(f"/admin/{APP}/note/", HTTP_X_LINK="a2").context["cl"].result_count == 1
        assert client.get("/asks", HTTP_X_LINK="a2").json() == [True, False]

    def test_a_generic_key_is_a_link(self):
        flag = Flag.objects.create(about=note("a1"))
        assert [answer({"about.slug": "a1"}, each) for each in (flag, Flag.objects.get(), Flag())] == [
            True,
            True,
            False,
        ]
        flag.object_id = note("a2").pk
        assert answer({"about.slug": "a2"}, flag) is True
        flag.object_id = 999
        assert answer({"about.slug": None}, flag) is None

    async def test_under_starlette_the_guard_goes_to_djangos_thread_and_tells_the_app_how(self):
        @require("app/notes/{slug}", obj=lambda _, params: Note.objects.aget(slug=params["slug"]))
        async def show(request):
            return responses.JSONResponse(current_access().can("read", "app/notes/a1"))

        app = applications.Starlette(routes=[routing.Route("/{slug}", show)])
        app.add_middleware(RBACMiddleware, guard=threads(identity=lambda _: Subject(str(self.ana.pk), ["author"])))
        with mock.patch("logging.Logger.warning") as warning:
            answers = [
                await ASGIClient(app).send_async("GET", f"/{slug}", "", [], b"", "127.0.0.1", "")
                for slug in ("a1", "a2")
            ]
        assert ([each.status for each in answers], answers[0].json) == ([200, 403], False)
        assert "await sync_to_async" in str(warning.call_args_list)
