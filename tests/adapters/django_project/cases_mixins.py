"""The mixins and the backend beside caches, other models, forms and add-ons."""

from unittest import mock

import django_filters
from adrf import viewsets as async_viewsets
from asgiref.sync import async_to_sync
from django.conf import settings
from django.contrib import admin
from django.core.cache import cache
from django.db import models
from django.http import JsonResponse
from django.test import Client
from django.urls import path
from django.utils.decorators import method_decorator
from django.views.decorators.cache import cache_page
from django_filters.rest_framework import DjangoFilterBackend, FilterSet
from rbac_middleware.adapters.django import RBACBackend, RBACModelAdmin
from rbac_middleware.adapters.rest_framework import RBACMixin
from rest_framework import filters, permissions, renderers, routers, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.response import Response

from rbac_middleware import ConfigurationError, require

from .access import guard_with
from .base import BROWSER, Case, outcome
from .models import Comment, Note
from .urls import Notes, NoteSerializer

APP = Note._meta.app_label


class Report(models.Model):
    title = models.CharField(max_length=30)


class Recent(Report):
    class Meta:
        proxy = True


class Audit(Report):
    pass


class CommentSerializer(serializers.ModelSerializer):
    class Meta:
        model, fields = Comment, ("id", "note", "text", "owner")


class GuardedAdmin(RBACModelAdmin, admin.ModelAdmin):
    pass


def note(slug):
    return Note.objects.get(slug=slug)


def viewset(model, **own):
    meta = type("Meta", (), {"model": model, "fields": "__all__"})
    serializer = type("Serializer", (serializers.ModelSerializer,), {"Meta": meta})
    own = {"queryset": model.objects.all(), "serializer_class": serializer, **own}
    return type(f"{model.__name__}Set", (RBACMixin, viewsets.ModelViewSet), own)


def routed(**kinds):
    router = routers.SimpleRouter()
    for name, kind in kinds.items():
        router.register(name, kind, name)
    return router.urls


def site_with(admins):
    site = admin.AdminSite()
    for model, kind in admins.items():
        site.register(model, kind)
    return path("admin/", site.urls)


def author_may(permissions):
    return guard_with(f"roles: {{author: {{permissions: {{{permissions}}}}}}}")


def named(page):
    return [each.slug for each in Note.objects.order_by("slug") if f">{each}<" in page.content.decode()]


class Started(Case):
    def warnings(self, *patterns, **settings):
        """What start-up logs about these URLs."""
        with mock.patch("logging.Logger.warning") as warning:
            self.serve(*patterns, **settings).get("/nowhere")
        return "\n".join(text % tuple(values) for (text, *values), _ in warning.call_args_list)

    def assert_stops(self, message, *patterns):
        with self.assertRaisesMessage(ConfigurationError, message):
            self.serve(*patterns).get("/nowhere")


class Caching(Case):
    def setUp(self):
        cache.clear()

    def test_a_cached_handler_answers_each_subject_as_if_it_had_no_cache(self):
        class Plain(Notes):
            @action(detail=False)
            @require("app/open")
            def mine(self, request):
                return JsonResponse([each.slug for each in self.get_queryset()], safe=False)

        guard = author_may("app/open: read, app/notes: {if own: read}")
        for names in ["list", "retrieve", "mine"], ["dispatch"]:
            kind = type("Cached", (Plain,), {})
            for name in names:
                method_decorator(cache_page(600), name)(kind)
            ana, bo = (self.serve(*routed(n=kind), user=each, RBAC_GUARD=guard) for each in (self.ana, self.bo))
            turns = ana, ana, bo
            self.assertEqual([each.get("/n/a1/").status_code for each in turns], [200, 200, 403])
            self.assertEqual([each.get("/n/").json()["count"] for each in turns], [4, 4, 1])
            self.assertEqual([len(each.get("/n/mine/").json()) for each in turns], [4, 4, 1])

    def test_it_warns_once_and_leaves_an_action_that_loads_no_rows_cached(self):
        runs = []

        @method_decorator(cache_page(600), "retrieve")
        class Warned(Notes):
            @action(detail=False)
            @require("app/open")
            @method_decorator(cache_page(600))
            def motto(self, request):
                return Response(runs.append(1))

        client = self.serve(*routed(n=Warned), user=self.ana, RBAC_GUARD=author_may("app: read"))
        with mock.patch("logging.Logger.warning") as warning:
            statuses = [client.get(f"/n/{each}/").status_code for each in ("a1", "a1", "motto", "motto")]
        self.assertEqual((statuses, runs, warning.call_count), ([200] * 4, [1], 1))
        self.assertIn("`cache_page` keeps nothing", warning.call_args.args[0])


