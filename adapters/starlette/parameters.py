"""What a Starlette or FastAPI route hands its endpoint for each path parameter."""

import contextlib
import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from starlette.routing import request_response, websocket_session

from rbac_middleware.guard.request.request import Destination, PathWriter, RoutePath
from rbac_middleware.policy.canonical import BASIC, canonical_text
from rbac_middleware.policy.requirements import Mark, filler

from ..asgi.messages import App, Scope
from ..asgi.roots import may_cut_wrongly, root_is_a_pattern
from .internals import path_validators, route_path

PARAMETER = re.compile(r"\{([a-zA-Z_]\w*)(?::\w+)?\}")
MOUNTS = "rbac_middleware.mounts"  # the scope's key for those that a request has passed
_ROOT_IS_A_PATTERN = root_is_a_pattern()


def written_path(route: Any) -> str:
    """A route's own path, with no convertor but `path`."""
    return PARAMETER.sub(
        lambda found: found[0] if found[0].endswith(":path}") else f"{{{found[1]}}}", getattr(route, "path", "")
    )


class RouteParameters:
    """Reads a route's path parameters. A FastAPI route has a reader for each place where its router is included."""

    def __init__(self, route: Any) -> None:
        path = getattr(route, "path", None)
        if hasattr(route, "path_format") and path is not None:
            prefix = path[: path.partition("{")[0].rfind("/") + 1]
            self.path = RoutePath(filler(path, PARAMETER), prefix, written_path(route))
        else:
            self.path = RoutePath(template=written_path(route).rstrip("/") + "/{path:path}")
        self._convertors = getattr(route, "param_convertors", {})
        self._validators = path_validators(route)

    def locate(
        self, marks: tuple[Mark, ...] | None, scope: Scope, depth: int, errors: list[Any]
    ) -> tuple[str, Destination]:
        """A request's path and destination, relative to a middleware that sits inside `depth` mounts."""
        if _ROOT_IS_A_PATTERN and may_cut_wrongly(scope.get("root_path", ""), scope["path"]):
            return scope["path"], Destination(marks, {}, None)
        destination = self.read(marks, scope.get("path_params", {}), errors)
        if MOUNTS in scope:
            return _through_mounts(destination, scope, depth, errors)
        return route_path(scope), destination

    def read(self, marks: tuple[Mark, ...] | None, params: Mapping[str, Any], errors: list[Any]) -> Destination:
        """The destination, with the parameters' values and their canonical texts.

        It has no texts if the app would see two values for one parameter.
        A parameter that FastAPI cannot convert stays as it was written, and what is wrong with it joins `errors`.
        """
        values, texts = {**params}, {**params}
        try:
            for name, matched in params.items():
                if type(matched) is str:
                    if name not in self._validators:
                        continue  # plain text is its own spelling
                    text: str | None = matched
                elif isinstance(matched, BASIC) or name not in self._convertors:
                    text = canonical_text(matched)
                else:
                    text = str(self._convertors[name].to_string(matched))
                if text is not None and name in self._validators:
                    written, is_converted = text, False
                    for validate in self._validators[name]:
                        value, faults = validate(matched, loc=("path", name))
                        if faults:
                            errors += faults
                            continue
                        if (spelling := canonical_text(value)) is None:
                            spelling = _own_text(validate, value, written)
                        if is_converted and spelling != text:
                            return Destination(marks, params, None, self.path)
                        values[name], text, is_converted = value, spelling, True
                if text is None:
                    del texts[name]
                else:
                    texts[name] = text
        except Exception:  # the app's own validator or convertor failed
            return Destination(marks, params, None, self.path)
        return Destination(marks, values, texts, self.path)


class PassedMount(NamedTuple):
    prefix: str  # the part of the path that it took
    parameters: RouteParameters
    params: Mapping[str, Any]


def _through_mounts(inner: Destination, scope: Scope, depth: int, errors: list[Any]) -> tuple[str, Destination]:
    """The path and the destination, with the mounts that the request has passed put in front."""
    path, params, texts = route_path(scope), scope.get("path_params", {}), inner.texts
    prefix = canonical = template = ""
    for mount in scope[MOUNTS][depth:]:
        own, route = mount.parameters.read(None, mount.params, errors).texts, mount.parameters.path
        if own is None or texts is None or route.write is None:
            return path, Destination(inner.marks, inner.values, None)
        # The endpoint's types apply to a mount's parameter too, unless a later one has taken its name.
        kept = {name: texts.get(name, own[name]) for name in own if params.get(name) is mount.params[name]}
        texts = {**texts, **kept}
        prefix += mount.prefix
        template += route.template
        canonical += route.write({**own, **kept})
    write = partial(_write_within, canonical, inner.path.write, path) if prefix else inner.path.write
    whole = RoutePath(write, template=template + inner.path.template)
    return prefix + path, Destination(inner.marks, inner.values, texts, whole)


def _write_within(prefix: str, write_path: PathWriter | None, path: str, texts: Mapping[str, str]) -> str:
    return prefix + (write_path(texts) if write_path else path)


def invalid(errors: list[Any], kind: str) -> App:
    """Stands in for an endpoint whose parameters have `errors`, and leaves the answer to the app's error handler."""
    from fastapi.exceptions import RequestValidationError, WebSocketRequestValidationError

    async def fail(_: object) -> Any:
        raise RequestValidationError(errors) if kind == "http" else WebSocketRequestValidationError(errors)

    return request_response(fail) if kind == "http" else websocket_session(fail)


def _own_text(validate: Callable[..., object], value: object, written: str) -> str | None:
    """For a type of the app's own, `str` gives the spelling only if that reads back as the same value."""
    text = str(value)
    with contextlib.suppress(Exception):
        if text == written or validate(text) in ((value, []), (value, None)):
            return text
    return None
