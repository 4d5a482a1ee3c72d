"""The API's own OpenAPI document."""

from typing import Any

from ...guard.refusal import PROBLEM_SCHEMA
from ...rolefile.schema import role_file_schema
from ..store.entries import COLLECTIONS, OF_TENANT
from .assignments import MOST_USERS

Json = dict[str, Any]

_PAGE = ("q", "limit", "after")
_PREVIEW = (
    "With `preview`, nothing is stored, and the answer has `entries`; `changes` (`who`, `gain`, `what`); "
    "`counts` (`losses`, `gains`); "
    "`affected` (`users`, `others`); `users` (`created`, `deleted`, `enabled`, `lose_password`); "
    "and `warnings` (`entry`, `kind`, `message`)"
)
_REFUSALS = {
    "401": "Not signed in",
    "403": "Not allowed; or an escalation, for which `detail` says who can make the change",
    "404": "Not found",
    "409": "Read-only, locked, in use, a second owner, a lock-out, or a revision that cannot be undone",
    "412": "A stale If-Match",
    "422": "The policy would not load, or the change is too complex to check",
    "429": "Rate limited, or another long check is running",
}


def _operation(summary: str, query: tuple[str, ...] = (), body: Json | None = None, *, writes: bool = False) -> Json:
    problem = {"application/problem+json": {"schema": {"$ref": "#/components/schemas/Problem"}}}
    statuses = list(_REFUSALS) if writes else ["401", "403", "404"]
    names = (*query, *["preview"] * writes, *["warnings"] * ("format" in query))
    operation: Json = {
        "summary": summary,
        "parameters": [{"name": name, "in": "query", "schema": {"type": "string"}} for name in names],
        "responses": {"2XX": {"description": "Done"}}
        | {status: {"description": _REFUSALS[status], "content": problem} for status in statuses},
    }
    if writes:
        operation["responses"]["2XX"] = {"description": f"Done. {_PREVIEW}"}
    if body is not None:
        operation["requestBody"] = {"required": True, "content": {"application/json": {"schema": body}}}
    return operation


def _rebased(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _rebased(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_rebased(item) for item in value]
    return value.replace("#/definitions/", "#/components/schemas/") if isinstance(value, str) else value


def document() -> Json:
    schema = _rebased(role_file_schema())
    password = {
        "type": "object",
        "required": ["password"],
        "properties": {name: {"type": "string"} for name in ("password", "old_password")},
    }
    assignment = {
        "type": "object",
        "required": ["users"],
        "oneOf": [{"required": ["give"]}, {"required": ["take"]}],
        "properties": {
            "give": {
                "type": ["string", "object"],
                "description": "ROLE, ROLE@SCOPE, or an object of `role` and `until`",
            },
            "take": {"type": "string", "description": "ROLE or ROLE@SCOPE"},
            "users": {"type": "array", "items": {"type": "string"}, "minItems": 1, "maxItems": MOST_USERS},
            "create": {"type": "boolean", "description": "With `give`: make an entry for each id that has none"},
        },
    }
    question = (
        "action",
        "target",
        "user",
        "role",
        "group",
        "tenant",
        "in_tenant",
        "ip",
        "scope",
        "field",
        "limited_to",
        "visitor",
        "at",
    )
    listing = ("kind", "tenant", "at", "limit", "after", "format")
    paths: Json = {
        "/me": {"get": _operation("The caller, and what it may do here")},
        "/explain": {
            "get": _operation("Decide a request, step by step", question),
            "post": _operation("The same", body={"type": "object"}),
        },
        "/who-can": {
            "get": _operation("Who can do something, and by which rule", ("action", "target", "in_tenant", *listing))
        },
        "/matrix": {"get": _operation("Operations against roles", ("role", "tenant", "limit", "after", "format"))},
        "/targets": {"get": _operation("The products, and the app's routes with their targets", ("pattern",))},
        "/events": {
            "get": _operation(
                "Audit events, newest first", (*_PAGE, "kind", "subject", "tenant", "from", "until", "format")
            )
        },
        "/events/{id}/why": {"get": _operation("What decided a refusal, and the answer that it would get today")},
        "/revisions": {
            "get": _operation(
                "Changes, newest first", (*_PAGE, "collection", "name", "subject", "tenant", "from", "until")
            )
        },
        "/revisions/{id}/undo": {
            "post": _operation(
                "Reverse one revision, if its entry is as it left it", body={"type": "object"}, writes=True
            )
        },
        "/revisions/{id}/restore": {
            "post": _operation("Put entries back as they were after a revision", body={"type": "object"}, writes=True)
        },
        "/sign-out": {"post": _operation("For the console: replaces the password that a browser remembers")},
        "/policy": {"get": _operation("The whole policy as YAML, without password hashes")},
        "/openapi.json": {"get": _operation("This document")},
    }
    for base, collections in (("", COLLECTIONS), ("/tenants/{tenant}", OF_TENANT)):
        for name in collections:
            entry = schema["properties"][name]["additionalProperties"]
            paths[f"{base}/{name}"] = {
                "get": _operation(f"List {name}", (*_PAGE, "ends_before") if name == "users" else _PAGE)
            }
            paths[f"{base}/{name}/{{name}}"] = {
                "get": _operation("Read an entry"),
                "put": _operation("Create or replace an entry", body=entry, writes=True),
                "patch": _operation("Replace some fields; null removes one", body={"type": "object"}, writes=True),
                "delete": _operation("Delete an entry", writes=True),
            }
        paths[f"{base}/users/{{name}}/password"] = {"put": _operation("Set a password", body=password, writes=True)}
        paths[f"{base}/assignments"] = {
            "post": _operation("Give one role to many users, or take it from them", body=assignment, writes=True)
        }
        paths[f"{base}/assignments/unknown"] = {
            "post": _operation("Which of the ids in `users` name no user", body={"type": "object"})
        }
        paths[f"{base}/users/{{name}}/refusals"] = {
            "get": _operation("Why the caller would be refused: by `delete`, `enabled` and `password`")
        }
        paths[f"{base}/users/{{name}}/access"] = {
            "get": _operation("What a user can do, and its last sign-in", ("role", "group", "at", "format"))
        }
        paths[f"{base}/roles/{{name}}/holders"] = {"get": _operation("Who holds a role", listing)}
    paths["/tenants/{tenant}/roles/{name}/cut-off"] = {
        "get": _operation("What the tenant's ceiling cuts off from a role: `items` of `actions`, `target` and `what`")
    }
    for path, item in paths.items():
        names = [part[1:-1] for part in path.split("/") if part.startswith("{")]
        item["parameters"] = [
            {"name": name, "in": "path", "required": True, "schema": {"type": "string"}} for name in names
        ]
    schemes = {name: {"type": "http", "scheme": name} for name in ("bearer", "basic")}
    return {
        "openapi": "3.1.0",
        "info": {"title": "rbac-middleware administration", "version": "1"},
        "servers": [{"url": "."}],
        "security": [{name: []} for name in schemes],
        "paths": paths,
        "components": {"schemas": {**schema["definitions"], "Problem": PROBLEM_SCHEMA}, "securitySchemes": schemes},
    }
