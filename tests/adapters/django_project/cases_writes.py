"""What the two mixins store, and field rules in them."""

import base64
import contextlib
import logging
import re
from unittest import mock
from urllib.parse import unquote

from django.contrib import admin
from django.contrib.auth.models import User
from django.contrib.contenttypes.fields import GenericForeignKey, GenericRelation
from django.contrib.contenttypes.models import ContentType
from django.core.exceptions import ValidationError
from django.db import IntegrityError, connection, models, transaction
from django.db.models.functions import Lower
from django.http import HttpResponse
from django.test import Client
from django.urls import path
from django_filters.rest_framework import DjangoFilterBackend
from rbac_middleware.adapters.django import RBACModelAdmin
from rest_framework import filters, pagination, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.response import Response

from rbac_middleware import authenticated, require

from .access import guard_with
from .base import BROWSER, Case, outcome
from .cases_mixins import APP, GuardedAdmin, routed, site_with, viewset

ROLES = """
conditions:
  own: {owner: "{subject}"}
  in-lab: {labels: {any: {name: lab}}}
  crew: {team.hands: {any: {user: "{subject}"}}}
roles:
  author:
    permissions:
      app/teams#level: deny update
      app/teams#hands: deny update
      app/teams: {if own: all, if in-lab: all, always: read}
      app/hands: {if crew: all}
      app/staff#salary: {if not own: deny read}
      app/staff#initial: read
      app/staff: all
      app/stickers/9: deny
      app/stickers: all
      app/pals/3: deny update
      app/pals/4: deny
      app/pals: all
  clerk:
    permissions:
      app/teams#name: update
      app/teams: read
  auditor:
    permissions:
      app/staff#salary: deny read, deny update
      app/staff: all
"""


class Label(models.Model):
    name = models.CharField(max_length=9)


class Team(models.Model):
    rbac_target = "app/teams/{pk}"

    owner, name = models.CharField(max_length=9), models.CharField(max_length=9, blank=True)
    level = models.IntegerField(default=0)
    labels = models.ManyToManyField(Label, blank=True)
    after = models.ForeignKey("self", models.SET_NULL, null=True, blank=True)


class Hand(models.Model):
    rbac_target = "app/hands/{pk}"

    team, user = models.ForeignKey(Team, models.CASCADE, "hands"), models.CharField(max_length=9)


class Staff(models.Model):
    rbac_target, rbac_hide_fields = "app/staff/{pk}", True

    owner, name, salary = models.CharField(max_length=9), models.CharField(max_length=9), models.IntegerField()
    boss = models.ForeignKey("self", models.SET_NULL, null=True, blank=True)

    def __str__(self):
        return self.name

    def yearly(self):
        return self.salary * 12

    def initial(self):
        return self.name[0]


class Sticker(models.Model):
    rbac_target = "app/stickers/{pk}"

    content_type, object_id = models.ForeignKey(ContentType, models.CASCADE), models.IntegerField()
    about = GenericForeignKey()


class Pal(models.Model):
    rbac_target = "app/pals/{pk}"

    friends, stickers = models.ManyToManyField("self"), GenericRelation(Sticker)


class Hands(RBACModelAdmin, admin.TabularInline):
    model, extra = Hand, 0


def serializer(model, fields="__all__", **own):
    meta = type("Meta", (), {"model": model, "fields": fields})
    return type("Serializer", (serializers.ModelSerializer,), {"Meta": meta, **own})


def team(key=1):
    return Team.objects.get(pk=key)


def every_row():
    return [
        list(model.objects.values_list())
        for model in (Team, Team.labels.through, Hand, Staff, Sticker, Pal, Pal.friends.through)
    ]


