"""Field rules in the admin. Each function runs round the admin's method of that name, which is its second argument.

A field that may not be updated is read-only. With `rbac_hide_fields`, one that may not be read is left out.
"""

from collections.abc import Callable, Iterable
from typing import Any

from django.core.exceptions import NON_FIELD_ERRORS
from django.db import models

from rbac_middleware.orm.django.models import DjangoModel
from rbac_middleware.orm.pages import PageReader

from .admin_writes import is_judged_by_field
from .hidden_fields import Hidden, HiddenInList, HiddenInRow
from .objects import ViewAccess, current_state, model_of_admin

Method = Callable[..., Any]


def _hidden(admin: Any, obj: Any = None) -> Hidden | None:
    """None if nothing is. An inline's rows share their columns, so it is a list."""
    guarded = model_of_admin(admin)
    if not guarded.hides_fields:
        return None
    if obj is not None and not hasattr(admin, "parent_model"):
        hidden: Hidden = HiddenInRow(guarded, obj)
    else:
        known = vars(current_state().request.native).setdefault("_rbac_hidden", {})
        hidden = known.setdefault((type(admin), admin.model), HiddenInList(guarded, admin.model))
    return hidden if hidden.hides_any else None


def _hides(hidden: Hidden, entry: Any) -> bool:
    """An entry is the name of a field or a method, or a function."""
    return hidden.hides(entry if isinstance(entry, str) else getattr(entry, "__name__", ""), entry)


def _not_updatable(guarded: DjangoModel, row: Any, names: Iterable[str]) -> list[str]:
    """Of a row that may be updated in part. A change to one that allows none is refused when it is saved."""
    if row is None or row._state.adding:
        return []
    access = ViewAccess(current_state(), guarded, reader=PageReader([row]))
    if access.can("update", row) or access.updatable_field(row) is None:
        return []
    return [name for name in names if not access.can_update(row, name)]


# A row's form.


def _readonly_fields(admin: Any, get: Method, request: Any, obj: Any = None) -> Any:
    listed = get(request, obj)
    if hasattr(admin, "parent_model") or not is_judged_by_field():
        return listed
    fields = (*admin.model._meta.concrete_fields, *admin.model._meta.many_to_many)
    names = [each.name for each in fields if each.editable and not isinstance(each, models.AutoField)]
    shown = [name for name in names if name not in (*listed, *_left_out_of_form(admin, request, obj))]
    return [*listed, *_not_updatable(model_of_admin(admin), obj, shown)]


def _left_out_of_form(admin: Any, request: Any, obj: Any) -> list[str]:
    """Django would add a read-only field to a page that the app has kept it off."""
    options = getattr(admin.form, "_meta", None)
    excluded = admin.get_exclude(request, obj)
    return list((getattr(options, "exclude", None) if excluded is None else excluded) or ())


def _prepopulated_fields(admin: Any, get: Method, request: Any, obj: Any = None) -> Any:
    given = get(request, obj)
    if not given or obj is None:
        return given
    hidden, readonly = _hidden(admin, obj), admin.get_readonly_fields(request, obj)

    def is_gone(name: str) -> bool:
        return name in readonly or bool(hidden and _hides(hidden, name))

    return {name: sources for name, sources in given.items() if not any(map(is_gone, (name, *sources)))}


def _fieldsets(admin: Any, get: Method, request: Any, obj: Any = None) -> Any:
    fieldsets, hidden = get(request, obj), None if obj is None else _hidden(admin, obj)
    if hidden is None:
        return fieldsets

    def shown(entries: Any) -> list[Any]:
        lines = (
            shown(each) if isinstance(each, list | tuple) else not _hides(hidden, each) and each for each in entries
        )
        return [line for line in lines if line]

    return [(name, {**options, "fields": shown(options["fields"])}) for name, options in fieldsets]


