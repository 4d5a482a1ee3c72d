"""The `routes` and `methods` sections."""

import re
from collections.abc import Mapping

from ..policy.requirements import METHOD, OWN_TENANT, Mark, Open, Requirement, Template, with_head
from ..policy.routes import DEFAULT_METHODS, Entry, Parameter, RouteTable, path_segments
from ..policy.targets import MAX_SEGMENTS, quoted
from .holders import Entries
from .nodes import Node
from .reader import Reader
from .vocabulary import Vocabulary

ROUTE_KEYS = ("target", "action", "tenant", "scope", "fields", "deferred", "message", "conceal", "preflight")

_PARAMETER = re.compile(r"\{([^\W\d]\w*)(?::(int|uuid|path))?\}")
_OPEN = {mark.value: mark for mark in Open}
_WEBDAV = ("PROPFIND", "PROPPATCH", "MKCOL", "MKCALENDAR", "COPY", "MOVE", "LOCK", "UNLOCK", "REPORT", "SEARCH")
_USUAL_METHODS = (*DEFAULT_METHODS, *_WEBDAV, "CONNECT", "TRACE", "PURGE")
_RUNS_ON = re.compile(rf"[\s,|]/|,\s|[\s,][\[(]?(?:{'|'.join(DEFAULT_METHODS)})[\])]?$", re.IGNORECASE)


def read_routes(vocabulary: Vocabulary, routes: Entries, methods: Entries, has_tenants: bool) -> RouteTable:
    reader = vocabulary.reader
    table = RouteTable(_actions_by_method(vocabulary, methods))
    for text, (key, value) in routes.items():
        mark = _mark(vocabulary, text, value)
        try:
            method, segments = parse_route(text)
        except ValueError as error:
            reader.error(key, f"{quoted(text)} is not a route: {error}")
            continue
        if mark is None:
            continue
        _check_methods(reader, key, method, mark, table)
        if isinstance(mark, Requirement):
            names = [each.name for each in segments if isinstance(each, Parameter)]
            for name in sorted(mark.names.difference(names)):
                reader.unknown(value, "parameter", name, names, "add it to the route's path")
            if has_tenants and not mark.states_tenant:
                advice = 'add `tenant: "{parameter}"`, or `tenant: own` if the endpoint keeps to the subject\'s'
                reader.error(key, f"{quoted(text)} states no tenant, and the file has `tenants`: {advice}")
        entry = Entry(text, method, segments, mark, key.source)
        if (first := table.add(entry)) is not entry:
            reader.error(key, f"{quoted(text)} matches the same requests as the route at {first.source}: keep one")
    return table


def parse_route(text: str) -> tuple[str | None, tuple[str | Parameter, ...]]:
    """The method, if any, and the segments of `[METHOD] /path`. Raises ValueError, with advice."""
    method, path = (None, text) if text.startswith("/") else (*text.split(None, 1), "")[:2]
    if not path.startswith("/") or _RUNS_ON.search(path) or (method and not METHOD.fullmatch(method.upper())):
        raise ValueError("write `/path`, or one method and a path, as `POST /path`")
    segments: list[str | Parameter] = []
    for part in path_segments(path):
        if segments and isinstance(last := segments[-1], Parameter) and last.kind == "path":
            raise ValueError("`{name:path}` takes the rest of the path, so put it last")
        if found := _PARAMETER.fullmatch(part):
            if any(isinstance(each, Parameter) and each.name == found[1] for each in segments):
                raise ValueError(f"it has {quoted(found[1])} twice: rename one")
            segments.append(Parameter(found[1], found[2] or ""))
        elif re.search(r"[{}<>*]|^:\w|^\[.*\]$", part):
            raise ValueError("a parameter is a whole segment: `{name}`, `{name:int}`, `{name:uuid}` or `{name:path}`")
        elif re.search(r"\?|%[0-9A-Fa-f]{2}", part):
            raise ValueError("write the path as the app sees it, with no query string or percent-escapes")
        elif part in ("", ".", ".."):
            raise ValueError("remove the empty or dot segment")
        else:
            segments.append(part)
        if len(segments) > MAX_SEGMENTS:
            raise ValueError(f"a route has at most {MAX_SEGMENTS} segments")
    return method and method.upper(), tuple(segments)


