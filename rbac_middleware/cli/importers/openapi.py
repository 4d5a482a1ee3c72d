"""A `routes` table from an OpenAPI 3 or Swagger 2 document."""

import contextlib
import json
import re
from collections import ChainMap
from collections.abc import Iterator, Mapping
from urllib.parse import unquote

from ...errors import Problem
from ...policy.routes import DEFAULT_METHODS
from ...policy.targets import MAX_SEGMENTS, RESERVED, quoted
from ...rolefile.routes import parse_route
from ...rolefile.syntax import parse
from .common import Source

_METHODS = (*DEFAULT_METHODS, "TRACE")
_NO_OPERATION = ("summary", "description", "servers", "parameters")
_PARAMETER = re.compile(r"\{([^{}]*)\}")


def convert(source: Source, product: str | None, prefix: str) -> dict[str, object]:
    document = _document(source)
    if not isinstance(document, dict) or not re.match(
        r"[23]\b", str(document.get("openapi") or document.get("swagger"))
    ):
        source.error(0, "this is not OpenAPI 3 or Swagger 2: it has no such `openapi` or `swagger` version")
    source.raise_errors()
    document = _mapping(document)
    routes: dict[str, str] = {}
    shapes: dict[str, str] = {}
    kinds: dict[int, dict[str, str]] = {}  # by list of parameters, which references can share among all paths
    for path, item in _resolved(source, document, document.get("paths")).items():
        if path.startswith("x-"):
            continue
        item = _resolved(source, document, item)
        for method, operation in _operations(source, document, path, item):
            lists = operation.get("parameters"), item.get("parameters")
            kinds |= {id(each): _kinds(source, document, each) for each in lists if id(each) not in kinds}
            label = f"{method.upper()} {path}"
            try:
                segments = _segments(source, label, path, ChainMap(*(kinds[id(each)] for each in lists)))
                key = f"{method.upper()} {'/'.join([prefix.rstrip('/'), *segments]) or '/'}"
                parts = [*filter(None, [product]), *(re.sub(r":\w+}", "}", each) for each in segments)]
                target = "/".join(parts) or "root"
                parse_route(key)
                if method.upper() == "TRACE" or target.split("/")[0] == RESERVED:
                    raise ValueError(
                        "it has no action" if method.upper() == "TRACE" else "`rbac` is reserved: pass --product"
                    )
            except ValueError as error:
                source.note(0, f"{quoted(label)} is left out: {error}")
                continue
            if (first := shapes.setdefault(_PARAMETER.sub("{}", key), label)) != label:
                source.note(
                    0, f"{quoted(label)} has the same shape as {quoted(first)}, and shares its entry and target"
                )
                continue
            routes[key] = f"/{target}" if target.lower() in ("public", "authenticated") else target  # not the keyword
            if "servers" in operation or "servers" in item:
                source.note(0, f"{quoted(label)} has its own `servers`, whose base path is not written: check its path")
            if not parts:
                source.note(0, f"{quoted(label)} gets the target `root`, which also covers any path under `/root`")
            if method.upper() == "POST" and target.endswith("}"):
                source.note(0, f"{quoted(label)} counts as `create`, though it names one object: check its action")
            if target.startswith("{"):
                source.note(0, "a target that starts with a parameter lets the caller pick its product: pass --product")
            if operation.get("security") == []:
                source.note(0, f"{quoted(label)} is open in the document, and guarded here: write `public` to open it")
    if not routes:
        source.error(0, "the document has no operation under `paths`")
    _note_suffixes(source, list(routes.values()))
    servers = _sequence(document.get("servers"))
    base = document.get("basePath") or (
        servers and re.sub(r"^.*?//[^/]*", "", str(_mapping(servers[0]).get("url", "")))
    )
    if base and base != "/" and not prefix:
        source.note(
            0, f"paths are written without the base path {quoted(str(base))}: if your app sees it, pass --prefix"
        )
    source.note(0, "actions come from the methods, and the document's own security requirements are not carried over")
    return {"products": product and [product], "routes": routes}


def _note_suffixes(source: Source, targets: list[str]) -> None:
    """`calls.json` and `calls:purge` look like `calls`, but are not beneath it."""
    heads = {target[: found.start()] for target in targets for found in re.finditer("/|$", target)}
    for target in targets:
        if (found := re.fullmatch(r"((?:.*/)?[^/.:]+)[.:][^/]+", target)) and found[1] in heads:
            source.note(
                0, f"a rule on {quoted(found[1])} misses the target {quoted(target)}: give its route the former"
            )


def _document(source: Source) -> object:
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(source.text, object_pairs_hook=_unique)
    problems: list[Problem] = []
    document = parse(source.text, source.path, problems).to_data()
    source.errors += (problem for problem in problems if "duplicate key" in problem.message)
    return document


