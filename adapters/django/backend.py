"""Django's permissions, answered from the policy."""

import functools
from typing import Any

from asgiref.sync import sync_to_async
from django.apps import apps
from django.conf import settings
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest
from django.utils.module_loading import import_string

from rbac_middleware.errors import AuthenticationError, ConfigurationError
from rbac_middleware.guard.refusal import Refused
from rbac_middleware.guard.request.state import CURRENT, Question, RequestState
from rbac_middleware.guard.waiting import run_now
from rbac_middleware.policy.decision import NO_GRANT, NO_ROLES, UNAUTHENTICATED

from .configuration import configured_core
from .objects import ACTIONS, Rules
from .request import DjangoRequest

_SILENT = (NO_GRANT, NO_ROLES, UNAUTHENTICATED)  # the policy has nothing against it, so a later backend may allow it


class RBACBackend:
    """It goes first in AUTHENTICATION_BACKENDS, and signs nobody in."""

    def authenticate(self, request: Any, **credentials: Any) -> None:
        return None

    async def aauthenticate(self, request: Any, **credentials: Any) -> None:
        return None

    def has_perm(self, user_obj: Any, perm: str, obj: Any = None) -> bool:
        """`blog.delete_post` is `delete` on the target of blog's Post. A deny raises, which ends Django's search."""
        label, _, codename = perm.partition(".")
        named = [each for each in _models_of(label) if codename.endswith(f"_{each._meta.model_name}")]
        if not named:
            return False
        model = max(named, key=lambda each: len(each._meta.model_name))
        verb = codename.removesuffix(f"_{model._meta.model_name}")
        return _allows(_visit_of(user_obj), ACTIONS.get(verb, verb), _rules_of(model), obj)

    async def ahas_perm(self, user_obj: Any, perm: str, obj: Any = None) -> bool:
        return await sync_to_async(self.has_perm)(user_obj, perm, obj)

    def has_module_perms(self, user_obj: Any, app_label: str) -> bool:
        state = _visit_of(user_obj)
        every = [_rules_of(model) for model in _models_of(app_label)]
        return any(rules.could(state, action) for rules in every for action in ACTIONS.values())

    async def ahas_module_perms(self, user_obj: Any, app_label: str) -> bool:
        return await sync_to_async(self.has_module_perms)(user_obj, app_label)


def _allows(state: RequestState, action: str, rules: Rules, obj: Any) -> bool:
    model = state.policy.model
    if action not in model.actions.bits:
        return False
    obj = obj if rules.covers(obj) else None
    target, place = (rules.collection, {}) if obj is None else rules.locate(action, obj)
    decision = state.decide(*Question(action, target, place.get("scope"), place.get("tenant"), None, obj))
    if not decision and decision not in _SILENT:
        raise PermissionDenied
    return decision.allowed and (rules.tenant is not None or not model.has_tenants)


def _visit_of(user: Any) -> RequestState:
    """The current request's if it is this user's. Otherwise identity is asked about a request with only the user."""
    core, state = configured_core(), CURRENT.get()
    if not (state and state.is_identified and isinstance(state.request, DjangoRequest) and state.request.user == user):
        request = HttpRequest()
        request.user, request.method = user, "GET"
        request.META["REQUEST_METHOD"] = "GET"
        core.policy  # noqa: B018 - it catches up after a freeze
        state = core.checkpoint.open(DjangoRequest(request))
        try:
            state.subject = run_now(core.checkpoint.sign_in.subject_of(state))
        except (AuthenticationError, Refused):
            raise PermissionDenied from None
    if user.is_authenticated and (state.subject is None or not user.is_active):
        raise PermissionDenied  # there is no knowing which denies are this user's
    return state


def _models_of(label: str) -> list[Any]:
    try:
        return list(apps.get_app_config(label).get_models())
    except LookupError:
        return []


@functools.cache
def _rules_of(model: Any) -> Rules:
    return Rules(model.__qualname__, model)


def check_backends() -> None:
    paths = settings.AUTHENTICATION_BACKENDS if apps.is_installed("django.contrib.auth") else ()
    asked = [(path, each) for path in paths if hasattr(each := import_string(path), "has_perm")]
    if any(isinstance(each, type) and issubclass(each, RBACBackend) for _, each in asked[1:]):
        raise ConfigurationError(f"put RBACBackend before {asked[0][0]}, or that one's permissions would beat a deny")
