"""Keeps the names of rows that may not be read out of the admin's forms, list filters and deletion pages."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.db import router
from django.utils.html import escape
from django.utils.text import capfirst

from rbac_middleware.orm.django.models import DjangoModel

from .hidden_fields import HiddenInList
from .objects import access_to, readable_choices

GuardedFor = Callable[[Any], DjangoModel | None]  # None for a model that is not guarded


def with_readable_choices(form: Any, guarded_for: GuardedFor) -> Any:
    """A subclass of the form. The metaclass is left out, since it would undo the app's changes to `base_fields`."""

    def set_up(self: Any, *args: Any, **kwargs: Any) -> None:
        form.__init__(self, *args, **kwargs)
        for name, field in self.fields.items():
            rows = field.queryset if isinstance(field, forms.ModelChoiceField) else None
            if rows is not None and (guarded := guarded_for(rows.model)):
                present = _present(self, name, field)
                if guarded.hides_fields:
                    rows = HiddenInList(guarded, rows.model).without_hidden_order(rows)
                field.queryset = readable_choices(guarded, rows, field.to_field_name or "pk", present)
                if label := getattr(field.widget, "label_and_url_for_value", None):  # one of `raw_id_fields`
                    field.widget.label_and_url_for_value = functools.partial(_label_if_offered, field, label)

    return type.__new__(type(form), form.__name__, (form,), {"__init__": set_up})


def _present(form: Any, name: str, field: Any) -> list[Any]:
    """The keys that a field holds. For a new row the form's own are ignored: the query string can set those."""
    if form.instance._state.adding:
        initial = field.initial() if callable(field.initial) else field.initial
    else:
        initial = form.get_initial_for_field(field, name)
    keys = field.prepare_value(initial)
    return keys if isinstance(keys, list) else [keys]


def _label_if_offered(field: Any, label: Callable[[Any], Any], key: Any) -> Any:
    try:
        field.to_python(key)
    except ValidationError:
        return "", ""
    return label(key)


def with_readable_filter(entry: Any, model: Any, guarded_for: GuardedFor) -> Any:
    """An entry of `list_filter`. One that leads to a guarded model offers only what the listed rows refer to."""
    from django.contrib.admin import FieldListFilter  # the admin may not be installed
    from django.contrib.admin.utils import get_fields_from_path

    path, make = entry if isinstance(entry, tuple | list) else (entry, FieldListFilter.create)
    steps = get_fields_from_path(model, path) if isinstance(path, str) else ()
    if any(step.related_model and guarded_for(step.related_model) for step in steps):
        return path, functools.partial(_narrowed_filter, make)
    return entry


def _narrowed_filter(
    make: Callable[..., Any], field: Any, request: Any, params: Any, model: Any, admin: Any, field_path: str
) -> Any:
    from django.contrib.admin import AllValuesFieldListFilter, RelatedFieldListFilter

    made = make(field, request, params, model, admin, field_path=field_path)
    if isinstance(made, RelatedFieldListFilter | AllValuesFieldListFilter):
        used = list(admin.get_queryset(request).order_by().values_list(field_path, flat=True).distinct())
        if isinstance(made, AllValuesFieldListFilter):
            made.lookup_choices = [value for value in made.lookup_choices if value in used]
        else:
            keys = set(used)
            made.lookup_choices = [(key, label) for key, label in made.lookup_choices if key in keys]
        if made.used_parameters:
            made.has_output = lambda: True  # the admin would not apply a filter that has too few choices to show
    return made


def without_hidden_names(summary: Any, objs: Any, guarded_for: GuardedFor) -> Any:
    """What `get_deleted_objects` gave, with only the kind of each row that may not be read."""
    deleted, counts, lacking, protected = summary
    hidden = [(capfirst(row._meta.verbose_name), str(row)) for row in _hidden_dependants(objs, guarded_for)]
    plain = {f"{kind}: {name}": kind for kind, name in hidden}
    linked = {(escape(kind), f"{escape(name)}</a>"): kind for kind, name in hidden}

    def hide(line: Any) -> Any:
        if isinstance(line, list):
            return [hide(each) for each in line]
        kind, _, link = str(line).partition(': <a href="')
        return plain.get(str(line)) or linked.get((kind, link.partition('">')[2])) or line

    return hide(deleted), counts, lacking, hide(protected)


def _hidden_dependants(objs: Any, guarded_for: GuardedFor) -> Iterator[Any]:
    """The unreadable rows that a deletion cascades to, or is prevented by."""
    from django.contrib.admin.utils import NestedObjects

    if not objs:
        return
    collector = NestedObjects(using=router.db_for_write(type(objs[0])), origin=objs)
    collector.collect(objs)
    rows = [row for group in (*collector.model_objs.values(), collector.protected) for row in group]
    by_model = {model: guarded_for(model) for model in set(map(type, rows))}
    for row in rows:
        if (guarded := by_model[type(row)]) and not access_to(guarded).can("read", row):
            yield row
