"""The start-up check of the views and admins that have a mixin, and of what is used with the backend."""

import logging
from collections.abc import Iterator, Sequence
from typing import Any

from asgiref.sync import iscoroutinefunction

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.facade import Policy, engine_of
from rbac_middleware.guard.rows import check_model
from rbac_middleware.guard.startup.models import wrong_names
from rbac_middleware.orm.django.models import DjangoModel, second_targets
from rbac_middleware.orm.models import is_guarded
from rbac_middleware.policy.field_rules import denies_reading_a_field
from rbac_middleware.policy.requirements import Template

from .backend import uses_backend
from .model_admin import checked_models
from .views import View

log = logging.getLogger("rbac_middleware")


def check_mixins(views: Sequence[View], policy: Policy, *, warn: bool) -> None:
    """Raises ConfigurationError for what cannot work. With `warn`, it logs what works but may surprise."""
    guarded = []
    for view in views:
        if view.guarded is not None:
            _refuse_async(view)
            guarded.append(view.guarded)
    of_views = len(guarded)  # the start-up check of routes finds these by their marks
    for admin in dict.fromkeys(getattr(view.callback, "model_admin", None) for view in views):
        guarded += [] if admin is None else checked_models(admin)
    for each in guarded:
        check_model(each, policy)
    if warn:
        of_admins = [each for each in guarded[of_views:] if not is_guarded(each.model)]
        wrong = (each.message for each in wrong_names(engine_of(policy).model, of_admins))
        for message in dict.fromkeys(
            (*second_targets(guarded), *_object_permissions(views), *wrong, *_field_denies(guarded, policy))
        ):
            log.warning("%s", message)


def _field_denies(models: Sequence[DjangoModel], policy: Policy) -> Iterator[str]:
    for each in models:
        rules = denies_reading_a_field(engine_of(policy).model, Template(each.target))
        if not (each.hides_fields or each.is_field) and (rule := next(rules, None)):
            yield (
                f"The field rule `{rule}` hides whole rows in {each.owner}. To show them without the field, "
                "set rbac_hide_fields = True there or on the model"
            )


def _refuse_async(view: View) -> None:
    dispatchers = [vars(base).get("dispatch") for base in view.kind.__mro__]
    if view.kind.view_is_async or any(map(iscoroutinefunction, dispatchers)):
        raise ConfigurationError(
            f"{view.kind.__qualname__} is async, and RBACMixin needs a transaction, which Django lacks in async code. "
            "Make the view synchronous, or mark it with @require(..., deferred=True) and ask `current_access()`"
        )


def _object_permissions(views: Sequence[View]) -> Iterator[str]:
    for view in views if uses_backend() else ():
        if view.is_rest and any(map(_asks_object_permissions, view.setting("permission_classes") or ())):
            yield (
                f"{view.kind.__qualname__} has DjangoObjectPermissions, which first asks for a permission on the "
                "whole model. So it refuses whoever the policy allows only some rows, such as their own. "
                "Remove it, and let RBACMixin check each row"
            )


def _asks_object_permissions(permission: Any) -> bool:
    """`permission` is a class, or what `&`, `|` and `~` make of classes."""
    operands = [getattr(permission, name) for name in ("op1_class", "op2_class") if hasattr(permission, name)]
    return hasattr(permission, "get_required_object_permissions") or any(map(_asks_object_permissions, operands))
