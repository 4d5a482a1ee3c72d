"""Django's admin, object by object."""

import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import Any

from django.core.exceptions import PermissionDenied
from django.db import models, router, transaction

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.facade import Policy

from .admin_choices import with_readable_choices, with_readable_filter
from .internals import registered_admin
from .objects import ACTIONS, GuardsObjects, Rules, current_visit


class RBACModelAdmin(GuardsObjects):
    """The first base of a `ModelAdmin` or an inline. The policy takes the place of Django's permissions."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self._rbac_rules = rules = _rules_of(self)
        for checks, first in (_CHECKS, rules), (_CHOICES, self):
            for name, check in checks.items():  # on the instance, so that they are around the app's own overrides
                if method := getattr(self, name, None):
                    setattr(self, name, functools.wraps(method)(functools.partial(check, first, method)))

    def has_view_permission(self, request: Any, obj: Any = None) -> bool:
        return self._rbac_allows("read", obj) and self._rbac_agrees("has_view_permission", request, obj)

    def has_add_permission(self, request: Any, *parent: Any, **named: Any) -> bool:
        return self._rbac_allows("create", None) and self._rbac_agrees("has_add_permission", request, *parent, **named)

    def has_change_permission(self, request: Any, obj: Any = None) -> bool:
        return self._rbac_allows("update", obj) and self._rbac_agrees("has_change_permission", request, obj)

    def has_delete_permission(self, request: Any, obj: Any = None) -> bool:
        return self._rbac_allows("delete", obj) and self._rbac_agrees("has_delete_permission", request, obj)

    def has_module_permission(self, request: Any) -> bool:
        could = any(self._rbac_allows(action, None) for action in ACTIONS.values())
        return could and self._rbac_agrees("has_module_permission", request)

    def _rbac_agrees(self, name: str, *args: Any, **kwargs: Any) -> bool:
        """Only Django's own answer is replaced. A later base of the app's, such as a read-only one, may refuse."""
        method = getattr(super(), name)
        return method.__module__.startswith("django.") or bool(method(*args, **kwargs))

    def _rbac_allows(self, action: str, obj: Any) -> bool:
        """With no object, the admin asks what to show. An inline is given its parent, which is no row of its own."""
        if obj is None or hasattr(self, "parent_model"):
            return self._rbac_rules.could(current_visit(), action)
        return self._rbac_rules.can(current_visit(), action, obj)


def _rules_of(admin: Any) -> Rules:
    kind = admin if isinstance(admin, type) else type(admin)
    return Rules(kind.__qualname__, admin.model, functools.partial(getattr, admin))


def _rules_in(site: Any, model: Any) -> Rules | None:
    admin = registered_admin(site, model)
    return _rules_of(admin) if isinstance(admin, RBACModelAdmin) else Rules.of_marked(model)


def _readable(rules: Rules, get_queryset: Callable[..., Any], request: Any) -> Any:
    """Lists, searches, autocomplete, forms and history all start from this."""
    rows = get_queryset(request)
    return rows.filter(rules.where(current_visit(), "read", rows.model))


def _enforce_as_stored(rules: Rules, action: str, obj: Any) -> bool:
    """A form has changed its object already, so the row is read again. False if there is none."""
    rows = models.QuerySet(type(obj), using=router.db_for_write(type(obj), instance=obj))
    stored = None if obj.pk is None else rows.filter(pk=obj.pk).first()
    if stored is not None:
        rules.enforce(current_visit(), action, stored)
    return stored is not None


def _save_model(rules: Rules, save: Callable[..., Any], request: Any, obj: Any, form: Any, change: bool) -> None:
    with transaction.atomic(router.db_for_write(type(obj), instance=obj)):
        action = "update" if _enforce_as_stored(rules, "update", obj) else "create"
        save(request, obj, form, change)
        rules.enforce(current_visit(), action, obj)


def _delete_model(rules: Rules, delete: Callable[..., Any], request: Any, obj: Any) -> None:
    rules.enforce(current_visit(), "delete", obj)
    delete(request, obj)


def _delete_queryset(rules: Rules, delete: Callable[..., Any], request: Any, rows: Any) -> None:
    _enforce_on_each(rules, ["delete"], rows)
    delete(request, rows)


def _enforce_on_each(rules: Rules, actions: list[str], rows: Any) -> None:
    """Each row must allow one of the actions."""
    state = current_visit()
    refused = rows.filter(*(~rules.where(state, action, rows.model) for action in actions)).first()
    if refused is not None:
        rules.enforce(state, actions[0], refused)  # for the reason, and the audit trail
        raise PermissionDenied


def _save_related(_: Rules, save: Callable[..., Any], request: Any, form: Any, formsets: Any, change: bool) -> None:
    """The rows of inlines. The admin has a transaction open, which a refusal rolls back."""
    saved = []
    for formset in formsets:
        if rules := getattr(formset, "rbac_rules", None):
            deleted = formset.deleted_forms
            for row in formset.forms:
                if row in deleted:
                    _enforce_as_stored(rules, "delete", row.instance)
                elif row.has_changed():
                    action = "update" if _enforce_as_stored(rules, "update", row.instance) else "create"
                    saved.append((rules, action, row))
    save(request, form, formsets, change)
    for rules, action, row in saved:
        rules.enforce(current_visit(), action, row.instance)


def _formset(rules: Rules, get_formset: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    formset = get_formset(*args, **kwargs)
    return type(formset.__name__, (formset,), {"rbac_rules": rules})


def _actions(rules: Rules, get_actions: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    found = get_actions(*args, **kwargs)
    return {
        name: (_for_each_row(rules, each[0]), *each[1:])
        if isinstance(each, tuple)  # until Django 6.1
        else dataclasses.replace(each, func=_for_each_row(rules, each.func))
        for name, each in found.items()
    }


def _for_each_row(rules: Rules, function: Callable[..., Any]) -> Callable[..., Any]:
    """An action runs only if each chosen row allows one of its `permissions`. One that states none is a change."""

    @functools.wraps(function)
    def checked(admin: Any, request: Any, rows: Any) -> Any:
        known = current_visit().policy.model.actions.bits
        words = [ACTIONS.get(each, each) for each in getattr(function, "allowed_permissions", None) or ["change"]]
        _enforce_on_each(rules, [each if each in known else "update" for each in words], rows)
        return function(admin, request, rows)

    return checked


def _form_choices(admin: Any, get_form: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    return with_readable_choices(get_form(*args, **kwargs), functools.partial(_rules_in, admin.admin_site))


def _formset_choices(admin: Any, get_formset: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    formset = get_formset(*args, **kwargs)
    form = with_readable_choices(formset.form, functools.partial(_rules_in, admin.admin_site))
    return type(formset.__name__, (formset,), {"form": form})


def _filter_choices(admin: Any, get_filters: Callable[..., Any], request: Any) -> Any:
    rules_for = functools.partial(_rules_in, admin.admin_site)
    return [with_readable_filter(entry, admin.model, rules_for) for entry in get_filters(request) or ()]


_CHOICES: dict[str, Callable[..., Any]] = {
    "get_form": _form_choices,
    "get_formset": _formset_choices,
    "get_changelist_formset": _formset_choices,
    "get_list_filter": _filter_choices,
}
_CHECKS: dict[str, Callable[..., Any]] = {
    "get_queryset": _readable,
    "save_model": _save_model,
    "delete_model": _delete_model,
    "delete_queryset": _delete_queryset,
    "save_related": _save_related,
    "get_formset": _formset,
    "get_actions": _actions,
}


def check_admin(admin: Any, policy: Policy) -> None:
    """Raises ConfigurationError if an admin or one of its inlines would pass the policy by."""
    for each in (admin, *admin.inlines):
        if _check_bases(admin, each):
            _rules_of(each).check(policy)
    if "get_formsets_with_inlines" not in vars(admin):  # the app may choose other inlines for each request
        admin.get_formsets_with_inlines = functools.partial(_checked_inlines, admin, admin.get_formsets_with_inlines)


def _checked_inlines(admin: Any, get: Callable[..., Any], *args: Any, **kwargs: Any) -> Iterator[Any]:
    for formset, inline in get(*args, **kwargs):
        _check_bases(admin, inline)
        yield formset, inline


def _check_bases(admin: Any, part: Any) -> bool:
    """Whether the admin itself, or an inline of it, has the mixin. Raises ConfigurationError if that is not enough."""
    kind = part if isinstance(part, type) else type(part)
    name, order = kind.__qualname__, kind.__mro__
    if RBACModelAdmin not in order:
        if hasattr(part, "rbac_target") or _rules_in(admin.admin_site, part.model):
            raise ConfigurationError(
                f"{name} shows rows that the policy is about: give it RBACModelAdmin as its first base"
            )
        return False
    if "BaseModelAdmin" in (base.__name__ for base in order[: order.index(RBACModelAdmin)]):
        raise ConfigurationError(f"{name} must have RBACModelAdmin as its first base")
    if not isinstance(admin, RBACModelAdmin):
        raise ConfigurationError(f"{type(admin).__qualname__} needs RBACModelAdmin, as its inline {name} has")
    return True
