"""Stored entries as plain data. These helpers are lenient, since they also read entries that do not load."""

import contextlib
import json
import re
import unicodedata
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import NamedTuple

from ...policy.clock import parse_instant
from ...policy.model import Holding
from ...policy.roles import parse_holding
from ...rolefile.holders import TERM_KEYS
from ...rolefile.nodes import Node
from ...rolefile.reader import BOOLEANS, Reader

COLLECTIONS = ("roles", "capabilities", "networks", "groups", "users", "tenants")
OF_TENANT = ("roles", "users", "groups")
SECRET = "password_hash"

_ALWAYS = "always"
_SHORT_FORMS = {"groups": "roles", "networks": "addresses"}
REGULAR_EXPRESSION = re.compile(r"(^|/)\s*~", re.MULTILINE)


class Key(NamedTuple):
    tenant: str  # empty for an entry at the top level
    collection: str
    name: str

    @property
    def path(self) -> tuple[str, ...]:
        """Where it stands in a role file."""
        return ("tenants", *self) if self.tenant else self[1:]

    def __str__(self) -> str:
        return "/".join(self.path)


class Stored(NamedTuple):
    text: str  # JSON, which keeps the order of rules
    revision: int

    @property
    def body(self) -> object:
        try:
            return json.loads(self.text)
        except (ValueError, RecursionError):  # edited by hand; it becomes a conflict
            return None


Changes = Mapping[Key, object]  # new bodies; None deletes


def without_secret(key: Key, body: object) -> object:
    if key.collection == "users" and isinstance(body, dict):
        return {name: value for name, value in body.items() if name != SECRET}
    return body


def fields_of(key: Key, body: object) -> dict[str, object]:
    """An entry as a mapping of fields. A group or a network may be written as a bare list."""
    if body is None or isinstance(body, dict):
        return body or {}
    return {_SHORT_FORMS.get(key.collection, ""): body}


def caseless(text: str) -> str:
    """The same for any two texts that differ only by case or Unicode form."""
    return unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", text).casefold())


def listed(value: object) -> list[object]:
    return value if isinstance(value, list) else [] if value is None else [value]


def lines(value: object) -> list[str]:
    """A value's lines, as the loader reads them."""
    items = Node([Node(str(item), "") for item in listed(value)], "")
    return [str(line.value).strip() for line in Reader().lines(items, "")]


class WrittenRule(NamedTuple):
    pattern: str
    words: str
    when: str = _ALWAYS  # or `if own and not draft`


def written_rules(value: object) -> Iterator[WrittenRule]:
    """Each rule, in whichever form it is written. Every pattern appears, even one with no rule under it."""
    for item in listed(value):
        if isinstance(item, dict):
            for pattern, said in item.items():
                for when, words in (said if said and isinstance(said, dict) else {_ALWAYS: said}).items():
                    yield WrittenRule(str(pattern), ", ".join(map(str, listed(words))), " ".join(when.split()))
        else:
            for pattern, _, words in (each.partition(",") for each in lines(item)):
                yield WrittenRule(pattern.strip(), words.strip())


def rule_pairs(value: object) -> Iterator[tuple[str, str | dict[str, str]]]:
    """Each rule as a key and a value of `permissions`, so that a client which writes it back keeps its condition."""
    return ((pattern, words if when == _ALWAYS else {when: words}) for pattern, words, when in written_rules(value))


class Term(NamedTuple):
    """An item of `roles`. One whose end cannot be read is taken to have none."""

    holding: Holding
    until: datetime | None

    def has_ended(self, at: datetime) -> bool:
        return self.until is not None and self.until <= at


def term_of(item: object) -> Term:
    until = None
    if isinstance(item, dict):
        if item.keys() == set(TERM_KEYS):
            with contextlib.suppress(ValueError):
                until = parse_instant(str(item["until"]))
        item = item.get("role", "")
    name, scope = parse_holding(str(item).lower() if isinstance(item, bool) else str(item).strip())
    return Term(Holding(name.strip(), tuple(part.strip() for part in scope)), until)


def _holdings(value: object) -> list[Holding]:
    return [term_of(item).holding for item in listed(value)]


def given_terms(key: Key, body: object) -> list[Term]:
    """The roles that an entry gives or inherits, including those that have ended."""
    return list(map(term_of, listed(fields_of(key, body).get("inherits" if key.collection == "roles" else "roles"))))


def given_roles(key: Key, body: object) -> list[Holding]:
    return [term.holding for term in given_terms(key, body)]


def references(key: Key, body: object) -> set[Key]:
    """The entries whose meaning this one depends on."""
    fields = fields_of(key, body)
    roles = given_roles(key, body) + _holdings(fields.get("ceiling"))
    found = {Key(tenant, "roles", holding.name) for holding in roles for tenant in ("", key.tenant)}
    found |= {Key("", "capabilities", holding.name) for holding in _holdings(fields.get("capabilities"))}
    found |= {Key("", "networks", line.split(None, 1)[-1]) for line in lines(fields.get("source_ip_filter")) if line}
    return found | {Key("", "tenants", key.tenant)} if key.tenant else found


def has_regular_expression(key: Key, body: object) -> bool:
    """Asked before an entry is compiled, because compiling runs its expressions."""
    if "~" not in repr(body):
        return False
    fields = fields_of(key, body)
    patterns = [rule.pattern for name in ("permissions", "overrides") for rule in written_rules(fields.get(name))]
    if isinstance(locked := fields.get("locked"), dict):
        patterns += map(str, listed(locked.get("except")))
    return any(map(REGULAR_EXPRESSION.search, patterns))


def typed(body: object) -> object:
    """An entry read from YAML, where all is text, with its switches as booleans."""
    if not isinstance(body, dict):
        return body
    switches = {
        name: BOOLEANS.get(str(body[name]).strip().lower())
        for name in body.keys() & {"enabled", "locked", "master", "ceiling_only"}
    }
    return body | {name: value for name, value in switches.items() if value is not None}


def is_disabled(key: Key, body: object) -> bool:
    return fields_of(key, typed(body)).get("enabled") is False


def is_plan(role: object) -> bool:
    return isinstance(fields := typed(role), dict) and fields.get("ceiling_only") is True
