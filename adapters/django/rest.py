"""Runs a REST framework view's authentication classes before the view, which then takes their result."""

import contextlib
import functools
import io
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from django.db import connections, transaction
from django.http import QueryDict
from rest_framework.exceptions import APIException, AuthenticationFailed, MethodNotAllowed, PermissionDenied
from rest_framework.request import is_form_media_type
from rest_framework.views import APIView

from rbac_middleware.guard.refusal import Refusal

from .answers import rendered
from .internals import hand_over_sign_in, withdraw_sign_in
from .views import View


class RestSignIn:
    """It sets up an instance of the view as `dispatch` would, and calls no handler."""

    def __init__(self, view: View, request: Any, args: Any, values: Mapping[str, Any]) -> None:
        self._native = request
        self._view = instance = view.kind(**view.options)
        if view.actions:
            instance.action_map = view.actions
            for method, action in view.actions.items():
                setattr(instance, method, getattr(instance, action))
        instance.setup(request, *args, **values)
        instance.request = self._request = rest = instance.initialize_request(request, *args, **values)
        rest.__class__ = _leaving_the_body(rest.__class__)
        instance.headers = instance.default_response_headers
        instance.format_kwarg = instance.get_format_suffix(**values)
        # A view that overrides `perform_authentication` may run without a sign-in that failed.
        self.must_succeed = view.kind.perform_authentication is APIView.perform_authentication
        self.failure: Exception | None = None
        rest.accepted_renderer, rest.accepted_media_type = instance.perform_content_negotiation(rest, force=True)
        with contextlib.suppress(APIException):  # the view will meet it again
            rest.version, rest.versioning_scheme = instance.determine_version(rest, *args, **values)
        try:
            rest.user  # noqa: B018
        except APIException as error:
            self.failure = error
        except Exception as error:  # it leaves the session's user in place, so the view must not run
            self.failure, self.must_succeed = error, True
        else:
            hand_over_sign_in(rest, request)
        self.has_wrong_credentials = isinstance(self.failure, AuthenticationFailed)

    @property
    def method(self) -> str:
        return str(self._request.method)

    def withdraw(self) -> None:
        withdraw_sign_in(self._native)

    def challenged(self, refusal: Refusal) -> Refusal:
        """A 401 with the view's own challenge. With none, REST framework makes it a 403."""
        if not self._view.get_authenticators():
            return refusal
        headers = {name: value for name, value in refusal.headers.items() if name != "WWW-Authenticate"}
        if challenge := self._view.get_authenticate_header(self._request):
            return replace(refusal, headers={**headers, "WWW-Authenticate": challenge})
        return replace(refusal, status=403, headers=headers)

    def not_allowed(self) -> Any:
        return self.answer(MethodNotAllowed(self.method))

    def answer(self, error: Exception, challenge: str | None = None) -> Any:
        """What the view would have answered. `challenge` replaces that of its authentication classes."""
        view = self._view
        view.check_permissions = _offer_no_form  # the browsable API's forms would list rows to a refused caller
        if challenge is not None:
            view.get_authenticate_header = lambda request: str(challenge)
        with contextlib.ExitStack() as stack:  # `handle_exception` rolls back the innermost transaction
            for each in connections.all(initialized_only=True):
                if each.settings_dict["ATOMIC_REQUESTS"] and each.in_atomic_block:
                    stack.enter_context(transaction.atomic(each.alias))
            response = view.handle_exception(error)
        return rendered(view.finalize_response(self._request, response, *view.args, **view.kwargs))


def _offer_no_form(request: Any) -> None:
    raise PermissionDenied


@functools.cache
def _leaving_the_body(kind: Any) -> Any:
    """A request class whose `POST`, which the CSRF check reads, leaves the body for the view.

    A multipart form is the exception: REST framework passes that on to the view once it is parsed.
    """

    class Request(kind):  # type: ignore[misc]
        @property
        def POST(self) -> Any:
            return super().POST if is_form_media_type(self.content_type) else QueryDict()

        @property
        def stream(self) -> Any:
            if self.content_type.lower().startswith("multipart/form-data"):
                return super().stream
            return io.BytesIO(self.body) if self.body else None

    return Request
