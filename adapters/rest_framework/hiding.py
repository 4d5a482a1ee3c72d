"""`rbac_hide_fields` in serializers and in the stock filter backends and paginators."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from django.db import models
from rest_framework.fields import HiddenField
from rest_framework.relations import HyperlinkedIdentityField
from rest_framework.serializers import BaseSerializer

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.orm.django.models import DjangoModel
from rbac_middleware.orm.pages import PageReader

from ..django.hidden_fields import Hidden, HiddenInList, HiddenInRow


class Hiding:
    """For one request to a view."""

    def __init__(self, guarded: DjangoModel) -> None:
        self._guarded = guarded
        self._in_list = functools.cache(functools.partial(HiddenInList, guarded))
        self._serializers: list[Any] = []

    def in_serializer(self, serializer: Any, is_form: bool) -> None:
        """It will show each row without its hidden fields. Those are not required, and stay as they are unless sent."""
        self._serializers.append(serializer)
        one = getattr(serializer, "child", serializer)
        reader = functools.cache(lambda: PageReader(_loaded(serializer.instance)))
        one.to_representation = functools.partial(self._represent, one, one.to_representation, reader)
        if self._guarded.covers(serializer.instance):
            hidden, fields = HiddenInRow(self._guarded, serializer.instance), getattr(serializer, "fields", {})
            sent = getattr(serializer, "initial_data", None)
            for name in [name for name, field in fields.items() if hidden.hides(name, _source(field))]:
                if is_form:
                    del fields[name]
                elif isinstance(sent, Mapping) and not _is_sent(fields[name], sent):
                    fields[name].read_only = not isinstance(fields[name], HiddenField)

    def _represent(self, serializer: Any, represent: Callable[[Any], Any], reader: Callable[[], Any], row: Any) -> Any:
        is_echo = isinstance(row, Mapping) and hasattr(serializer.root, "initial_data")
        return represent(row) if is_echo else self._without_hidden(represent(row), serializer, row, reader())

    def _without_hidden(self, data: Any, serializer: Any, row: Any, reader: PageReader | None = None) -> Any:
        if self._guarded.covers(row):
            hidden: Hidden = HiddenInRow(self._guarded, row, reader)
        elif isinstance(row, Mapping) and self._guarded.model is not None:  # as from `values()`
            hidden = self._in_list(self._guarded.model)
        else:
            return data
        if not isinstance(data, dict):
            return None if hidden.hides_any else data
        fields = getattr(serializer, "fields", {})
        for name in [name for name in data if hidden.hides(name, _source(fields.get(name)))]:
            del data[name]
        return data

    def in_answer(self, data: Any) -> None:
        """For the data of a serializer that the app has made without `get_serializer`."""
        serializer = getattr(data, "serializer", None)
        if serializer is None:
            for each in data.values() if isinstance(data, dict) else data if isinstance(data, list) else ():
                self.in_answer(each)
        elif serializer.instance is not None and not any(serializer is each for each in self._serializers):
            items = [data] if isinstance(data, dict) else data
            for item, row in zip(items, self._rows_behind(serializer.instance, len(items)), strict=False):
                self._without_hidden(item, getattr(serializer, "child", serializer), row)

    def _rows_behind(self, instance: Any, count: int) -> list[Any]:
        """Where it is not known which row an item shows, an empty mapping stands for any of the view's."""
        rows, own = _loaded(instance), self._guarded.model
        if len(rows) == count and isinstance(instance, list | tuple | models.QuerySet | models.Model):
            return rows
        model = getattr(instance, "model", own)
        return [{}] * count if own is not None and issubclass(model, own._meta.concrete_model) else []

    def in_order(self, rows: Any) -> Any:
        """The rows of a list, in an order that tells nothing of a hidden field."""
        rows, own = rows.all() if isinstance(rows, models.Manager) else rows, self._guarded.model
        is_own = isinstance(rows, models.QuerySet) and (own is None or issubclass(rows.model, own._meta.concrete_model))
        return self._in_list(rows.model).without_hidden_order(rows) if is_own else rows

    def in_paginator(self, paginator: Any) -> None:
        """A cursor spells out the value of the field that it orders by."""
        from rest_framework.pagination import CursorPagination  # it needs Django's settings

        if isinstance(paginator, CursorPagination):
            vars(paginator)["get_ordering"] = functools.partial(self._cursors_ordering, paginator.get_ordering)

    def _cursors_ordering(self, get: Callable[..., Any], request: Any, queryset: Any, view: Any) -> tuple[str, ...]:
        hidden = self._in_list(queryset.model)
        return tuple(each for each in get(request, queryset, view) if not hidden.hides_path(each)) or ("pk",)

    def in_backends(self, view: Any) -> None:
        """Call it just before they run, since the app may choose them for each request."""
        try:
            view.filter_backends = [self._backend(each) for each in view.filter_backends or ()]
        except AttributeError:
            advice = "make `filter_backends` a list, and not a property, so that `rbac_hide_fields` can apply to them"
            raise ConfigurationError(f"{self._guarded.owner}: {advice}") from None

    def _backend(self, backend: Any) -> Any:
        """A subclass of a filter backend, which does not order, search or filter by a hidden field."""
        from rest_framework.filters import OrderingFilter, SearchFilter  # it needs Django's settings

        if not isinstance(backend, type):
            return backend
        in_list = self._in_list

        class Backend(backend):  # type: ignore[misc]
            if issubclass(backend, OrderingFilter):

                def get_ordering(self, request: Any, queryset: Any, view: Any) -> Any:
                    asked = super().get_ordering(request, queryset, view)
                    return asked and (
                        [each for each in asked if not in_list(queryset.model).hides_path(each)] or ["pk"]
                    )

            if issubclass(backend, SearchFilter):

                def filter_queryset(self, request: Any, queryset: Any, view: Any) -> Any:
                    if not self.get_search_terms(request) or not (given := super().get_search_fields(view, request)):
                        return super().filter_queryset(request, queryset, view)
                    kept = [each for each in given if not in_list(queryset.model).hides_path(str(each))]
                    self.get_search_fields = lambda *_: kept
                    return super().filter_queryset(request, queryset, view) if kept else queryset.none()

            if hasattr(backend, "get_filterset"):  # django-filter's

                def get_filterset(self, request: Any, queryset: Any, view: Any) -> Any:
                    filterset = super().get_filterset(request, queryset, view)
                    if filterset is not None:
                        _drop_hidden_filters(filterset.filters, in_list(queryset.model))
                    return filterset

        return Backend


def _drop_hidden_filters(filters: dict[str, Any], hidden: Hidden) -> None:
    """A filter with a method of its own has no one source."""
    for name, each in list(filters.items()):
        orders = getattr(each, "param_map", None)
        if orders is not None and not each.method:
            gone = {parameter for parameter, path in orders.items() if hidden.hides_path(path)}
            each.extra["choices"] = [pair for pair in each.extra["choices"] if pair[0].lstrip("-") not in gone]
        elif hidden.hides(name, None) if each.method else hidden.hides_path(each.field_name):
            del filters[name]


def _source(field: Any) -> str | None:
    if isinstance(field, HyperlinkedIdentityField):
        return str(field.lookup_field)
    return None if field is None or isinstance(field, BaseSerializer) else str(field.source)


def _is_sent(field: Any, data: Mapping[str, Any]) -> bool:
    """In an HTML form, `get_value` makes one up for a box that is not ticked."""
    name = field.field_name
    return any(key == name or str(key).startswith((f"{name}.", f"{name}[")) for key in data)


def _loaded(rows: Any) -> list[Any]:
    """A queryset keeps the rows that it has given. An iterator would be used up."""
    return list(rows) if isinstance(rows, list | tuple | models.QuerySet) else [rows]
