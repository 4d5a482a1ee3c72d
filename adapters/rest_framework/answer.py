"""Keeps the rows that may not be read out of a view's answer, and out of the forms on its page."""

import contextlib
import functools
import logging
from typing import Any

from django.conf import settings
from django.http import HttpResponse, JsonResponse
from rest_framework.permissions import SAFE_METHODS

from rbac_middleware.orm.django.models import DjangoModel

from ..django.internals import close_with
from ..django.objects import access_to, current_state
from .choices import narrow_choices, with_readable_form
from .intent import Intent
from .internals import keep_out_of_cache
from .sent import rows_of

log = logging.getLogger("rbac_middleware")


class Answer:
    """For one request to a view. The checks tell it which serializers the view has used, and which rows it updates."""

    def __init__(self, view: Any, guarded: DjangoModel, intent: Intent) -> None:
        self._view, self._guarded, self._intent = view, guarded, intent
        self._state, self._access = current_state(), access_to(guarded)
        self.serializers: list[Any] = []
        self.updated: dict[int, tuple[Any, bool]] = {}  # by `id`: each row, and whether it could be read at first

    def without_hidden_rows(self, response: Any) -> Any:
        """An update answers with its row. If that may not be read now, the answer is a 204 in its place."""
        is_hidden = not all(
            was_readable if row.pk is None else self._access.can("read", row)  # a deleted row has lost its key
            for row, was_readable in (*self.updated.values(), *self._serialized_by_update())
        )
        is_page = "html" in getattr(getattr(response, "accepted_renderer", None), "media_type", "").lower()
        if is_hidden and 200 <= response.status_code < 300:
            return _in_place_of(response, HttpResponse(status=204))
        if is_hidden and is_page and response.status_code >= 400:  # the page would show the row beside the errors
            errors = response.data if response.exception else {}
            return _in_place_of(response, JsonResponse(errors, safe=False, status=response.status_code))
        if is_page:
            self._narrow_forms(response.data)
        return response

    def _serialized_by_update(self) -> list[tuple[Any, bool]]:
        """A bulk update changes its rows in SQL, so they are first seen when it shows them."""
        if self._state.request.method in SAFE_METHODS or not self.serializers or self._intent.action() != "update":
            return []
        return [(row, True) for serializer in self.serializers for row in rows_of(serializer, self._guarded)]

    def _narrow_forms(self, data: Any) -> None:
        """A page may show the form of any serializer that the view has used, and those of its filter backends."""
        self.keep_out_of_cache()
        shown = [getattr(data, "serializer", None), *(data.values() if isinstance(data, dict) else ())]
        for serializer in {id(each): each for each in (*self.serializers, *shown)}.values():
            narrow_choices(serializer, getattr(serializer, "instance", None), self._guarded)
        backends = self._view.filter_backends or ()
        with contextlib.suppress(AttributeError):  # the app has made it a property
            self._view.filter_backends = [with_readable_form(each, self._guarded) for each in backends]

    def keep_out_of_cache(self) -> None:
        """A cached answer would be served with no check of its rows."""
        request = self._view.request
        if keep_out_of_cache(request) | keep_out_of_cache(self._state.request.native):
            _warn_of_cache(type(self._view).__qualname__)


def _in_place_of(response: Any, other: Any) -> Any:
    other.cookies = response.cookies
    close_with(other, response)
    return other


@functools.cache  # once for each view
def _warn_of_cache(view: str) -> None:
    if "django.middleware.cache.FetchFromCacheMiddleware" not in settings.MIDDLEWARE:
        log.warning("`cache_page` keeps nothing for %s: RBACMixin must check its rows on every request.", view)
