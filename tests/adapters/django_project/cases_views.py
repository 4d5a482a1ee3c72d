"""The middleware, with plain views."""

import functools
import io
import tempfile
import types
from unittest import mock

from django.conf import settings
from django.conf.urls.i18n import i18n_patterns
from django.contrib import admin
from django.contrib.auth.decorators import login_required
from django.contrib.auth.mixins import LoginRequiredMixin
from django.core import checks
from django.core.signals import got_request_exception
from django.core.wsgi import get_wsgi_application
from django.db import connection
from django.http import FileResponse, HttpResponse, StreamingHttpResponse
from django.shortcuts import get_object_or_404, render
from django.urls import include, path, re_path, register_converter
from django.utils.decorators import method_decorator
from django.utils.deprecation import MiddlewareMixin
from django.views.decorators.cache import cache_page, never_cache
from django.views.generic import FormView, View
from rbac_middleware.adapters.django import RBACModelAdmin
from rbac_middleware.adapters.rest_framework import RBACMixin
from rest_framework import generics, viewsets

from rbac_middleware import ConfigurationError, Subject, authenticated, current_access, public, require
from rbac_middleware.admin import Store
from rbac_middleware.testing import acting_as

from .access import guard, guard_with
from .base import BROWSER, Case, outcome, slugs
from .models import Comment, Note

BEFORE, OURS = settings.MIDDLEWARE[:-1], settings.MIDDLEWARE[-1]
ran = []


def view(mark=lambda same: same):
    def answer(request, *args, **kwargs):
        ran.append(request.method)
        return HttpResponse(request.user.username)

    return mark(answer)


def note_view():
    return view(require("app/notes/{id}"))


class CallsTheView(MiddlewareMixin):
    def process_view(self, request, view, args, kwargs):
        return view(request, *args, **kwargs)


class OverridesTheMethod(MiddlewareMixin):
    def process_view(self, request, view, args, kwargs):
        request.method = request.GET.get("_method", request.method)


class Answers(MiddlewareMixin):
    def process_request(self, request):
        return HttpResponse("kept from before")


def tries_again(get_response):
    def middleware(request):
        first = get_response(request)
        return get_response(request) if first.status_code >= 400 else first

    return middleware


class PicksURLs(MiddlewareMixin):
    urls = types.ModuleType("picked")
    urls.urlpatterns = (path("n/<int:id>", note_view()), path("forgotten", view()))

    def process_request(self, request):
        request.urlconf = self.urls


class NoteConverter:
    regex = "[^/]+"

    def to_python(self, text):
        return Note(slug=text.lower())

    def to_url(self, note):
        return note.slug


register_converter(NoteConverter, "note")