class Writes(Case):
    """Ana has team 1, in which she is a hand, and Bo team 2. Each has one row of staff."""

    @classmethod
    def setUpTestData(cls):
        super().setUpTestData()
        cls.me, cls.other = str(cls.ana.pk), str(cls.bo.pk)
        for key, owner, name, salary in (1, cls.me, "Ana", 7001), (2, cls.other, "Bo", 3001):
            Team.objects.create(pk=key, owner=owner).hands.create(pk=key, user=owner)
            Staff.objects.create(pk=key, owner=owner, name=name, salary=salary)
        Label.objects.bulk_create([Label(1, "lab"), Label(2, "live")])

    def api(self, model=Team, user=None, options=(), **own):
        guard = guard_with(ROLES, **dict(options))
        return self.serve(*routed(x=viewset(model, **own)), user=user or self.ana, RBAC_GUARD=guard)

    def admin(self, model=Team, user=None, **own):
        self.serve(site_with({model: type("Admin", (GuardedAdmin,), own)}), RBAC_GUARD=guard_with(ROLES))
        (client := Client()).force_login(user or self.ana)
        return client, f"/admin/{APP}/{model._meta.model_name}/"

    def assert_refused(self, send, *args):
        before = every_row()
        self.assertEqual((send(*args).status_code, every_row()), (403, before))


