"""Answers each request under the admin path, for WSGI and ASGI alike: a console file, or a call to the API."""

import html
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib.resources import files
from importlib.resources.abc import Traversable
from urllib.parse import parse_qs, quote

from sqlalchemy.exc import SQLAlchemyError

from ..analysis.kinds.steps import TooComplex
from ..errors import ConfigurationError
from ..guard.checkpoint.body import is_json, read_body
from ..guard.checkpoint.checkpoint import Checkpoint
from ..guard.protocols import Site
from ..guard.refusal import Refusal, Refused, render
from ..guard.request.request import Destination, Request, RoutePath, is_odd
from ..guard.request.state import RequestState
from ..guard.startup.routes import Route
from ..policy.decision import ABOVE_LIMIT
from ..policy.requirements import AUTHENTICATED
from ..policy.routes import path_segments
from ..policy.targets import quoted
from .api import assignments, collections, explain, history, openapi, records, reports, review, targets
from .api.calls import Call, Reply, as_json
from .api.refusals import refusals
from .api.sign_out import sign_out, takes_tokens
from .delegation.authority import TOO_COMPLEX, AdminError
from .lanes import Lane
from .store.database import LONGEST_WAIT, cause
from .store.entries import COLLECTIONS, OF_TENANT, Key
from .store.stored import StoredPolicy

log = logging.getLogger("rbac_middleware")

Handlers = dict[str, Callable[[Call], Reply]]

_SLOW_BODY = 1  # seconds. After a body that takes longer, the clock is read again
_SIGNED_IN = Destination((AUTHENTICATED,), {}, {}, RoutePath(is_admin=True))
_MEDIA_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class AdminSite(Site):
    def __init__(
        self, store: StoredPolicy, checkpoint: Checkpoint, prefix: str, routes: Callable[[], Sequence[Route]]
    ) -> None:
        if not isinstance(prefix, str) or not prefix.strip("/") or is_odd(prefix):
            raise ConfigurationError(f'admin must be the path of the console, such as "/admin", not {prefix!r}')
        self._checkpoint, self._store, self._prefix = checkpoint, store, prefix.rstrip("/")
        self._routes = routes
        self._lane = Lane("admin", threads=4, long_checks=2)
        # A revocation is a change to users, so those never wait behind other calls, or yield to another tenant's.
        self._users_lane = Lane("users", threads=8, long_checks=math.inf)
        # Nor do the reads and the preview that the console makes before one.
        self._looks_lane = Lane("looks", threads=8, long_checks=math.inf)

    def owns(self, path: str) -> bool:
        return path.startswith(self._prefix) and path[len(self._prefix) :][:1] in ("", "/")

    async def respond(self, state: RequestState) -> Reply:
        state.is_shadow = False
        try:
            reply = await self._respond(state)
        except Refused as refused:
            reply = _problem(self._checkpoint.refusals.answer(state, refused.refusal))
        except AdminError as error:
            refusal = Refusal(error.status, error.reason, {"Retry-After": "2"} if error.status == 429 else {})
            refusal = self._checkpoint.refusals.answer(state, refusal, error.detail)
            reply = _problem(refusal, detail=error.detail, problems=error.problems)
        except (SQLAlchemyError, ConfigurationError) as error:
            log.error("The store cannot be used: %s", cause(error) if isinstance(error, SQLAlchemyError) else error)
            reply = _problem(Refusal(503, "unavailable"), detail="The store cannot be used just now.")
        length = {} if reply.status == 204 else {"Content-Length": str(len(reply.body))}
        headers = {**dict(reply.headers), **_HEADERS, **length, **(state.headers or {})}
        return reply._replace(headers=list(headers.items()))

    async def _respond(self, state: RequestState) -> Reply:
        request = state.request
        if is_odd(request.path):
            raise Refused(400, "invalid_path")
        rest = request.path[len(self._prefix) :]
        segments = path_segments(rest) if rest else []
        if segments[:1] != ["api"]:
            # The console's files hold no data, and are open so that a token can be pasted into it.
            return _file(request, segments, "" if rest else self._prefix.rpartition("/")[2] + "/")
        writes = request.method not in ("GET", "HEAD")
        if writes and _is_cross_origin(request):
            raise AdminError(403, "cross_origin", "A change cannot come from a page of another origin.")
        challenge = self._checkpoint.refusals.challenge(state)
        if segments == ["api", "sign-out"]:
            if request.method != "POST":
                return _wrong_method("POST")
            return sign_out(request.headers.get("authorization"), challenge)
        if refusal := await self._checkpoint.admit(state, _SIGNED_IN):
            # The challenge tells the console how someone who is shut out could sign in under another name.
            if refusal.status == 403:
                refusal = replace(refusal, headers={**challenge, **refusal.headers})
            return _problem(refusal, tokens=takes_tokens(self._checkpoint.sign_in.of(state)))
        assert state.subject is not None
        if writes and state.subject.limited_to is not None:  # whatever action the role file gives this method
            raise Refused(403, ABOVE_LIMIT.reason)
        query = parse_qs(request.query(), keep_blank_values=True)
        handlers = _route(segments[1:], query.get("name", [""])[-1])
        handler = handlers.get("GET" if request.method == "HEAD" else request.method)
        if handler is None:
            return _wrong_method(*handlers)
        has_body = writes and request.method != "DELETE"
        if has_body and not is_json(request):
            raise AdminError(415, "invalid_body", "Send JSON, with Content-Type: application/json.")
        admitted = time.monotonic()
        body = await read_body(request) if has_body else b""
        if time.monotonic() - admitted > _SLOW_BODY:  # a slow body must not keep a role alive past its end
            state.at = None
        call = Call(self._checkpoint, self._store, state, state.subject, query, body, self._routes)
        lane = self._lane
        if _is_about_users(segments[1:]):
            lane = self._users_lane if writes and "preview" not in query else self._looks_lane
        work = partial(_handle, time.monotonic(), handler, call)
        reply = await lane.run(state.subject.tenant, work, request.is_async)
        # Outside the lane, or a revocation could be queued behind this wait.
        await self._store.until_in_force(call.changed_users, request.is_async)
        return reply


