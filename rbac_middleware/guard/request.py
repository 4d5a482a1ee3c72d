"""A request as the guard and identity callables see it, whatever the framework."""

import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

from ..policy.requirements import Mark

# A backslash separates segments for static files on Windows. U+FFFD is what bad UTF-8 decodes to.
_ODD = re.compile(r"[\x00-\x1f\x7f-\x9f\ufffd]|//|[/\\]\.\.?(?:[/\\]|\Z)")


class Request:
    """What an identity callable is given. Adapters make these."""

    __slots__ = ("_via_proxy", "headers", "ip", "method", "native", "path", "peer")

    method: str
    path: str  # decoded, and relative to where the app is mounted
    headers: Mapping[str, str]  # names in any case; a repeated header's values are joined with commas
    ip: str | None  # the client
    peer: str | None  # the socket's other end; None for a Unix socket
    native: Any  # the WSGI environ or the ASGI scope
    _via_proxy: bool  # the peer is a trusted proxy

    _is_async: ClassVar[bool] = False
    _framework_errors: ClassVar[tuple[type[Exception], ...]] = ()  # ways that a framework says 404

    def _is_forwarded(self) -> bool:
        """Whether it has `Forwarded`, `X-Forwarded-For` or `X-Real-IP`."""
        raise NotImplementedError

    def _peer_was_replaced(self) -> bool:
        """Whether the server took `peer` from a header instead of the socket."""
        return False

    def _query(self) -> str:
        raise NotImplementedError

    async def _read_body(self, limit: int) -> bytes | None:
        """The body, which the endpoint can still read. It stops once past `limit`; None if it is cut short."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<Request {self.method!r} {self.path!r}>"


Speller = Callable[[Mapping[str, str]], str]


class Dispatch(NamedTuple):
    """Where the router is about to send a request."""

    marks: tuple[Mark, ...] | None  # None: they are for a guard further in to enforce
    values: Mapping[str, Any]  # the route's parameters, as the endpoint will get them
    texts: Mapping[str, str] | None  # those that have one canonical spelling, in it; None if one is ambiguous
    spell: Speller | None  # gives the path with those spellings in it


NO_ROUTER = Dispatch((), {}, {}, None)


def is_odd(path: str) -> bool:
    """Whether a path could mean one thing to the guard and another to what is behind it."""
    if not path.startswith("/"):
        return True
    return ("." in path or "//" in path or not (path.isascii() and path.isprintable())) and bool(_ODD.search(path))