class Views(Writes):
    def test_a_save_that_lands_on_another_row_is_a_change_of_that_row(self):
        client = self.api(serializer_class=serializer(Team, id=serializers.IntegerField()))
        self.assert_refused(client.patch, "/x/1/", {"id": 2})
        self.assertEqual(client.patch("/x/1/", {"id": 1, "name": "x"}).status_code, 200)

    def test_a_key_cannot_lead_out_of_a_queryset_that_is_trusted_for_the_tenant(self):
        user, guard = self.user("cy", "admin", last_name="red"), guard_with("tenants: {red: {}}")
        own = {"rbac_tenant": "own", "queryset": Team.objects.filter(owner=self.me)}
        view = viewset(Team, serializer_class=serializer(Team, id=serializers.IntegerField()), **own)
        client = self.serve(*routed(x=view), user=user, RBAC_GUARD=guard)
        self.assert_refused(client.patch, "/x/1/", {"id": 2})
        self.assertEqual(client.patch("/x/1/", {"id": 1, "name": "x"}).status_code, 200)

    def test_no_success_stands_for_writes_that_a_caught_error_has_undone(self):
        def fail(block=contextlib.nullcontext):
            with contextlib.suppress(IntegrityError), block():
                Label.objects.create(pk=1)

        def rename(view, request, pk):
            view.get_object()
            for step in steps:
                step()
            return Response(status=status)

        def write():
            Team.objects.filter(pk=1).update(name="x")

        own = {"perform_update": lambda _, form: (form.save(), fail()), "rename": action(["post"], True)(rename)}
        client, status, steps = self.api(**own), 200, [write, fail]
        for send, url in (client.patch, "/x/1/"), (client.post, "/x/1/rename/"):
            with self.assertRaisesMessage(transaction.TransactionManagementError, "undid its earlier writes"):
                send(url, {"name": "x"})
        for status, steps, name in (  # noqa: B007
            (409, [write, fail], ""),
            (200, [fail], ""),
            (200, [write, lambda: transaction.set_rollback(True)], ""),
            (200, [write, lambda: fail(transaction.atomic)], "x"),
        ):
            self.assertEqual((client.post("/x/1/rename/").status_code, team().name), (status, name))

    def test_a_deny_on_the_key_stops_only_a_key_that_the_caller_chooses(self):
        guard = guard_with(ROLES.replace("#level: deny update", "#id: deny create"))
        view = viewset(Team, serializer_class=serializer(Team, id=serializers.IntegerField(required=False)))
        client = self.serve(*routed(x=view), user=self.ana, RBAC_GUARD=guard)
        self.assert_refused(client.post, "/x/", {"id": 9, "owner": self.me})
        self.assertEqual(client.post("/x/", {"owner": self.me}).status_code, 201)

    def test_a_new_row_is_read_back_at_the_end(self):
        def perform_create(view, form):
            Team.objects.filter(pk=form.save(owner=self.me).pk).update(owner=view.request.data["owner"])

        client = self.api(perform_create=perform_create)
        self.assert_refused(client.post, "/x/", {"owner": self.other})
        self.assertEqual(client.post("/x/", {"owner": self.me}).status_code, 201)

    def test_a_loaded_row_is_judged_whichever_road_changes_it(self):
        def by_sql(row, owner):
            connection.cursor().execute(f"UPDATE {row._meta.db_table} SET owner = %s WHERE id = 1", [owner])

        def by_driver(row, owner):
            connection.connection.execute(f"UPDATE {row._meta.db_table} SET owner = ? WHERE id = 1", [owner])

        for road in (
            by_driver,
            lambda row, owner: (setattr(row, "owner", owner), row.save()),
            lambda row, owner: Team.objects.filter(pk=row.pk).update(owner=owner),
            lambda row, owner: (by_sql(row, owner), row.refresh_from_db(), row.save()),
            by_sql,
        ):

            def give(view, request, pk, road=road):
                road(view.get_object(), request.data["owner"])
                return Response()

            def after_saving(view, form, road=road):
                road(form.save(owner=self.me), view.request.data["owner"])

            client = self.api(give=action(["post"], detail=True)(give), perform_update=after_saving)
            for send, url in (client.post, "/x/1/give/"), (client.patch, "/x/1/"):
                self.assert_refused(send, url, {"owner": self.other})
                self.assertEqual(send(url, {"owner": self.me}).status_code, 200)

    def test_a_change_that_comes_after_the_save_is_judged(self):
        def give(form):
            Team.objects.filter(pk=form.instance.pk).update(owner=self.other)
            return {}

        def by_driver(*_):
            connection.connection.execute(f"UPDATE {Team._meta.db_table} SET owner = ?", [self.other])
            return {}

        def update(view, request, **options):
            response = viewsets.ModelViewSet.update(view, request, **options)
            by_driver()
            return response

        self.assert_refused(self.api(update=update).patch, "/x/1/", {"name": "x"})
        own_field = type("Own", (serializers.CharField,), {"to_representation": by_driver})
        for own in (
            {"data": property(give)},
            {"to_representation": by_driver},
            {"more": serializers.SerializerMethodField(), "get_more": by_driver},
            {"more": serializers.ReadOnlyField()},
            {"name": own_field()},
        ):
            client = self.api(serializer_class=serializer(Team, **own))
            with mock.patch.object(Team, "more", property(by_driver), create=True):
                for send, url in (client.patch, "/x/1/"), (client.post, "/x/"):
                    self.assert_refused(send, url, {"name": "x", "owner": self.me})

    def test_a_row_with_a_field_named_query_can_be_deleted(self):
        with mock.patch.object(Team, "query", "tides", create=True):
            self.assertEqual(self.api().delete("/x/1/").status_code, 204)

    def test_a_loaded_row_that_is_deleted_in_sql_needs_delete(self):
        def update(view, request, **_):
            connection.cursor().execute(f"DELETE FROM {Team._meta.db_table} WHERE id = %s", [view.get_object().pk])
            return Response()

        Hand.objects.all().delete()
        self.assert_refused(self.api(user=self.user("cy", "clerk"), update=update).put, "/x/1/")
        self.assertEqual(self.api(update=update).put("/x/1/").status_code, 200)

    def test_an_update_is_judged_by_the_fields_that_change(self):
        client, whole = self.api(), {"owner": self.me, "name": "x", "level": 0, "labels": []}
        self.assertEqual((client.put("/x/1/", whole).status_code, team().name), (200, "x"))
        self.assert_refused(client.put, "/x/1/", {**whole, "level": 1})
        clerk = self.api(user=self.user("cy", "clerk"))
        self.assertEqual(clerk.put("/x/1/", {**whole, "name": "y"}).status_code, 200)
        for change in {"owner": self.other}, {"labels": [2]}:
            self.assert_refused(clerk.patch, "/x/1/", change)

    def test_a_field_that_is_stored_in_another_table_counts_whenever_it_is_sent(self):
        client = self.api(serializer_class=serializer(Team, ["name", "hands"]))
        self.assert_refused(client.patch, "/x/1/", {"hands": [1, 2]})
        self.assertEqual(client.patch("/x/1/", {"name": "x"}).status_code, 200)

    def test_a_write_does_not_vouch_for_itself(self):
        def in_bulk(_, data):
            return Hand.objects.bulk_create([Hand(**data)])[0]

        def unreported(_, data):
            Hand.objects.bulk_create([Hand(**data)], ignore_conflicts=True)
            return Hand.objects.latest("pk")

        for own, allowed in ({}, 201), ({"create": in_bulk}, 201), ({"create": unreported}, 403):
            client = self.api(Hand, serializer_class=serializer(Hand, **own))
            self.assert_refused(client.post, "/x/", {"team": 2, "user": self.me})
            self.assertEqual(client.post("/x/", {"team": 1, "user": "cy"}).status_code, allowed)
        self.assert_refused(client.patch, "/x/1/", {"team": 2})
        self.assertEqual(client.patch(f"/x/{Hand.objects.latest('pk').pk}/", {"user": "di"}).status_code, 200)

    def test_a_create_that_changes_a_row_is_judged_as_that(self):
        def create(_, data):
            return Team.objects.update_or_create(data, pk=self.key)[0]

        client, self.key = self.api(serializer_class=serializer(Team, ["owner"], create=create)), 2
        self.assert_refused(client.post, "/x/", {"owner": self.me})
        for self.key in 1, 3:
            self.assertEqual(client.post("/x/", {"owner": self.me}).status_code, 201)

    def test_a_views_own_insert_is_its_check(self):
        client = self.api(perform_create=lambda _, form: Team.objects.create(owner=form.validated_data["owner"]))
        self.assert_refused(client.post, "/x/", {"owner": self.other})
        self.assertEqual(client.post("/x/", {"owner": self.me}).status_code, 201)

    def test_what_is_the_apps_own_doing_keeps_working(self):
        def retrieve(view, request, pk):
            row = view.get_object()
            row.level += 1
            row.save()
            return Response()

        @action(["post"], detail=True)
        @require("app/teams", action="read", deferred=True)
        def visit(view, request, pk):
            return retrieve(view, request, pk)

        def archive(view, row):
            row.level = -1
            row.save()
            Team.objects.filter(pk=2).update(name="bulk")
            Staff.objects.filter(pk=2).get().delete()

        client = self.api(retrieve=retrieve, visit=visit, perform_destroy=archive)
        statuses = [client.get("/x/2/"), client.post("/x/2/visit/"), client.delete("/x/1/"), client.delete("/x/2/")]
        self.assertEqual([*map(outcome, statuses)], [200, 200, 204, (403, "no_grant")])
        self.assertEqual((team().level, team(2).level, team(2).name), (-1, 2, "bulk"))
        checked = self.api(options={"check_writes": True}, retrieve=retrieve, visit=visit)
        self.assert_refused(checked.get, "/x/2/")
        self.assert_refused(checked.post, "/x/2/visit/")

    def test_a_save_under_get_is_judged(self):
        def retrieve(view, request, pk):
            form = view.get_serializer(view.get_object(), data=request.query_params, partial=True)
            form.is_valid()
            form.save()
            return Response()

        self.assert_refused(self.api(retrieve=retrieve).get, "/x/1/?level=3")

    def test_a_key_that_a_deletion_clears_is_no_change(self):
        def update(view, request, **_):
            view.get_object().after.delete()
            return Response()

        Team.objects.filter(pk=1).update(after=Team.objects.create(owner=self.me))
        guard = guard_with(ROLES.replace("#level", "#after"))
        client = self.serve(*routed(x=viewset(Team, update=update)), user=self.ana, RBAC_GUARD=guard)
        self.assertEqual((client.put("/x/1/").status_code, team().after), (200, None))

    def test_a_swallowed_refusal_and_shadow_mode_still_refuse(self):
        def careless(view, form):
            try:
                form.save()
            except Exception:
                Label.objects.create()

        self.assert_refused(self.api(perform_update=careless).patch, "/x/1/", {"level": 1})
        self.assertEqual(Label.objects.count(), 2)
        for options in {"mode": "shadow"}, {"mode": "shadow", "check_writes": True}:
            self.assert_refused(self.api(options=options).patch, "/x/1/", {"level": 1})

    def test_a_refusal_leaves_a_test_cases_transaction_usable(self):
        @authenticated
        def view(request):
            with transaction.atomic(savepoint=False):
                team().labels.add(2)
                Team(1, self.other).save()
            return HttpResponse()

        client = self.serve(path("v", view), user=self.ana, RBAC_GUARD=guard_with(ROLES, check_writes=True))
        self.assert_refused(client.post, "/v")

    def test_generic_keys_and_links_that_go_both_ways(self):
        one, two, fixed, hidden = Pal.objects.bulk_create(map(Pal, range(1, 5)))
        free, denied = (Sticker.objects.create(pk=key, about=two) for key in (8, 9))
        view = authenticated(lambda request: (work(), HttpResponse())[1])
        client = self.serve(path("v", view), user=self.ana, RBAC_GUARD=guard_with(ROLES, check_writes=True))
        for work in (  # noqa: B007
            lambda: Sticker.objects.create(about=hidden),
            lambda: one.stickers.add(denied),
            lambda: hidden.stickers.add(free),
            lambda: one.friends.add(fixed),
            two.stickers.clear,
            two.delete,
        ):
            self.assert_refused(client.post, "/v")
        for work in lambda: one.stickers.add(free), lambda: one.friends.add(two), one.delete:  # noqa: B007
            before = every_row()
            self.assertEqual((client.post("/v").status_code, every_row() != before), (200, True))


