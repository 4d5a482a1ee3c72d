"""A request as the guard and identity callables see it, whatever the framework."""

import re
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from ...policy.addresses import to_number, to_text
from ...policy.requirements import Mark
from ...policy.routes import RouteTable, path_segments

# A backslash separates segments for static files on Windows. U+FFFD is what bad UTF-8 decodes to.
_ODD = re.compile(r"[\x00-\x1f\x7f-\x9f\ufffd]|//|[/\\]\.\.?(?:[/\\]|\Z)")
_is_plain = re.compile(r"(?:/[\w@:+=~-][\w@:+=~.-]*+)++/?", re.ASCII).fullmatch  # no such path is odd

PathWriter = Callable[[Mapping[str, str]], str]  # a route's path, given its parameters' texts


class Request:
    """The request, as an identity source and a mark's callables are given it. It is the same under every framework.

    Attributes:
        method: The HTTP method.
        path: The path, decoded, and relative to where the app is mounted.
        headers: The headers, by a name in any case. A repeated header's values are joined with commas.
        peer: The address of the socket's other end, or None for a Unix socket.
        native: The WSGI environ, the ASGI scope, or Django's request.
    """

    method: str
    path: str
    headers: Mapping[str, str]
    peer: str | None
    native: Any

    @property
    def ip(self) -> str | None:
        """The client's address, if it is known."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<Request {self.method!r} {self.path!r}>"


class AdapterRequest(Request):
    """What an adapter gives the guard, beyond the public members."""

    is_async: ClassVar[bool] = False
    framework_errors: ClassVar[tuple[type[Exception], ...]] = ()  # the framework's own ways to say 404
    bare_4xx_errors: ClassVar[tuple[type[Exception], ...]] = ()  # those that mean a 4xx, but carry no status
    block_on: Callable[[Awaitable[object]], object] | None = None  # its way to run an async callable from sync code

    is_forwarded: bool  # it has `Forwarded`, `X-Forwarded-For` or `X-Real-IP`
    peer_was_replaced = False  # the server took `peer` from a header instead of the socket
    via_proxy = False  # the peer is a trusted proxy
    client: str | None  # `ip` as it was written. It starts as the peer

    @property
    def ip(self) -> str | None:
        number = to_number(self.client)
        return None if number is None else to_text(number)

    @property
    def is_preflight(self) -> bool:
        """Whether it is what a browser sends to ask about CORS: an OPTIONS with these two headers, and no body."""
        get = self.headers.get
        has_body = get("content-length", "") not in ("", "0") or get("transfer-encoding")
        return self.method == "OPTIONS" and bool(
            get("origin") and get("access-control-request-method") and not has_body
        )

    @property
    def may_stay_open(self) -> bool:
        """Whether it asks for a WebSocket or for events, under a server that lets the guard close those."""
        return False

    def split_url(self) -> tuple[str, str]:
        """The URL's whole path in two parts: any root path, mount and language, and then the rest."""
        return "", self.path

    def is_not_found(self, error: BaseException) -> bool:
        """Whether an error is the framework's 404."""
        status = getattr(error, "status_code", None) or getattr(error, "code", None)
        return isinstance(error, self.framework_errors) and status == 404

    def is_debug(self) -> bool:
        """Whether the framework is in debug mode. It is asked only about a refusal."""
        return False

    def query(self) -> str:
        raise NotImplementedError

    async def read_body(self, limit: int) -> bytes | None:
        """The body, which the endpoint can still read. It stops once past `limit`; None if it is cut short."""
        raise NotImplementedError


@dataclass(frozen=True, slots=True)
class RoutePath:
    """What is known of a route's path. It is the same for all of the route's requests."""

    write: PathWriter | None = None
    prefix: str = ""  # how all of its paths start, up to the last slash before any parameter. Empty if unknown
    template: str = ""  # as `rbac routes` lists it, such as `/posts/{id}`. Empty if there is no router
    is_admin: bool = False  # the administration API, to which neither the `routes` table nor the context applies


@dataclass(slots=True, eq=False)
class Destination:
    """Where the router is about to send a request."""

    # Empty for an unmarked endpoint, which is refused. None if a guard further in enforces them: this one passes it on.
    marks: tuple[Mark, ...] | None
    values: Mapping[str, Any]  # the route's parameters, as the endpoint will get them
    # Their canonical spellings, for targets. None if the app could read one in two ways, which answers 400.
    texts: Mapping[str, str] | None
    path: RoutePath = RoutePath()

    def written(self, otherwise: str) -> str:
        """The route's path with `texts` filled in, or `otherwise` if the route cannot write its path.

        Raises KeyError for a parameter that is not in `texts`.
        """
        return self.path.write(self.texts or {}) if self.path.write else otherwise


NO_ROUTER = Destination((), {}, {})


def template_of(request: Request, destination: Destination, table: RouteTable) -> str | None:
    """The template of a request's route. Where the adapter sees no router, that of its entry in the table, if any."""
    if destination.path.template:
        return destination.path.template
    entry = table.find(request.method, path_segments(request.path))
    return entry.template if entry else None


def is_odd(path: str) -> bool:
    """Whether a path could mean one thing to the guard and another to what is behind it."""
    return not _is_plain(path) and (path[:1] != "/" or _ODD.search(path) is not None)
