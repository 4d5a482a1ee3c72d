"""Adds what the guard asks of each operation to FastAPI's OpenAPI document."""

import copy
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from starlette.applications import Starlette
from starlette.routing import Mount

from rbac_middleware.facade import engine_of
from rbac_middleware.guard.checkpoint.signin import Dependency
from rbac_middleware.guard.core import GuardCore
from rbac_middleware.guard.marks import Marks
from rbac_middleware.guard.refusal import PROBLEM_SCHEMA
from rbac_middleware.guard.startup.routes import Route, RouteDemand, demands
from rbac_middleware.policy.requirements import PUBLIC, Requirement

from ..wrapped_apps import layers_of
from .dependencies import security_of
from .parameters import written_path
from .routes import guards_own_routes, inner_router
from .survey import Survey

_DONE = "_rbac_documented"  # on the wrapper, since the app may replace that

Choice = dict[str, list[str]]  # security schemes that are sent together, each with its scopes


def document_early(app: Any, core: GuardCore, is_restyled: bool) -> None:
    """For an app that has not started, and those mounted in it so far. No included route is looked at yet."""
    if not isinstance(app, Starlette):
        return

    def routes() -> list[Route]:
        return Survey([app.router], frozenset(), Marks((), {})).routes

    document(app, "", core, routes, is_restyled)
    for each, prefix in _mounted(app.router, ""):
        document(each, prefix, core, routes, is_restyled)


def _mounted(router: Any, prefix: str) -> Iterator[tuple[Any, str]]:
    for route in router.routes:
        if isinstance(route, Mount) and (inner := inner_router(route)) and not guards_own_routes(route):
            path = prefix + written_path(route)
            yield from ((link, path) for link in layers_of(route.app) if isinstance(link, Starlette))
            yield from _mounted(inner, path)


def document(app: Any, prefix: str, core: GuardCore, routes: Callable[[], Iterable[Route]], is_restyled: bool) -> None:
    """Wrap `app.openapi`, if it has one. The result is made anew each time, so that it follows the policy.

    `is_restyled` says that the app has an `on_refusal`, so nothing is known of a refusal's body.
    """
    original: Any = getattr(app, "openapi", None)
    done = getattr(original, _DONE, ())
    if original is None or (core, prefix) in done:
        return

    def openapi() -> dict[str, Any]:
        schema: dict[str, Any] = copy.deepcopy(original())
        components = schema.setdefault("components", {})
        schemes = components.setdefault("securitySchemes", {})
        sign_in = core.checkpoint.sign_in
        ways_of = {id(source): _ways_to_sign_in(source, schemes) for source in sign_in.given}
        components.setdefault("schemas", {})["RBACProblem"] = PROBLEM_SCHEMA
        for route in routes():
            path = route.path.replace(":path}", "}").removeprefix(prefix) if route.path.startswith(prefix) else None
            operation = schema.get("paths", {}).get(path, {}).get((route.method or "").lower())
            if operation is not None and route.method and "x-rbac" not in operation:
                sources = sign_in.at(route.path).given
                ways = [way for source in sources for way in ways_of[id(source)]]
                security = _security(operation.get("security", schema.get("security")), ways, schemes)
                _describe(
                    operation,
                    demands(engine_of(core.policy).model, route, route.method),
                    security,
                    _bodies(sources, is_restyled),
                )
        return schema

    setattr(openapi, _DONE, (*done, (core, prefix)))
    app.openapi = openapi


def _ways_to_sign_in(source: object, schemes: dict[str, Any]) -> list[Choice]:
    """What a caller may send to an identity source. The schemes that it names join `schemes`."""
    if isinstance(source, Dependency):
        defined, ways = security_of(source.depends)
    else:
        challenge = getattr(source, "www_authenticate", "Bearer").lower()
        defined = {
            f"rbac_{name}": {"type": "http", "scheme": name} for name in ("bearer", "basic") if name in challenge
        }
        ways = [{name: []} for name in defined]
    for name, scheme in defined.items():
        schemes.setdefault(name, scheme)
    return ways


def _security(own: list[Choice] | None, ways: list[Choice], schemes: dict[str, Any]) -> list[Choice]:
    """Each way to sign in, joined to each of the app's own choices, unless both would fill `Authorization`."""

    def fills_header(choice: Choice) -> bool:
        return any(schemes.get(name, {}).get("type") in ("http", "oauth2", "openIdConnect") for name in choice)

    found: list[Choice] = []
    for choice in own or [{}]:
        for way in [{}] if not ways or any(way.keys() <= choice.keys() for way in ways) else ways:
            joined = choice if fills_header(choice) and fills_header(way) else {**choice, **way}
            if joined not in found:
                found.append(joined)
    return found


def _bodies(sources: Iterable[object], is_restyled: bool) -> Callable[[str], dict[str, Any]]:
    """What a response with a given status says of its body. A dependency's own 401 or 403 comes from the app."""
    problem = {"application/problem+json": {"schema": {"$ref": "#/components/schemas/RBACProblem"}}}
    has_dependency = any(isinstance(each, Dependency) for each in sources)
    own: dict[str, Any] = {"application/json": {"schema": {}}} if has_dependency else {}
    return lambda status: {} if is_restyled else {"content": problem if status == "404" else own | problem}


def _describe(
    operation: dict[str, Any], asked: list[RouteDemand], security: list[Any], body: Callable[[str], dict[str, Any]]
) -> None:
    operation["x-rbac"] = [
        {"action": each.action, "target": each.target} if isinstance(each.mark, Requirement) else each.mark.value
        for each in asked
    ]
    needs = [
        f"`{each.action}` on {f'`{each.target}`' if each.target else 'a target that the app looks up'}"
        if isinstance(each.mark, Requirement)
        else "a signed-in caller"
        for each in asked
        if each.mark is not PUBLIC
    ]
    if asked and not needs:
        return
    sentence = f"Requires {' and '.join(needs)}." if needs else "Refused: it has no access rule."
    operation["description"] = f"{operation.get('description', '')}\n\n{sentence}".lstrip()
    if any(security):
        operation["security"] = security
    refusals = {"401": "Not signed in", "403": "Not allowed"}
    if any(isinstance(each.mark, Requirement) and each.mark.conceals for each in asked):
        refusals["404"] = "Not found"
    for status, text in refusals.items():
        operation.setdefault("responses", {}).setdefault(status, {"description": text, **body(status)})
