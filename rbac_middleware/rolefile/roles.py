"""`capabilities` and `roles`: built in, shared, and a tenant's own."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import TypedDict

from ..errors import Problem
from ..policy.addresses import Filter
from ..policy.model import OWNER, Capability, Role
from ..policy.rules import Rule, Rulebook
from ..policy.rules.patterns import ANY, Pattern, Segment
from ..policy.source import BUILT_IN
from ..policy.targets import RESERVED, quoted
from .holders import Entries, VisibleRoles, read_holdings
from .lint import lint
from .nodes import Node
from .permissions import read_overrides, read_pattern, read_rules
from .reader import Reader
from .vocabulary import Product, Vocabulary

CAPABILITY_KEYS = ("description", "enabled", "permissions")
BUILT_IN_KEYS = ("name", "description", "enabled", "landing_url", "source_ip_filter")
ROLE_KEYS = (*BUILT_IN_KEYS, "locked", "ceiling_only", "inherits", "capabilities", "permissions", "overrides")

_PRODUCT_ROLES = {"observer": ("read",), "creator": ("create", "read", "update"), "admin": ("all",)}
_LANDING_URL = re.compile(r"/(?![/\\])\S*|https?://[^\s/\\?#]\S*", re.IGNORECASE)


def is_plan(role: Node) -> bool:
    """This is asked before the roles are read, as one may inherit a later one. It reports no mistakes."""
    quiet = Reader()
    return quiet.boolean(quiet.keys(role, "", ROLE_KEYS).get("ceiling_only"), "")


class _Settings(TypedDict):
    enabled: bool
    landing_url: str | None
    filter: Filter | None


class RoleReader:
    def __init__(self, vocabulary: Vocabulary, capabilities: Entries, roles: Entries) -> None:
        self.vocabulary = vocabulary
        self.reader = vocabulary.reader
        self.capabilities: Mapping[str, Capability] = {
            name: self.capability(name, *entry) for name, entry in capabilities.items()
        }
        self.used_capabilities: set[str] = set()
        self.damaged: set[Role] = set()  # those with an error, which may have lost some of their rules
        shared = self._built_in()
        known = {**shared, **roles}
        vocabulary.plans = {name for name, (_, value) in roles.items() if name not in shared and is_plan(value)}
        for name, (key, value) in roles.items():
            if name in shared:
                shared[name] = self._adjusted(shared[name], key, value)
            else:
                shared[name] = self.custom(name, key, value, known, shared=True)
        self.shared: Mapping[str, Role] = shared

    def of_tenant(self, entries: Entries, own: Collection[str] | None = None) -> dict[str, Role]:
        """A tenant's own roles, and its copies of shared ones. If these are only some of them, `own` names all."""
        known = VisibleRoles(entries if own is None else own, self.shared)
        roles = {}
        for name, (key, value) in entries.items():
            original = self.shared.get(name)
            if name in self.vocabulary.plans:
                self.reader.error(
                    key, f"{quoted(name)} is kept for ceilings, so a tenant cannot use it: rename this one"
                )
            elif original is None or not (original.built_in or original.locked):
                roles[name] = self.custom(name, key, value, known, shared=False)
            elif original.unlocked:
                roles[name] = self._excepted(original, key, value)
            else:
                why = "built in" if original.built_in else f"locked at {original.source}"
                self.reader.error(key, f"{quoted(name)} is {why}, so a tenant cannot replace it: rename this one")
        return roles

    def _check_key(self, name: str, key: Node, what: str) -> None:
        if re.search("[@/,]", name):
            self.reader.error(key, f"{quoted(name)} cannot be a {what}'s key: remove each `@`, `/` and comma")

    def capability(self, name: str, key: Node, value: Node) -> Capability:
        reader = self.reader
        self._check_key(name, key, "capability")
        keys = reader.keys(value, f"the capability {quoted(name)}", CAPABILITY_KEYS)
        if "description" in keys:
            reader.label(keys["description"], "`description`")
        rules = read_rules(self.vocabulary, keys.get("permissions"))
        book = Rulebook(rules)
        denying = [rule for rule in rules if rule.deny]
        for rule in denying:
            reader.errors.append(Problem(*rule.source, f"a capability only allows: move {quoted(str(rule))} to a role"))
        if not denying:
            lint(reader, self.vocabulary.actions, rules, book)
        return Capability(name, book, reader.boolean(keys.get("enabled"), "`enabled`", default=True), key.source)

    def _built_in(self) -> dict[str, Role]:
        products = self.vocabulary.products
        if products is None:
            return {}
        grants: dict[str, tuple[tuple[Segment, ...], tuple[str, ...]]] = {
            f"{product}:{level}": ((product,), words) for product in products for level, words in _PRODUCT_ROLES.items()
        }
        grants |= {"observer": ((ANY,), ("read",)), "admin": ((ANY,), ("all",)), OWNER: ((ANY, RESERVED), ("all",))}
        roles = {}
        for name, (reach, words) in grants.items():
            allow = 0
            for word in words:
                allow |= self.vocabulary.actions.words[word]
            rules = [Rule(0, Pattern((product,)), allow, 0, ", ".join(words), BUILT_IN) for product in reach]
            roles[name] = Role(name, Rulebook(rules + self._baseline(name, after=1)), built_in=True)
        return roles

    def product_of(self, name: str) -> str | None:
        product, colon, _ = name.partition(":")
        return product if colon and name != OWNER and product in (self.vocabulary.products or ()) else None

    def _product(self, name: str) -> Product | None:
        return (self.vocabulary.products or {}).get(self.product_of(name) or "")

    def _baseline(self, name: str, after: int) -> list[Rule]:
        # The baseline goes last, so that the role's own denies win over it.
        product = self._product(name)
        return [product.baseline._replace(order=after)] if product and product.baseline else []

    def _settings(self, keys: Mapping[str, Node]) -> _Settings:
        """What a file may set on any role, built-in ones included."""
        reader = self.reader
        for label in ("name", "description"):
            if label in keys:
                reader.label(keys[label], f"`{label}`")
        url = reader.name(keys["landing_url"], "`landing_url`", "a path") if "landing_url" in keys else None
        if url is not None and not _LANDING_URL.fullmatch(url):
            reader.wrong_shape(keys["landing_url"], "`landing_url`", "a path such as /home, or an http(s) URL")
        return {
            "enabled": reader.boolean(keys.get("enabled"), "`enabled`", default=True),
            "landing_url": url,
            "filter": self.vocabulary.filter(keys.get("source_ip_filter")),
        }

    def _adjusted(self, role: Role, key: Node, value: Node) -> Role:
        keys = self.reader.keys(value, f"the role {quoted(role.key)}", ROLE_KEYS)
        for name in keys.keys() - BUILT_IN_KEYS:
            message = f"{quoted(role.key)} is built in, so `{name}` cannot be set"
            self.reader.error(keys[name], f"{message}: define a role of another name that inherits it")
        return replace(role, source=key.source, **self._settings(keys))

    def custom(self, name: str, key: Node, value: Node, known: Collection[str], *, shared: bool) -> Role:
        vocabulary = self.vocabulary
        self._check_key(name, key, "role")
        errors = len(self.reader.errors)
        keys = self.reader.keys(value, f"the role {quoted(name)}", ROLE_KEYS)
        rules = read_rules(vocabulary, keys.get("permissions"))
        overrides = read_overrides(vocabulary, keys.get("overrides"))
        book = Rulebook([*rules, *self._baseline(name, after=len(rules)), *overrides])
        lint(self.reader, vocabulary.actions, rules, book)
        capabilities = read_holdings(
            vocabulary, keys.get("capabilities"), "`capabilities`", self.capabilities, kind="capability"
        )
        self.used_capabilities.update(each.name for each in capabilities)
        ceiling_only = self.reader.boolean(keys.get("ceiling_only"), "`ceiling_only`")
        if ceiling_only and not shared:
            self.reader.error(keys["ceiling_only"], "`ceiling_only` has no meaning on a tenant's own role: remove it")
        inherits = read_holdings(vocabulary, keys.get("inherits"), "`inherits`", known, plans=ceiling_only)
        damaged = len(self.reader.errors) > errors or ((product := self._product(name)) and product.damaged)
        locked, unlocked = self._lock(keys.get("locked"))
        if locked and not shared:
            self.reader.error(keys["locked"], "`locked` has no meaning on a tenant's own role: remove it")
        role = Role(
            name,
            book,
            key.source,
            inherits=inherits,
            capabilities=capabilities,
            locked=locked and shared,
            unlocked=unlocked,
            ceiling_only=ceiling_only,
            **self._settings(keys),
        )
        if damaged:
            self.damaged.add(role)
        return role

    def _lock(self, node: Node | None) -> tuple[bool, tuple[Pattern, ...]]:
        if node is None or not isinstance(node.value, dict):
            return self.reader.boolean(node, "`locked`"), ()
        items = self.reader.items(self.reader.keys(node, "`locked`", ("except",)).get("except"), "`except`")
        return True, tuple(pattern for item in items if (pattern := read_pattern(self.vocabulary, item)))

    def _excepted(self, original: Role, key: Node, value: Node) -> Role:
        """A locked role with the overrides that a tenant may add."""
        keys = self.reader.keys(value, f"the role {quoted(original.key)}", ROLE_KEYS)
        paths = ", ".join(quoted(str(path)) for path in original.unlocked[:16]) + ", ..." * (
            len(original.unlocked) > 16
        )
        advice = f"{quoted(original.key)} is locked at {original.source}: keep only overrides at or beneath {paths}"
        for name in keys.keys() - {"overrides"}:
            self.reader.error(keys[name], f"`{name}` cannot be set, as {advice}")
        added = read_overrides(self.vocabulary, keys.get("overrides"))
        for rule in added:
            if not any(path.covers(rule.pattern) for path in original.unlocked):
                self.reader.errors.append(Problem(*rule.source, f"{quoted(str(rule))} cannot be set, as {advice}"))
        replaced = {rule.pattern for rule in added}
        kept = [rule for rule in original.rulebook.rules if not (rule.is_override and rule.pattern in replaced)]
        role = replace(original, source=key.source, rulebook=Rulebook(kept + added))
        if original in self.damaged:
            self.damaged.add(role)
        return role
