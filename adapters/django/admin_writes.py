"""What the admin stores. Each function runs round the admin's method of that name, which is its second argument."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from django.core.exceptions import PermissionDenied

from rbac_middleware.orm.django.models import DjangoModel

from .hidden_fields import HiddenInRow
from .internals import registered_admins
from .objects import GuardsObjects, access_to, current_state, model_of_admin
from .view_writes import ViewWrites, database_of, fields_beside_columns

Method = Callable[..., Any]

_PAGE: ContextVar[ViewWrites | None] = ContextVar("rbac_middleware.admin_page", default=None)
_IS_FORM = ContextVar("rbac_middleware.admin_form", default=False)


def is_judged_by_field() -> bool:
    """Whether this is a row's form, on its page or in the list. All else needs `update` on the whole row."""
    return _IS_FORM.get()


@contextlib.contextmanager
def page_writes(admin: Any, judges: bool) -> Iterator[ViewWrites]:
    own = model_of_admin(admin)
    is_needed = judges or current_state().record_write is not None
    models = [own, *_others(admin)] if is_needed else []
    with ViewWrites(models, judges=judges, database=database_of(own) if judges else None) as writes:
        token = _PAGE.set(writes)
        try:
            yield writes
        finally:
            _PAGE.reset(token)


def _others(admin: Any) -> list[DjangoModel]:
    """Its inlines, and then all else that has the mixin in its site: children before their bases, proxies last."""

    def in_order(parts: Any) -> list[DjangoModel]:
        guarded = (model_of_admin(each) for each in parts if issubclass(_class_of(each), GuardsObjects))
        return sorted(guarded, key=lambda each: (each.model._meta.proxy, -len(each.model.__mro__)))

    admins = registered_admins(admin.admin_site)
    return [*in_order(admin.inlines), *in_order(admins), *in_order(i for each in admins for i in each.inlines)]


def _class_of(part: Any) -> type:
    return part if isinstance(part, type) else type(part)


@contextlib.contextmanager
def _judging(admin: Any) -> Iterator[ViewWrites]:
    """The page's own check, or one for this call if it comes from an action or a view of the app's."""
    page = _PAGE.get()
    with contextlib.nullcontext(page) if page and page.judges else page_writes(admin, judges=True) as writes:
        yield writes


def _view(admin: Any, view: Method, request: Any, *args: Any, **kwargs: Any) -> Any:
    with page_writes(admin, judges=request.method not in ("GET", "HEAD")):
        return view(request, *args, **kwargs)


def _by_field(admin: Any, method: Method, *args: Any, **kwargs: Any) -> Any:
    token = _IS_FORM.set(True)
    try:
        return method(*args, **kwargs)
    finally:
        _IS_FORM.reset(token)


def _changeform_view(admin: Any, view: Method, request: Any, *args: Any, **kwargs: Any) -> Any:
    return _by_field(admin, _view, admin, view, request, *args, **kwargs)


def _changelist_view(admin: Any, view: Method, request: Any, *args: Any, **kwargs: Any) -> Any:
    with page_writes(admin, judges="_save" in request.POST):
        return view(request, *args, **kwargs)


def _save_list(admin: Any, save: Method, request: Any, formset: Any) -> Any:
    """Django takes the fields off a row that may not be changed, and would drop values for them without a word."""
    access = access_to(model_of_admin(admin))
    for form in formset.initial_forms:
        taken_off = (name for name in admin.list_editable if name not in form.fields)
        if any(form.add_prefix(name) in request.POST for name in taken_off):
            access.enforce("update", form.instance, access.updatable_field(form.instance))
    return _by_field(admin, save, request, formset)


def _save_model(admin: Any, save: Method, request: Any, obj: Any, form: Any, change: bool) -> None:
    with _judging(admin) as writes:
        _before_saving(writes, model_of_admin(admin), obj, form)
        with writes.saving():
            save(request, obj, form, change)


def _save_related(admin: Any, save: Method, request: Any, form: Any, formsets: Any, change: bool) -> None:
    """The result is judged here, with its many-to-many fields and its inlines, and before any message is made."""
    with _judging(admin) as writes:
        for formset in formsets:
            if guarded := getattr(formset, "rbac_guarded", None):
                _before_saving_inline(writes, guarded, formset)
        with writes.saving():
            save(request, form, formsets, change)
        writes.settle()


def _before_saving_inline(writes: ViewWrites, guarded: DjangoModel, formset: Any) -> None:
    writes.include(guarded, guarded.model)
    deleted = formset.deleted_forms
    for form in formset.forms:
        if form not in deleted:
            if form.has_changed():
                _before_saving(writes, guarded, form.instance, form)
        elif stored := writes.stored(guarded, form.instance):
            access_to(guarded).enforce("delete", stored)
            writes.deletion_is_checked([stored])


def _before_saving(writes: ViewWrites, guarded: DjangoModel, obj: Any, form: Any) -> None:
    """Judge the row in the database, since the form has already changed `obj`."""
    stored = writes.stored(guarded, obj)
    if stored is None:
        writes.saved_as_new(guarded, obj)
        return
    access = access_to(guarded)
    access.enforce("update", stored, access.updatable_field(stored))
    writes.watch(guarded, stored)
    fields = getattr(form, "fields", {})
    sent = [name for name, field in fields.items() if not field.disabled and name not in _FORMSETS_OWN]
    changed = [name for name in sent if name in form.changed_data]
    unreadable = HiddenInRow(guarded, stored).among(name for name in sent if name != guarded.model._meta.pk.name)
    writes.count_as_changed(guarded, stored, [*fields_beside_columns(guarded.model, changed), *unreadable])


_FORMSETS_OWN = ("DELETE", "ORDER")


def _delete_model(admin: Any, delete: Method, request: Any, obj: Any) -> None:
    access_to(model_of_admin(admin)).enforce("delete", obj)
    _delete(admin, [obj], functools.partial(delete, request, obj))


def _delete_queryset(admin: Any, delete: Method, request: Any, rows: Any) -> None:
    enforce_on_each(model_of_admin(admin), ["delete"], rows)
    _delete(admin, rows.all(), functools.partial(delete, request, rows))


def _delete(admin: Any, rows: Any, delete: Callable[[], object]) -> None:
    with _judging(admin) as writes:
        writes.deletion_is_checked(rows)
        delete()
        writes.settle()


def enforce_on_each(guarded: DjangoModel, actions: list[str], rows: Any) -> None:
    """Each row must allow one of the actions."""
    refused = rows.filter(*(~access_to(guarded).where(action, rows.model) for action in actions)).first()
    if refused is not None:
        access_to(guarded).enforce(actions[0], refused)  # for the reason, and the audit trail
        raise PermissionDenied


WRITING: dict[str, Method] = {
    "changeform_view": _changeform_view,
    "changelist_view": _changelist_view,
    # Only newer releases of Django have these two. They ask `has_change_permission` about each row of the list.
    "_get_formset_with_permissions": _by_field,
    "_save_formset": _save_list,
    "delete_view": _view,
    "save_model": _save_model,
    "save_related": _save_related,
    "delete_model": _delete_model,
    "delete_queryset": _delete_queryset,
}
