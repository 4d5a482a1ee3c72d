"""Django's admin, object by object."""

import dataclasses
import functools
import types
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from django.core.exceptions import ObjectDoesNotExist, ValidationError
from django.http import Http404

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.orm.django.models import DjangoModel, bases_of, is_part_of

from .admin_choices import with_readable_choices, with_readable_filter, without_hidden_names
from .admin_fields import FIELD_RULES, HIDING_FIELDS
from .admin_writes import WRITING, enforce_on_each, is_judged_by_field, page_writes
from .internals import registered_admin
from .lists import allowed_rows
from .objects import ACTIONS, GuardsObjects, access_to, current_state, model_of_admin


class RBACModelAdmin(GuardsObjects):
    """Guards a `ModelAdmin` or an inline, as its first base: `class PostAdmin(RBACModelAdmin, admin.ModelAdmin)`.

    The policy takes the place of Django's permissions, and lists show only the rows that may be read. Each `rbac_`
    setting is taken from the model, unless the admin sets it. `args` and `kwargs` go to Django's class.
    """

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._rbac_guarded = guarded = model_of_admin(self)
        for name, check in _CHECKS.items():
            _wrap(self, name, functools.partial(check, guarded))
        hiding = HIDING_FIELDS if guarded.hides_fields else {}
        for name, wrapper in (*FIELD_RULES.items(), *hiding.items(), *_HIDING.items(), *WRITING.items()):
            _wrap(self, name, functools.partial(wrapper, self))

    def has_view_permission(self, request: Any, obj: Any = None) -> bool:
        """Whether the caller of `request` may read the row `obj`, or with None could read some row."""
        return self._rbac_allows("read", obj) and self._rbac_agrees("has_view_permission", request, obj)

    def has_add_permission(self, request: Any, *parent: Any, **named: Any) -> bool:
        """Whether the caller of `request` could create some row. `parent` and `named` go to the later bases."""
        return self._rbac_allows("create", None) and self._rbac_agrees("has_add_permission", request, *parent, **named)

    def has_change_permission(self, request: Any, obj: Any = None) -> bool:
        """Whether the caller of `request` may update the row `obj`, or with None could update some row."""
        return self._rbac_allows("update", obj) and self._rbac_agrees("has_change_permission", request, obj)

    def has_delete_permission(self, request: Any, obj: Any = None) -> bool:
        """Whether the caller of `request` may delete the row `obj`, or with None could delete some row."""
        return self._rbac_allows("delete", obj) and self._rbac_agrees("has_delete_permission", request, obj)

    def has_module_permission(self, request: Any) -> bool:
        """Whether the admin's index shows this model to the caller of `request`."""
        could = any(self._rbac_allows(action, None) for action in ACTIONS.values())
        return could and self._rbac_agrees("has_module_permission", request)

    def _rbac_agrees(self, name: str, *args: Any, **kwargs: Any) -> bool:
        """Ask the app's later bases, such as a read-only one. Django's own answer does not count."""
        method = getattr(super(), name)
        return method.__module__.startswith("django.") or bool(method(*args, **kwargs))

    def _rbac_allows(self, action: str, obj: Any) -> bool:
        """Without a row, it says whether some row could be allowed. An inline is passed its parent, not a row."""
        if obj is None or hasattr(self, "parent_model"):
            return access_to(self._rbac_guarded).could(action)
        if action == "update" and is_judged_by_field():
            return access_to(self._rbac_guarded).updatable_field(obj) is not None
        return access_to(self._rbac_guarded).can(action, obj)


