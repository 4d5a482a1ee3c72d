"""One update in Django, checked and unchecked, whose cost the tests and the benchmark both measure."""

import itertools
import json

from django.http import HttpResponse
from django.test.utils import override_settings
from django.urls import path

from rbac_middleware import Guard, authenticated, parse_policy

from ..support.apps import guarded_django, who
from ..support.http import WSGIClient
from . import django_tracker as d

ROLES = d.ROLES.replace("cost:", "pages:")  # so that a doc's rule needs only its own columns


def _saving(model, is_checked):
    @authenticated
    def view(request, pk):
        d.put(model.objects.get(pk=pk), **json.loads(request.body))
        return HttpResponse()

    return view


def _viewset(model, is_checked, **own):
    from rbac_middleware.adapters.rest_framework import RBACMixin
    from rest_framework import serializers, viewsets

    names = [field.name for field in model._meta.concrete_fields]
    meta = type("Meta", (), {"model": model, "fields": names})
    own |= {"queryset": model.objects.all(), "authentication_classes": ()}
    own["serializer_class"] = type("Serializer", (serializers.ModelSerializer,), {"Meta": meta})
    kind = type("Rows", (RBACMixin, viewsets.ModelViewSet)[not is_checked :], own)
    return (kind if is_checked else authenticated(kind)).as_view({"patch": "partial_update"})


VIEWS = {
    "`check_writes`": _saving,
    "`RBACMixin`": _viewset,
    "`RBACMixin`, own `perform_update`": lambda *args: _viewset(*args, perform_update=lambda _, form: form.save()),
}


def updating(view, model, field, is_checked):
    """Gives a function that changes the field of row 1000 in a request, and gives the status."""
    guard = Guard(parse_policy(ROLES), identity=who, check_writes=is_checked and VIEWS[view] is _saving)
    client = WSGIClient(guarded_django([path("<int:pk>", VIEWS[view](getattr(d, model), is_checked))], guard))
    values = itertools.cycle([f"{is_checked}{number}" for number in (1, 2)])

    def request():

        return client("PATCH /1000", "user", body={field: next(values)}).status

    return request


def without_django_users():
    return override_settings(REST_FRAMEWORK={"UNAUTHENTICATED_USER": None})