class Views(Case):
    def setUp(self):
        ran.clear()
        self.reader = self.user("cy", "reader")

    def test_a_browser_gets_the_login_page_or_the_403_page_and_others_the_problem(self):
        client = self.serve(path("n/<int:id>", note_view()), path("in", view(authenticated)), LOGIN_URL="/in")
        self.assertEqual(client.get("/n/1?a=b", **BROWSER)["Location"], "/in?next=/n/1%3Fa%3Db")
        self.assertEqual(outcome(client.get("/in", **BROWSER)), (401, "unauthenticated"))
        self.assertEqual(outcome(client.get("/n/1")), (401, "unauthenticated"))
        client.force_login(self.reader)
        self.assertContains(client.get("/n/7", **BROWSER), f"Not for {self.reader.pk}", status_code=403)
        self.assertEqual(outcome(client.get("/n/7")), (403, "denied_by_rule"))
        self.assertEqual(ran, [])

    def test_templates_have_access_and_acting_as_works(self):
        client = self.serve(path("me", authenticated(lambda request: render(request, "me.html"))))
        with acting_as(guard, Subject("zed", ["reader"])):
            self.assertEqual(client.get("/me").content, b"zed reader")

    def test_enforce_is_no_crash_and_rolls_an_atomic_request_back(self):
        @authenticated
        def write(request):
            Note.objects.create(slug="new", owner=request.user)
            current_access().enforce("create", "app/notes/new")

        client, crashed = self.serve(path("w", write), user=self.reader), mock.Mock()
        got_request_exception.connect(crashed)
        with mock.patch.dict(connection.settings_dict, ATOMIC_REQUESTS=True):
            self.assertEqual(outcome(client.post("/w")), (403, "no_grant"))
        self.assertEqual((crashed.called, "new" in slugs()), (False, False))

    async def test_identity_and_callables_can_query_under_asgi(self):
        @require("app/notes/{slug}", obj=lambda request, params: get_object_or_404(Note, slug=params["slug"]))
        async def show(request, slug):
            async def chunks():
                yield current_access().obj.slug

            return StreamingHttpResponse(chunks())

        self.serve(path("n/<slug>", show))
        self.async_client.cookies = self.session_of_ana
        self.assertEqual([chunk async for chunk in (await self.async_client.get("/n/a1")).streaming_content], [b"a1"])
        self.assertEqual(outcome(await self.async_client.get("/n/b1")), (403, "no_grant"))
        self.assertEqual(outcome(await self.async_client.get("/n/none")), 404)

    @classmethod
    def setUpTestData(cls):
        super().setUpTestData()
        (client := cls.client_class()).force_login(cls.ana)
        cls.session_of_ana = client.cookies

    def test_a_withheld_file_is_closed(self):
        file = io.BytesIO(b"secret")
        client = self.serve(
            path("f", require("app", deferred=True)(lambda request: FileResponse(file))), user=self.reader
        )
        self.assertEqual((outcome(client.get("/f")), file.closed), ((500, "not_checked"), True))

    def test_no_spelling_of_an_argument_gets_past_its_deny(self):
        client = self.serve(
            re_path(r"^digits/(?P<n>\d+)$", view(require("app/notes/{n}"))),
            re_path(r"^text/(?P<id>[^/]+)$", note_view()),
            path("outer/<int:id>/", include([path("inner", note_view())])),
            path("extra/<int:id>", note_view(), {"id": 7}),
            path("object/<note:id>", note_view()),
            re_path(r"^month/(?P<month>\d+)$", view(public)),
            user=self.reader,
        )
        for refused in "digits/007", "text/+7", "text/7", "outer/007/inner", "extra/1", "object/PayRoll":
            self.assertIn(client.get(f"/{refused}").status_code, (400, 403), refused)
        self.assertEqual(ran, [])
        for allowed in "digits/8", "text/a1", "outer/008/inner", "object/A1", "month/03":
            self.assertEqual(client.get(f"/{allowed}").status_code, 200, allowed)

    def test_the_table_covers_unnamed_groups_and_every_language(self):
        table = 'routes: {"/n/{id:int}": "app/notes/{id}", /de/open: public, "/{rest:path}": authenticated}'
        patterns = i18n_patterns(re_path(r"^n/(\d+)$", view()), path("open", view()))
        client = self.serve(*patterns, RBAC_GUARD=guard_with(table))
        self.assertEqual([client.get(f"/{each}/open").status_code for each in ("de", "en")], [200, 401])
        client.force_login(self.reader)
        statuses = [client.get(each).status_code for each in ("/en/n/7", "/de/n/7", "/de/n/007", "/de/n/8")]
        self.assertEqual(statuses, [403, 403, 400, 200])

    def test_a_handler_that_passes_the_request_on_has_the_marks_of_the_other(self):
        @authenticated
        class Form(FormView):
            @require("app/notes")
            def post(self, request):
                return HttpResponse()

        client = self.serve(path("f", Form.as_view()), user=self.reader)
        self.assertEqual([outcome(client.put("/f")), outcome(client.delete("/f"))], [(403, "no_grant"), 405])

    def test_marks_work_through_djangos_decorators(self):
        @method_decorator([never_cache, require("app/notes/{id}")], name="dispatch")
        class Page(View):
            def get(self, request, id):
                return HttpResponse()

        cached = cache_page(60)(login_required(note_view()))
        client = self.serve(path("p/<int:id>", Page.as_view()), path("c/<int:id>", cached), user=self.reader)
        statuses = [client.get(each).status_code for each in ("/p/7", "/p/8", "/p/8", "/c/7", "/c/8")]
        self.assertEqual(statuses, [403, 200, 200, 403, 200])
        client.logout()
        self.assertEqual(client.get("/c/8", HTTP_ACCEPT="*/*").status_code, 401)

    def test_a_view_that_redirected_to_a_login_page_still_does_for_a_test_client(self):
        page = authenticated(type("Page", (LoginRequiredMixin, View), {"login_url": "/own", "get": View.options}))
        client = self.serve(path("f", login_required(view(authenticated))), path("c", page.as_view()))
        self.assertEqual([client.get(each).url for each in ("/f", "/c")], ["/accounts/login/?next=/f", "/own?next=/c"])

    def test_a_handlers_mark_holds_behind_a_partial(self):
        @authenticated
        class Page(View):
            @require("app")
            def delete(self, request):
                return HttpResponse()

        client = self.serve(path("p", functools.partial(Page.as_view())), user=self.reader)
        self.assertEqual(outcome(client.delete("/p")), (403, "no_grant"))

    def test_a_class_with_its_own_dispatch_is_checked_for_every_method(self):
        class Anything(View):
            def dispatch(self, request):
                return HttpResponse()

        self.assertEqual(outcome(self.serve(path("a", Anything.as_view())).delete("/a")), (403, "unmapped_route"))

    def test_an_earlier_hook_that_calls_the_view_cannot_pass_the_guard_by(self):
        stack = [*BEFORE, f"{__name__}.CallsTheView", OURS]
        client = self.serve(path("n/<int:id>", note_view()), user=self.reader, MIDDLEWARE=stack)
        self.assertEqual([client.delete("/n/1").status_code, client.get("/n/1").status_code, ran], [403, 200, ["GET"]])

    def test_an_overridden_method_is_the_one_that_is_checked(self):
        stack = [*BEFORE, f"{__name__}.OverridesTheMethod", OURS]
        client = self.serve(path("n/<int:id>", note_view()), user=self.reader, MIDDLEWARE=stack)
        self.assertEqual(outcome(client.get("/n/1?_method=DELETE")), (403, "no_grant"))
        self.assertEqual(outcome(client.get("/n/1?_method=delete")), (403, "unknown_action"))
        self.assertEqual(ran, [])

    def test_what_later_middleware_answers_for_a_view_is_checked(self):
        stack = [*BEFORE, OURS, f"{__name__}.Answers"]
        client = self.serve(path("n/<int:id>", note_view()), user=self.reader, MIDDLEWARE=stack)
        self.assertEqual([client.get(each).status_code for each in ("/n/7", "/n/8", "/no-view")], [403, 200, 200])

    def test_a_refused_call_that_later_middleware_tries_again_is_refused_again(self):
        stack = [*BEFORE, OURS, f"{__name__}.tries_again"]
        client = self.serve(path("n/<int:id>", note_view()), user=self.reader, MIDDLEWARE=stack)
        self.assertEqual((outcome(client.get("/n/7")), ran), ((403, "denied_by_rule"), []))

    def test_the_site_cache_keeps_only_public_pages(self):
        update, fetch = (f"django.middleware.cache.{name}CacheMiddleware" for name in ("Update", "FetchFrom"))
        patterns = path("n/<int:id>", require("app")(lambda r, id: HttpResponse())), path("open", view(public))
        with_header = guard_with(
            identity=lambda request: Subject("a", ["reader"]) if "x-in" in request.headers else None
        )
        client = self.serve(*patterns, MIDDLEWARE=[update, *BEFORE, fetch, OURS], RBAC_GUARD=with_header)
        self.assertEqual([client.get("/n/1", HTTP_X_IN="1").status_code, client.get("/n/1").status_code], [200, 401])
        self.assertEqual([client.get("/open").status_code, client.get("/open").status_code, ran], [200, 200, ["GET"]])

    def test_urls_that_middleware_picks_are_guarded(self):
        stack = [*BEFORE, OURS, f"{__name__}.PicksURLs"]
        client = self.serve(path("n/<int:id>", view(public)), user=self.reader, MIDDLEWARE=stack)
        self.assertEqual([client.get(each).status_code for each in ("/n/7", "/forgotten", "/n/8")], [403, 403, 200])

    def test_the_console_works_with_a_session_and_the_csrf_middleware(self):
        store = Store(f"sqlite:///{self.enterContext(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))}/rbac.db")
        owner = self.user("owner", "identity:user-admin")
        client = self.serve(user=owner, csrf=True, RBAC_GUARD=guard_with(store=store), RBAC_ADMIN="/access")
        self.assertContains(client.get("/access/", **BROWSER), "<script")
        role = {"permissions": {"app": "read"}}
        foreign = client.put("/access/api/roles/new", role, HTTP_SEC_FETCH_SITE="cross-site")
        self.assertEqual(outcome(foreign), (403, "cross_origin"))
        self.assertEqual(outcome(client.put("/access/api/roles/new", role, HTTP_SEC_FETCH_SITE="same-origin")), 201)
        client.logout()
        self.assertEqual(outcome(client.get("/access/api/roles")), (401, "unauthenticated"))


