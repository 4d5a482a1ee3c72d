"""RBACBackend and RBACModelAdmin."""

from unittest import mock

from asgiref.sync import async_to_sync, sync_to_async
from django.contrib import admin
from django.contrib.auth import authenticate
from django.contrib.auth.decorators import permission_required
from django.contrib.auth.models import AnonymousUser, Group, Permission, User
from django.http import HttpResponse
from django.test import Client
from django.urls import path
from rbac_middleware.adapters.django import RBACBackend, RBACModelAdmin

from rbac_middleware import ConfigurationError, authenticated

from .access import guard_with
from .admin import CommentAdmin, Comments, NoteAdmin
from .base import BROWSER, Case, slugs
from .models import Comment, Note

APP = Note._meta.app_label
NOTES = f"/admin/{APP}/note/"


def note(slug):
    return Note.objects.get(slug=slug)


class Backend(Case):
    def test_it_answers_for_an_object(self):
        allowed = [self.ana.has_perm(f"{APP}.delete_note", note(slug)) for slug in ("a1", "b1", "payroll")]
        self.assertEqual(allowed, [True, False, False])
        self.assertTrue(async_to_sync(RBACBackend().ahas_perm)(self.bo, f"{APP}.change_note", note("b1")))
        self.assertFalse(AnonymousUser().has_perm(f"{APP}.view_note", note("a1")))

    def test_with_no_object_it_asks_about_the_whole_collection(self):
        reader = self.user("cy", "reader")
        self.assertEqual([each.has_perm(f"{APP}.view_note") for each in (reader, self.ana)], [True, False])
        self.assertEqual([reader.has_module_perms(each) for each in (APP, "auth", "none")], [True, False, False])
        self.assertEqual([reader.has_perm(each) for each in (f"{APP}.fly_note", f"{APP}.view", "view")], [False] * 3)

    def test_a_declared_action_is_a_permission(self):
        Note.objects.create(slug="c1", owner=(publisher := self.user("cy", "publisher")))
        self.assertEqual(
            [publisher.has_perm(f"{APP}.publish_note", note(each)) for each in ("c1", "a1")], [True, False]
        )

    def test_a_deny_beats_djangos_own_permission_and_silence_does_not(self):
        self.ana.user_permissions.add(Permission.objects.get(codename="delete_note"))
        self.assertTrue(self.ana.has_perm(f"{APP}.delete_note"))
        for section in (
            "roles: {author: {permissions: {app/notes: deny}}}",
            f'users: {{"{self.ana.pk}": {{enabled: false}}}}',
        ):
            self.serve(RBAC_GUARD=guard_with(section))
            self.assertFalse(self.ana.has_perm(f"{APP}.delete_note"))
        self.serve(RBAC_GUARD=guard_with(identity=lambda request: None))
        self.assertFalse(self.ana.has_perm(f"{APP}.delete_note"))

    def test_an_inactive_user_has_nothing_and_a_superuser_everything(self):
        self.assertFalse(self.user("cy", "admin", is_active=False).has_perm(f"{APP}.view_note"))
        self.assertTrue(self.user("root", "author", is_superuser=True).has_perm(f"{APP}.view_note", note("payroll")))

    def test_under_tenants_a_model_with_no_tenant_gains_nothing(self):
        self.serve(RBAC_GUARD=guard_with("tenants: {red: {}}"))
        self.assertFalse(self.user("cy", "admin", last_name="red").has_perm(f"{APP}.view_note", note("a1")))

    def test_permission_required_follows_the_policy_and_asks_about_the_right_user(self):
        @authenticated
        @permission_required(f"{APP}.view_note", raise_exception=True)
        def page(request):
            return HttpResponse(str(self.bo.has_perm(f"{APP}.view_note")))

        self.assertEqual(self.serve(path("p", page), user=self.user("cy", "reader")).get("/p").content, b"False")
        self.assertEqual(self.serve(user=self.ana).get("/p").status_code, 403)

    def test_signing_in_is_left_to_the_other_backends(self):
        self.ana.set_password("right")
        self.ana.save()
        self.assertEqual([authenticate(username="ana", password=each) for each in ("right", "no")], [self.ana, None])