def _unique(pairs: list[tuple[str, object]]) -> dict[str, object]:
    """JSON keeps the last of two equal keys. Raising leaves the text to the YAML reader, which says where they are."""
    if len(mapping := dict(pairs)) < len(pairs):
        raise ValueError("a duplicate key")
    return mapping


def _mapping(value: object) -> dict[str, object]:
    return value if isinstance(value, dict) else {}


def _sequence(value: object) -> list[object]:
    return value if isinstance(value, list) else []


def _operations(
    source: Source, document: object, path: str, item: dict[str, object]
) -> Iterator[tuple[str, dict[str, object]]]:
    if not item:
        source.note(0, f"{quoted(path)} is left out: it has no operation")
    for key, operation in item.items():
        if key.upper() in _METHODS:
            yield key, _resolved(source, document, operation)
        elif key not in _NO_OPERATION and (not key.startswith("x-") or key.endswith("any-method")):
            source.note(0, f"{quoted(key)} under {quoted(path)} is left out: if it is an operation, add its route")


def _resolved(source: Source, document: object, value: object) -> dict[str, object]:
    """The mapping that `value` refers to, with the keys that stand beside each reference."""
    found = _mapping(value)
    for _ in range(20):
        if "$ref" not in found:
            return found
        beside = {key: each for key, each in found.items() if key != "$ref"}
        found = _referred(source, document, found["$ref"]) | beside
    source.note(0, f"the reference {quoted(str(_mapping(value)['$ref']))} is not followed: it leads on without end")
    return beside


def _referred(source: Source, document: object, reference: object) -> dict[str, object]:
    if not isinstance(reference, str) or not reference:
        source.note(0, "a `$ref` with no text is not followed: in YAML, put quotes around one that starts with `#`")
        return {}
    is_inside = reference.startswith("#/")
    value = document if is_inside else None
    for key in map(unquote, reference.split("/")[1:]):
        if isinstance(value, list) and re.fullmatch("[0-9]{1,9}", key):
            value = value[int(key)] if int(key) < len(value) else None
        else:
            value = _mapping(value).get(key.replace("~1", "/").replace("~0", "~"))
    if not isinstance(value, dict):
        advice = "the document has no mapping there" if is_inside else "bundle the document into one file"
        source.note(0, f"the reference {quoted(reference)} is not followed: {advice}")
    return _mapping(value)


def _kinds(source: Source, document: object, parameters: object) -> dict[str, str]:
    """`:int` or `:uuid` for the path parameters that the app will convert."""
    if isinstance(parameters, dict):
        source.note(0, "`parameters` that is a mapping or a reference is not read: write a list, to keep their types")
    kinds = {}
    for parameter in (_resolved(source, document, each) for each in _sequence(parameters)):
        if parameter.get("in") == "path":
            schema = _resolved(source, document, parameter.get("schema", parameter))
            for each in _sequence(schema.get("allOf"))[:20]:  # how generators add a description to a reference
                schema = _resolved(source, document, each) | schema
            is_integer, is_uuid = schema.get("type") in ("integer", ["integer"]), schema.get("format") == "uuid"
            kinds[str(parameter.get("name"))] = ":int" if is_integer else ":uuid" if is_uuid else ""
    return kinds


def _segments(source: Source, label: str, path: str, kinds: Mapping[str, str]) -> list[str]:
    """Raises ValueError for a path that no route can stand for."""
    if path.strip("/").count("/") >= MAX_SEGMENTS:
        raise ValueError(f"a route has at most {MAX_SEGMENTS} segments")
    segments: list[str] = []
    names: set[str] = set()
    for part in path.strip("/").split("/") if path.strip("/") else ():
        found = _PARAMETER.search(part)
        if found is None:
            text = unquote(part)
            if re.search(r"[/{}\ufffd]", text) or text != text.strip():
                raise ValueError(f"{quoted(part)} would be read as another path here")
            segments.append(text)
            continue
        name = re.sub(r"\W|^(?=\d)|^$", "_", found[1])
        while name in names:
            name += "_"
        names.add(name)
        if found[0] != part:
            example = quoted(_PARAMETER.sub("7", part))
            source.note(
                0,
                f"in {quoted(label)}, {quoted(part)} becomes one parameter, which matches any segment. All of it goes "
                f"into the target, so a rule on `7` misses {example}: name both, or mark the endpoint with @require",
            )
        elif found[1].endswith(("+", "*")):
            source.note(0, f"in {quoted(label)}, {quoted(part)} takes one segment: for more, write `{{{name}:path}}`")
        segments.append(f"{{{name}{kinds.get(found[1], '') if found[0] == part else ''}}}")
    return segments
