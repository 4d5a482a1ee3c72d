"""REST framework: its sign-in, marks on its views, and RBACMixin."""

import base64
from unittest import mock

from django.core.exceptions import PermissionDenied
from django.db import connection
from django.urls import include, path
from rbac_middleware.adapters.rest_framework import RBACMixin
from rest_framework import authentication, generics, permissions, routers, serializers, viewsets
from rest_framework.authtoken.models import Token
from rest_framework.decorators import action, api_view, authentication_classes
from rest_framework.response import Response

from rbac_middleware import Subject, authenticated, current_access, public, require
from rbac_middleware.testing import acting_as

from .access import guard, guard_with
from .base import BROWSER, Case, outcome, slugs
from .models import Comment, Note
from .urls import Notes, NoteSerializer

CSRF = "a" * 32


def echo(mark, *classes):
    @api_view(["GET", "POST"])
    @authentication_classes(classes)
    @mark
    def view(request):
        return Response([request.user.username, type(request.successful_authenticator).__name__, request.data.get("a")])

    return path("echo", view)


def routed(kind):
    (router := routers.DefaultRouter()).register("n", kind, "n")
    return path("", include(router.urls))


def catch_all(error, context):
    return Response(status=500)


class SignIn(Case):
    def test_the_classes_run_once_and_the_view_sees_their_result(self):
        client, kind = (
            self.serve(echo(authenticated, authentication.TokenAuthentication)),
            authentication.TokenAuthentication,
        )
        client.credentials(HTTP_AUTHORIZATION=f"Token {Token.objects.create(user=self.ana)}")
        with mock.patch.object(kind, "authenticate", autospec=True, side_effect=kind.authenticate) as spy:
            self.assertEqual(client.post("/echo", {"a": 1}).json(), ["ana", "TokenAuthentication", 1])
        self.assertEqual(spy.call_count, 1)

    def test_a_session_does_not_count_where_the_view_takes_only_tokens(self):
        answer = self.serve(echo(authenticated, authentication.TokenAuthentication), user=self.ana).get("/echo")
        self.assertEqual((outcome(answer), answer["WWW-Authenticate"]), ((401, "unauthenticated"), "Token"))

    def test_with_no_challenge_it_is_a_403(self):
        answer = self.serve(echo(authenticated, authentication.SessionAuthentication)).get("/echo")
        self.assertEqual((outcome(answer), "WWW-Authenticate" in answer), ((403, "unauthenticated"), False))

    def test_wrong_credentials_get_the_views_own_answer_even_where_it_is_public(self):
        for mark in authenticated, public:
            client = self.serve(echo(mark, authentication.TokenAuthentication))
            with mock.patch.dict(connection.settings_dict, ATOMIC_REQUESTS=True):
                answer = client.get("/echo", HTTP_AUTHORIZATION="Token wrong")
            self.assertEqual((answer.status_code, answer.json()), (401, {"detail": "Invalid token."}))
            self.assertEqual((answer["WWW-Authenticate"], len(slugs())), ("Token", 5))
        self.assertEqual(client.get("/echo").json(), ["", "NoneType", None])

    def test_the_csrf_check_holds_and_leaves_the_body(self):
        client = self.serve(echo(authenticated, authentication.SessionAuthentication), user=self.ana, csrf=True)
        client.cookies["csrftoken"] = CSRF
        self.assertContains(client.post("/echo", {"a": "1"}), "CSRF Failed", status_code=403)
        for answer in (
            client.post("/echo", {"a": "1"}, HTTP_X_CSRFTOKEN=CSRF),
            client.post("/echo", {"a": "1", "csrfmiddlewaretoken": CSRF}, format="multipart"),
            client.post("/echo", f"a=1&csrfmiddlewaretoken={CSRF}", content_type="application/x-www-form-urlencoded"),
        ):
            self.assertEqual(answer.json(), ["ana", "SessionAuthentication", "1"])

    def test_wrong_passwords_count_against_the_failures_limit(self):
        self.ana.set_password("right")
        self.ana.save()
        for mark, more in (authenticated, ""), (public, ""), (authenticated, ", anonymous: 1/hour"):
            limited = guard_with(f"rate_limits: {{failures: 2/hour{more}}}")
            client = self.serve(echo(mark, authentication.BasicAuthentication), RBAC_GUARD=limited)
            statuses = [
                client.get("/echo", HTTP_AUTHORIZATION=f"Basic {base64.b64encode(b'ana:' + each).decode()}").status_code
                for each in (b"right", b"a", b"right", b"b", b"c", b"right")
            ]
            self.assertEqual(statuses, [200, 401, 200, 401, 429, 429])

    def test_wrong_tokens_count_and_neither_a_right_one_nor_a_failed_csrf_check_does(self):
        view = echo(authenticated, authentication.TokenAuthentication, authentication.SessionAuthentication)
        client = self.serve(view, user=self.ana, csrf=True, RBAC_GUARD=guard_with("rate_limits: {failures: 1/hour}"))
        self.assertEqual([client.post("/echo").status_code for _ in range(2)], [403, 403])
        tokens = "a", "b", Token.objects.create(user=self.ana)
        statuses = [client.get("/echo", HTTP_AUTHORIZATION=f"Token {each}").status_code for each in tokens]
        self.assertEqual(statuses, [401, 429, 200])

    def test_djangos_own_errors_from_a_class_get_the_views_own_answer(self):
        class Suspended(authentication.BaseAuthentication):
            def authenticate(self, request):
                raise PermissionDenied("Suspended")

        for mark in authenticated, public:
            answer = self.serve(echo(mark, Suspended), user=self.ana).get("/echo")
            self.assertEqual((answer.status_code, answer.json()), (403, {"detail": "Suspended"}))

    def test_acting_as(self):
        with acting_as(guard, Subject(str(self.bo.pk), ["author"])):
            self.assertEqual(self.client.get("/api/notes/").json()["count"], 1)