class Admin(Case):
    client_class = Client

    def setUp(self):
        self.client.force_login(self.ana)

    def reads_all(self):
        self.ana.groups.add(*self.user("cy", "reader").groups.all())

    def save(self, slug, comments=(), initial=0, **fields):
        form = {"slug": slug, "owner": self.ana.pk, **fields}
        form |= {"comment_set-TOTAL_FORMS": len(comments), "comment_set-INITIAL_FORMS": initial}
        form |= {f"comment_set-{n}-{key}": value for n, row in enumerate(comments) for key, value in row.items()}
        return self.client.post(
            f"{NOTES}{note(slug).pk}/change/" if slug in slugs() else f"{NOTES}add/", form
        ).status_code

    def act(self, action, *chosen, **more):
        form = {"action": action, "_selected_action": [note(slug).pk for slug in chosen], **more}
        return self.client.post(NOTES, form).status_code

    def test_lists_autocomplete_and_history_show_only_what_may_be_read(self):
        self.assertContains(self.client.get("/admin/"), NOTES)
        self.assertEqual([each.slug for each in self.client.get(NOTES).context["cl"].result_list], ["a1", "a2", "a3"])
        found = self.client.get(f"/admin/autocomplete/?app_label={APP}&model_name=comment&field_name=note").json()
        self.assertEqual(len(found["results"]), 3)
        for page in "change", "history", "delete":
            statuses = [self.client.get(f"{NOTES}{note(slug).pk}/{page}/").status_code for slug in ("a1", "b1")]
            self.assertEqual(statuses, [200, 302])

    def test_a_superuser_gets_only_what_the_policy_gives(self):
        self.client.force_login(self.user("root", is_superuser=True))
        self.assertEqual([self.client.get(each).status_code for each in (NOTES, "/admin/auth/user/")], [403, 200])

    def test_a_browser_can_sign_in(self):
        self.client.logout()
        self.assertEqual(self.client.get(NOTES).url, f"/admin/login/?next={NOTES}")
        self.assertEqual(
            [self.client.get(each, **BROWSER).status_code for each in (NOTES, "/admin/login/")], [302, 200]
        )

    def test_a_form_is_checked_before_and_after(self):
        self.reads_all()
        refused = self.save("b1"), self.save("a1", owner=self.bo.pk), self.save("new", owner=self.bo.pk), self.save("7")
        self.assertEqual(refused, (403,) * 4)
        self.assertEqual((note("b1").owner, note("a1").owner, len(slugs())), (self.bo, self.ana, 5))
        self.assertEqual((self.save("a1", text="mine"), self.save("new"), note("a1").text), (302, 302, "mine"))

    def test_editing_in_the_list_cannot_take_a_row_over(self):
        self.reads_all()
        for slug, status, text in ("b1", 403, "text"), ("a1", 302, "mine"):
            form = {"form-TOTAL_FORMS": 1, "form-INITIAL_FORMS": 1, "_save": 1, "form-0-id": note(slug).pk}
            answer = self.client.post(NOTES, {**form, "form-0-text": "mine", "form-0-owner": self.ana.pk})
            self.assertEqual((answer.status_code, note(slug).text), (status, text))

    def test_an_action_needs_every_chosen_row(self):
        self.reads_all()
        self.assertEqual(self.act("delete_selected", "a1", "b1", post="yes"), 403)
        self.assertEqual([self.act("blank", "a1", "b1"), self.act("blank", "a1", select_across=1)], [403, 403])
        self.assertEqual((len(slugs()), note("a1").text), (5, "text"))
        allowed = self.act("count", "a1", "b1"), self.act("blank", "a1"), self.act("delete_selected", "a2", post="yes")
        self.assertEqual((allowed, note("a1").text, len(slugs())), ((302,) * 3, "", 4))

    def test_a_delete_is_checked_whatever_the_app_says_of_permissions(self):
        self.reads_all()
        with mock.patch.object(NoteAdmin, "has_delete_permission", return_value=True):
            self.assertEqual(self.client.post(f"{NOTES}{note('b1').pk}/delete/", {"post": 1}).status_code, 403)
        self.assertIn("b1", slugs())

    def test_a_delete_needs_what_it_cascades_to(self):
        Comment.objects.create(note=note("a1"), owner=self.bo)
        Comment.objects.create(note=note("a2"), owner=self.ana)
        statuses = [
            self.client.post(f"{NOTES}{note(slug).pk}/delete/", {"post": 1}).status_code for slug in ("a1", "a2")
        ]
        self.assertEqual((statuses, Comment.objects.count()), ([403, 302], 1))

    def test_an_inlines_rows_are_checked_one_by_one(self):
        theirs = Comment.objects.create(note=note("a1"), owner=self.bo, text="of bo")
        self.assertNotContains(self.client.get(f"{NOTES}{note('a1').pk}/change/"), "of bo")
        self.reads_all()
        row = {"id": theirs.pk, "text": "of bo", "owner": self.bo.pk}
        for change in {"owner": self.ana.pk}, {"DELETE": "on"}:
            self.assertEqual(self.save("a1", [row | change], initial=1, text="changed"), 403)
        self.assertEqual(self.save("a1", [{"text": "forged", "owner": self.bo.pk}]), 403)
        self.assertEqual((note("a1").text, Comment.objects.get().owner), ("text", self.bo))
        self.assertEqual(self.save("a1", [row, {"text": "mine", "owner": self.ana.pk}], initial=1), 302)
        self.assertEqual(Comment.objects.count(), 2)

    def site_with(self, admins, user=None):
        site = admin.AdminSite()
        for model, kind in admins.items():
            site.register(model, kind)
        self.serve(path("admin/", site.urls))
        (client := Client()).force_login(user or self.ana)
        return client

    def test_an_inline_that_start_up_could_not_see_stops_its_page(self):
        root = self.user("root", "admin", is_superuser=True)
        for parent, bases, inline, message in [
            (note("a1"), (RBACModelAdmin,), type("Plain", (admin.TabularInline,), {"model": Comment}), "Plain shows"),
            (self.bo, (), type("Plain", (admin.TabularInline,), {"model": Note}), "Plain shows"),
            (self.bo, (), Comments, "Late needs RBACModelAdmin"),
        ]:
            kind = type("Late", (*bases, admin.ModelAdmin), {"get_inlines": lambda *_, inline=inline: [inline]})
            client, options = self.site_with({type(parent): kind}, root), parent._meta
            with self.assertRaisesMessage(ConfigurationError, message):
                client.get(f"/admin/{options.app_label}/{options.model_name}/{parent.pk}/change/")

    def test_a_later_base_can_still_refuse(self):
        class KeepsAll(admin.ModelAdmin):
            def has_delete_permission(self, request, obj=None):
                return False

        client = self.site_with({Note: type("Kept", (RBACModelAdmin, KeepsAll), {})})
        self.assertEqual(client.post(f"{NOTES}{note('a1').pk}/delete/", {"post": 1}).status_code, 403)
        self.assertEqual(client.get(f"{NOTES}{note('a1').pk}/change/").status_code, 200)

    def test_an_action_that_deletes_through_the_admin_needs_delete(self):
        self.serve(RBAC_GUARD=guard_with("roles: {author: {permissions: {app: [read, update], app/notes/a1: all}}}"))
        with mock.patch.object(NoteAdmin, "blank", lambda self, request, rows: self.delete_queryset(request, rows)):
            self.assertEqual([self.act("blank", "a1", "a2"), self.act("blank", "a1")], [403, 302])
        self.assertEqual(slugs(), ["a2", "a3", "b1", "payroll"])

    def test_choices_are_the_readable_rows_and_the_present_one(self):
        def named(page):
            return [each for each in slugs() if f">{note(each)}<" in page.content.decode()]

        class Boxes(RBACModelAdmin, admin.ModelAdmin):
            list_display, list_editable, list_filter = ("text", "note"), ("note",), ("note",)

        class People(RBACModelAdmin, admin.ModelAdmin):
            rbac_target, inlines, fields = "app/comments/{pk}", (Comments,), ("username",)
            rbac_columns = {"owner_id": "pk"}  # noqa: RUF012

        comment = Comment.objects.create(note=note("b1"), owner=self.ana, text="old")
        Comment.objects.create(note=note("a1"), owner=self.ana)
        client, comments = self.site_with({Comment: Boxes, User: People}), f"/admin/{APP}/comment/"
        self.assertEqual(named(client.get(f"{comments}add/?note={note('b1').pk}")), ["a1", "a2", "a3"])
        with mock.patch.object(User, "owner_id", self.ana.pk, create=True):
            for page in comments, f"{comments}{comment.pk}/change/", f"/admin/auth/user/{self.ana.pk}/change/":
                self.assertEqual(named(client.get(page)), ["a1", "a2", "a3", "b1"])
        for slug, status in ("payroll", 200), ("b1", 302):
            form = {"note": note(slug).pk, "text": slug, "owner": self.ana.pk}
            self.assertEqual(client.post(f"{comments}{comment.pk}/change/", form).status_code, status)
        client = self.site_with({Comment: CommentAdmin, Note: NoteAdmin})
        shown = [named(client.get(f"{comments}add/?note={note(each).pk}")) for each in ("a1", "payroll")]
        self.assertEqual(shown, [["a1"], []])

    def test_a_form_keeps_the_apps_changes_and_its_many_rows_that_may_not_be_read(self):
        class Guarded(RBACModelAdmin, admin.ModelAdmin):
            rbac_target = "app/groups/{name}"

        class People(RBACModelAdmin, admin.ModelAdmin):
            rbac_target, fields = "app/users/{pk}", ("username", "groups")

            def get_form(self, *args, **kwargs):
                form = super().get_form(*args, **kwargs)
                form.base_fields["username"].disabled = True
                return form

        author, secret = Group.objects.get(), Group.objects.create(name="secret")
        self.serve(RBAC_GUARD=guard_with("roles: {author: {permissions: {app/users: all}}}"))
        client, page = self.site_with({User: People, Group: Guarded}), f"/admin/auth/user/{self.bo.pk}/change/"
        sent = [{"username": "new", "groups": groups} for groups in ([author.pk, secret.pk], [author.pk])]
        self.assertEqual([client.post(page, each).status_code for each in sent], [200, 302])
        self.assertEqual(
            list(User.objects.filter(pk=self.bo.pk).values_list("username", "groups")), [("bo", author.pk)]
        )

    async def test_the_mixins_work_under_asgi(self):
        await sync_to_async(self.async_client.force_login)(self.ana)
        page, api = await self.async_client.get(NOTES), await self.async_client.get("/api/notes/")
        self.assertEqual((page.context["cl"].result_count, api.json()["count"]), (3, 3))
        self.assertEqual((await self.async_client.delete("/api/notes/b1/")).status_code, 403)
