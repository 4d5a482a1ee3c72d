"""Lays the stored roles, capabilities, networks, groups and tenants over the role file.

The role file can change, so that a stored entry no longer fits it. Ignoring the entry could drop a deny. Keeping it
could give more access, if a name in it now means something else. So the entry is set aside as a conflict, along with
every entry that refers to it, and whoever it would apply to is locked out.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar, cast

from ...analysis.kinds.holders import unused_name
from ...errors import PolicyError, Problem
from ...facade import Policy, documents_of, engine_of
from ...policy.memo import Memo
from ...policy.model import NO_TENANT, Model, Role, Tenant, User
from ...policy.rules import Rulebook
from ...policy.source import Source
from ...policy.targets import printable, quoted
from ...rolefile.collector import collector_paused
from ...rolefile.compiler import Compiled, compile_documents
from ...rolefile.further import compile_tenants, outline, with_roles
from ...rolefile.nodes import Node
from ...rolefile.tenants import UNLISTED
from .document import Draft, as_nodes, find, merged
from .entries import Key, fields_of, given_roles, has_regular_expression, is_plan, references, written_rules
from .packing import packed
from .snapshot import Part

T = TypeVar("T")
Conflicts = dict[Key, list[str]]

TAKEN = "the role file has an entry of this name too, and that one is used: delete the stored one"
_LOCK = "store-conflict"
_OF_LOCK = "a conflict"
_LOCKED_AT: dict[str, tuple[str, ...]] = {"roles": ("enabled",), "groups": (), "tenants": ("ceiling",)}


class File:
    """The role file, which loads by itself."""

    def __init__(self, policy: Policy) -> None:
        self.model: Model = engine_of(policy).model
        self.document = merged(cast("Sequence[Node]", documents_of(policy)))
        # A compiled user depends on nothing but its text, unless it has a filter, which may name a network.
        self.users: Memo[User] = Memo(capacity=20_000_000)

    def has(self, key: Key) -> bool:
        built_in = key[:2] == ("", "roles") and key.name in self.model.roles
        return built_in or find(self.document, key.path) is not None


class TenantLayer(NamedTuple):
    """One tenant's stored entries but its users, laid over the shared ones."""

    tenant: Tenant | None  # None if there is no such tenant
    conflicts: Conflicts
    unlockable: frozenset[Key] = frozenset()  # conflicts for which the whole tenant is locked out
    has_lock: bool = False  # it needs the disabled role that locks out


