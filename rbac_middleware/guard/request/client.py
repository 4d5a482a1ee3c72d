"""The client's address: the peer's, or what trusted proxies say it is."""

import logging
import re
from collections.abc import Iterable

from ...errors import ConfigurationError
from ...policy.addresses import Network, to_number, to_range, to_text
from ...policy.memo import Memo
from .request import AdapterRequest

log = logging.getLogger("rbac_middleware")

_TOKEN = r"[\w!#$%&'*+.^`|~-]+"
_PAIR = re.compile(rf'[ \t]*(?:({_TOKEN})=(?:([^\s";]+)|"((?:[^"\\]|\\.)*)")[ \t]*)?(?:;|\Z)', re.ASCII)
_PORT = r"(?::(?:\d{1,5}|_[\w.-]+))?"
_NODE = re.compile(rf"\[([^\]:]*+:[^\]]*+)\]{_PORT}|([\d.]+){_PORT}|([^\[\]]+)", re.ASCII)

_UNDECLARED = (
    "A request has a forwarding header, but trusted_proxies is not set, so its address is unknown and "
    "filters refuse it. Set Guard(trusted_proxies=[...]) to your proxies' addresses, or to () if there are none."
)
_REPLACED = (
    "The server replaced the peer's address with one from X-Forwarded-For, so the client's address is unknown "
    "and filters refuse it. Run uvicorn with --no-proxy-headers, and set Guard(trusted_proxies=[...])."
)


class Proxies:
    def __init__(self, trusted: Iterable[str] | str | None, header: str) -> None:
        if not isinstance(header, str) or not re.fullmatch(r"[A-Za-z0-9-]+", header):
            raise ConfigurationError(f"forwarded_header is {header!r}: name one header, such as 'x-forwarded-for'")
        self.header = header.lower()
        self.declared = trusted is not None
        entries = [trusted] if isinstance(trusted, str) else [str(each) for each in trusted or ()]
        self.any = bool(entries)
        self.unix = "unix" in entries
        self.network = Network(_range(entry) for entry in entries if entry != "unix")
        self._clients: Memo[tuple[bool, str | None]] = Memo(capacity=1_000_000)  # weighed in characters
        self._said: set[str] = set()

    def locate(self, request: AdapterRequest) -> None:
        """Set the request's `ip`, and whether it came through a trusted proxy."""
        if request.is_forwarded:
            if request.peer_was_replaced:
                request.client = request.peer = None
                return self._say_once(_REPLACED)
            if not self.declared:
                request.client = None
                return self._say_once(_UNDECLARED)
        if self.any:
            peer, header = key = request.peer, request.headers.get(self.header)
            found = self._clients.get(key) or self._clients.keep(
                key, self._behind(peer, header), 200 + len(header or "")
            )
            request.via_proxy, request.client = found

    def _behind(self, peer: str | None, header: str | None) -> tuple[bool, str | None]:
        """Whether the peer is a trusted proxy, and the client's address."""
        number = to_number(peer)
        is_trusted = self.unix if peer is None else number is not None and number in self.network
        if not is_trusted or header is None:
            return is_trusted, peer
        number = self.client(header)
        return True, None if number is None else to_text(number)

    def client(self, header: str) -> int | None:
        """The rightmost untrusted entry. All to its left is the client's own text, and is never read."""
        if self.header == "cloudfront-viewer-address" and header.count(":") > 1 and "[" not in header:
            address, _, port = header.strip(" \t").rpartition(":")  # it always has a port, and never brackets
            header = f"[{address}]:{port}"
        entries = header.split(",") if self.header in ("x-forwarded-for", "forwarded") else [header]
        number = None
        for entry in reversed(entries):
            number = _node(_forwarded_for(entry) if self.header == "forwarded" else entry.strip(" \t"))
            if number is None or number not in self.network:
                break
        return number

    def _say_once(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            log.warning(message)


def _range(entry: str) -> tuple[int, int]:
    try:
        return to_range(entry.strip())
    except ValueError as error:
        raise ConfigurationError(f"trusted_proxies has {entry!r}, which {error}") from None


def _node(text: str) -> int | None:
    """An address, without its brackets and port."""
    found = _NODE.fullmatch(text)
    return to_number(found[1] or found[2] or found[3]) if found and "," not in text else None


def _forwarded_for(element: str) -> str:
    """The `for` of one RFC 7239 element, or nothing if any part of it is malformed.

    Elements are split at every comma. One inside quotes leaves a stray quote, so it ends up here as malformed.
    """
    values, place = [], 0
    while place < len(element):
        found = _PAIR.match(element, place)
        if found is None:
            return ""
        if (found[1] or "").lower() == "for":
            values.append(found[2] or found[3])
        place = found.end()
    return values[0] if len(values) == 1 else ""