class HiddenFields(Writes):
    FIELDS = ("id", "name", "salary", "yearly", "initial")

    def staff(self, **own):
        return self.api(Staff, **{"serializer_class": serializer(Staff, self.FIELDS), **own})

    def test_a_row_is_shown_without_the_field_and_what_may_come_of_it(self):
        def other(view, request):
            return Response({"rows": serializer(Staff, self.FIELDS)(view.get_queryset(), many=True).data})

        client, shown = self.staff(other=action(["get"], detail=False)(other)), {"id": 2, "name": "Bo", "initial": "B"}
        own, theirs = client.get("/x/").json()
        self.assertEqual((own["salary"], own["yearly"], theirs), (7001, 84012, shown))
        self.assertEqual([client.get("/x/2/").json(), client.get("/x/other/").json()["rows"][1]], [shown] * 2)
        self.assertNotContains(client.get("/x/2/", **BROWSER), "3001")

    def test_it_is_not_required_and_counts_as_changed_if_it_is_sent(self):
        client = self.staff()
        self.assertEqual(client.put("/x/2/", {"name": "Cy"}).json(), {"id": 2, "name": "Cy", "initial": "C"})
        self.assertEqual(client.put("/x/1/", {"name": "Cy"}).status_code, 400)
        client = self.staff(user=self.user("cy", "auditor"))
        for guess in 3001, 3002:
            self.assert_refused(client.patch, "/x/2/", {"salary": guess})

    def test_the_stock_backends_do_not_use_it(self):
        fields = dict.fromkeys(["ordering_fields", "search_fields", "filterset_fields"], ("name", "salary"))
        backends = filters.OrderingFilter, filters.SearchFilter, DjangoFilterBackend
        queries = "ordering=salary", "ordering=-name", "search=3001", "search=Bo", "salary=3001", "name=Bo"

        def found():
            client = self.staff(filter_backends=backends, **fields)
            return [[row["id"] for row in client.get(f"/x/?{each}").json()] for each in queries]

        self.assertEqual(found(), [[1, 2], [2, 1], [], [2], [1, 2], [2]])
        Staff.objects.update(owner=self.me)
        self.assertEqual(found(), [[2, 1], [2, 1], [2], [2], [2], [2]])

    def test_no_list_is_ordered_by_it(self):
        def orders(rows=None):
            listed = self.staff(queryset=Staff.objects.all() if rows is None else rows).get("/x/").json()
            client, url = self.admin(Staff)
            in_admin = [row.pk for row in client.get(url).context["cl"].result_list]
            return [row["id"] for row in listed], in_admin

        rich = models.Case(models.When(salary__gt=5000, then=1), default=0)
        for ordering in ["salary", "name"], [models.F("salary").asc(), Lower("name"), "name"], [rich, "name"]:
            with mock.patch.object(Staff._meta, "ordering", ordering):
                self.assertEqual(orders(), ([1, 2], [1, 2]))
        for rows in Staff.objects.all(), Staff.objects.annotate(count=models.Count("pk")):
            self.assertEqual(orders(rows.order_by("salary"))[0], [1, 2])
        self.assertEqual(orders(Staff.objects.annotate(rank=-models.F("pk")).order_by("rank"))[0], [2, 1])
        Staff.objects.update(owner=self.me)
        with mock.patch.object(Staff._meta, "ordering", ["salary", "name"]):
            self.assertEqual(orders(), ([2, 1], [2, 1]))

    def test_nor_is_a_link_or_a_select_box_that_takes_the_models_order(self):
        def offered(response):
            return [int(key) for key in re.findall(r'<option value="(\d)"', response.content.decode())]

        def plain_select(staff_admin, field, request, **options):
            return field.formfield()

        Staff.objects.update(boss=models.F("pk"))
        with mock.patch.object(Staff._meta, "ordering", ["salary"]):
            client = self.api(Staff, filter_backends=[filters.OrderingFilter])
            for query, keys in ("boss", [1, 2]), ("-boss", [2, 1]):
                self.assertEqual([row["id"] for row in client.get(f"/x/?ordering={query}").json()], keys)
            self.assertEqual(offered(client.get("/x/", **BROWSER)), [1, 2])
            client, url = self.admin(Staff, list_display=["name", "boss"], formfield_for_foreignkey=plain_select)
            self.assertEqual([row.pk for row in client.get(f"{url}?o=2").context["cl"].result_list], [1, 2])
            self.assertEqual(offered(client.get(f"{url}add/")), [1, 2])

    def test_the_admins_queryset_is_not_ordered_by_it(self):
        def page(staff_admin, request):
            return HttpResponse(",".join(row.name for row in staff_admin.get_queryset(request)))

        client, url = self.admin(Staff, changelist_view=page)
        with mock.patch.object(Staff._meta, "ordering", ["salary"]):
            self.assertEqual(client.get(url).content, b"Ana,Bo")

    def test_a_cursor_does_not_spell_it_out(self):
        def cursor():
            pages = type("Pages", (pagination.CursorPagination,), {"page_size": 1, "ordering": "salary"})
            url = (client := self.staff(pagination_class=pages)).get("/x/").json()["next"]
            return base64.b64decode(unquote(url.split("cursor=")[1])), client.get(url).json()["results"][0]["id"]

        self.assertEqual(cursor(), (b"p=1", 2))
        Staff.objects.update(owner=self.me)
        self.assertEqual(cursor(), (b"p=3001", 1))

    def test_the_admin_shows_a_models_error_about_it_without_its_words(self):
        client, url = self.admin(Staff)
        with mock.patch.object(Staff, "clean", side_effect=ValidationError({"salary": "3001?", "name": "Too short"})):
            page = client.post(f"{url}2/change/", {"owner": self.other, "name": "Cy"}).content.decode()
        self.assertEqual([each in page for each in ("may not see", "Too short", "3001")], [True, True, False])

    def test_without_the_setting_the_row_is_hidden_and_start_up_warns(self):
        logging.disable(logging.NOTSET)
        self.addCleanup(logging.disable, logging.CRITICAL)
        with self.assertLogs("rbac_middleware", "WARNING") as logs:
            self.assertEqual([row["id"] for row in self.staff(rbac_hide_fields=False).get("/x/").json()], [1])
        self.assertIn("set rbac_hide_fields = True", "".join(logs.output))

    def test_the_admin_leaves_it_out(self):
        listed = {"list_display": ("name", "salary", "yearly"), "list_editable": ("salary",), "ordering": ("salary",)}
        more = {"search_fields": ("name", "salary"), "list_filter": ("salary",), "readonly_fields": ("yearly",)}
        client, url = self.admin(Staff, **listed, **more)
        for page in "", "2/change/":
            answer = client.get(url + page)
            self.assertEqual(
                [each in answer.content.decode() for each in ("Bo", "3001", "36012")], [True, False, False]
            )
        self.assertContains(client.get(f"{url}1/change/"), "7001")
        self.assertNotContains(client.get(f"{url}?q=3001"), ">Bo<")
        self.assertEqual(client.get(f"{url}?salary__gt=5000").status_code, 400)
        saved = client.post(f"{url}2/change/", {"owner": self.other, "name": "Cy", "salary": 1})
        self.assertEqual(
            (saved.status_code, Staff.objects.values_list("name", "salary").get(pk=2)), (302, ("Cy", 3001))
        )