class Shared:
    """The role file, with the stored entries that all tenants share."""

    def __init__(self, file: File, part: Part) -> None:
        self.file, self.part, self.bodies = file, part, part.bodies()
        taken = [*file.model.roles, *(key.name for key in self.bodies if key.collection == "roles")]
        self.lock = Role(unused_name(_LOCK, taken), Rulebook(()), Source(_OF_LOCK), enabled=False)
        with collector_paused():
            fitted = self._fitted(file.document, self.bodies, (), self._compile)
        (self.compiled, self._tenants), self.conflicts, self._unlockable = fitted
        self.model = self.compiled.model
        self.networks = networks_in(part)
        # What a tenant can rely on in each shared entry. A role's rules are no part of that.
        self.outline = {Key("", *place): facts for place, facts in outline(self.compiled).items()}
        self.outline |= {key: body for key, body in self.bodies.items() if key.collection in ("networks", "tenants")}
        self.outline |= dict.fromkeys(self.conflicts, _OF_LOCK)

    def _compile(self, document: Node) -> tuple[Compiled, Node | None]:
        """Also returns the `tenants` section. The other nodes are large and seldom wanted, so they are not kept."""
        compiled, filed = compile_documents([document], (), self.file.model), self.file.model.roles
        roles = {name: role if name in filed else packed(role) for name, role in compiled.model.roles.items()}
        return with_roles(compiled, roles), find(document, ["tenants"])

    def document(self) -> Draft:
        self._set(draft := Draft(self.file.document), self.bodies, self.conflicts, self._unlockable)
        return draft

    def is_made_of(self, file: File, part: Part) -> bool:
        return file is self.file and part.defines_alike(self.part)

    @property
    def plans(self) -> Collection[str]:
        return self.compiled.inheritance.roles.vocabulary.plans

    def can_be_held(self, tenant: Tenant, name: str) -> bool:
        """As the model says, but it looks no role up."""
        return name in tenant.roles or (name in self.model.roles and name not in self.plans)

    def altered_since(self, other: "Shared") -> set[Key] | None:
        """The entries that may mean something else to a tenant than in `other`. None if any tenant may differ."""
        altered = {
            key for key in other.outline.keys() | self.outline.keys() if other.outline.get(key) != self.outline.get(key)
        }
        # The first gives tenants their ceiling, and the second would take the word that lifts one.
        concerns_all = {Key("", "tenants", UNLISTED), Key("", "roles", "unlimited")}
        return altered if other.file is self.file and altered.isdisjoint(concerns_all) else None

    def layer(self, name: str, part: Part) -> TenantLayer:
        if not part.definitions:
            is_everyones = not name and not self.model.has_tenants
            return TenantLayer(self.model.unlisted if is_everyones else self.model.tenants.get(name), {})
        return self._compiled_layer(name, part)

    def _compiled_layer(self, name: str, part: Part) -> TenantLayer:
        def compiled(document: Node) -> tuple[Tenant | None, bool]:
            section, has_lock = find(document, ["tenants"]), find(document, ["roles"]) is not None
            tenants = compile_tenants(self.compiled, section, self.lock if has_lock else None) if section else {}
            return tenants.get(name), has_lock

        base = Draft(Node({}, ""))
        for each in (UNLISTED, name):
            if node := self._tenants and find(self._tenants, [each]):
                base.set(("tenants", each), node)
        with collector_paused():  # what packing frees would otherwise count towards a full pass
            (tenant, has_lock), conflicts, unlockable = self._fitted(base.root, part.bodies(), self.conflicts, compiled)
            tenant = tenant and replace(tenant, roles={key: packed(role) for key, role in tenant.roles.items()})
        return TenantLayer(tenant, conflicts, unlockable, has_lock)

    def set_tenant(self, draft: Draft, part: Part, layer: TenantLayer) -> None:
        """Add a tenant to the whole document."""
        self._set(draft, part.bodies(), layer.conflicts, layer.unlockable)

    def _fitted(
        self, base: Node, bodies: Mapping[Key, object], elsewhere: Collection[Key], compile: Callable[[Node], T]
    ) -> tuple[T, Conflicts, frozenset[Key]]:
        """Compiles as many entries as fit. `elsewhere` are the conflicts that they may refer to."""
        conflicts: Conflicts = {
            key: [why] for key, body in bodies.items() if (why := _why_not_usable(self.file, bodies, key, body))
        }
        unlockable: frozenset[Key] = frozenset()
        while True:  # each round sets at least one more entry aside, and `base` alone is known to load
            _spread_to_referrers(conflicts, bodies, elsewhere)
            self._set(draft := Draft(base), bodies, conflicts, unlockable)
            try:
                return compile(draft.root), conflicts, unlockable
            except PolicyError as error:
                blamed = _by_entry(error.problems, bodies, conflicts)
                if not blamed.keys() - unlockable:
                    raise
                unlockable = unlockable.union(blamed.keys() & conflicts.keys())
                conflicts |= {key: messages for key, messages in blamed.items() if key not in conflicts}

    def _set(
        self, draft: Draft, bodies: Mapping[Key, object], conflicts: Conflicts, unlockable: Collection[Key]
    ) -> None:
        file, lock = self.file, self.lock.key
        for key in sorted(bodies, key=lambda key: bool(key.tenant)):  # a tenant before what it holds
            if key not in conflicts:
                draft.set(key.path, as_nodes(bodies[key], place_of(key)))
        for key in sorted(conflicts, key=lambda key: bool(key.tenant)):
            if key.collection not in _LOCKED_AT or (
                conflicts[key] == [TAKEN] and not restricts(file.model, {**self.bodies, **bodies}, key, bodies[key])
            ):
                continue
            if (key.tenant or key.collection == "tenants") and not file.model.has_tenants:
                continue
            place = place_of(key)
            if key.tenant and (key in unlockable or find(draft.root, ("tenants", key.tenant)) is None):
                key, place = Key("", "tenants", key.tenant), _OF_LOCK
            elif key in unlockable:
                continue
            draft.set(("roles", lock, "enabled"), Node("false", _OF_LOCK))
            value = Node("false" if key.collection == "roles" else lock, place)
            draft.set((*key.path, *_LOCKED_AT[key.collection]), value)
            if key[:2] == ("", "roles") and not file.has(key) and is_plan(bodies[key]):  # so that it stays hidden
                draft.set((*key.path, "ceiling_only"), Node("true", place))


def networks_in(part: Part) -> frozenset[tuple[Key, str]]:
    return frozenset((key, stored.text) for key, stored in part.definitions.items() if key.collection == "networks")


def place_of(key: Key) -> str:
    return f"stored {printable(str(key))}"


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


def _spread_to_referrers(conflicts: Conflicts, bodies: Mapping[Key, object], elsewhere: Collection[Key]) -> None:
    referrers = defaultdict(list)
    for key, body in bodies.items() if conflicts or elsewhere else ():
        for other in references(key, body):
            referrers[other].append(key)
    pending = [*elsewhere, *conflicts]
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