def _is_about_users(segments: list[str]) -> bool:
    match segments[2:] if segments[0] == "tenants" else segments:
        case ["users"] | ["users", _] | ["users", _, "refusals"] | ["assignments", *_]:
            return True
    return False


def _handle(queued: float, handler: Callable[[Call], Reply], call: Call) -> Reply:
    """When the database hangs, a queued call fails at once. Otherwise the timeouts of the whole queue would add up."""
    if time.monotonic() - queued > LONGEST_WAIT:
        raise AdminError(503, "unavailable", "The store cannot be used just now.")
    try:
        return handler(call)
    except TooComplex:
        raise AdminError(*TOO_COMPLEX) from None


def _route(segments: list[str], name_in_query: str) -> Handlers:
    match segments:
        case ["explain"]:
            return {"GET": explain.explain, "POST": explain.explain}
        case ["events", id, "why"]:
            return {"GET": partial(records.why, id=id)}
        case ["me" | "events" | "policy" as report]:
            return {"GET": getattr(reports, report)}
        case ["who-can"]:
            return {"GET": review.who_can}
        case ["matrix" | "targets" as report]:
            return {"GET": getattr(targets, report)}
        case ["revisions"]:
            return {"GET": history.revisions}
        case ["revisions", revision, "undo" | "restore" as way]:
            return {"POST": partial(getattr(history, way), revision=revision)}
        case ["openapi.json"]:
            return {"GET": lambda call: as_json(openapi.document())}
        case ["assignments"]:
            return {"POST": partial(assignments.assign, tenant="")}
        case ["assignments", "unknown"]:
            return {"POST": partial(assignments.unknown, tenant="")}
        case ["tenants", tenant, "assignments", "unknown"]:
            return {"POST": partial(assignments.unknown, tenant=tenant)}
        case ["tenants", tenant, "assignments"]:
            return {"POST": partial(assignments.assign, tenant=tenant)}
        case ["tenants", tenant, collection, *rest] if collection in OF_TENANT:
            key = Key(tenant, collection, "")
        case [collection, *rest] if collection in COLLECTIONS:
            key = Key("", collection, "")
        case _:
            raise _no_path("api", *segments)
    if not rest:
        return {"GET": partial(collections.list_entries, collection=key)}
    # A name that cannot stand in a path, such as /staff/ops, is sent as `-?name=/staff/ops`.
    key = key._replace(name=name_in_query if rest[0] == "-" and name_in_query else rest[0])
    if rest[1:] == ["password"] and key.collection == "users":
        return dict.fromkeys(("PUT", "POST"), partial(collections.set_password, key=key))
    if rest[1:] == ["cut-off"] and key.collection == "roles" and key.tenant:
        return {"GET": partial(collections.get_cut_off, key=key)}
    if (key.collection, *rest[1:]) == ("users", "access"):
        return {"GET": partial(review.access, key=key)}
    if (key.collection, *rest[1:]) == ("users", "refusals"):
        return {"GET": partial(refusals, key=key)}
    if (key.collection, *rest[1:]) == ("roles", "holders"):
        return {"GET": partial(review.holders, key=key)}
    if rest[1:]:
        raise _no_path("api", *segments)
    change = partial(collections.change_entry, key=key)
    return {"GET": partial(collections.get_entry, key=key), "PUT": change, "PATCH": change, "DELETE": change}


def _wrong_method(*allowed: str) -> Reply:
    return _problem(
        Refusal(405, "method_not_allowed", {"Allow": ", ".join(allowed)}), detail="This path does not take that method."
    )


def _no_path(*segments: str) -> AdminError:
    return AdminError(404, "not_found", f"There is nothing at {quoted('/'.join(segments))}.")


def _is_cross_origin(request: Request) -> bool:
    """Browsers send one of these headers with every write. Other clients cannot be tricked by a web page."""
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site is not None:
        return site not in ("same-origin", "none")
    return origin is not None and origin.partition("://")[2].lower() != request.headers.get("host", "?").lower()


def _problem(refusal: Refusal, **more: object) -> Reply:
    headers, body = render(refusal, **more)
    # Several challenges go on one line here, so that the console can offer the choice before a browser asks.
    return Reply(refusal.status, list({**dict(headers), **refusal.headers}.items()), body)


@cache
def _console() -> dict[str, bytes]:
    """The console's files, by path. A request only looks its path up here, so it can reach no other file."""
    return dict(_files_in(files(__package__) / "console", ""))


def _files_in(folder: Traversable, prefix: str) -> Iterator[tuple[str, bytes]]:
    for each in folder.iterdir():
        if each.is_dir():
            yield from _files_in(each, f"{prefix}{each.name}/")
        else:
            yield prefix + each.name, each.read_bytes()


def _file(request: Request, segments: list[str], base: str) -> Reply:
    name = "/".join(segments) or "index.html"
    kind = _MEDIA_TYPES.get(name.rpartition(".")[2])
    if request.method not in ("GET", "HEAD") or name not in _console() or kind is None:
        raise _no_path(name)
    body = _console()[name]
    if name == "index.html":  # its links are relative, so that it works under any prefix
        body = body.replace(b'="./', f'="./{html.escape(quote(base))}'.encode())
    return Reply(200, [("Content-Type", f"{kind}; charset=utf-8")], body)