class OtherModels(Started):
    def test_an_actions_serializer_does_not_change_the_views_model(self):
        class Base(RBACMixin, viewsets.GenericViewSet):
            lookup_field = "slug"

            def get_queryset(self):
                return Note.objects.all()

            @action(detail=True, serializer_class=CommentSerializer)
            @require("app/comments")
            def marked(self, request, slug):
                return Response(self.get_object().slug)

            @action(detail=True, serializer_class=CommentSerializer)
            def unmarked(self, request, slug):
                return Response(self.get_object().slug)

        for own in {"serializer_class": NoteSerializer}, {"rbac_target": "app/notes/{slug}"}:
            client = self.serve(*routed(n=type("Set", (Base,), own)), user=self.user(str(own), "reader"))
            for name in "marked", "unmarked":
                self.assertEqual(
                    [client.get(f"/n/{each}/{name}/").status_code for each in ("a1", "payroll")], [200, 403]
                )

    def test_rows_of_another_guarded_model_are_judged_by_their_own_target(self):
        class Mixed(viewset(Comment)):
            lookup_field = "slug"

            def get_queryset(self):
                return Note.objects.order_by("slug")

            @action(detail=True)
            @require("app/comments")
            def one(self, request, slug):
                return Response(self.get_object().slug)

            @action(detail=False)
            def every(self, request):
                return Response([each.slug for each in self.get_queryset()])

        client = self.serve(*routed(n=Mixed), user=self.user("cy", "reader"))
        self.assertEqual([client.get(f"/n/{each}/one/").status_code for each in ("a1", "payroll")], [200, 403])
        self.assertEqual(client.get("/n/every/").json(), ["a1", "a2", "a3", "b1"])

    def test_a_serializer_of_another_model_does_not_hide_the_views_rows_from_its_target(self):
        kind = viewset(Comment, queryset=None, rbac_target="app/notes/{pk}", get_queryset=lambda _: Report.objects)

        class Reports(kind):
            @action(detail=True)
            @require("app/comments")
            def title(self, request, pk):
                return Response(self.get_object().title)

        Report.objects.bulk_create([Report(6), Report(7)])
        client = self.serve(*routed(n=Reports), user=self.user("cy", "reader"))
        self.assertEqual([client.get(f"/n/{each}/title/").status_code for each in (6, 7)], [200, 403])

    def test_a_proxy_or_a_child_with_the_default_target_gets_a_warning(self):
        told = self.warnings(*routed(a=viewset(Recent), b=viewset(Audit), c=viewset(Report)))
        for name in "Recent", "Audit":
            self.assertEqual(told.count(f'Set rbac_target = "{APP}/report/{{pk}}" on {name}'), 1)
        stated = type("Stated", (GuardedAdmin,), {"rbac_target": "app/reports/{title}"})
        told = self.warnings(site_with({Report: stated, Recent: GuardedAdmin}))
        self.assertIn('Set rbac_target = "app/reports/{title}" on Recent', told)
        self.assertNotIn("rbac_target", self.warnings(site_with({Report: GuardedAdmin, Recent: stated})))

    def test_the_target_that_the_warning_names_mends_it(self):
        Audit.objects.create(id=2)
        kinds = {each.__name__: viewset(each, rbac_target="app/report/{pk}") for each in (Recent, Audit)}
        client = self.serve(*routed(**kinds), user=self.ana, RBAC_GUARD=author_may("app/report/2: deny, app: read"))
        for name in kinds:
            self.assertEqual((client.get(f"/{name}/2/").status_code, client.get(f"/{name}/").json()), (403, []))

    def test_a_plain_admin_of_a_guarded_models_proxy_or_child_stops_start_up(self):
        for model in Recent, Audit:
            self.assert_stops("shows rows", site_with({Report: GuardedAdmin, model: admin.ModelAdmin}))


