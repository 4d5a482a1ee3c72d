"""Django's request, as the guard sees it."""

from collections.abc import Awaitable
from typing import Any
from urllib.parse import unquote

from asgiref.sync import async_to_sync
from django.conf import settings
from django.core.exceptions import BadRequest, PermissionDenied, RequestDataTooBig, SuspiciousOperation
from django.http import Http404, RawPostDataException, UnreadablePostError
from django.utils.translation import get_language

from rbac_middleware.guard.request.request import AdapterRequest

from ..asgi.messages import ASGIRequest
from ..wsgi.messages import WSGIRequest


async def _awaited(awaitable: Awaitable[object]) -> object:
    return await awaitable


def _block_on(awaitable: Awaitable[object]) -> object:
    return async_to_sync(_awaited)(awaitable)


class DjangoRequest(AdapterRequest):
    """Under ASGI too, the guard runs where Django runs synchronous code, so that the app's callables can query."""

    framework_errors = (Http404, PermissionDenied)
    bare_4xx_errors = (*framework_errors, BadRequest, SuspiciousOperation)
    block_on = staticmethod(_block_on)
    user: Any = None  # the one for whom the subject was found

    def __init__(self, request: Any) -> None:
        scope: Any = getattr(request, "scope", None)
        self._sent = sent = WSGIRequest(request.META) if scope is None else ASGIRequest(scope, scope, "/")
        self.headers, self.is_forwarded, self.peer_was_replaced = (
            sent.headers,
            sent.is_forwarded,
            sent.peer_was_replaced,
        )
        self.peer = self.client = sent.peer
        self.follow(request, request.method)

    def follow(self, request: Any, method: str) -> None:
        """Middleware may have changed the method or the path. Django's own change to upper case does not count."""
        self.native, self.path = request, request.path_info or "/"
        self.method = self._sent.method if method == self._sent.method.upper() else method
        if "%" in self.path and not self._sent.is_async and "\ufffd" in unquote(self.path):
            self.path = unquote(self.path)  # Django writes bad UTF-8 as escapes again

    def split_url(self) -> tuple[str, str]:
        root, path = (self.native.META.get("SCRIPT_NAME") or "").removesuffix("/"), self.native.path_info or "/"
        language = f"/{get_language()}"  # the one prefix that `i18n_patterns` matches
        return (root + language, path.removeprefix(language)) if path.startswith(f"{language}/") else (root, path)

    @property
    def may_stay_open(self) -> bool:
        return self._sent.may_stay_open

    def is_not_found(self, error: BaseException) -> bool:
        return isinstance(error, Http404)

    def is_debug(self) -> bool:
        return bool(settings.DEBUG)

    def query(self) -> str:
        return self._sent.query()

    async def read_body(self, limit: int) -> bytes | None:
        meta = self.native.META
        try:
            declared = int(meta.get("CONTENT_LENGTH") or 0)
            body: bytes = bytes(limit + 1) if declared > limit else self.native.body
        except RequestDataTooBig:
            return bytes(limit + 1)
        except (ValueError, RawPostDataException, UnreadablePostError):
            return None
        return body if len(body) >= min(declared, limit) else None
