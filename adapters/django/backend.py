"""Django's permissions, answered from the policy."""

import contextlib
import copy
import functools
import itertools
from typing import Any

from asgiref.sync import sync_to_async
from django.apps import apps
from django.conf import settings
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest
from django.utils.module_loading import import_string

from rbac_middleware.errors import ConfigurationError
from rbac_middleware.guard.refusal import Refused
from rbac_middleware.guard.request.state import RequestState, get_current
from rbac_middleware.guard.rows import RowAccess
from rbac_middleware.guard.waiting import run_now
from rbac_middleware.orm.django.models import DjangoModel
from rbac_middleware.policy.decision import NO_GRANT, NO_ROLES, UNAUTHENTICATED

from .configuration import configured_core
from .objects import ACTIONS
from .request import DjangoRequest

_ONLY_LACKS_A_GRANT = (NO_GRANT, NO_ROLES, UNAUTHENTICATED)  # after these, a later backend may still allow it


class RBACBackend:
    """Answers Django's `user.has_perm` from the policy. It goes first in `AUTHENTICATION_BACKENDS`.

    ```python
    AUTHENTICATION_BACKENDS = [
        "rbac_middleware.adapters.django.RBACBackend",
        "django.contrib.auth.backends.ModelBackend",
    ]
    ```
    """

    def authenticate(self, request: Any, **credentials: Any) -> None:
        """Sign nobody in, whatever the `request` and `credentials`. That is left to the later backends."""
        return None

    async def aauthenticate(self, request: Any, **credentials: Any) -> None:
        """The async form of `authenticate`, with the same `request` and `credentials`."""
        return None

    def has_perm(self, user_obj: Any, perm: str, obj: Any = None) -> bool:
        """Whether `user_obj` has the permission `perm`, on the row `obj` if one is given.

        `blog.delete_post` is `delete` on the target of the blog's `Post`. A deny raises `PermissionDenied`, so that
        Django asks no later backend.
        """
        label, _, codename = perm.partition(".")
        named = [each for each in _models_of(label) if codename.endswith(f"_{each._meta.model_name}")]
        if not named:  # the policy has nothing to say, so no limit can allow it
            if _under_limit(_current_state(user_obj)) is not None:
                raise PermissionDenied
            return False
        model = max(named, key=lambda each: len(each._meta.model_name))
        verb = codename.removesuffix(f"_{model._meta.model_name}")
        return _allows(_state_of(user_obj), ACTIONS.get(verb, verb), _guarded(model), obj)

    async def ahas_perm(self, user_obj: Any, perm: str, obj: Any = None) -> bool:
        """The async form of `has_perm`, with the same `user_obj`, `perm` and `obj`."""
        return await sync_to_async(self.has_perm)(user_obj, perm, obj)

    def get_all_permissions(self, user_obj: Any, obj: Any = None) -> set[str]:
        """The permissions that `has_perm` grants to `user_obj`: on the row `obj`, or with None on whole models."""
        try:
            state = _state_of(user_obj)
        except PermissionDenied:
            return set()
        verbs = {action: verb for verb, action in ACTIONS.items()}
        every = [guarded for guarded in map(_guarded, apps.get_models()) if obj is None or guarded.covers(obj)]
        granted = set()
        for guarded, action in itertools.product(every, state.policy.model.actions.bits):
            with contextlib.suppress(PermissionDenied):
                if _allows(state, action, guarded, obj):
                    options = guarded.model._meta
                    granted.add(f"{options.app_label}.{verbs.get(action, action)}_{options.model_name}")
        return granted

    async def aget_all_permissions(self, user_obj: Any, obj: Any = None) -> set[str]:
        """The async form of `get_all_permissions`, with the same `user_obj` and `obj`."""
        return await sync_to_async(self.get_all_permissions)(user_obj, obj)

    def has_module_perms(self, user_obj: Any, app_label: str) -> bool:
        """Whether `user_obj` could read or change anything of the models in the app `app_label`."""
        state = _state_of(user_obj)
        if (limited := _under_limit(state)) is not None and not _could_use(limited, app_label):
            raise PermissionDenied
        return _could_use(state, app_label)

    async def ahas_module_perms(self, user_obj: Any, app_label: str) -> bool:
        """The async form of `has_module_perms`, with the same `user_obj` and `app_label`."""
        return await sync_to_async(self.has_module_perms)(user_obj, app_label)


def _allows(state: RequestState, action: str, guarded: DjangoModel, obj: Any) -> bool:
    model, row = state.policy.model, obj if guarded.covers(obj) else None
    if (limited := _under_limit(state)) is not None and not RowAccess(limited, guarded).decide(action, row):
        raise PermissionDenied  # or else a later backend could give a key more than its limit
    if action not in model.actions.bits:
        return False
    decision = RowAccess(state, guarded).decide(action, row)
    if not decision and decision not in _ONLY_LACKS_A_GRANT:
        raise PermissionDenied
    return decision.allowed and (guarded.states_tenant or not model.has_tenants)


def _could_use(state: RequestState, label: str) -> bool:
    every = [RowAccess(state, _guarded(model)) for model in _models_of(label)]
    return any(rows.could(action) for rows in every for action in ACTIONS.values())


def _under_limit(state: RequestState | None) -> RequestState | None:
    """The request as if its subject held only the roles that it is limited to. None if it has no limit."""
    if state is None or state.subject is None or state.subject.limited_to is None:
        return None
    limited = copy.copy(state)
    limited.policy = state.policy.limits_alone
    return limited


def _current_state(user: Any) -> RequestState | None:
    """The current request's state, if this is its user."""
    state = get_current()
    is_ours = state and state.is_identified and isinstance(state.request, DjangoRequest) and state.request.user == user
    return state if is_ours else None


def _state_of(user: Any) -> RequestState:
    """The current request's state, if this is its user. For any other, that of a made-up request from the user."""
    core, state = configured_core(), _current_state(user)
    if state is None:
        request = HttpRequest()
        request.user, request.method = user, "GET"
        request.META["REQUEST_METHOD"] = "GET"
        core.policy  # noqa: B018 - it catches up after a freeze
        state = core.checkpoint.open(DjangoRequest(request))
        try:
            run_now(core.checkpoint.sign_in.find(state))
        except Refused:
            raise PermissionDenied from None
        if state.rejection is not None:
            raise PermissionDenied
    if user.is_authenticated and (state.subject is None or not user.is_active):
        raise PermissionDenied  # there is no knowing which denies are this user's
    return state


def _models_of(label: str) -> list[Any]:
    try:
        return list(apps.get_app_config(label).get_models())
    except LookupError:
        return []


@functools.cache
def _guarded(model: Any) -> DjangoModel:
    return DjangoModel(model.__qualname__, model)


def check_backends() -> None:
    asked = _backends_with_permissions()
    if any(map(_is_ours, asked[1:])):
        raise ConfigurationError(f"put RBACBackend before {asked[0]}, or that one's permissions would beat a deny")


def uses_backend() -> bool:
    return any(map(_is_ours, _backends_with_permissions()))


def _backends_with_permissions() -> list[str]:
    paths = settings.AUTHENTICATION_BACKENDS if apps.is_installed("django.contrib.auth") else ()
    return [path for path in paths if hasattr(import_string(path), "has_perm")]


def _is_ours(path: str) -> bool:
    return isinstance(backend := import_string(path), type) and issubclass(backend, RBACBackend)
