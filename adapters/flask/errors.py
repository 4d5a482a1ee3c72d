"""Refusals as Werkzeug's exceptions, so that `errorhandler(403)` can restyle them."""

from typing import Any

from werkzeug.exceptions import HTTPException, default_exceptions

from rbac_middleware.guard.refusal import Refusal, render


class _Refusal(HTTPException):
    def __init__(self, refusal: Refusal) -> None:
        HTTPException.__init__(self, refusal.detail)
        self.status, self.reason, self.headers = refusal.status, refusal.reason, refusal.headers
        self.action, self.target, self.conditions = refusal.action, refusal.target, refusal.conditions
        self.www_authenticate = self.retry_after = None  # what Werkzeug's own classes have; `headers` has the values
        self.data = {"message": self.description, "errors": {"reason": self.reason}}  # what API extensions show
        self._headers, self._body = render(refusal)

    def get_headers(self, environ: Any = None, scope: Any = None) -> list[tuple[str, str]]:
        return [header for header in self._headers if header[0] != "Content-Length"]

    def get_body(self, environ: Any = None, scope: Any = None) -> str:
        return self._body.decode()


ERRORS: dict[int, type[_Refusal]] = {
    status: type(default_exceptions[status].__name__, (_Refusal, default_exceptions[status]), {})
    for status in (400, 401, 403, 404, 413, 415, 429, 500, 503)
}
