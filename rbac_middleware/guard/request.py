"""A request as the guard and identity callables see it, whatever the framework."""

import re
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

from ..policy.addresses import to_number, to_text
from ..policy.requirements import Mark

# A backslash separates segments for static files on Windows. U+FFFD is what bad UTF-8 decodes to.
_ODD = re.compile(r"[\x00-\x1f\x7f-\x9f\ufffd]|//|[/\\]\.\.?(?:[/\\]|\Z)")
is_plain = re.compile(r"(?:/[\w@:+=~-][\w@:+=~.-]*+)++/?", re.ASCII).fullmatch  # no such path is odd


class Request:
    """What an identity callable is given. Adapters make these."""

    method: str
    path: str  # decoded, and relative to where the app is mounted
    headers: Mapping[str, str]  # names in any case; a repeated header's values are joined with commas
    peer: str | None  # the socket's other end; None for a Unix socket
    native: Any  # the WSGI environ or the ASGI scope
    _is_forwarded: bool  # it has `Forwarded`, `X-Forwarded-For` or `X-Real-IP`
    _via_proxy = False  # the peer is a trusted proxy
    _client: str | None  # `ip` before it is parsed, which most requests never need. It starts as the peer

    _is_async: ClassVar[bool] = False
    _framework_errors: ClassVar[tuple[type[Exception], ...]] = ()  # ways that a framework says 404

    @property
    def ip(self) -> str | None:
        """The client's address, if it is known."""
        number = to_number(self._client)
        return None if number is None else to_text(number)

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


# Where the router is about to send a request. A plain tuple, since a named one takes long to make.
Dispatch = tuple[
    tuple[Mark, ...] | None,  # the marks. None: they are for a guard further in to enforce
    Mapping[str, Any],  # the route's parameters, as the endpoint will get them
    Mapping[str, str] | None,  # those that have one canonical spelling, in it; None if one is ambiguous
    Speller | None,  # gives the path with those spellings in it
]

NO_ROUTER: Dispatch = (), {}, {}, None


def is_odd(path: str) -> bool:
    """Whether a path could mean one thing to the guard and another to what is behind it."""
    return not is_plain(path) and (path[:1] != "/" or _ODD.search(path) is not None)
