"""Calls a WSGI or an ASGI app as a server would, without tidying the request as test clients do."""

import asyncio
import base64
import io
import json
import sys
from dataclasses import dataclass
from urllib.parse import unquote, unquote_to_bytes


@dataclass
class Answer:
    status: int
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def outcome(self):
        """The status, and the guard's reason if it refused."""
        refused = self.headers.get("content-type") == "application/problem+json" and self.body
        return (self.status, self.json["reason"]) if refused else self.status


def by_name(headers):
    """A repeated header's values are a line each."""
    found = {}
    for name, value in headers:
        found.setdefault(name.lower(), []).append(value)
    return {name: "\n".join(values) for name, values in found.items()}


class Client:
    def __init__(self, app):
        self.app = app

    def __call__(self, line, roles=None, *, user="ana", headers=(), body=None, peer="127.0.0.1", prefix="", **claims):
        """`line` is "METHOD /path". `roles` signs the caller in; None leaves it anonymous."""
        method, target = line.split(" ", 1)
        path, _, query = target.partition("?")
        headers = list(headers.items() if isinstance(headers, dict) else headers)
        if not any(name.lower() == "host" for name, _ in headers):
            headers.append(("Host", "localhost"))
        if roles is not None:
            headers.append(("X-Test-Subject", json.dumps({"id": user, "roles": roles.split(), **claims})))
        if body is not None and not isinstance(body, bytes):
            body = json.dumps(body).encode()
            if not any(name.lower() == "content-type" for name, _ in headers):
                headers.append(("Content-Type", "application/json"))
        if body is not None and not any(name.lower() == "content-length" for name, _ in headers):
            headers.append(("Content-Length", str(len(body))))
        return self.send(method, path, query, headers, body or b"", peer, prefix)


class WSGIClient(Client):
    def send(self, method, path, query, headers, body, peer, prefix):
        environ = {
            "REQUEST_METHOD": method,
            "SCRIPT_NAME": prefix,
            "PATH_INFO": unquote_to_bytes(path).decode("latin-1"),
            "QUERY_STRING": query,
            "SERVER_NAME": "localhost",
            "SERVER_PORT": "80",
            "SERVER_PROTOCOL": "HTTP/1.1",
            "REMOTE_ADDR": peer or "",
            "wsgi.input": io.BytesIO(body),
            "wsgi.errors": sys.stderr,
            "wsgi.url_scheme": "http",
        }
        for name, value in headers:
            key = name.upper().replace("-", "_")
            key = key if key in ("CONTENT_TYPE", "CONTENT_LENGTH") else f"HTTP_{key}"
            environ[key] = f"{environ[key]},{value}" if key in environ else value
        started = []

        def start_response(status, headers, exc_info=None):
            assert exc_info or not started
            started.append((int(status[:3]), by_name(headers)))

        result = self.app(environ, start_response)
        try:
            content = b"".join(result)
        finally:
            getattr(result, "close", list)()
        return Answer(*started[-1], content)


class ASGIClient(Client):
    def send(self, *request):
        return asyncio.run(self.send_async(*request))

    async def send_async(self, method, path, query, headers, body, peer, prefix):
        scope = {
            "type": "http",
            "asgi": {"version": "3.0", "spec_version": "2.4"},
            "http_version": "1.1",
            "method": method,
            "scheme": "http",
            "path": prefix + unquote(path),
            "root_path": prefix,
            "query_string": query.encode(),
            "headers": [(name.lower().encode(), value.encode("latin-1")) for name, value in headers],
            "client": (peer, 50000) if peer else None,
            "server": ("localhost", 80),
        }
        half = len(body) // 2
        unread = [
            {"type": "http.request", "body": body[half:]},
            {"type": "http.request", "body": body[:half], "more_body": True},
        ]
        sent = []

        async def receive():
            return unread.pop() if unread else await asyncio.Event().wait()

        async def send(message):
            sent.append(message)

        await self.app(scope, receive, send)
        start, *parts = sent
        assert [part["type"] for part in parts] == ["http.response.body"] * len(parts)
        headers = by_name((name.decode(), value.decode()) for name, value in start["headers"])
        return Answer(start["status"], headers, b"".join(part.get("body", b"") for part in parts))


def lifespan(app):
    """Start an ASGI app and stop it. Returns the messages it sent, and what it raised."""
    unread, sent = [{"type": "lifespan.shutdown"}, {"type": "lifespan.startup"}], []

    async def receive():
        return unread.pop()

    async def send(message):
        sent.append(message)

    try:
        asyncio.run(app({"type": "lifespan", "state": {}}, receive, send))
    except Exception as error:
        return sent, error
    return sent, None


def basic(name, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}
