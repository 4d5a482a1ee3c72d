"""RBAC_ON_REFUSAL, the login page, identity by path, and drf-spectacular's schema."""

import inspect
from unittest import mock

from django.conf import settings
from django.conf.urls.i18n import i18n_patterns
from django.core import checks
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.urls import path
from rbac_middleware.adapters.rest_framework import RBACMixin
from rest_framework import authentication, generics, serializers
from rest_framework.decorators import action, api_view
from rest_framework.exceptions import NotFound
from rest_framework.response import Response
from rest_framework.views import exception_handler

from rbac_middleware import ConfigurationError, authenticated, current_access, public, require

from .access import guard_with, who
from .base import BROWSER, Case, outcome
from .cases_rest import echo, routed
from .models import Comment, Note
from .urls import Notes

READY = {"RBAC_ON_REFUSAL": "rbac_middleware.adapters.rest_framework.on_refusal"}


def enveloped(error, context):
    response = exception_handler(error, context)
    if response is None:
        return None
    response.data = {"error": response.data["detail"], "code": response.data["detail"].code}
    response["X-Asked"] = f"{getattr(error, 'action', None)} {getattr(error, 'target', None)}"
    return response


def with_settings(**more):
    return {"REST_FRAMEWORK": {**settings.REST_FRAMEWORK, **more}}


def page(mark):
    return mark(lambda request: HttpResponse("page"))


class OnRefusal(Case):
    def rest(self, *patterns, **options):
        return self.serve(*patterns, **READY, **with_settings(EXCEPTION_HANDLER=enveloped), **options)

    def test_the_handler_answers_or_leaves_it_to_the_guard(self):
        def handler(request, refusal):
            return (
                HttpResponse(f"{request.native.user} {refusal.target}", status=418) if refusal.status == 403 else None
            )

        client = self.serve(path("p", page(require("app/payroll"))), RBAC_ON_REFUSAL=handler)
        self.assertEqual(outcome(client.get("/p")), (401, "unauthenticated"))
        client.force_login(self.ana)
        answer = client.get("/p", **BROWSER)
        self.assertEqual((answer.status_code, answer.content), (418, b"ana app/payroll"))
        self.assertIn("no-store", answer["Cache-Control"])

    def test_a_wrong_handler_lets_nobody_in(self):
        for handler in "no.such.handler", 7, lambda request, refusal: False:
            with self.assertRaisesRegex(ConfigurationError, "RBAC_ON_REFUSAL|must return a response"):
                self.serve(path("p", page(authenticated)), RBAC_ON_REFUSAL=handler).get("/p")

    def test_the_ready_one_uses_the_exception_handler_and_rest_frameworks_words(self):
        client = self.rest(routed(Notes), path("p", page(authenticated)))
        answer = client.get("/n/")
        self.assertEqual((answer.status_code, answer["WWW-Authenticate"]), (401, "Token"))
        self.assertEqual(answer.json()["code"], "not_authenticated")
        self.assertEqual(outcome(client.get("/p")), (401, "unauthenticated"))
        client.force_login(self.ana)
        answer = client.delete("/n/b1/")
        self.assertEqual((answer.status_code, answer["X-Asked"]), (403, "delete app/notes/b1"))
        self.assertEqual(answer.json()["error"], "You do not have permission to perform this action.")

    def test_a_message_and_a_challenge_that_is_lacking_are_kept(self):
        client = self.rest(echo(require("app/payroll", message="Ask HR"), authentication.SessionAuthentication))
        answer = client.get("/echo")
        self.assertEqual((answer.status_code, answer.json()["code"]), (403, "not_authenticated"))
        client.force_login(self.ana)
        self.assertEqual(client.get("/echo").json(), {"error": "Ask HR", "code": "permission_denied"})

    def test_a_rate_limit_is_throttled(self):
        guard = guard_with("rate_limits: {subjects: 1/hour}")
        client = self.rest(routed(Notes), user=self.ana, RBAC_GUARD=guard)
        answer = [client.get("/n/") for _ in range(3)][-1]
        self.assertEqual((answer.status_code, answer.json()["code"]), (429, "throttled"))
        self.assertGreater(int(answer["Retry-After"]), 0)

    def test_a_concealed_note_and_a_missing_one_get_the_same_answer(self):
        @api_view()
        @require("app/notes/{slug}", deferred=True, conceal=True)
        def note(request, slug):
            current_access().enforce("read", f"app/notes/{slug}", obj=get_object_or_404(Note, slug=slug))
            return Response()

        client = self.rest(path("<slug>", note), user=self.ana)
        hidden, absent = (client.get(f"/{slug}") for slug in ("b1", "b2"))
        self.assertEqual((hidden.status_code, hidden.json()["code"]), (404, "not_found"))
        self.assertEqual(seen(hidden), seen(absent))

    def test_the_browsable_api_lists_no_rows_to_a_refused_caller(self):
        class CommentSerializer(serializers.ModelSerializer):
            class Meta:
                model, fields = Comment, ("note",)

        view = require("app/payroll")(type("Add", (generics.CreateAPIView,), {"serializer_class": CommentSerializer}))
        answer = self.serve(path("c", view.as_view()), user=self.ana, **READY).post("/c", **BROWSER)
        self.assertContains(answer, "You do not have permission", status_code=403)
        self.assertNotContains(answer, "Note object", status_code=403)


def seen(response):
    """All that a caller gets, but for the time."""
    return (
        response.status_code,
        response.content,
        {name: value for name, value in response.items() if name != "Expires"},
    )