def _with_field_rules(admin: Any, form: Any, hidden: Hidden | None) -> Any:
    """A subclass of the form, made without the metaclass. A row of an inline or a list can only disable its fields."""
    guarded = model_of_admin(admin)

    def set_up(self: Any, *args: Any, **kwargs: Any) -> None:
        form.__init__(self, *args, **kwargs)
        for name in [name for name in self.fields if hidden and _hides(hidden, name)]:
            del self.fields[name]
        for name in _not_updatable(guarded, self.instance, self.fields):
            self.fields[name].disabled = True

    def add_error(self: Any, field: str | None, error: Any) -> None:
        """A model's `clean` may name a field that the rules have taken off the form. Django would crash on that."""
        if field is not None or not hasattr(error, "error_dict"):
            form.add_error(self, field, error)
            return
        for name, errors in error.error_dict.items():
            is_gone = name != NON_FIELD_ERRORS and name not in self.fields
            if is_gone and hidden and _hides(hidden, name):  # the message might tell of its value
                form.add_error(self, None, "This change does not agree with a field that you may not see.")
            else:
                form.add_error(self, None, {NON_FIELD_ERRORS if is_gone else name: errors})

    return type.__new__(type(form), form.__name__, (form,), {"__init__": set_up, "add_error": add_error})


def _form(admin: Any, get: Method, request: Any, obj: Any = None, *args: Any, **kwargs: Any) -> Any:
    hidden = None if obj is None else _hidden(admin, obj)
    return _with_field_rules(admin, get(request, obj, *args, **kwargs), hidden)


def _formset(admin: Any, get: Method, request: Any, *args: Any, **kwargs: Any) -> Any:
    formset, parent = get(request, *args, **kwargs), args[0] if args else kwargs.get("obj")
    is_new = parent is None and hasattr(admin, "parent_model")
    form = _with_field_rules(admin, formset.form, None if is_new else _hidden(admin))
    return type(formset.__name__, (formset,), {"form": form})


# The list.


def _queryset(admin: Any, get: Method, request: Any) -> Any:
    """Inlines and autocomplete keep its order."""
    rows = get(request)
    hidden = _hidden(admin) if rows.ordered else None
    return rows if hidden is None else hidden.without_hidden_order(rows)


def _list_display(admin: Any, get: Method, request: Any) -> Any:
    entries, hidden = get(request), _hidden(admin)
    if hidden is None:
        return entries
    return [each for each in entries if each == "__str__" or not _hides(hidden, each)] or ["__str__"]


def _list_display_links(admin: Any, get: Method, request: Any, list_display: Any) -> Any:
    links = get(request, list_display)
    if not links or _hidden(admin) is None:
        return links
    return [each for each in links if each in list_display] or list(list_display)[:1]


def _paths(admin: Any, get: Method, request: Any) -> Any:
    """The entries of `search_fields`, `ordering` or `list_filter`. A filter of the app's goes by its parameter."""
    entries, hidden = get(request), _hidden(admin)
    if hidden is None:
        return entries
    paths = (
        each[0] if isinstance(each, list | tuple) else getattr(each, "parameter_name", each) for each in entries or ()
    )
    return [each for each, path in zip(entries or (), paths, strict=True) if not hidden.hides_path(path)]


def _changelist(admin: Any, get: Method, request: Any, **kwargs: Any) -> Any:
    from django.contrib.admin.exceptions import DisallowedModelAdminLookup  # the admin may not be installed

    kind, hidden = get(request, **kwargs), _hidden(admin)
    if hidden is None:
        return kind

    def get_filters(self: Any, request: Any) -> Any:
        """The query string may name any field, whether or not it has a filter."""
        if self.date_hierarchy and hidden.hides_path(self.date_hierarchy):
            self.date_hierarchy = None
        self.list_editable = [name for name in self.list_editable if not _hides(hidden, name)]
        for lookup in self.get_filters_params():
            if hidden.hides_path(lookup):
                raise DisallowedModelAdminLookup(f"Filtering by {lookup} not allowed")
        return kind.get_filters(self, request)

    def get_ordering(self: Any, request: Any, queryset: Any) -> Any:
        given = kind.get_ordering(self, request, queryset)
        return [hidden.by_key_if_hidden(each) for each in given if not hidden.hides_path(each)] or ["-pk"]

    return type(kind.__name__, (kind,), {"get_filters": get_filters, "get_ordering": get_ordering})


FIELD_RULES: dict[str, Method] = {
    "get_readonly_fields": _readonly_fields,
    "get_prepopulated_fields": _prepopulated_fields,
    "get_form": _form,
    "get_formset": _formset,
    "get_changelist_formset": _formset,
}
HIDING_FIELDS: dict[str, Method] = {
    "get_fieldsets": _fieldsets,
    "get_queryset": _queryset,
    "get_list_display": _list_display,
    "get_list_display_links": _list_display_links,
    "get_search_fields": _paths,
    "get_ordering": _paths,
    "get_list_filter": _paths,
    "get_changelist": _changelist,
}