class Admin(Writes):
    def test_a_row_is_judged_with_its_links_and_no_message_shows_after_a_refusal(self):
        client, url = self.admin()
        form = {"owner": self.other, "level": 0}
        self.assertEqual(client.post(f"{url}add/", {**form, "labels": [1]}).status_code, 302)
        client.get(url)
        self.assert_refused(client.post, f"{url}3/change/", {**form, "labels": [2]})
        self.assert_refused(client.post, f"{url}add/", {**form, "labels": [2]})
        self.assertNotContains(client.get(url), "successfully")

    def test_a_field_that_may_not_change_is_read_only(self):
        for user, editable in (self.ana, ["name", "owner"]), (self.user("cy", "clerk"), ["name"]):
            client, url = self.admin(user=user, exclude=["after"])
            page = client.get(f"{url}1/change/").content.decode()
            self.assertEqual([each for each in ("name", "owner", "level") if f'name="{each}"' in page], editable)
            self.assertEqual(("field-level" in page, "field-after" in page), (True, False))
            answer = client.post(f"{url}1/change/", {"owner": self.me, "name": user.username, "level": 5})
            self.assertEqual((answer.status_code, team().name, team().level), (302, user.username, 0))

    def test_a_models_error_about_a_read_only_field_is_shown(self):
        client, url = self.admin()
        with mock.patch.object(Team, "clean", side_effect=ValidationError({"level": "Too low"})):
            self.assertContains(client.post(f"{url}1/change/", {"owner": self.me}), "Too low")

    def test_an_editable_list_changes_only_what_it_may(self):
        client, url = self.admin(list_display=["id", "name", "level"], list_editable=["name", "level"])
        form = {"form-TOTAL_FORMS": 1, "form-INITIAL_FORMS": 1, "form-0-name": "x", "form-0-level": 5, "_save": 1}
        self.assertEqual(client.post(url, {**form, "form-0-id": 1}).status_code, 302)
        self.assertEqual((team().name, team().level), ("x", 0))
        self.assert_refused(client.post, url, {**form, "form-0-id": 2})

    def test_an_editable_list_is_saved_as_shown_beside_a_row_that_may_not_change(self):
        client, url = self.admin(list_display=["id", "name"], list_editable=["name"], ordering=["id"])
        formset = client.get(url).context["cl"].formset
        shown = {field.html_name: field.value() for form in (formset.management_form, *formset) for field in form}
        self.assertIn("form-0-name", shown)
        self.assertEqual(client.post(url, {**shown, "form-0-name": "x", "_save": 1}).status_code, 302)
        self.assertEqual((team().name, team(2).name), ("x", ""))

    def test_a_deletion_needs_delete_on_the_rows_of_an_inline(self):
        client, url = self.admin(inlines=[Hands])
        Team.objects.update(owner=self.me)
        self.assert_refused(client.post, f"{url}2/delete/", {"post": "yes"})
        self.assert_refused(client.post, url, {"action": "delete_selected", "_selected_action": [2], "post": "yes"})
        self.assertEqual((client.post(f"{url}1/delete/", {"post": "yes"}).status_code, Hand.objects.count()), (302, 1))

    def test_an_actions_writes_are_its_own(self):
        def promote(_, request, rows):
            Team(2, self.other, level=9).save()

        guard = guard_with("conditions: {}\nroles: {author: {permissions: {app/teams/1: all}}}")
        client, url = self.admin(actions=[promote], save_model=lambda *_: Team(2, self.me).save())
        self.assert_refused(client.post, f"{url}1/change/", {"owner": self.me})
        with self.settings(RBAC_GUARD=guard):
            (client := Client()).force_login(self.ana)
            self.assertEqual(client.post(url, {"action": "promote", "_selected_action": [1]}).status_code, 302)
        self.assertEqual(team(2).level, 9)

    def test_a_page_of_the_apps_needs_update_on_the_whole_row(self):
        from django.contrib.auth.admin import UserAdmin

        roles = "roles: {author: {permissions: {auth/user#password: deny update, auth/user: all}}}\nproducts: [auth]"
        self.serve(site_with({User: type("Users", (RBACModelAdmin, UserAdmin), {})}), RBAC_GUARD=guard_with(roles))
        (client := Client()).force_login(self.ana)
        pages = [client.get(f"/admin/auth/user/{self.bo.pk}/{page}/") for page in ("change", "password")]
        self.assertEqual([page.status_code for page in pages], [200, 403])
        self.assertContains(pages[0], 'name="first_name"')