class HiddenRows(Case):
    def test_an_update_of_a_row_that_may_not_be_read_answers_204(self):
        client = self.serve(user=self.ana, RBAC_GUARD=author_may("app/notes/a1: deny read, app/notes: all"))
        whole = {"slug": "a1", "owner": self.ana.pk, "text": "put"}
        for answer in (
            client.patch("/api/notes/a1/", {}),
            client.patch("/api/notes/a1/", {}, **BROWSER),
            client.post("/api/notes/a1/blank/"),
            client.patch("/api/overriding/a1/", whole),
            client.put("/api/notes/a1/", whole),
        ):
            self.assertEqual((answer.status_code, answer.content), (204, b""))
        self.assertEqual((note("a1").text, client.patch("/api/notes/a2/", {}).json()["slug"]), ("put", "a2"))

    def test_what_counts_is_the_row_as_it_becomes(self):
        guard = author_may("app/notes: {if own: [read, update]}, app: update")
        client = self.serve(user=self.ana, RBAC_GUARD=guard)
        changes = ("a1", self.bo), ("b1", self.ana)
        statuses = [client.patch(f"/api/notes/{slug}/", {"owner": to.pk}).status_code for slug, to in changes]
        self.assertEqual(statuses, [204, 200])

    def test_the_page_of_a_failed_update_does_not_show_the_row(self):
        Note.objects.update(text="salaries")
        guard = author_may("app/notes/a1: deny read, app/notes: all")
        for renderer in renderers.BrowsableAPIRenderer, renderers.AdminRenderer:
            kind = type("Set", (Notes,), {"renderer_classes": [renderer, renderers.JSONRenderer]})
            client = self.serve(*routed(n=kind), user=self.ana, RBAC_GUARD=guard)
            pages = [client.patch(f"/n/{each}/", {"owner": "x"}, **BROWSER) for each in ("a1", "a2")]
            self.assertEqual(
                [(each.status_code, b"salaries" in each.content) for each in pages], [(400, False), (400, True)]
            )
            self.assertEqual(list(pages[0].json()), ["owner"])

    def test_select_boxes_are_narrowed_however_the_page_is_asked_for(self):
        client = self.serve(*routed(n=viewset(Comment)), user=self.ana)
        for query, accept in ("", "Text/HTML"), ("", "text/*"), ("?format=api", "*/*"):
            self.assertEqual(named(client.post(f"/n/{query}", {}, HTTP_ACCEPT=accept)), ["a1", "a2", "a3"])

    def test_a_filter_form_offers_only_what_may_be_read_and_filters_as_before(self):
        class Filters(FilterSet):
            text = django_filters.AllValuesFilter()
            among = django_filters.ModelMultipleChoiceFilter("note", queryset=Note.objects.all())

            class Meta:
                model, fields = Comment, ("note",)

        Comment.objects.create(note=note("b1"), owner=self.ana, text="of-ana")
        Comment.objects.create(note=note("a1"), owner=self.bo, text="of-bo")
        kind = viewset(Comment, filter_backends=[DjangoFilterBackend], filterset_class=Filters)
        client = self.serve(*routed(n=kind), user=self.ana, INSTALLED_APPS=[*settings.INSTALLED_APPS, "django_filters"])
        for query in "", f"?note={note('b1').pk}":
            page = client.get(f"/n/{query}", **BROWSER)
            self.assertEqual(named(page), ["a1", "a2", "a3"])
            self.assertEqual(
                [f'<option value="of-{each}"' in page.content.decode() for each in ("ana", "bo")], [True, False]
            )
            self.assertEqual([each["text"] for each in client.get(f"/n/{query}").json()], ["of-ana"])

    def test_an_outsider_to_the_routes_scope_or_tenant_does_not_learn_which_rows_exist(self):
        Note.objects.filter(slug="a1").update(org="blue")
        Note.objects.filter(slug="a2").update(org="red")
        own = {"lookup_field": "slug", "get_queryset": lambda self: Note.objects.filter(org=self.kwargs["org"])}
        for setting, user, more in [
            ("rbac_scope", self.user("cy", "reader@red"), ""),
            ("rbac_tenant", self.user("di", "reader", last_name="red"), "tenants: {red: {}, blue: {}}"),
        ]:
            view = viewset(Note, **own, **{setting: "{org}"}).as_view({"get": "retrieve"})
            client = self.serve(path("<org>/<slug>", view), user=user, RBAC_GUARD=guard_with(more))
            there, absent, *inside = (
                outcome(client.get(each)) for each in ("/blue/a1", "/blue/x", "/red/a2", "/red/x")
            )
            self.assertEqual((there[0], there, inside), (403, absent, [200, 404]))

    def test_the_admin_says_the_same_of_a_row_in_another_scope_as_of_none(self):
        Note.objects.filter(slug="a1").update(org="blue")
        self.serve(site_with({Note: type("Scoped", (GuardedAdmin,), {"rbac_scope": "{org}"})}))
        (client := Client()).force_login(self.user("cy", "reader@red"))
        for page in "change", "history", "delete":
            there, absent = (client.get(f"/admin/{APP}/note/{key}/{page}/") for key in (note("a1").pk, 999))
            self.assertEqual((there.status_code, there.get("Location")), (absent.status_code, absent.get("Location")))

    def admin_client(self, admins, **settings):
        self.serve(site_with(admins), **settings)
        (client := Client()).force_login(self.ana)
        return client

    def test_a_raw_id_field_names_only_a_row_that_it_would_accept(self):
        client = self.admin_client({Comment: type("Raw", (GuardedAdmin,), {"raw_id_fields": ["note"]})})
        add = f"/admin/{APP}/comment/add/"
        for slug, shown in ("a1", ["a1"]), ("payroll", []):
            pages = client.get(add, {"note": note(slug).pk}), client.post(add, {"note": note(slug).pk})
            self.assertEqual([named(each) for each in pages], [shown, shown])

    def test_a_list_filter_offers_only_what_the_listed_rows_refer_to(self):
        for slug in "a1", "a2":
            Comment.objects.create(note=note(slug), owner=self.ana)
        Comment.objects.create(note=note("payroll"), owner=self.bo)
        comments, own_class = f"/admin/{APP}/comment/", ("note", admin.RelatedFieldListFilter)
        client = self.admin_client(
            {Comment: type("Filtered", (GuardedAdmin,), {"list_filter": [own_class, "note__slug"]})}
        )
        page = client.get(comments)
        self.assertEqual(
            (named(page), b"slug=a2" in page.content, b"payroll" in page.content), (["a1", "a2"], True, False)
        )
        Comment.objects.filter(note__slug="a2").delete()
        self.assertEqual(client.get(comments, {"note__id__exact": note("a2").pk}).context["cl"].result_count, 0)

    def test_the_page_that_confirms_a_delete_names_only_readable_rows(self):
        mine, hidden = (Comment.objects.create(note=note("a1"), owner=each) for each in (self.ana, self.bo))
        guard = author_may("app/notes: all, app/comments: {if own: [read, delete]}, app: delete")
        for admins in {Note: GuardedAdmin}, {Note: GuardedAdmin, Comment: GuardedAdmin}:
            client, notes = self.admin_client(admins, RBAC_GUARD=guard), f"/admin/{APP}/note/"
            for page in (
                client.get(f"{notes}{note('a1').pk}/delete/"),
                client.post(notes, {"action": "delete_selected", "_selected_action": [note("a1").pk]}),
            ):
                self.assertContains(page, str(mine))
                self.assertContains(page, "<li>Comment</li>")
                self.assertNotContains(page, str(hidden))


