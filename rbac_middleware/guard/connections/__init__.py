"""WebSockets and streams, which outlast the policy that admitted them."""

from .connection import Connection

__all__ = ["Connection"]