class Concealing(Case):
    def answers(self, client, *slugs):
        requests = ("get", ""), ("patch", ""), ("delete", ""), ("options", ""), ("post", "blank/")
        return [[seen(getattr(client, verb)(f"/n/{slug}/{rest}")) for verb, rest in requests] for slug in slugs]

    def test_a_row_that_may_not_be_read_gets_the_views_own_404(self):
        class Worded(Notes):
            rbac_conceal = True

            def get_object(self):
                if not Note.objects.filter(slug=self.kwargs["slug"]).exists():
                    raise NotFound("We have no such note")
                return super().get_object()

        events = []
        for kind in type("Hidden", (Notes,), {"rbac_conceal": True}), Worded:
            client = self.serve(routed(kind), user=self.ana, RBAC_GUARD=guard_with(audit=events.append))
            hidden, absent = self.answers(client, "b1", "b2")
            self.assertEqual(hidden, absent)
            self.assertEqual(hidden[0][:2], (404, b'{"detail":"No Note matches the given query."}'))
        self.assertEqual({each.target for each in events if each.kind == "refuse"}, {"app/notes/b1"})

    def test_the_model_may_say_it_and_a_view_may_differ(self):
        self.enterContext(mock.patch.object(Note, "rbac_conceal", True, create=True))
        client = self.serve(routed(type("Hidden", (Notes,), {})), user=self.ana)
        self.assertEqual([client.get(f"/n/{slug}/").status_code for slug in ("a1", "b1")], [200, 404])
        client = self.serve(routed(type("Shown", (Notes,), {"rbac_conceal": False})), user=self.ana)
        self.assertEqual(client.get("/n/b1/").status_code, 403)

    def test_a_row_that_may_be_read_is_still_403(self):
        client = self.serve(
            routed(type("Hidden", (Notes,), {"rbac_conceal": True})), user=self.user("cy", "author reader")
        )
        self.assertEqual(outcome(client.delete("/n/b1/")), (403, "no_grant"))


class SigningIn(Case):
    def test_check_warns_of_a_login_url_that_leads_nowhere(self):
        urls = path("in/", page(public), name="in"), *i18n_patterns(path("door/", page(public)))
        for url in "/accounts/login/", "no-such-name", "/in/", "in", "/door", "http://localhost/sso", None:
            self.serve(*urls, LOGIN_URL=url)
            warned = "rbac.W002" in [each.id for each in checks.run_checks(tags=["urls"])]
            self.assertEqual(warned, url in ("/accounts/login/", "no-such-name"), url)

    def test_a_client_with_a_token_is_not_sent_to_the_login_page(self):
        client = self.serve(path("p", page(authenticated)))
        answers = (client.get("/p", **BROWSER, HTTP_AUTHORIZATION=each) for each in ("Bearer old", "Basic cHJveHk6"))
        self.assertEqual([each.status_code for each in answers], [401, 302])

    def test_a_language_in_the_path_does_not_choose_other_sources(self):
        guard = guard_with(identity={"/v1": lambda request: None, "/": who})
        urls = i18n_patterns(path("v1/p", page(authenticated)), path("p", page(authenticated)))
        client = self.serve(*urls, user=self.ana, RBAC_GUARD=guard)
        self.assertEqual([client.get(each).status_code for each in ("/de/p", "/de/v1/p")], [200, 401])

    def test_a_prefix_with_a_language_or_a_script_name_does_not_fall_to_other_sources(self):
        guard = guard_with(identity={"/de/p": lambda request: None, "/api": lambda request: None, "/": who})
        client = self.serve(
            *i18n_patterns(path("p", page(authenticated))),
            path("q", page(authenticated)),
            user=self.ana,
            RBAC_GUARD=guard,
        )
        self.assertEqual(client.get("/de/p").status_code, 401)
        self.assertEqual([client.get("/q", SCRIPT_NAME=each).status_code for each in ("/api", "")], [401, 200])

    def test_an_entry_for_one_language_does_not_choose_other_sources(self):
        guard = guard_with("routes: {/de/v1/p: authenticated}", identity={"/v1": lambda request: None, "/": who})
        client = self.serve(*i18n_patterns(path("v1/p", page(authenticated))), user=self.ana, RBAC_GUARD=guard)
        self.assertEqual(client.get("/de/v1/p").status_code, 401)


class Schema(Case):
    def operations(self, roles=""):
        class Described(Notes):
            @action(detail=False)
            @public
            def about(self, request):
                return Response()

        options = with_settings(DEFAULT_SCHEMA_CLASS="drf_spectacular.openapi.AutoSchema")
        self.serve(routed(Described), RBAC_GUARD=guard_with(roles), **options)
        from drf_spectacular.generators import SchemaGenerator

        paths = SchemaGenerator().get_schema(public=True)["paths"]
        return {f"{method} {url}": each for url, item in paths.items() for method, each in item.items()}

    def test_only_what_a_visitor_may_do_needs_no_sign_in(self):
        for roles, expected in ("", []), ("anonymous_roles: [reader]", ["get /n/", "get /n/{slug}/"]):
            is_open = [name for name, each in self.operations(roles).items() if {} in each["security"]]
            self.assertEqual(sorted(is_open), sorted([*expected, "get /n/about/"]))

    def test_the_mixin_describes_no_operation(self):
        self.assertEqual({each.get("description") for each in self.operations().values()}, {None})
        self.assertIn("viewset", inspect.getdoc(RBACMixin))
