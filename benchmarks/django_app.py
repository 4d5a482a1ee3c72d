"""The least API as a REST framework view. It has no other middleware and no database, and renders only JSON."""

import types
from typing import Any

import django
from django.conf import settings
from django.core.handlers.wsgi import WSGIHandler
from django.http import HttpRequest
from django.test import override_settings
from django.urls import path as url

from rbac_middleware import Guard

settings.configure(
    ALLOWED_HOSTS=["localhost"],
    LOGGING_CONFIG=None,
    ROOT_URLCONF=None,
    REST_FRAMEWORK={
        "DEFAULT_AUTHENTICATION_CLASSES": [],
        "DEFAULT_PERMISSION_CLASSES": [],
        "DEFAULT_RENDERER_CLASSES": ["rest_framework.renderers.JSONRenderer"],
        "UNAUTHENTICATED_USER": None,
    },
)
django.setup()


def django_app(guard: Guard | None, path: str, mark: Any) -> WSGIHandler:
    from rest_framework.response import Response  # these read the settings as they are imported
    from rest_framework.views import APIView

    class View(APIView):
        def get(self, request: Any, id: str, org: str = "") -> Response:
            return Response({"id": id})

    route = path.lstrip("/").replace("{", "<").replace("}", ">")
    urls = types.ModuleType("urls")
    urls.urlpatterns = [url(route, (mark(View) if mark else View).as_view())]

    class Handler(WSGIHandler):
        """Settings are global, and the bare and the guarded app share a process. So each puts its own URLs in force."""

        def get_response(self, request: HttpRequest) -> Any:
            if settings.ROOT_URLCONF is not urls:
                settings.ROOT_URLCONF = urls
            return super().get_response(request)

    middleware = ["rbac_middleware.adapters.django.RBACMiddleware"] if guard else []
    with override_settings(ROOT_URLCONF=urls, MIDDLEWARE=middleware, RBAC_GUARD=guard):
        return Handler()
