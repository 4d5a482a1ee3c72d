"""WSGI's side of a request and a response, for the plain adapter and for Flask's."""

import functools
import io
from collections.abc import Iterable, Iterator, Mapping
from http import HTTPStatus
from typing import IO, Any
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from rbac_middleware.guard.background import notice_fork
from rbac_middleware.guard.refusal import Refusal, render
from rbac_middleware.guard.request.request import AdapterRequest, Request
from rbac_middleware.guard.request.state import RequestState, get_current, reset_current, set_current
from rbac_middleware.guard.waiting import run_now
from rbac_middleware.guard.writes import end_writes

from ..wrapped_apps import is_in_debug_mode

_UNPREFIXED = ("CONTENT_TYPE", "CONTENT_LENGTH")


@functools.lru_cache(maxsize=256)
def _key(name: str) -> str:
    """Where the environ has a header. It cannot tell an underscore from a hyphen, so such a name is nowhere."""
    key = name.upper().replace("-", "_")
    return "" if "_" in name else key if key in _UNPREFIXED else "HTTP_" + key


class EnvironHeaders(Mapping[str, str]):
    def __init__(self, environ: WSGIEnvironment) -> None:
        self._environ = environ

    def __getitem__(self, name: str) -> str:
        value = self.get(name)
        if value is None:
            raise KeyError(name)
        return str(value)

    def get(self, name: str, default: Any = None, /) -> Any:
        key = _key(name)
        return self._environ.get(key) or (default if key in _UNPREFIXED else self._environ.get(key, default))

    def __iter__(self) -> Iterator[str]:
        keys = (key.removeprefix("HTTP_") for key in self._environ if key.startswith("HTTP_") or key in _UNPREFIXED)
        return (name for key in dict.fromkeys(keys) if (name := key.lower().replace("_", "-")) in self)

    def __len__(self) -> int:
        return sum(1 for _ in self)


class WSGIRequest(AdapterRequest):
    app: object = None  # the one that is guarded

    def __init__(self, environ: WSGIEnvironment) -> None:
        if "uwsgi.version" in environ:  # it forks without telling Python
            notice_fork()
        self.native = environ
        self.method = environ["REQUEST_METHOD"]
        self.path = path if (path := environ.get("PATH_INFO") or "/").isascii() else _decoded(path)
        self.headers = EnvironHeaders(environ)
        # ProxyFix believes anyone's headers, and keeps what the server said.
        self.peer = self.client = environ.get("werkzeug.proxy_fix.orig", environ).get("REMOTE_ADDR") or None
        self.via_proxy = self.peer_was_replaced = False
        self.is_forwarded = (
            "HTTP_X_FORWARDED_FOR" in environ or "HTTP_FORWARDED" in environ or "HTTP_X_REAL_IP" in environ
        )

    def split_url(self) -> tuple[str, str]:
        return _decoded(self.native.get("SCRIPT_NAME", "")), self.path

    def is_debug(self) -> bool:
        return is_in_debug_mode(self.app)

    def query(self) -> str:
        return _decoded(self.native.get("QUERY_STRING", ""))

    async def read_body(self, limit: int) -> bytes | None:
        return self._take_body(self.native["wsgi.input"], limit)

    def _take_body(self, stream: IO[bytes], limit: int) -> bytes | None:
        environ = self.native
        declared = (environ.get("CONTENT_LENGTH") or "").strip()
        if declared and not (declared.isascii() and declared.isdigit() and len(declared) < 20):
            return None
        if not declared and "HTTP_TRANSFER_ENCODING" in environ and not environ.get("wsgi.input_terminated"):
            return None
        wanted = int(declared) if declared else limit + 1 if environ.get("wsgi.input_terminated") else 0
        wanted, body = min(wanted, limit + 1), bytearray()
        try:
            while len(body) < wanted and (chunk := stream.read(wanted - len(body))):
                body += chunk
        except Exception:  # each server has its own errors for a broken body
            return None
        if declared and len(body) < wanted:
            return None
        environ["wsgi.input"], environ["CONTENT_LENGTH"] = io.BytesIO(body), str(len(body))
        return bytes(body)


def _decoded(path: str) -> str:
    """WSGI holds the path's bytes as Latin-1. What is not UTF-8 becomes U+FFFD, which the guard refuses."""
    try:
        return path.encode("latin-1").decode(errors="replace")
    except UnicodeEncodeError:
        return "\ufffd"


def reply(status: int, headers: list[tuple[str, str]], body: bytes) -> WSGIApplication:
    def app(environ: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
        start_response(f"{status} {HTTPStatus(status).phrase}", headers)
        return [] if environ["REQUEST_METHOD"] == "HEAD" else [body]

    return app


def problem(request: Request, refusal: Refusal) -> WSGIApplication:
    return reply(refusal.status, *render(refusal))


class Streamed:
    """A response body during which `current_access()` works, on whichever thread the server reads it."""

    def __init__(self, body: Iterable[bytes], state: RequestState | None) -> None:
        self._body = body
        self._state = state
        self._chunks: Iterator[bytes] | None = None

    def __iter__(self) -> Iterator[bytes]:
        return self

    def __next__(self) -> bytes:
        token = set_current(self._state)
        try:
            if self._chunks is None:
                self._chunks = iter(self._body)
            return next(self._chunks)
        finally:
            self._state = self._state or get_current()  # middleware may call the app only once it is read from
            reset_current(token)

    def close(self) -> None:
        token = set_current(self._state)
        try:
            close(self._body)
        finally:
            reset_current(token)
            end_request(self._state)


def end_request(state: RequestState | None) -> None:
    if state is not None and state.watches_writes:
        run_now(end_writes(state, is_async=False))


def close(body: Iterable[bytes]) -> None:
    if hasattr(body, "close"):
        body.close()


def is_finished(body: Iterable[bytes], environ: WSGIEnvironment) -> bool:
    """Whether reading the body runs none of the app's code. The server must see a file wrapper as it is."""
    return type(body) in (list, tuple, environ.get("wsgi.file_wrapper"))
