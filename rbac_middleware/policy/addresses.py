"""Source addresses as numbers, and the networks and filters that sort them.

IPv4 and IPv6 share one number line, IPv4 first, so that a network of either is a range on it.
"""

from bisect import bisect_right
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv6Address
from socket import AF_INET, AF_INET6, inet_ntop, inet_pton
from typing import NamedTuple

from .source import Source

IPV6_START = 1 << 32
END = IPV6_START + (1 << 128)
_MAPPED = 0xFFFF

Address = str | IPv4Address | IPv6Address


def to_number(address: Address | None) -> int | None:
    """The address's place on the number line, or None if it is unknown or malformed."""
    if not isinstance(address, str):
        if not isinstance(address, IPv4Address | IPv6Address):
            return None
        address = str(address)
    try:
        if ":" not in address:
            return int.from_bytes(inet_pton(AF_INET, address))
        number = int.from_bytes(inet_pton(AF_INET6, address.partition("%")[0]))
    except (OSError, ValueError):
        return None
    return number & 0xFFFFFFFF if number >> 32 == _MAPPED else IPV6_START + number


def to_text(number: int) -> str:
    return inet_ntop(AF_INET, number.to_bytes(4)) if number < IPV6_START else str(IPv6Address(number - IPV6_START))


def to_range(text: str) -> tuple[int, int]:
    """The first address of an address or CIDR, and the one after its last. Raises ValueError, with advice."""
    address, slash, length = text.partition("/")
    first = to_number(address)
    if first is None:
        raise ValueError("is not an address: write one such as 10.0.0.7, or a CIDR such as 10.0.0.0/8")
    width = 128 if ":" in address else 32
    if slash and not (length.isascii() and length.isdigit() and len(length) < 4 and int(length) <= width):
        raise ValueError(f"is not a CIDR: write a prefix length from 0 to {width} after `/`")
    size = 1 << (width - int(length or width))
    written = int(IPv6Address(address.partition("%")[0])) if width == 128 else first
    if written % size:
        network = (IPv6Address if width == 128 else IPv4Address)(written - written % size)
        raise ValueError(f"has host bits set: write {network}/{length} for the network, or {address} for the one host")
    return first, first + size


class Network:
    """A set of addresses. `edges` are the places where membership flips, starting from outside."""

    __slots__ = ("edges", "enabled")

    def __init__(self, ranges: Iterable[tuple[int, int]], enabled: bool = True) -> None:
        edges: list[int] = []
        for first, end in sorted(ranges):
            if edges and first <= edges[-1]:
                edges[-1] = max(edges[-1], end)
            else:
                edges += first, end
        self.edges = tuple(edges)
        self.enabled = enabled

    def __contains__(self, address: int) -> bool:
        return bisect_right(self.edges, address) % 2 == 1


EVERYWHERE = Network([(0, END)])


class FilterLine(NamedTuple):
    allows: bool
    network: Network
    text: str
    source: Source


class Filter:
    """A `source_ip_filter` that has lines. An empty one is None."""

    __slots__ = ("_in_force", "lines")

    def __init__(self, lines: tuple[FilterLine, ...]) -> None:
        self.lines = lines
        # A disabled network allows nobody, but still denies.
        self._in_force = [(line.network.edges, line) for line in lines if line.network.enabled or not line.allows]

    def first_match(self, address: int | None) -> FilterLine | None:
        if address is not None:
            for edges, line in self._in_force:
                if bisect_right(edges, address) % 2:
                    return line
        return None

    def admits(self, address: int | None) -> bool:
        line = self.first_match(address)
        return line is not None and line.allows


def treated_alike(address: int | None, filters: Iterable[Filter]) -> tuple[int, int]:
    """The range around an address in which no network of these filters starts or ends. It is empty for None."""
    if address is None:
        return 0, 0
    first, end = 0, END
    for each in filters:
        for line in each.lines:
            edges = line.network.edges
            place = bisect_right(edges, address)
            if place and edges[place - 1] > first:
                first = edges[place - 1]
            if place < len(edges) and edges[place] < end:
                end = edges[place]
    return first, end