class AllowedRequests(Started):
    def ordered(self, rows, **headers):
        own = {"get_queryset": lambda _: rows.all(), "filter_backends": [filters.OrderingFilter]}
        return self.serve(*routed(n=viewset(Note, **own)), user=self.ana).get("/n/?ordering=-slug", **headers)

    def test_a_union_is_filtered_and_ordered(self):
        some, most = Note.objects.filter(slug__in=["a1", "b1"]), Note.objects.exclude(slug="a2")
        for rows, expected in [
            (some.union(most), ["a3", "a1"]),
            (some.union(most, all=True), ["a3", "a1", "a1"]),
            (some.union(most).union(Note.objects.all()), ["a3", "a2", "a1"]),
            (most.intersection(some), ["a1"]),
            (Note.objects.difference(some), ["a3", "a2"]),
        ]:
            self.assertEqual([each["slug"] for each in self.ordered(rows).json()], expected)
            self.assertNotContains(self.ordered(rows, **BROWSER), "payroll")

    def test_a_union_is_paged_by_the_database(self):
        union = Note.objects.filter(slug="a1").union(Note.objects.all()).order_by("slug")
        client = self.serve(*routed(n=type("Set", (Notes,), {"queryset": union})), user=self.ana)
        loading = mock.Mock(wraps=Note.from_db)
        with mock.patch.object(Note, "from_db", classmethod(lambda _, *args, **kwargs: loading(*args, **kwargs))):
            self.assertEqual((client.get("/n/").json()["count"], loading.call_count), (3, 2))

    def test_an_async_view_stops_start_up(self):
        class OwnDispatch(viewsets.ModelViewSet):
            async def dispatch(self, *args, **kwargs): ...

        for base in async_viewsets.ModelViewSet, OwnDispatch:
            kind = type("Set", (RBACMixin, base), {"queryset": Note.objects.all()})
            self.assert_stops("Set is async", path("n", kind.as_view({"get": "list"})))

    def test_object_permissions_with_the_backend_get_a_warning(self):
        stock = permissions.DjangoObjectPermissions
        for each in stock, permissions.IsAdminUser | stock:
            self.assertIn(
                "NoteSet has DjangoObjectPermissions",
                self.warnings(*routed(n=viewset(Note, permission_classes=[each]))),
            )
        without = {"AUTHENTICATION_BACKENDS": settings.AUTHENTICATION_BACKENDS[1:]}
        self.assertNotIn("Permissions", self.warnings(*routed(n=viewset(Note, permission_classes=[stock])), **without))

    def test_get_all_permissions_agrees_with_has_perm(self):
        reader, publisher = self.user("cy", "reader"), self.user("di", "publisher")
        theirs = Note.objects.create(slug="d1", owner=publisher)
        every = {f"{APP}.{verb}_note" for verb in ("add", "view", "change", "delete", "publish")}
        for user in self.ana, reader, publisher, self.user("ed", "admin", is_active=False):
            for row in None, note("a1"), note("payroll"), theirs:
                granted = {each for each in every if user.has_perm(each, row)}
                self.assertEqual(user.get_all_permissions(row) & every, granted)
        self.assertEqual(async_to_sync(RBACBackend().aget_all_permissions)(publisher, theirs), {f"{APP}.publish_note"})

    def test_a_setting_of_the_wrong_type_stops_start_up(self):
        for name, value in [
            ("rbac_target", ("app/notes/{slug}",)),
            ("rbac_target", False),
            ("rbac_scope", []),
            ("rbac_tenant", True),
            ("rbac_columns", ["org"]),
            ("rbac_columns", "org"),
            ("rbac_columns", {1: "org"}),
        ]:
            self.assert_stops(f"`{name}` must be", *routed(n=viewset(Note, **{name: value})))
            with self.assertRaisesMessage(ConfigurationError, f"`{name}` must be"):
                site_with({Note: type("Wrong", (GuardedAdmin,), {name: value})})
        self.assert_stops("in `columns`", *routed(n=viewset(Note, rbac_columns={"org": 5})))
