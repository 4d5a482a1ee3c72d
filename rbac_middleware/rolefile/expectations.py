"""Policy tests: files that say what a role file must allow, and so what it must refuse."""

import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, TypedDict

from ..errors import PolicyError, Problem
from ..facade import Policy, engine_of
from ..policy.addresses import to_number
from ..policy.attributes import as_context
from ..policy.source import Source
from ..policy.subject import Subject
from ..policy.targets import quoted
from .loading import compile_files, compile_node, parse_files, read_file, read_files
from .nodes import Node
from .reader import Reader
from .values import typed_mapping

_CASE_KEYS = ("name", "subject", "target", "ip", "scope", "tenant", "fields", "obj", "context", "at", "allow", "reason")
_SUBJECT_KEYS = ("id", "roles", "groups", "tenant", "attributes", "limited_to")


class Mismatch(NamedTuple):
    action: str
    expected: str
    actual: str
    explanation: str


class Details(TypedDict, total=False):
    """The keywords of `check`."""

    ip: str | None
    scope: str | None
    tenant: str | None
    fields: list[str] | None
    obj: object
    context: dict[str, object]
    at: datetime | None


@dataclass(frozen=True)
class Case:
    name: str
    source: Source
    policy: Policy
    subject: Subject | None
    target: str
    details: Details
    allow: frozenset[str]
    reason: str | None

    def mismatches(self) -> Iterator[Mismatch]:
        """Every action of the policy is tried, so that an accidental grant fails a test."""
        engine = engine_of(self.policy)
        details: Details = {"at": engine.instant_for(self.subject), **self.details}
        for action in engine.model.actions.bits:
            decision = self.policy.check(self.subject, action, self.target, **details)
            expected = "allowed" if action in self.allow else self.reason or "refused"
            if expected != decision.reason and (decision.allowed or expected != "refused"):
                explanation = self.policy.explain(self.subject, action, self.target, **details)
                yield Mismatch(action, expected, decision.reason, explanation)


def read_cases(path: str) -> list[Case]:
    """Raises PolicyError if the file, or the policy that it tests, does not load."""
    problems: list[Problem] = []
    (document,) = parse_files([(path, read_file(path))], problems)
    reader = Reader(problems)
    keys = _required(reader, document, "a file of policy tests", ("policy", "tests"), ("policy", "tests"))
    items = reader.items(keys.get("tests"), "`tests`")
    if "tests" in keys and keys["tests"].value == []:
        reader.error(keys["tests"], "`tests` is empty: write at least one")
    if reader.errors:
        raise PolicyError(reader.errors)
    if isinstance(written := keys["policy"].value, str):
        policy, _ = compile_files(read_files(os.path.join(os.path.dirname(path), written.strip())))
    else:
        policy, _ = compile_node(keys["policy"])
    cases = [case for item in items if (case := _case(reader, item, policy))]
    if reader.errors:
        raise PolicyError(reader.errors)
    return cases


def _required(
    reader: Reader, node: Node, what: str, known: tuple[str, ...], required: tuple[str, ...]
) -> dict[str, Node]:
    keys = reader.keys(node, what, known)
    for name in required:
        if name not in keys and isinstance(node.value, dict):
            reader.error(node, f"{what} has no `{name}`: add it")
    return keys


def _case(reader: Reader, node: Node, policy: Policy) -> Case | None:
    errors = len(reader.errors)
    keys = _required(reader, node, "a test", _CASE_KEYS, ("subject", "target", "allow"))
    if len(reader.errors) > errors:
        return None
    texts = {
        name: _verbatim(reader, keys.get(name), name) for name in ("name", "target", "ip", "scope", "tenant", "reason")
    }
    if texts["ip"] is not None and to_number(texts["ip"]) is None:
        reader.wrong_shape(keys["ip"], "`ip`", "one address, or leave it out for an unknown one")
    details = Details(ip=texts["ip"], scope=texts["scope"], tenant=texts["tenant"])
    details["fields"] = _names(reader, keys["fields"], "fields") if "fields" in keys else None
    if "obj" in keys and not keys["obj"].is_null:
        details["obj"] = typed_mapping(reader, keys["obj"], "`obj`")
    if "context" in keys and not keys["context"].is_null:
        details["context"] = typed_mapping(reader, keys["context"], "`context`")
        try:
            as_context(details["context"])
        except (TypeError, ValueError) as error:
            reader.error(keys["context"], str(error))
    if "at" in keys:
        details["at"] = reader.instant(keys["at"], "`at`")
    subject, allow = _subject(reader, keys["subject"]), _allowed(reader, keys["allow"], policy)
    if len(reader.errors) > errors:
        return None
    target = texts["target"] or ""
    return Case(texts["name"] or target, node.source, policy, subject, target, details, allow, texts["reason"])


def _verbatim(reader: Reader, node: Node | None, name: str) -> str | None:
    if node is not None and not isinstance(node.value, str):
        reader.wrong_shape(node, f"`{name}`", "text")
    return node.value if node is not None and isinstance(node.value, str) else None


def _names(reader: Reader, node: Node | None, name: str) -> list[str]:
    return [text for item in reader.items(node, f"`{name}`") if (text := reader.text(item, f"an item of `{name}`"))]


def _subject(reader: Reader, node: Node) -> Subject | None:
    """None for a visitor, or after an error."""
    if node.is_null:
        return None
    if not isinstance(node.value, dict):
        reader.wrong_shape(
            node, "`subject`", f"a mapping with any of {', '.join(_SUBJECT_KEYS)}, or `null` for an anonymous user"
        )
        return None
    keys = reader.keys(node, "`subject`", _SUBJECT_KEYS)
    attributes = typed_mapping(reader, keys["attributes"], "`attributes`") if "attributes" in keys else None
    id, tenant = (reader.text(keys[name], f"`{name}`") if name in keys else None for name in ("id", "tenant"))
    roles, groups = (_names(reader, keys.get(name), name) for name in ("roles", "groups"))
    is_limited = "limited_to" in keys and not keys["limited_to"].is_null
    limit = _names(reader, keys["limited_to"], "limited_to") if is_limited else None
    try:
        return Subject(id or "someone", roles, groups, tenant, attributes=attributes, limited_to=limit)
    except (TypeError, ValueError) as error:
        reader.error(node, str(error))
        return None


def _allowed(reader: Reader, node: Node, policy: Policy) -> frozenset[str]:
    actions = engine_of(policy).model.actions.bits
    words = [word.strip().lower() for text in _names(reader, node, "allow") for word in text.split(",")]
    if words in (["all"], ["none"]):
        return frozenset(actions if words == ["all"] else ())
    for word in words:
        if word not in actions:
            reader.error(
                node, f"{quoted(word)} is not an action: list some of {', '.join(actions)}, or write `all` or `none`"
            )
    return frozenset(words)