def _wrap(admin: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """The wrapper is set on the instance, so that it runs around the app's own override too."""
    if method := getattr(admin, name, None):
        wrapped = functools.wraps(method)(lambda _, /, *args, **kwargs: wrapper(method, *args, **kwargs))
        setattr(admin, name, types.MethodType(wrapped, admin))


def _guarded_in(site: Any, model: Any) -> DjangoModel | None:
    """How a site guards a model's rows: by the model's admin, by its `rbac_target`, or by the admin of a base."""
    for each in model, *bases_of(model):
        if isinstance(admin := registered_admin(site, each), RBACModelAdmin):
            return model_of_admin(admin)
        if guarded := DjangoModel.if_guarded(each):
            return guarded
    return None


def _readable(guarded: DjangoModel, get_queryset: Callable[..., Any], request: Any) -> Any:
    """Lists, searches, autocomplete, forms and history all start from this."""
    rows = get_queryset(request)
    return rows.filter(access_to(guarded).where("read", rows.model))


def _still_readable(guarded: DjangoModel, found: Any, readable: Any) -> Any:
    """The app's search or list filter may add rows, or start from the model's manager."""
    return found if is_part_of(found, readable) else allowed_rows(access_to(guarded), "read", found)


def _search_results(
    guarded: DjangoModel, search: Callable[..., Any], request: Any, queryset: Any, search_term: str
) -> Any:
    found, may_have_duplicates = search(request, queryset, search_term)
    return _still_readable(guarded, found, queryset), may_have_duplicates


def _changelist(guarded: DjangoModel, get_changelist: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    kind = get_changelist(*args, **kwargs)

    def get_queryset(self: Any, *args: Any, **kwargs: Any) -> Any:
        return _still_readable(guarded, kind.get_queryset(self, *args, **kwargs), self.root_queryset)

    return type(kind.__name__, (kind,), {"get_queryset": get_queryset})


def check_view_on_site(site: Any, request: Any, values: Mapping[str, Any]) -> None:
    """Raises Http404 if "View on site" would redirect to a row that may not be read. The address may name the row."""
    if site is None or not site.has_permission(request):
        return  # the admin asks for a sign-in, whether or not the row exists
    from django.contrib.contenttypes.models import ContentType  # it needs the apps to be loaded

    try:
        kind = ContentType.objects.get(pk=values["content_type_id"])
        row = kind.model_class() and kind.get_object_for_this_type(pk=values["object_id"])
    except (ObjectDoesNotExist, ValidationError, ValueError):
        return  # the admin answers 404 itself
    if row is not None and (guarded := _guarded_in(site, type(row))) and not access_to(guarded).can("read", row):
        raise Http404


def _formset(guarded: DjangoModel, get_formset: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    formset = get_formset(*args, **kwargs)
    return type(formset.__name__, (formset,), {"rbac_guarded": guarded})


def _actions(guarded: DjangoModel, get_actions: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    found = get_actions(*args, **kwargs)
    return {
        name: (_for_each_row(guarded, each[0]), *each[1:])
        if isinstance(each, tuple)  # until Django 6.1
        else dataclasses.replace(each, func=_for_each_row(guarded, each.func))
        for name, each in found.items()
    }


def _for_each_row(guarded: DjangoModel, function: Callable[..., Any]) -> Callable[..., Any]:
    """An action runs only if each chosen row allows one of its `permissions`. One that states none is a change."""

    @functools.wraps(function)
    def checked(admin: Any, request: Any, rows: Any) -> Any:
        known = current_state().policy.model.actions.bits
        words = [ACTIONS.get(each, each) for each in getattr(function, "allowed_permissions", None) or ["change"]]
        enforce_on_each(guarded, [each if each in known else "update" for each in words], rows)
        with page_writes(admin, judges=False):
            return function(admin, request, rows)

    return checked


def _form_choices(admin: Any, get_form: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    return with_readable_choices(get_form(*args, **kwargs), functools.partial(_guarded_in, admin.admin_site))


def _formset_choices(admin: Any, get_formset: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    formset = get_formset(*args, **kwargs)
    form = with_readable_choices(formset.form, functools.partial(_guarded_in, admin.admin_site))
    return type(formset.__name__, (formset,), {"form": form})


def _filter_choices(admin: Any, get_filters: Callable[..., Any], request: Any) -> Any:
    guarded_for = functools.partial(_guarded_in, admin.admin_site)
    return [with_readable_filter(entry, admin.model, guarded_for) for entry in get_filters(request) or ()]


def _deletion_summary(admin: Any, get_deleted: Callable[..., Any], objs: Any, request: Any) -> Any:
    return without_hidden_names(get_deleted(objs, request), objs, functools.partial(_guarded_in, admin.admin_site))


_HIDING: dict[str, Callable[..., Any]] = {
    "get_form": _form_choices,
    "get_formset": _formset_choices,
    "get_changelist_formset": _formset_choices,
    "get_list_filter": _filter_choices,
    "get_deleted_objects": _deletion_summary,
}
_CHECKS: dict[str, Callable[..., Any]] = {
    "get_queryset": _readable,
    "get_search_results": _search_results,
    "get_changelist": _changelist,
    "get_formset": _formset,
    "get_actions": _actions,
}


def checked_models(admin: Any) -> list[DjangoModel]:
    """The models that an admin and its inlines guard. Raises ConfigurationError if one would pass the policy by."""
    found = [model_of_admin(each) for each in (admin, *admin.inlines) if _check_bases(admin, each)]
    if "get_formsets_with_inlines" not in vars(admin):  # the app may choose other inlines for each request
        admin.get_formsets_with_inlines = functools.partial(_checked_inlines, admin, admin.get_formsets_with_inlines)
    return found


def _checked_inlines(admin: Any, get: Callable[..., Any], *args: Any, **kwargs: Any) -> Iterator[Any]:
    for formset, inline in get(*args, **kwargs):
        _check_bases(admin, inline)
        yield formset, inline


def _check_bases(admin: Any, part: Any) -> bool:
    """Whether the admin itself, or an inline of it, has the mixin. Raises ConfigurationError if that is not enough."""
    kind = part if isinstance(part, type) else type(part)
    name, order = kind.__qualname__, kind.__mro__
    if RBACModelAdmin not in order:
        if hasattr(part, "rbac_target") or _guarded_in(admin.admin_site, part.model):
            raise ConfigurationError(
                f"{name} shows rows that the policy is about: give it RBACModelAdmin as its first base"
            )
        return False
    if "BaseModelAdmin" in (base.__name__ for base in order[: order.index(RBACModelAdmin)]):
        raise ConfigurationError(f"{name} must have RBACModelAdmin as its first base")
    if not isinstance(admin, RBACModelAdmin):
        raise ConfigurationError(f"{type(admin).__qualname__} needs RBACModelAdmin, since its inline {name} has it")
    return True
