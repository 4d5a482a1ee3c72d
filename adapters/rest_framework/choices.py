"""Keeps the rows that may not be read out of the browsable API's select boxes."""

import functools
from collections.abc import Callable
from typing import Any

from django import forms
from django.core.exceptions import ObjectDoesNotExist
from django.db import models
from rest_framework.fields import SkipField
from rest_framework.relations import ManyRelatedField, RelatedField
from rest_framework.serializers import Serializer

from rbac_middleware.orm.django.models import DjangoModel

from ..django.hidden_fields import HiddenInList
from ..django.lists import JudgedRows
from ..django.objects import readable_choices


def narrow_choices(serializer: Any, instance: Any, own: DjangoModel) -> None:
    """Call it only after validation, which must accept rows that are not offered. `own` is the view's model."""
    for field in serializer.fields.values() if isinstance(serializer, Serializer) else ():
        relation = field.child_relation if isinstance(field, ManyRelatedField) else field
        if isinstance(field, Serializer):
            narrow_choices(field, _value(field, instance), own)
        elif isinstance(relation, RelatedField):
            relation.get_queryset = functools.partial(_choices, relation.get_queryset, field, instance, own)


def _choices(get_queryset: Callable[[], Any], field: Any, instance: Any, own: DjangoModel) -> Any:
    held = _value(field, instance)
    present = held if isinstance(field, ManyRelatedField) and held is not None else [held]
    return _readable(get_queryset(), own, [getattr(each, "pk", None) for each in present])


def _value(field: Any, instance: Any) -> Any:
    try:
        return None if instance is None else field.get_attribute(instance)
    except (AttributeError, KeyError, ObjectDoesNotExist, SkipField):  # such as a field that is only written
        return None


def _readable(rows: Any, own: DjangoModel, present: list[Any]) -> Any:
    if not isinstance(rows, models.QuerySet):
        return rows
    guarded = own if rows.model is own.model else DjangoModel.if_guarded(rows.model)
    if guarded is None and own.model is not None and issubclass(rows.model, own.model._meta.concrete_model):
        guarded = own
    if guarded is not None and guarded.hides_fields:
        rows = HiddenInList(guarded, rows.model).without_hidden_order(rows)
    return rows if guarded is None else readable_choices(guarded, rows, "pk", present)


def with_readable_form(backend: Any, own: DjangoModel) -> Any:
    """A subclass of a filter backend, whose form offers only readable rows. It filters as the backend does."""
    if not hasattr(backend, "to_html"):
        return backend

    class Backend(backend):  # type: ignore[misc]
        def to_html(self, request: Any, rows: Any, view: Any) -> Any:
            if get_filterset := getattr(self, "get_filterset", None):  # django-filter's
                self.get_filterset = functools.partial(_narrowed_filterset, get_filterset, own)
            return super().to_html(request, rows.source if isinstance(rows, JudgedRows) else rows, view)

    return Backend


def _narrowed_filterset(get_filterset: Callable[..., Any], own: DjangoModel, *args: Any, **kwargs: Any) -> Any:
    from django_filters import AllValuesFilter, AllValuesMultipleFilter

    filterset = get_filterset(*args, **kwargs)
    for name, field in filterset.form.fields.items() if filterset is not None else ():
        if isinstance(field, forms.ModelChoiceField):
            field.queryset = _readable(field.queryset, own, [])
        elif isinstance(each := filterset.filters.get(name), AllValuesFilter | AllValuesMultipleFilter):
            rows = readable_choices(own, models.QuerySet(each.model))
            used = {str(value) for value in rows.values_list(each.field_name, flat=True).distinct()}
            field.choices = [choice for choice in each.extra["choices"] if str(choice[0]) in used]
    return filterset