class Marks(Case):
    def test_each_action_of_a_viewset_has_its_own(self):
        @authenticated
        class Set(viewsets.ModelViewSet):
            queryset, serializer_class = Note.objects.all(), NoteSerializer

            @require("app/notes/{pk}")
            def retrieve(self, request, pk, format=None):
                return Response()

            @require("app/notes")
            def update(self, request, **kwargs):
                return Response()

            @action(detail=False)
            @require("other")
            def mixedCase(self, request):
                return Response()

        client = self.serve(routed(Set), user=self.user("cy", "reader"))
        statuses = [client.get(f"/n/{rest}").status_code for rest in ("", "1/", "7/", "7.json", "007/", "mixedCase/")]
        self.assertEqual(statuses, [200, 200, 403, 403, 400, 403])
        self.assertEqual([client.patch("/n/1/").status_code, client.options("/n/7/").status_code], [403, 403])
        self.assertEqual(client.delete("/n/").json(), {"detail": 'Method "DELETE" not allowed.'})

    def test_the_table_sees_no_format_suffix(self):
        class Set(viewsets.ReadOnlyModelViewSet):
            queryset, serializer_class, lookup_field = Note.objects.all(), NoteSerializer, "slug"

        table = guard_with('routes: {/: public, /n: app/notes, "/n/{slug}": "app/notes/{slug}"}')
        client = self.serve(routed(Set), user=self.user("cy", "reader"), RBAC_GUARD=table)
        statuses = [client.get(each).status_code for each in ("/n/payroll.json", "/n/a1.json/", "/n.json", "/.json")]
        self.assertEqual(statuses, [403, 200, 200, 200])