def _check_methods(reader: Reader, key: Node, method: str | None, mark: Mark, table: RouteTable) -> None:
    """A misspelt method would never match. But an unknown one that is given an action may just be rare."""
    action, actions = (mark.action, mark.actions) if isinstance(mark, Requirement) else (None, {})
    for name in filter(None, (method, *actions)):
        if name in ("ANY", "ALL"):
            reader.error(key, f"{quoted(name)} is not an HTTP method: to cover every method, name none")
        elif name not in table.methods and name not in _USUAL_METHODS:
            report = reader.warn if action or name in actions else reader.error
            report(key, f"{quoted(name)} is not a usual HTTP method: correct it, or list it under `methods`")


def _actions_by_method(vocabulary: Vocabulary, entries: Entries) -> dict[str, str]:
    reader, actions = vocabulary.reader, {}
    written = ((name.upper(), key, value) for name, (key, value) in entries.items())
    for method, (key, value) in reader.unique(written, "the method").items():
        if not METHOD.fullmatch(method):
            reader.error(key, f"{quoted(method)} is not an HTTP method: write one, such as PROPFIND")
        elif action := vocabulary.action(value, f"the method {quoted(method)}"):
            actions[method] = action
    return actions


def _mark(vocabulary: Vocabulary, route: str, node: Node) -> Mark | None:
    reader, what = vocabulary.reader, f"the route {quoted(route)}"
    if isinstance(node.value, dict):
        keys = reader.keys(node, what, ROUTE_KEYS)
        if "target" not in keys:
            reader.error(node, f"{what} has no `target`: add one")
            return None
        return _requirement(vocabulary, keys)
    text = reader.text(node, what, "a target, `public` or `authenticated`")
    if text is None:
        return None
    return _OPEN.get(text) or _requirement(vocabulary, {"target": node})


def _requirement(vocabulary: Vocabulary, keys: Mapping[str, Node]) -> Requirement | None:
    reader = vocabulary.reader
    errors = len(reader.errors)
    target, tenant, scope = (_template(vocabulary, keys.get(name), name) for name in ("target", "tenant", "scope"))
    if target and target.text.lower() in _OPEN:
        message = f"{quoted(target.text)} would be a target here: write `{target.text.lower()}` alone after the route"
        reader.error(keys["target"], message)
    elif target and "{" not in (product := target.text.strip("/").partition("/")[0]):
        vocabulary.check_product(keys["target"], product)
    action, actions = None, {}
    if (node := keys.get("action")) and isinstance(node.value, dict):
        actions = with_head(_actions_by_method(vocabulary, node.value))
    elif node:
        action = vocabulary.action(node, "`action`")
    fields, deferred, conceal, preflight = (
        reader.boolean(keys.get(name), f"`{name}`") for name in ("fields", "deferred", "conceal", "preflight")
    )
    detail = reader.text(keys["message"], "`message`") if "message" in keys else None
    if target is None or len(reader.errors) > errors:
        return None
    own = tenant is not None and tenant.text == OWN_TENANT
    return Requirement(
        target, action, actions, None if own else tenant, own, scope, fields, deferred, None, detail, conceal, preflight
    )


def _template(vocabulary: Vocabulary, node: Node | None, what: str) -> Template | None:
    if node is None:
        return None
    text = vocabulary.reader.name(node, f"`{what}`", 'text, in quotes if it starts with a parameter: "{name}"')
    try:
        return None if text is None else Template(text)
    except ValueError as error:
        vocabulary.reader.error(node, str(error))
        return None