class StartUp(Case):
    def assert_stops(self, message, *patterns, **more):
        self.serve(*patterns, **more)
        with self.assertRaisesMessage(ConfigurationError, message):
            get_wsgi_application()
        (error,) = [each for each in checks.run_checks(tags=["urls"]) if each.id.startswith("rbac")]
        self.assertIn(message, error.msg)

    def test_the_project_itself_passes(self):
        with self.settings(LOGIN_URL="admin:login"):
            self.assertEqual(checks.run_checks(), [])

    def test_a_wrong_mark(self):
        self.assert_stops("* /a/{n}: the mark names `{id}`", path("a/", include([path("<n>", note_view())])))

    def test_a_mark_on_a_ninja_operation(self):
        from ninja import NinjaAPI

        (api := NinjaAPI()).get("/it")(require("app")(lambda request: 1))
        self.assert_stops("nothing here would enforce it", path("", api.urls))

    def test_a_mark_on_a_helper_that_shares_its_name_with_another_views_action(self):
        class Set(viewsets.ViewSet):
            def update(self, request): ...

        class Page(View):
            def get(self, request): ...

            @require("app")
            def update(self): ...

        self.assert_stops(
            "Page.update` has a mark", path("a", Set.as_view({"put": "update"})), path("b", Page.as_view())
        )

    def test_middleware_on_the_wrong_side(self):
        for name in f"{__name__}.OverridesTheMethod", "django.middleware.cache.UpdateCacheMiddleware", BEFORE[3]:
            self.assert_stops(f"put RBACMiddleware after {name}", MIDDLEWARE=[OURS, name])

    def test_no_middleware(self):
        self.serve(MIDDLEWARE=BEFORE)
        self.assertIn("rbac.E002", [each.id for each in checks.run_checks()])

    def test_a_backend_that_is_not_first(self):
        self.assert_stops("put RBACBackend before", AUTHENTICATION_BACKENDS=settings.AUTHENTICATION_BACKENDS[::-1])

    def test_a_guard_that_is_not_there(self):
        self.assert_stops("cannot be imported", RBAC_GUARD="nowhere.guard")

    def test_wrong_mixins(self):
        for message, bases, target in [
            ("RBACMixin as its first base", (generics.ListAPIView, RBACMixin), None),
            ("RBACMixin as its first base", (generics.ListAPIView,), "app/{slug}"),
            ("`title`, which is no column", (RBACMixin, generics.ListAPIView), "app/{title}"),
            ("as a whole segment", (RBACMixin, generics.ListAPIView), "app/n-{slug}"),
            ("begin `rbac_target` with plain text", (RBACMixin, generics.ListAPIView), "{slug}"),
        ]:
            kind = type("Wrong", bases, {"queryset": Note.objects.all(), "rbac_target": target})
            self.assert_stops(message, path("a", kind.as_view()))

    def test_a_policy_with_tenants_needs_the_mixins_tenant(self):
        self.assert_stops("set rbac_tenant", RBAC_GUARD=guard_with("tenants: {red: {}}"))

    def test_an_admin_or_inline_that_would_pass_the_policy_by(self):
        plain = type("Plain", (admin.TabularInline,), {"model": Comment})
        for message, bases, inlines in [
            ("Wrong shows rows", (admin.ModelAdmin,), ()),
            ("as its first base", (admin.ModelAdmin, RBACModelAdmin), ()),
            ("Plain shows rows", (RBACModelAdmin, admin.ModelAdmin), (plain,)),
        ]:
            (site := admin.AdminSite("other")).register(Note, type("Wrong", bases, {"inlines": inlines}))
            self.assert_stops(message, path("a/", site.urls))
            site.unregister(Note)
