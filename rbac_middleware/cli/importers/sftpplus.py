"""The `[roles/UUID]` sections of an SFTPPlus server's INI file."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from ...policy.addresses import to_range
from ...policy.rules.patterns import Pattern, parse_pattern
from ...policy.targets import RESERVED, quoted
from .common import Source

_EACH_ACTION = ("create", "read", "update", "delete")
_ACTIONS = ("all", *_EACH_ACTION, "deny")
_MOST_RULES = 2000  # of one role, in which each deny is compared with every line above it
_KEYS = ("name", "description", "enabled", "source_ip_filter", "permissions")

Lines = list[tuple[int, str]]  # a value's lines, with their numbers


class _Rule(NamedTuple):
    line: int
    pattern: Pattern
    words: list[str]

    @property
    def denies(self) -> bool:
        return self.words[0].startswith("deny")


def convert(source: Source) -> dict[str, object]:
    roles: dict[str, object] = {}
    groups: dict[str, list[str]] = {}
    for start, title, options in _sections(source):
        kind, _, key = (part.strip() for part in title.partition("/"))
        if kind.lower() == "administrators":
            source.note(
                start, "administrators are not imported: list them under `users`, or give them roles at sign-in"
            )
        if title == "DEFAULT":
            for key in options.keys() & _KEYS:
                source.error(options[key][0][0], f"{quoted(key)} may reach every role from here: set it in each role")
        if kind.lower() != "roles":
            continue
        if not key or re.search("[@/,]", key) or key in roles:
            source.error(start, f"{quoted(key)} cannot be a role's key: give each role its own UUID")
        roles[key] = role = _role(source, start, options)
        if "name" in role:
            groups.setdefault(str(role["name"]), []).append(key)
    if not roles:
        source.error(0, "there is no [roles/UUID] section")
    source.note(0, "each role's name is a group that brings it: remove those that are not groups in your directory")
    if len(roles) > 1:
        source.note(0, "SFTPPlus reads an administrator's roles in order; here a deny in any of them wins")
    return {"roles": roles, "groups": groups}


def _sections(source: Source) -> Iterator[tuple[int, str, dict[str, Lines]]]:
    """Read here, not by configparser, which keeps no line numbers and stops at faults in other sections."""
    section: tuple[int, str, dict[str, Lines]] = (0, "", {})
    value: Lines | None = None
    margin = 0
    for number, line in enumerate(source.text.split("\n"), 1):
        text, indent = line.strip(), len(line) - len(line.lstrip())
        in_role = section[1].lower().startswith("roles")
        if not text or text[0] in "#;":
            continue
        if header := re.fullmatch(r"\[([^\]]+)\]\s*(?:[#;].*)?", text):
            yield section
            section, value = (number, header[1].strip(), {}), None
        elif value is not None and indent > margin:
            value.append((number, text))
        elif option := re.fullmatch(r"(\w+)\s*[=:]\s*(.*)", text):
            if in_role and option[1].lower() in section[2]:
                source.error(number, f"{quoted(option[1])} is set twice: keep one")
            value, margin = [(number, option[2])], indent
            section[2][option[1].lower()] = value
        elif in_role or text.startswith("["):
            source.error(
                number, f"{quoted(text)} is not `key = value` or a [section]: indent a line that continues a value"
            )
    yield section


def _role(source: Source, start: int, options: dict[str, Lines]) -> dict[str, object]:
    for key, lines in options.items():
        if key not in _KEYS:  # a misspelt `permissions` must not be read as none, which is full access
            source.error(lines[0][0], f"unknown option {quoted(key)}: a role has {', '.join(_KEYS)}")
        elif key not in ("permissions", "source_ip_filter") and any(
            re.match(rf"(?i)({'|'.join(_KEYS)})\s*[=:]", text) for _, text in lines[1:]
        ):
            source.error(
                lines[0][0], f"an indented option follows {quoted(key)}, and so is part of its value: unindent it"
            )
    texts = {key: " ".join(text for _, text in lines).strip() for key, lines in options.items()}
    role: dict[str, object] = {key: texts[key] for key in ("name", "description") if texts.get(key)}
    enabled = _uncommented(texts.get("enabled", "yes")).lower()
    if enabled in ("no", "false", "off", "0"):
        role["enabled"] = False
    elif enabled not in ("yes", "true", "on", "1"):
        source.error(options["enabled"][0][0], f"`enabled` is {quoted(enabled)}: write Yes or No")
    for number, text in options.get("permissions", []):
        if re.fullmatch(r"[^,#;]++[,\s]*+(?<=\s)[#;].*", text):
            source.error(
                number, f"{quoted(text)} is full access if it ends in a comment: write a comma and its actions"
            )
    rules = _rules(source, start, _filled(options.get("permissions", [])))
    ip_filter = [
        line
        for number, text in _filled(options.get("source_ip_filter", []))
        if (line := _filter_line(source, number, text))
    ]
    if ip_filter and not any(line.startswith("allow") for line in ip_filter):
        source.note(start, "the filter admits no address, so the role keeps only its denies")
        rules = [rule for rule in rules if rule.denies]
    elif ip_filter and all(rule.denies for rule in rules):
        source.note(start, "the filter is left out: the role only denies, and here a deny holds at every address")
    elif ip_filter:
        role["source_ip_filter"] = ip_filter
    return {**role, "permissions": [{str(rule.pattern): rule.words} for rule in rules]}


def _uncommented(text: str) -> str:
    return re.sub(r"(^|\s)[#;].*", "", text).strip()


def _filled(lines: Lines) -> Lines:
    return [(number, _uncommented(text)) for number, text in lines if _uncommented(text)]


def _filter_line(source: Source, number: int, text: str) -> str | None:
    found = re.fullmatch(r"(allow|deny)\s+(\S+)", text, re.IGNORECASE)
    try:
        if found is None:
            raise ValueError("is not `allow ADDRESS` or `deny ADDRESS`")
        to_range(found[2])
    except ValueError as error:
        source.error(number, f"{quoted(text)} {error}")
        return None
    return f"{found[1].lower()} {found[2]}"


def _rules(source: Source, start: int, lines: Lines) -> list[_Rule]:
    if not lines:
        source.note(start, "no permissions means full access, which is written out as `all` on `*`")
    if len(lines) > _MOST_RULES:
        source.error(start, f"this role has over {_MOST_RULES:,} permissions: join some with `*`")
        return []
    rules: list[_Rule] = []
    for number, text in lines or [(start, "*, all")]:
        target, *words = (part.strip() for part in text.split(","))
        words = list(dict.fromkeys(word.lower() for word in words if word))
        if not words:
            source.note(
                number, f"a line with no action means full access, which is written out as `all` on {quoted(target)}"
            )
        try:
            if unknown := [word for word in words if word not in _ACTIONS]:
                raise ValueError(f"use {', '.join(_ACTIONS)}, not {quoted(unknown[0])}")
            if re.search(r"[\s=;:]", target) or target.strip("/").partition("/")[0] == RESERVED:
                raise ValueError("write a target of SFTPPlus, then a comma, then its actions")
            if special := re.search(r"[\[{}#]|(?<![^/])~", target):  # either reading could widen a deny or an allow
                raise ValueError(f"{quoted(special[0])} has a meaning of its own here: write `?` in its place")
            pattern = parse_pattern(target)
        except ValueError as error:
            source.error(number, f"{quoted(text)} is not a permission: {error}")
            continue
        if "deny" in words:
            _add_deny(source, rules, number, pattern)
        else:
            rules.append(_Rule(number, pattern, words or ["all"]))
    return rules


def _add_deny(source: Source, rules: list[_Rule], line: int, pattern: Pattern) -> None:
    """After an allow on the same target, a deny takes the other actions. That is how a read-only role is written."""
    covering = [each for each in rules if not each.denies and each.pattern.covers(pattern)]
    kept = {word for each in covering if each.pattern == pattern for word in each.words}
    rest = [action for action in _EACH_ACTION if action not in kept]
    words = ["deny"]
    if kept and rest and "all" not in kept:
        words = ["deny write"] if kept == {"read"} else [f"deny {action}" for action in rest]
        covering = [each for each in covering if not kept.issuperset(each.words)]
    if covering:
        source.note(line, f"this deny is moved above line {covering[0].line}, which would hide it: it allows less")
    rules.insert(rules.index(covering[0]) if covering else len(rules), _Rule(line, pattern, words))
