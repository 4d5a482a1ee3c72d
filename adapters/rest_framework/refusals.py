"""Refusals as REST framework's exceptions."""

from typing import Any

from rest_framework import exceptions

from rbac_middleware.guard.refusal import Refusal, usual_detail
from rbac_middleware.guard.request.request import Request

from ..django.answers import describe_in
from ..wrapped_apps import EXTENSION


def on_refusal(request: Request, refusal: Refusal) -> Any:
    """For the setting RBAC_ON_REFUSAL. It sends `refusal` through the `EXCEPTION_HANDLER` of the `request`'s view.

    A view that is not REST framework's keeps the guard's usual answer.
    """
    rest = getattr(request.native, EXTENSION).rest
    if rest is None:
        return None
    error = _error_for(refusal)
    describe_in(error, refusal)
    return rest.answer(error, refusal.headers.get("WWW-Authenticate"))


def _error_for(refusal: Refusal) -> Any:
    """What REST framework itself would raise, in its own words unless the mark has a message."""
    if refusal.reason == "unauthenticated":
        return exceptions.NotAuthenticated()
    if refusal.status == 401 or refusal.reason in ("invalid_credentials", "groups_overage"):
        return exceptions.AuthenticationFailed()
    if refusal.status == 403:
        return exceptions.PermissionDenied(None if refusal.detail == usual_detail(refusal.reason) else refusal.detail)
    if refusal.status == 404:
        return exceptions.NotFound()
    if refusal.status == 429:
        return exceptions.Throttled(int(refusal.headers["Retry-After"]))
    error = exceptions.APIException(refusal.detail, refusal.reason)
    error.status_code = refusal.status
    return error
