"""No cache answers for a guarded view ahead of the guard."""

import itertools

from django.conf import settings
from django.core.cache import cache
from django.http import HttpResponse
from django.middleware.cache import FetchFromCacheMiddleware
from django.test import RequestFactory
from django.urls import path
from django.utils.decorators import method_decorator
from django.views.decorators.cache import cache_page
from django.views.generic import View

from rbac_middleware import Subject, current_access, public, require

from .access import guard_with
from .base import Case, outcome

BEFORE, OURS = settings.MIDDLEWARE[:-1], settings.MIDDLEWARE[-1]
UPDATE, FETCH, BOTH = (f"django.middleware.cache.{name}CacheMiddleware" for name in ("Update", "FetchFrom", ""))
STACKS = [
    [*BEFORE, OURS],
    [UPDATE, *BEFORE, FETCH, OURS],
    [UPDATE, FETCH, *BEFORE, OURS],
    [UPDATE, *BEFORE, OURS, FETCH],
    [UPDATE, *BEFORE, f"{__name__}.OwnFetch", OURS],
    [BOTH, *BEFORE, OURS],
]
READER, NO_ROLES = {"x-roles": "reader"}, {"x-roles": ""}
ran = []


class OwnFetch(FetchFromCacheMiddleware):
    def process_request(self, request):
        return super().process_request(request)


def by_header(request):
    """It leaves the session alone, so no page varies on the cookie."""
    return Subject("ana", request.headers["x-roles"].split()) if "x-roles" in request.headers else None


def page():
    def view(request):
        ran.append(request.path)
        return HttpResponse("salaries")

    return view


def class_based():
    @require("app")
    @method_decorator(cache_page(60), name="dispatch")
    class Page(View):
        def get(self, request):
            return page()(request)

    return Page.as_view()


class Caches(Case):
    def site(self, stack, view, more=""):
        cache.clear()
        ran.clear()
        return self.serve(path("p", view), MIDDLEWARE=stack, RBAC_GUARD=guard_with(more, identity=by_header))

    def test_a_cache_in_front_is_told_not_to_keep_a_guarded_page(self):
        for mark, expected in (require("app"), "max-age=60, private"), (public, "max-age=60"):
            client = self.site(STACKS[0], mark(cache_page(60)(page())))
            sent = [client.get("/p", headers=READER)["Cache-Control"] for _ in range(2)]
            self.assertEqual((sent, ran), ([expected] * 2, ["/p"]))

    def test_a_cached_page_goes_only_to_those_who_pass(self):
        views = {
            "mark above": (require("app")(cache_page(60)(page())), ""),
            "mark below": (cache_page(60)(require("app")(page())), ""),
            "class": (class_based(), ""),
            "table": (cache_page(60)(page()), "routes: {/p: app}"),
        }
        for stack, name in itertools.product(STACKS, views):
            with self.subTest(stack=stack, view=name):
                client = self.site(stack, *views[name])
                statuses = [client.get("/p", headers=each).status_code for each in (READER, {}, NO_ROLES, READER)]
                self.assertEqual((statuses, client.head("/p").status_code, ran), ([200, 401, 403, 200], 401, ["/p"]))

    async def test_the_same_holds_under_asgi(self):
        self.site(STACKS[1], require("app")(cache_page(60)(page())))
        statuses = [(await self.async_client.get("/p", **each)).status_code for each in (READER, {}, READER)]
        self.assertEqual((statuses, ran), ([200, 401, 200], ["/p"]))

    def test_a_public_page_still_comes_from_the_cache(self):
        for stack in STACKS[1:]:
            with self.subTest(stack=stack):
                client = self.site(stack, public(page()))
                bodies = [client.get("/p", headers=each).content for each in ({}, {}, READER, {})]
                self.assertEqual((bodies, ran), ([b"salaries"] * 4, ["/p"]))

    def test_a_page_that_was_cached_while_public_follows_the_new_policy(self):
        def view(request):
            if current_access().subject:
                current_access().enforce("read", "app/notes/payroll")
            return HttpResponse()

        for stack in STACKS[1:]:
            with self.subTest(stack=stack):
                self.assertEqual(self.site(stack, view, "routes: {/p: public}").get("/p").status_code, 200)
                closed = guard_with("routes: {/p: {target: app, deferred: true}}", identity=by_header)
                client = self.serve(RBAC_GUARD=closed)
                answers = [outcome(client.get("/p", headers=each)) for each in ({}, READER)]
                self.assertEqual(answers, [(401, "unauthenticated"), (403, "denied_by_rule")])

    def test_a_cache_cannot_stand_in_for_a_deferred_check(self):
        def view(request):
            current_access().enforce("read", "app")
            return HttpResponse()

        for stack in STACKS:
            with self.subTest(stack=stack):
                client = self.site(stack, require("app", deferred=True)(cache_page(60)(view)))
                self.assertEqual([outcome(client.get("/p", headers=READER)) for _ in "12"], [200, (500, "not_checked")])

    def test_caches_work_as_ever_where_there_is_no_guard(self):
        self.site(STACKS[1], public(page())).get("/p")
        client, cached = self.site([UPDATE, *BEFORE, FETCH], page()), cache_page(60)(page())
        for _ in "12":
            client.get("/p")
            cached(RequestFactory().get("/direct"))
        self.assertEqual(ran, ["/p", "/direct"])
