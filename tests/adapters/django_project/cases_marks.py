"""A mark on something that Django calls with no check stops start-up."""

from django.conf import settings
from django.contrib import admin
from django.contrib.auth.models import Group
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import path
from django.views.generic import ListView, View
from rest_framework import decorators, permissions, views, viewsets

from rbac_middleware import ConfigurationError, public, require

from .base import Case

PAGE = path("p", public(lambda request: HttpResponse()))


@require("app")
def marked_middleware(get_response):
    return get_response


class Marks(Case):
    def assert_stops(self, name):
        with self.assertRaisesMessage(ConfigurationError, f"{name}` has a mark, but nothing here would enforce it"):
            get_wsgi_application()

    def test_an_inherited_hook_of_djangos(self):
        for name in "setup", "get_queryset":

            def hook(self): ...

            mixin = type("Mixin", (), {name: require("app")(hook)})
            self.serve(path("p", type("Page", (mixin, ListView), {}).as_view()))
            self.assert_stops("hook")

    def test_an_action_of_the_admin(self):
        @require("app")
        def export(admin, request, rows): ...

        site = admin.AdminSite(name="other")
        site.register(Group, actions=[export])
        self.serve(path("a/", site.urls))
        self.assert_stops("export")

    def test_a_permission_class(self):
        class Allows(permissions.BasePermission):
            @require("app")
            def has_permission(self, request, view): ...

        self.serve(path("p", type("Page", (views.APIView,), {"permission_classes": [Allows]}).as_view()))
        self.assert_stops("Allows.has_permission")

    def test_middleware(self):
        self.serve(PAGE, MIDDLEWARE=[f"{__name__}.marked_middleware", *settings.MIDDLEWARE])
        self.assert_stops("marked_middleware")

    def test_an_error_view_unless_it_is_public(self):
        client = self.serve(PAGE)
        settings.ROOT_URLCONF.handler404 = public(lambda request, exception: HttpResponse(status=410))
        self.assertEqual(client.get("/nowhere").status_code, 410)
        self.serve(PAGE)
        settings.ROOT_URLCONF.handler404 = require("app")(lambda request, exception: HttpResponse())
        self.assert_stops("<lambda>")

    def test_an_inherited_handler_need_not_be_routed(self):
        class Base(viewsets.ViewSet):
            @require("app")
            def list(self, request): ...

            @require("app")
            @decorators.action(detail=True)
            def publish(self, request): ...

        class Rows(Base):
            @public
            def retrieve(self, request):
                return HttpResponse(list(request.GET) and request.row.publish())

        class Full(View):
            @require("app")
            def delete(self, request): ...

        child = type("Child", (Full,), {"http_method_names": ["options"]})
        client = self.serve(path("p", Rows.as_view({"get": "retrieve"})), path("c", child.as_view()))
        self.assertEqual([client.get("/p").status_code, client.delete("/c").status_code], [200, 405])
