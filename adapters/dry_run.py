"""A request that `rbac explain` makes up. An adapter finds where it would go, and calls no endpoint."""

import io
from typing import Any, NamedTuple

from rbac_middleware.guard.request.request import AdapterRequest, Destination

Routed = tuple[AdapterRequest, Destination] | None  # None if no route takes the request


class DryRun(NamedTuple):
    method: str
    host: str
    path: str  # decoded, and relative to where the app is mounted
    query: str
    body: bytes  # JSON
    is_socket: bool  # it is a WebSocket's handshake

    def scope(self) -> dict[str, Any]:
        """The request as ASGI has it."""
        return {
            "type": "websocket" if self.is_socket else "http",
            "method": self.method,
            "path": self.path,
            "query_string": self.query.encode(),
            "headers": [(b"host", self.host.encode()), (b"content-type", b"application/json")],
        }

    async def receive(self) -> dict[str, Any]:
        return {"type": "http.request", "body": self.body}

    def environ(self) -> dict[str, object]:
        """The request as WSGI has it."""
        return {
            "REQUEST_METHOD": self.method,
            "PATH_INFO": self.path.encode().decode("latin-1"),
            "QUERY_STRING": self.query,
            "HTTP_HOST": self.host,
            "SERVER_NAME": self.host,
            "SERVER_PORT": "80",
            "CONTENT_TYPE": "application/json",
            "CONTENT_LENGTH": str(len(self.body)),
            "wsgi.input": io.BytesIO(self.body),
            "wsgi.url_scheme": "http",
        }
