"""Lays the stored roles, capabilities, networks, groups and tenants over the role file.

The role file can change, so that a stored entry no longer fits it. Ignoring the entry could drop a deny. Keeping it
could give more access, if a name in it now means something else. So the entry is set aside as a conflict, along with
every entry that refers to it, and whoever it would apply to is locked out.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, cast

from ...analysis.kinds.holders import unused_name
from ...errors import PolicyError, Problem
from ...facade import Policy, documents_of, engine_of
from ...policy.model import NO_TENANT, Model
from ...policy.targets import printable, quoted
from ...rolefile.compiler import Compiled, compile_documents
from ...rolefile.nodes import Node
from .document import Draft, as_nodes, find, merged, names_in
from .entries import Key, fields_of, given_roles, has_regular_expression, is_plan, references, written_rules

Conflicts = dict[Key, list[str]]

TAKEN = "the role file has an entry of this name too, and that one is used: delete the stored one"
_LOCKED_AT: dict[str, tuple[str, ...]] = {"roles": ("enabled",), "groups": (), "tenants": ("ceiling",)}


class File:
    """The role file, which loads by itself."""

    def __init__(self, policy: Policy) -> None:
        self.model: Model = engine_of(policy).model
        self.document = merged(cast("Sequence[Node]", documents_of(policy)))

    def has(self, key: Key) -> bool:
        built_in = key[:2] == ("", "roles") and key.name in self.model.roles
        return built_in or find(self.document, key.path) is not None


class Layered(NamedTuple):
    compiled: Compiled
    document: Node
    conflicts: Conflicts


def place_of(key: Key) -> str:
    return f"stored {printable(str(key))}"


def layer(file: File, bodies: Mapping[Key, object]) -> Layered:
    conflicts: Conflicts = {
        key: [why] for key, body in bodies.items() if (why := _why_not_usable(file, bodies, key, body))
    }
    unlockable: set[Key] = set()
    while True:  # each round sets at least one more entry aside, and the file alone is known to load
        _spread_to_referrers(conflicts, bodies)
        document = _document(file, bodies, conflicts, unlockable)
        try:
            return Layered(compile_documents([document]), document, conflicts)
        except PolicyError as error:
            blamed = _by_entry(error.problems, bodies, conflicts)
            if not blamed.keys() - unlockable:
                raise
            unlockable |= blamed.keys() & conflicts.keys()
            conflicts |= {key: messages for key, messages in blamed.items() if key not in conflicts}


def _why_not_usable(file: File, bodies: Mapping[Key, object], key: Key, body: object) -> str | None:
    if file.has(key):
        return TAKEN
    if (key.tenant or key.collection == "tenants") and not file.model.has_tenants:
        return "the role file has no `tenants` section: add `tenants: {}` to it"
    home = Key("", "tenants", key.tenant)
    if key.tenant and home not in bodies and not file.has(home):
        return f"there is no tenant {quoted(key.tenant)}"
    if key.collection == "tenants" and (inner := fields_of(key, body).keys() & {"roles", "users", "groups"}):
        return f"a tenant's {min(inner)} are entries of their own, at tenants/NAME/{min(inner)}"
    if has_regular_expression(key, body):
        return "a regular expression can be written only in the role file, since one can stall the app: use a glob"
    return None


def _spread_to_referrers(conflicts: Conflicts, bodies: Mapping[Key, object]) -> None:
    referrers = defaultdict(list)
    for key, body in bodies.items() if conflicts else ():
        for other in references(key, body):
            referrers[other].append(key)
    pending = list(conflicts)
    while pending:
        other = pending.pop()
        for key in referrers[other]:
            if key not in conflicts:
                conflicts[key] = [depends_on(other)]
                pending.append(key)


def depends_on(other: Key) -> str:
    return f"it refers to {quoted(str(other))}, which has a conflict"


def _by_entry(problems: Iterable[Problem], bodies: Mapping[Key, object], conflicts: Conflicts) -> Conflicts:
    problems = list(problems)
    keys = {place_of(key): key for key in bodies}
    blamed: Conflicts = {}
    for problem in problems:
        if problem.file in keys:
            blamed.setdefault(keys[problem.file], []).append(problem.message)
    if blamed:
        return blamed
    # The file loads by itself. So a problem in its text is caused by a stored tenant's role that replaces a shared one.
    suspects = [key for key in bodies if key.tenant and key.collection == "roles" and key not in conflicts]
    named = [
        key for key in suspects if any(key.name in each.message or place_of(key) in each.message for each in problems)
    ]
    return {key: [problem.message for problem in problems] for key in named or suspects or bodies}


def _document(file: File, bodies: Mapping[Key, object], conflicts: Conflicts, unlockable: set[Key]) -> Node:
    draft = Draft(file.document)
    for key in sorted(bodies, key=lambda key: bool(key.tenant)):  # a tenant before what it holds
        if key not in conflicts:
            draft.set(key.path, as_nodes(bodies[key], place_of(key)))
    lock = unused_name("store-conflict", [*file.model.roles, *names_in(draft.root, ["roles"])])
    for key in sorted(conflicts, key=lambda key: bool(key.tenant)):
        if key.collection not in _LOCKED_AT or (
            conflicts[key] == [TAKEN] and not restricts(file.model, bodies, key, bodies[key])
        ):
            continue
        if (key.tenant or key.collection == "tenants") and not file.model.has_tenants:
            continue
        place = place_of(key)
        if key.tenant and (key in unlockable or find(draft.root, ("tenants", key.tenant)) is None):
            key, place = Key("", "tenants", key.tenant), "a conflict"
        elif key in unlockable:
            continue
        draft.set(("roles", lock, "enabled"), Node("false", "a conflict"))
        draft.set((*key.path, *_LOCKED_AT[key.collection]), Node("false" if key.collection == "roles" else lock, place))
        if key[:2] == ("", "roles") and not file.has(key) and is_plan(bodies[key]):  # so that it stays hidden
            draft.set((*key.path, "ceiling_only"), Node("true", place))
    return draft.root


def restricts(model: Model, bodies: Mapping[Key, object], key: Key, body: object) -> bool:
    """Whether using the file's entry in place of this stored one might lift a restriction."""
    home = model.tenants.get(key.tenant, NO_TENANT)
    pending, seen = [(key, body)], {key}
    while pending:
        key, body = pending.pop()
        fields = fields_of(key, body)
        if fields.keys() & {"overrides", "source_ip_filter", "ceiling"} or fields.get("enabled", True) is not True:
            return True
        if any("deny" in rule.words.lower() for rule in written_rules(fields.get("permissions"))):
            return True
        for holding in given_roles(key, body):
            others = {Key(tenant, "roles", holding.name) for tenant in ("", key.tenant)} & bodies.keys()
            pending += ((other, bodies[other]) for other in others - seen)
            seen |= others
            role = model.role(home, holding.name)
            if role is None and not others:
                return True
            if role and (
                role.inherits or not role.enabled or any(each.deny or each.is_override for each in role.rulebook.rules)
            ):
                return True
    return False