class Mixin(Case):
    def setUp(self):
        self.client.force_authenticate(self.ana)

    def note(self, slug, owner=None, **more):
        return {"slug": slug, "owner": (owner or self.ana).pk, **more}

    def test_the_list_is_filtered_before_it_is_paged(self):
        page = self.client.get("/api/notes/?page=2").json()
        self.assertEqual((page["count"], [each["slug"] for each in page["results"]]), (3, ["a3"]))
        self.assertEqual([each["slug"] for each in self.client.get("/api/overriding/").json()], ["a1", "a2", "a3"])

    def test_an_object_is_checked_once_it_is_loaded(self):
        for rest in "notes/payroll/", "notes/payroll.json", "overriding/PAYROLL/":
            self.assertEqual(outcome(self.client.get(f"/api/{rest}")), (403, "denied_by_rule"))
        self.assertEqual(
            [self.client.get(f"/api/notes/{each}/").status_code for each in ("a1", "b1", "x")], [200, 403, 404]
        )
        self.assertEqual([self.client.delete(f"/api/notes/{each}/").status_code for each in ("b1", "a1")], [403, 204])
        self.assertEqual(slugs(), ["a2", "a3", "b1", "payroll"])

    def test_a_refused_creation_keeps_nothing(self):
        before = slugs()
        for refused in self.note("new", self.bo), self.note("7"), self.note("a1/x"), self.note(".."):
            self.assertEqual(self.client.post("/api/notes/", refused).status_code, 403)
        self.assertEqual(
            self.client.post("/api/overriding/", [self.note("x"), self.note("y", self.bo)]).status_code, 403
        )
        self.assertEqual(slugs(), before)
        for allowed in self.note("new"), [self.note("x"), self.note("y")], []:
            self.assertEqual(self.client.post("/api/overriding/", allowed).status_code, 201)
        self.assertEqual(slugs(), sorted([*before, "new", "x", "y"]))

    def test_what_follows_a_refused_save_does_not_run(self):
        sent = []

        class Create(RBACMixin, generics.CreateAPIView):
            serializer_class = NoteSerializer

            def perform_create(self, serializer):
                sent.append(serializer.save(owner=self.request.user).slug)

        client = self.serve(path("c", Create.as_view()), user=self.ana)
        self.assertEqual([client.post("/c", self.note(each, self.bo)).status_code for each in ("7", "8")], [403, 201])
        self.assertEqual(sent, ["8"])

    def test_a_write_or_a_list_that_nothing_checks_is_withheld(self):
        class Forgetful(RBACMixin, viewsets.ModelViewSet):
            queryset, serializer_class = Note.objects.all(), NoteSerializer
            permission_classes = (permissions.DjangoModelPermissionsOrAnonReadOnly,)

            def list(self, request):
                return Response(slugs())

            def perform_create(self, serializer):
                Note.objects.bulk_create([Note(**serializer.validated_data)], ignore_conflicts=True)

        client = self.serve(routed(Forgetful), user=self.user("cy", "admin"))
        self.assertEqual(outcome(client.post("/n/", self.note("new"))), (500, "not_checked"))
        self.assertNotIn("new", slugs())
        self.assertEqual([outcome(client.get("/n/", **each)) for each in ({}, BROWSER)], [(500, "not_checked")] * 2)

    def test_an_update_cannot_move_an_object_out_of_reach_or_into_it(self):
        for rest, change in [
            ("notes/a1", {"owner": self.bo.pk}),
            ("notes/a1", {"slug": "7"}),
            ("notes/b1", {"owner": self.ana.pk}),
            ("overriding/a1", {"owner": self.bo.pk}),
        ]:
            self.assertEqual(self.client.patch(f"/api/{rest}/", change).status_code, 403, change)
        self.assertEqual(sorted(each.slug for each in self.ana.note_set.all()), ["a1", "a2", "a3", "payroll"])
        self.assertEqual(self.client.patch("/api/notes/a1/", {"slug": "a9"}).status_code, 200)

    def test_extra_actions(self):
        self.assertEqual(
            [self.client.post(f"/api/notes/{each}/blank/").status_code for each in ("a1", "b1")], [200, 403]
        )
        self.assertEqual(self.client.post("/api/notes/a1/publish/").status_code, 403)
        self.client.force_authenticate(publisher := self.user("cy", "publisher"))
        Note.objects.create(slug="c1", owner=publisher)
        self.assertEqual(
            [self.client.post(f"/api/notes/{each}/publish/").status_code for each in ("c1", "a1")], [200, 403]
        )

    def test_a_post_that_reads_or_deletes_needs_more_than_create(self):
        class Copying(Notes):
            @action(detail=True, methods=["post"])
            @require("app/notes", action="create", deferred=True)
            def copy(self, request, slug):
                return Response(self.get_object().text)

        patterns = [path(f"{each}/<slug>", Notes.as_view({"post": each})) for each in ("retrieve", "destroy")]
        roles = "roles: {author: {permissions: {app/notes: create, app/notes/a1: all, app/notes/a2: [create, read]}}}"
        client = self.serve(*patterns, routed(Copying), user=self.ana, RBAC_GUARD=guard_with(roles))
        asked = "/retrieve/b1", "/n/b1/copy/", "/destroy/a2", "/retrieve/a2", "/n/a2/copy/", "/destroy/a1"
        self.assertEqual([client.post(each).status_code for each in asked], [403, 403, 403, 200, 200, 204])
        self.assertEqual(slugs(), ["a2", "a3", "b1", "payroll"])

    def test_the_browsable_apis_select_boxes_name_only_readable_rows_and_the_present_one(self):
        class Serializer(serializers.ModelSerializer):
            note = serializers.SlugRelatedField("slug", queryset=Note.objects.all())
            also = serializers.SlugRelatedField("slug", queryset=Note.objects, many=True, required=False)

            class Meta:
                model, fields = Comment, ("note", "text", "owner", "also")

        class Comments(RBACMixin, viewsets.ModelViewSet):
            queryset, serializer_class = Comment.objects.all(), Serializer

        comment = Comment.objects.create(note=Note.objects.get(slug="b1"), owner=self.ana)
        client = self.serve(routed(Comments), user=self.ana)
        for page, times in [
            (client.get("/n/", **BROWSER), [2, 0, 0]),
            (client.post("/n/", {"note": "a1"}, format="multipart", **BROWSER), [2, 0, 0]),
            (client.get(f"/n/{comment.pk}/", **BROWSER), [2, 1, 0]),
        ]:
            found = [page.content.decode().count(f'<option value="{each}"') for each in ("a2", "b1", "payroll")]
            self.assertEqual(found, times)

    def test_it_holds_in_shadow_mode_as_enforce_does(self):
        client = self.serve(user=self.ana, RBAC_GUARD=guard_with(mode="shadow"))
        self.assertEqual(
            (client.get("/api/notes/").json()["count"], client.delete("/api/notes/b1/").status_code), (3, 403)
        )

    def test_forms_and_metadata_offer_only_what_is_allowed(self):
        self.client.force_authenticate(self.user("cy", "author reader"))
        self.assertIn("POST", self.client.options("/api/notes/").json()["actions"])
        self.assertNotIn("actions", self.client.options("/api/notes/a1/").json())
        self.assertNotContains(self.client.get("/api/notes/a1/", **BROWSER), 'data-method="DELETE"')
        self.client.force_authenticate(self.ana)
        self.assertIn("PUT", self.client.options("/api/notes/a1/").json()["actions"])
        self.assertContains(self.client.get("/api/notes/a1/", **BROWSER), 'data-method="DELETE"')
        self.assertNotContains(self.client.get("/api/notes/", **BROWSER), "payroll")

    def test_the_apps_exception_handler_does_not_make_a_crash_of_a_refusal(self):
        @api_view()
        @authenticated
        def plain(request):
            current_access().enforce("read", "other")

        client = self.serve(
            path("p", plain), user=self.ana, REST_FRAMEWORK={"EXCEPTION_HANDLER": f"{__name__}.catch_all"}
        )
        self.assertEqual(outcome(client.get("/p")), (403, "no_grant"))

    def test_tenants(self):
        class Tenanted(RBACMixin, viewsets.ModelViewSet):
            queryset, serializer_class, lookup_field = Note.objects.all(), NoteSerializer, "slug"
            rbac_tenant = "{org}"

        Note.objects.filter(slug="a1").update(org="red")
        Note.objects.filter(slug="a2").update(org="blue")
        red = self.user("cy", "admin", last_name="red")
        client = self.serve(routed(Tenanted), user=red, RBAC_GUARD=guard_with("tenants: {red: {}, blue: {}}"))
        self.assertEqual([each["slug"] for each in client.get("/n/").json()], ["a1"])
        self.assertEqual([client.get(f"/n/{each}/").status_code for each in ("a1", "a2", "a3")], [200, 403, 403])
        self.assertEqual(outcome(client.patch("/n/a1/", {"org": "blue"})), (403, "wrong_tenant"))
        statuses = [client.post("/n/", self.note("new", org=org)).status_code for org in ("blue", None, "red")]
        self.assertEqual(statuses, [403, 403, 201])

    def test_scopes(self):
        class Scoped(RBACMixin, viewsets.ModelViewSet):
            queryset, serializer_class, lookup_field = Note.objects.all(), NoteSerializer, "slug"
            rbac_scope = "{org}"

        for slug, scope in {"a1": "emea/sales", "a2": "apac", "a3": "/emea"}.items():
            Note.objects.filter(slug=slug).update(org=scope)
        client = self.serve(routed(Scoped), user=self.user("cy", "admin@emea"))
        self.assertEqual([each["slug"] for each in client.get("/n/").json()], ["a1"])
        self.assertEqual(
            [client.get(f"/n/{each}/").status_code for each in ("a1", "a2", "a3", "b1")], [200, 404, 403, 404]
        )
        self.assertEqual([client.patch("/n/a1/", {"org": org}).status_code for org in ("apac", "emea")], [403, 200])
