"""Casbin's plain RBAC, with deny and with domains."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from ...policy.actions import BUILT_IN
from ...policy.targets import RESERVED, quoted, split
from .casbin_model import Model
from .common import Source, literal

_LONGEST_CHAIN = 9  # links; pycasbin follows no more
_MOST_LISTED = 100_000  # roles written out on users, where inheritance cannot be used, beyond 20 for each name

Name = tuple[str, str]  # of a user or role, which Casbin does not tell apart, and its domain


def convert(source: Source, model: Model) -> dict[str, object]:
    grants: defaultdict[Name, dict[str, dict[str, bool]]] = defaultdict(dict)  # by pattern and action: allowed?
    parents: defaultdict[Name, dict[Name, None]] = defaultdict(dict)
    names = _Names(source)
    for line, kind, values in _rows(source, model):
        if kind == "g":
            domain = values[2] if len(values) == 3 else ""
            parents[values[0], domain][values[1], domain] = None
            continue
        row = dict(zip(model.columns, values, strict=True))
        effect = row.get("eft", "allow")
        if effect not in ("allow", "deny"):
            source.error(line, f"the effect is {quoted(effect)}: write allow or deny")
        elif effect == "deny" and not model.denies:
            source.note(line, "left out: this model's effect ignores deny lines")
        elif pattern := names.pattern(line, row["obj"]):
            actions = grants[row["sub"], row.get("dom", "")].setdefault(pattern, {})
            action = names.action(line, row["act"])
            actions[action] = effect == "allow" and actions.get(action, True)
    if not grants and not source.errors:
        source.error(0, "there is no `p` line to import")

    held_names = dict.fromkeys([*grants, *(parent for each in parents.values() for parent in each)])
    keys = {name: names.role(name) for name in held_names}
    roles: dict[str, dict[str, object]] = {key: {} for key in keys.values()}
    users: defaultdict[str, dict[str, list[str]]] = defaultdict(lambda: {"roles": []})
    nested = _can_nest(parents)
    if not nested:
        source.note(
            0, "roles are listed on each user, not inherited: the `g` lines have a cycle, or a chain that Casbin cuts"
        )
    everyone = {**keys, **parents}
    room = _MOST_LISTED + 20 * len(everyone)
    for name in everyone:
        held = _reached(parents, name) if not nested else [name] if name in keys else list(parents[name])
        if not nested and (room := room - len(held)) < 0:
            source.error(
                0,
                "the `g` lines have a cycle or a long chain, and too many roles to list: break the cycle or the chain",
            )
            break
        scope = f"@{names.scope(name[1])}" if name[1] else ""
        users[name[0]]["roles"] += [keys[each] + scope for each in held if each in keys]
        if nested and name in keys and parents.get(name):
            roles[keys[name]]["inherits"] = [keys[each] for each in parents[name]]
    for name, patterns in grants.items():
        roles[keys[name]]["permissions"] = {
            pattern: [
                action if allowed else f"deny {action}"
                for action, allowed in sorted(actions.items(), key=lambda each: not each[1])
            ]
            for pattern, actions in patterns.items()
        }
    source.note(
        0, "Casbin does not tell users from roles, so each name has a `users` entry: remove those that are only roles"
    )
    source.note(0, "a request's outer slashes, and the case of its action, make no difference here")
    target, verb = model.names["obj"], model.names["act"]
    if target not in ("obj", "object") or verb not in ("act", "action"):
        advice = "if it is the other way round, call them `act` and `obj` in the model"
        source.note(
            0, f"the column {quoted(target)} is taken for the target, and {quoted(verb)} for the action: {advice}"
        )
    if "dom" in model.columns:
        source.note(0, "pass the domain as `scope`. A role that sign-in gives without @DOMAIN counts in every domain")
        source.note(0, "a scope covers those beneath it, so refuse a request's domain with a `/`, or write that as %2F")
    return {"actions": [each for each in names.actions if each not in BUILT_IN], "roles": roles, "users": dict(users)}


def _rows(source: Source, model: Model) -> Iterator[tuple[int, str, list[str]]]:
    sizes = {"p": len(model.columns), "g": 3 if "dom" in model.columns else 2}
    for number, line in enumerate(source.text.split("\n"), 1):
        try:
            cells = [cell.strip() for cell in next(csv.reader([line.strip()], skipinitialspace=True), [])]
        except csv.Error as error:
            source.error(number, f"this is not CSV: {error}")
            continue
        while cells and not cells[-1]:
            cells.pop()
        if not cells or cells[0].startswith("#"):
            continue
        if cells[0] not in sizes:
            source.error(number, f"{quoted(cells[0])} is not `p` or `g`: write one rule a line, with commas between")
        elif len(cells) - 1 != sizes[cells[0]] or not all(cells):
            source.error(number, f"a `{cells[0]}` line of this model has {sizes[cells[0]]} values, none of them empty")
        else:
            if '"' in line:
                source.note(number, "quote marks are read as CSV, where pycasbin keeps them as part of the name")
            yield number, cells[0], cells[1:]


def _reached(parents: dict[Name, dict[Name, None]], start: Name) -> list[Name]:
    found, newest = {start: None}, [start]
    for _ in range(_LONGEST_CHAIN):
        newest = list({parent: None for name in newest for parent in parents.get(name, ()) if parent not in found})
        found |= dict.fromkeys(newest)
    return list(found)


def _can_nest(parents: dict[Name, dict[Name, None]]) -> bool:
    depths: dict[Name, int] = {}
    try:
        for name in TopologicalSorter(parents).static_order():
            depths[name] = max((depths[parent] + 1 for parent in parents.get(name, ())), default=0)
    except CycleError:
        return False
    return max(depths.values(), default=0) <= _LONGEST_CHAIN


class _Names:
    """Turns Casbin's names into names for a role file. Two different names never become the same one."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.actions: dict[str, str] = {}
        self._objects: dict[str, str] = {}
        self._roles: dict[str, int] = {}  # each key, and how many names have wanted it
        self._scopes: dict[str, str] = {}

    def _claim(self, taken: dict[str, str], line: int, ours: str, theirs: str, note: str | None) -> str:
        if ours not in taken and note:
            self.source.note(line, note)
        if taken.setdefault(ours, theirs) != theirs:
            self.source.error(line, f"{quoted(theirs)} and {quoted(taken[ours])} would be the same here: rename one")
        return ours

    def action(self, line: int, name: str) -> str:
        ours = name.lower()
        if ours in ("all", "full", "none", "deny", "allow") or not re.fullmatch(r"\w[\w.:-]*", ours):
            ours = "casbin-" + re.sub(r"[^\w.:-]", lambda found: f".{ord(found[0]):x}", ours)
        note = f"the action {quoted(name)} is {quoted(ours)} here, in any case of letters" if ours != name else None
        return self._claim(self.actions, line, ours, name, note)

    def pattern(self, line: int, name: str) -> str | None:
        segments = split(name)
        if segments is None or segments[0] == RESERVED:
            why = "is reserved for administration" if segments else "is not a valid target"
            self.source.note(line, f"left out, so always refused: {quoted(name)} {why}")
            return None
        note = None
        if name.strip("/") != name:
            note = f"outer slashes are ignored here, so {quoted(name)} is also {quoted(name.strip('/'))}"
        elif "*" in name:
            note = f"{quoted(name)} stays exact, as it is in this model"
        return self._claim(self._objects, line, "/".join([*map(literal, segments), "."]), name, note)

    def role(self, name: Name) -> str:
        key = wanted = re.sub("[@/,]", "_", " in ".join(filter(None, name)))
        while key in self._roles:
            self._roles[wanted] += 1
            key = f"{wanted}_{self._roles[wanted]}"
        self._roles[key] = 1
        return key

    def scope(self, domain: str) -> str:
        """A domain becomes one segment: a scope with a slash would be covered by its parent, and a domain is not."""
        ours = re.sub(r"[/*?\[{%,@]|^~|^\.(?=\.?$)", lambda found: f"%{ord(found[0]):02X}", domain)
        note = f"the domain {quoted(domain)} is the scope {quoted(ours)}" if ours != domain else None
        return self._claim(self._scopes, 0, ours, domain, note)
